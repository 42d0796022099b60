"""The one declaration of every option. The command line, the wire and the docs follow it."""

import contextlib
import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from statistics import NormalDist
from typing import Any, Self

from lotfit.conflicts import conflicts, pool_conflicts


@dataclass(frozen=True)
class Choice:
    """One of a few words."""

    words: tuple[str, ...]

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.words:
            raise ValueError(f"{name} must be one of {', '.join(self.words)}; got {value!r:.80}")
        return str(value)


@dataclass(frozen=True)
class Number:
    """A number strictly between two limits."""

    above: float = 0
    below: float = math.inf
    or_zero: bool = False

    def check(self, name: str, value: Any) -> float:
        number = math.nan
        if isinstance(value, Real) and not isinstance(value, bool):
            with contextlib.suppress(OverflowError):
                number = float(value)
        if self.or_zero and number == 0:
            return 0.0
        if not self.above < number < self.below:
            limit = "finite" if math.isinf(self.below) else f"below {self.below:g}"
            least = "from 0" if self.or_zero else f"above {self.above:g}"
            raise ValueError(f"{name} must be a number {least} and {limit}; got {value!r:.80}")
        return number


@dataclass(frozen=True)
class Whole:
    """A whole number from `least` to `most`."""

    least: int
    most: int

    def check(self, name: str, value: Any) -> int:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and self.least <= value <= self.most and value == int(value)):
            raise ValueError(
                f"{name} must be a whole number from {self.least:,} to {self.most:,}; "
                f"got {value!r:.80}"
            )
        return int(value)


@dataclass(frozen=True)
class Numbers:
    """A list of numbers. A lone number is a list of one, and repeats are dropped."""

    each: Number

    def check(self, name: str, value: Any) -> tuple[float, ...]:
        value = value.tolist() if hasattr(value, "tolist") else value
        values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(dict.fromkeys(self.each.check(name, item) for item in values))


@dataclass(frozen=True)
class Switch:
    """On or off."""

    def check(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
            raise ValueError(f"{name} must be True or False; got {value!r:.80}")
        return bool(value)


Kind = Choice | Number | Numbers | Switch | Whole


@dataclass(frozen=True)
class Declaration:
    """An option's default, its legal values and its line of help."""

    default: Any
    kind: Kind
    help: str


def _option(default: Any, kind: Kind, help: str) -> Any:
    return field(default=default, metadata={"declaration": Declaration(default, kind, help)})


def _choice(words: str, help: str) -> Any:
    return _option(words.split()[0], Choice(tuple(words.split())), help)


@dataclass(frozen=True)
class Options:
    """Checked options. Build them with `Options.parse`."""

    distribution: str = _choice(
        "weibull exponential lognormal loglogistic best", "The family; best takes the lowest AICc."
    )
    method: str = _choice("mle rank rank-y moments menon", "How the estimates are found.")
    threshold: bool = _option(False, Switch(), "Add a minimum life (rank methods only).")
    shape: float | None = _option(
        None, Number(1e-12, 1e30), "Fix the shape at this value (Weibayes)."
    )
    correction: str = _choice(
        "auto johnson rba simulated none", "How shape_corrected removes the small-sample bias."
    )
    bounds: str = _choice("wald likelihood simulated none", "How confidence bounds are found.")
    confidence: float = _option(0.95, Number(0, 1), "Confidence level of the bounds.")
    sides: str = _choice("two lower upper", "Which bounds to give.")
    simulations: int = _option(2000, Whole(1, 10**6), "Simulated lots for each lot or design.")
    seed: int = _option(0, Whole(0, 2**53 - 1), "The same seed gives the same simulations.")
    design: str = _choice("auto type1 type2 random", "How the test ended.")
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
    )
    parameters: str = _choice(
        "shape-scale gamma-theta mu-sigma", "Add these parameters, with their covariance."
    )
    horizon: float | None = _option(
        None, Number(), "Forecast the failures within this much more time."
    )
    drop_zeros: bool = _option(False, Switch(), "Leave out exact failures at time 0.")
    worse_than: float = _option(2.0, Number(), "Pooling: the hazard ratio that makes a lot bad.")
    false_discovery: float = _option(
        0.05, Number(0, 1), "Pooling: the share of flags that may be false."
    )

    @classmethod
    def parse(cls, given: Mapping[str, Any], pooled: bool = False) -> Self:
        """Check options as a caller spells them. None and an empty list mean the default."""
        checked = {}
        for name, value in given.items():
            if name not in DECLARED:
                near = difflib.get_close_matches(name, DECLARED, n=1)
                hint = f"did you mean {near[0]}?" if near else f"use {', '.join(DECLARED)}"
                raise TypeError(f"unknown option {name!r}: {hint}")
            if value is not None and (value := DECLARED[name].kind.check(name, value)) != ():
                checked[name] = value
        options = cls(**checked)
        for conflict, reason in (*(pool_conflicts(options) if pooled else ()), *conflicts(options)):
            if conflict:
                raise ValueError(reason)
        return options

    @property
    def simulates(self) -> bool:
        return "simulated" in (self.bounds, self.correction)

    @property
    def tail(self) -> float:
        """The chance that the truth lies beyond one bound."""
        return (1 - self.confidence) / (2 if self.sides == "two" else 1)

    @property
    def reach(self) -> tuple[float, float]:
        """The lower and upper bound in standard errors from the estimate; NaN if not wanted."""
        z = -NormalDist().inv_cdf(min(self.tail, 1 - 1e-16))
        wanted = self.bounds != "none"
        return (
            -z if wanted and self.sides != "upper" else math.nan,
            z if wanted and self.sides != "lower" else math.nan,
        )


DECLARED: dict[str, Declaration] = {f.name: f.metadata["declaration"] for f in fields(Options)}


def check_device(device: str) -> None:
    """Only the spelling. Whether there is a GPU is for the machine that fits to say."""
    Choice(("auto", "cpu", "gpu")).check("device", device)
