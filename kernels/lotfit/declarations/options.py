"""The one declaration of every option. The command line, the wire and the docs follow it."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from statistics import NormalDist
from typing import Any

from lotfit.declarations.methods import METHODS, Method
from lotfit.declarations.recipes import LINES, MODELS, REGRESSION, THRESHOLD, Recipe
from lotfit.declarations.terms import Term, labels_of, parse_term
from lotfit.declarations.values import (
    Assignments,
    Choice,
    Kind,
    Moment,
    Number,
    Numbers,
    Phrases,
    Switch,
    Whole,
)


@dataclass(frozen=True)
class Declaration:
    """An option's default, its legal values, its line of help, and the jobs that it is for."""

    default: Any
    kind: Kind
    help: str
    jobs: tuple[str, ...]


_FIT, _POOL, _BOTH = ("fit",), ("pool",), ("fit", "pool")
_FORECAST = ("forecast",)
_AHEAD, _COMPARED = (*_BOTH, "forecast"), (*_BOTH, "compare")
_ALL = (*_COMPARED, "forecast")


def _option(default: Any, kind: Kind, help: str, jobs: tuple[str, ...] = _BOTH) -> Any:
    return field(default=default, metadata={"declaration": Declaration(default, kind, help, jobs)})


def _choice(words: str, help: str, jobs: tuple[str, ...] = _BOTH) -> Any:
    return _option(words.split()[0], Choice(tuple(words.split())), help, jobs)


@dataclass(frozen=True)
class Options:
    """Checked options. Build them with `conflicts.parse_options`."""

    distribution: str = _choice(
        "weibull exponential lognormal loglogistic best",
        "The family; best takes the lowest AICc.",
        _COMPARED,
    )
    model: str = _choice(" ".join(MODELS), "One distribution, or a life that is not one.")
    terms: tuple[str, ...] = _option(
        (),
        Phrases(),
        "What life depends on: load, log(volts), arrhenius(celsius), factor(maker).",
    )
    at: tuple[tuple[str, str], ...] = _option(
        (), Assignments(), "The use condition: a value for each covariate in terms."
    )
    method: str = _choice(" ".join(METHODS), "How the estimates are found.", _FIT)
    threshold: bool = _option(False, Switch(), "Add a minimum life.", _FIT)
    shape: float | None = _option(
        None, Number(1e-12, 1e30), "Fix the shape at this value (Weibayes).", _COMPARED
    )
    correction: str = _choice(
        "auto johnson rba rba-median simulated none",
        "How shape_corrected removes the small-sample bias.",
        _FIT,
    )
    bounds: str = _choice(
        "wald likelihood simulated exact none", "How confidence bounds are found."
    )
    confidence: float = _option(0.95, Number(0, 1), "Confidence level of the bounds.", _AHEAD)
    sides: str = _choice("two lower upper", "Which bounds to give.", _AHEAD)
    simulations: int = _option(
        2000, Whole(1, 10**6), "Simulated lots for each lot or design.", _FIT
    )
    seed: int = _option(0, Whole(0, 2**53 - 1), "The same seed gives the same simulations.", _FIT)
    design: str = _choice("auto type1 type2 random", "How the test ended.", _FIT)
    b_life: tuple[float, ...] = _option(
        (10.0,), Numbers(Number(0, 100)), "Percentages failed at which to give the life."
    )
    reliability_at: tuple[float, ...] = _option(
        (), Numbers(Number(or_zero=True)), "Ages at which to give the share that survives."
    )
    residual_life_at: tuple[float, ...] = _option(
        (), Numbers(Number(or_zero=True)), "Ages at which to give the mean life that is left."
    )
    sample_moments: bool = _option(
        False,
        Switch(),
        "Add the variance, and the sample's mean and variance once all have failed.",
        _FIT,
    )
    parameters: str = _choice(
        "shape-scale gamma-theta mu-sigma", "Add these parameters, with their covariance."
    )
    horizon: float | None = _option(
        None, Number(), "Forecast the failures within this much more time.", _AHEAD
    )
    periods: int = _option(
        1, Whole(1, 1000), "Also forecast this many equal parts of the horizon.", _AHEAD
    )
    warranty: float | None = _option(None, Number(), "Forecast no failure beyond this age.", _AHEAD)
    as_of: float | str | None = _option(
        None, Moment(), "Forecast from this date, and hide what came later.", _FORECAST
    )
    observed_until: float | None = _option(
        None, Number(), "The age after which failures go unrecorded.", _AHEAD
    )
    repair: str = _choice(
        "none replace minimal", "Whether a failed unit is replaced, or repaired at its age.", _AHEAD
    )
    cost: float | None = _option(None, Number(), "What one failure costs.", _FORECAST)
    backtests: int = _option(
        0, Whole(0, 100), "Also forecast from this many earlier dates, a horizon apart.", _FORECAST
    )
    check: bool = _option(False, Switch(), "Add p_fit, a test that the distribution fits.", _FIT)
    drop_zeros: bool = _option(False, Switch(), "Leave out exact failures at time 0.", _ALL)
    remarks: bool = _option(False, Switch(), "Add remarks, the codes of what message says.", _ALL)
    worse_than: float = _option(
        2.0, Number(), "Pooling: the hazard ratio that makes a lot bad.", _POOL
    )
    false_discovery: float = _option(
        0.05, Number(0, 1), "Pooling: the share of flags that may be false.", _POOL
    )
    # No option: the data gives each factor's levels, and `data.covariates.bind` puts them here.
    levels: tuple[tuple[str, tuple[str, ...]], ...] = ()

    # Nor is this: `pool` takes its terms to describe whole lots.
    are_terms_of_lots: bool = False

    @property
    def is_regression(self) -> bool:
        """Whether each lot is fitted on its own rows' covariates."""
        return bool(self.terms) and not self.are_terms_of_lots

    @cached_property
    def regressors(self) -> tuple[Term, ...]:
        at, levels = dict(self.at), dict(self.levels)
        return tuple(
            Term(function, name, at.get(name, ""), levels.get(name, ()))
            for function, name, _, _ in map(parse_term, self.terms)
        )

    @property
    def estimator(self) -> Method:
        return METHODS[self.method]

    @cached_property
    def recipe(self) -> Recipe:
        """The row of the table of models that these options choose."""
        if self.is_regression:
            names = (f"coef_{label}" for label in labels_of(self.regressors))
            return REGRESSION._replace(own_parameters=tuple(names))
        if self.model != "single":
            return MODELS[self.model]
        return THRESHOLD if self.threshold and self.method == "mle" else LINES[self.method]

    @cached_property
    def has_default_columns(self) -> bool:
        """Whether one kernel can give them all, as it can with `p_fit` too."""
        free = {"confidence": self.confidence, "sides": self.sides, "check": self.check}
        free["remarks"] = self.remarks
        return self == Options(b_life=self.b_life[:1], **free)  # type: ignore[arg-type]

    @property
    def fixed_shape(self) -> float | None:
        return 1.0 if self.distribution == "exponential" else self.shape

    @property
    def has_fixed_weibull_shape(self) -> bool:
        return self.fixed_shape is not None and self.distribution in ("weibull", "exponential")

    @property
    def checks(self) -> bool:
        """A forecast rests on the fit, so that is tested unasked."""
        return (self.check or self.horizon is not None) and self.recipe.checked

    @property
    def simulates(self) -> bool:
        return "simulated" in (self.bounds, self.correction)

    @property
    def tail(self) -> float:
        """The chance that the truth lies beyond one bound."""
        return (1 - self.confidence) / (2 if self.sides == "two" else 1)

    @cached_property
    def z_critical(self) -> tuple[float, float]:
        """The lower and upper bound in standard errors from the estimate; NaN if not wanted."""
        z = -NormalDist().inv_cdf(min(self.tail, 1 - 1e-16))
        wanted = self.bounds != "none"
        return (
            -z if wanted and self.sides != "upper" else math.nan,
            z if wanted and self.sides != "lower" else math.nan,
        )


DECLARED: dict[str, Declaration] = {
    f.name: f.metadata["declaration"] for f in fields(Options) if f.metadata
}


def declared_for(*jobs: str) -> dict[str, Declaration]:
    """The options of some jobs, by name. A report does every job."""
    return {name: each for name, each in DECLARED.items() if {*jobs} & {*each.jobs, "report"}}


def check_device(device: str) -> None:
    """Only the spelling. Whether there is a GPU is for the machine that fits to say."""
    Choice(("auto", "cpu", "gpu")).check("device", device)
