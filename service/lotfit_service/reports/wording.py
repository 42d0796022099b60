"""The words that plots and reports share."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from lotfit import Fits
from lotfit.hosting import Ints, Options, Trace

_FEW, _MOST_MODES = 5, 7
_BOUNDS = {"wald": "Wald", "likelihood": "likelihood-ratio", "simulated": "simulated"}


def number(value: float) -> str:
    if math.isinf(value):
        return "∞"
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:#.3g}"


def bounds(lower: float, upper: float, spell: Callable[[float], str] = number) -> str:
    """What follows an estimate. Either side may be absent."""
    if math.isnan(lower):
        return "" if math.isnan(upper) else f" (at most {spell(upper)})"
    return (
        f" (at least {spell(lower)})"
        if math.isnan(upper)
        else f" ({spell(lower)} to {spell(upper)})"
    )


def p_value(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def short(name: str) -> str:
    return name if len(name) <= 40 else f"{name[:24]}…{name[-15:]}"


def use_condition(options: Options) -> str:
    return ", ".join(f"{term.covariate} {term.at}" for term in options.regressors)


def plain(value: float) -> str:
    """A round number on an axis."""
    if not 1e-4 <= value < 1e7:
        return f"{value:g}"
    return f"{value:,.0f}" if value % 1 == 0 else np.format_float_positional(value, 8, trim="-")


def method(options: Options) -> str:
    family = options.distribution.capitalize()
    if options.distribution == "best":
        family = "Best distribution (lowest AICc)"
    family += options.model_facts.title
    if options.terms:
        family += f" on {', '.join(options.terms)}, at {use_condition(options)}"
    if options.threshold:
        family += " with a threshold"
    if options.shape is not None:
        family += f" with the shape fixed at {options.shape:g}"
    return f"{family}, by {options.estimator.title}"


def level(options: Options) -> str:
    if options.bounds == "none":
        return "No bounds were asked for"
    if not options.estimator.likelihood:
        return "This method gives no bounds on life"
    sides, plural = ("two-sided", "s") if options.sides == "two" else (options.sides, "")
    return f"{100 * options.confidence:.10g}% {sides} {_BOUNDS[options.bounds]} bound{plural}"


def band(options: Options) -> str:
    bounded = options.bounds != "none" and options.estimator.likelihood
    return f"Band: {level(options)} on age, pointwise" if bounded else level(options)


def cautions(fits: Fits, options: Options) -> list[str]:
    """For each lot, a warning if its band looks surer than it is."""
    rough = (fits["outcome"] == "ok") & (fits["failures"] < _FEW)
    rough &= options.estimator.likelihood and options.bounds == "wald"
    text = f"With fewer than {_FEW} failures, Wald bounds can be far too narrow."
    return [text if is_rough else "" for is_rough in rough.tolist()]


def modes_shown(drawn: Sequence[Trace]) -> list[str]:
    """The commonest modes among the points, which get signs of their own."""
    tally = Counter(mode for each in drawn if each.modes is not None for mode in each.modes if mode)
    return sorted(mode for mode, _ in tally.most_common(_MOST_MODES))


def places_among(modes: list[str], trace: Trace) -> Ints:
    """Each point's mode, counted from 1; 0 for any other."""
    own = [""] * len(trace.points.age) if trace.modes is None else trace.modes
    return np.array([modes.index(mode) + 1 if mode in modes else 0 for mode in own], np.int64)


def lone_bound(options: Options) -> str:
    """A lot without failures has one bound, which is exact whatever `bounds` says."""
    return f"Dashed: the {100 * (1 - options.tail):.10g}% lower bound for a lot without failures."
