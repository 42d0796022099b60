"""The options' types. `make reference` writes this file. None means the default."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Literal, TypedDict


class _Every(TypedDict, total=False):
    drop_zeros: bool | None
    """Leave out exact failures at time 0."""
    remarks: bool | None
    """Add remarks, the codes of what message says."""


class CompareOptions(_Every, total=False):
    distribution: Literal["weibull", "exponential", "lognormal", "loglogistic", "best"] | None
    """The family; best takes the lowest AICc."""
    shape: float | None
    """Fix the shape at this value (Weibayes)."""


class _Ahead(_Every, total=False):
    confidence: float | None
    """Confidence level of the bounds."""
    sides: Literal["two", "lower", "upper"] | None
    """Which bounds to give."""
    horizon: float | None
    """Forecast the failures within this much more time."""
    periods: int | None
    """Also forecast this many equal parts of the horizon."""
    warranty: float | None
    """Forecast no failure beyond this age."""
    observed_until: float | None
    """The age after which failures go unrecorded."""
    repair: Literal["none", "replace", "minimal"] | None
    """Whether a failed unit is replaced, or repaired at its age."""


class ForecastOptions(_Ahead, total=False):
    as_of: float | str | date | None
    """Forecast from this date, and hide what came later."""
    cost: float | None
    """What one failure costs."""
    backtests: int | None
    """Also forecast from this many earlier dates, a horizon apart."""


class _Shared(CompareOptions, _Ahead, total=False):
    model: Literal["single", "defective", "mixture", "competing", "flexible"] | None
    """One distribution, or a life that is not one."""
    terms: str | Sequence[str] | None
    """What life depends on: load, log(volts), arrhenius(celsius), factor(maker)."""
    at: Mapping[str, float | str] | str | Sequence[str] | None
    """The use condition: a value for each covariate in terms."""
    bounds: Literal["wald", "likelihood", "simulated", "exact", "none"] | None
    """How confidence bounds are found."""
    b_life: float | Iterable[float] | None
    """Percentages failed at which to give the life."""
    reliability_at: float | Iterable[float] | None
    """Ages at which to give the share that survives."""
    residual_life_at: float | Iterable[float] | None
    """Ages at which to give the mean life that is left."""
    parameters: Literal["shape-scale", "gamma-theta", "mu-sigma"] | None
    """Add these parameters, with their covariance."""


class FitOptions(_Shared, total=False):
    method: Literal["mle", "rank", "rank-y", "moments", "menon"] | None
    """How the estimates are found."""
    threshold: bool | None
    """Add a minimum life."""
    correction: Literal["auto", "johnson", "rba", "rba-median", "simulated", "none"] | None
    """How shape_corrected removes the small-sample bias."""
    simulations: int | None
    """Simulated lots for each lot or design."""
    seed: int | None
    """The same seed gives the same simulations."""
    design: Literal["auto", "type1", "type2", "random"] | None
    """How the test ended."""
    sample_moments: bool | None
    """Add the variance, and the sample's mean and variance once all have failed."""
    check: bool | None
    """Add p_fit, a test that the distribution fits."""


class PoolOptions(_Shared, total=False):
    worse_than: float | None
    """Pooling: the hazard ratio that makes a lot bad."""
    false_discovery: float | None
    """Pooling: the share of flags that may be false."""


class PlotOptions(FitOptions, ForecastOptions):
    pass


class ReportOptions(PlotOptions, PoolOptions):
    pass
