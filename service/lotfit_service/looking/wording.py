"""The words that plots and reports share."""

import math

import numpy as np

from lotfit.options import Options

_METHODS = {
    "mle": "maximum likelihood",
    "rank": "rank regression of X on Y",
    "rank-y": "rank regression of Y on X",
    "moments": "moments",
    "menon": "Menon's method",
}
_BOUNDS = {"wald": "Wald", "likelihood": "likelihood-ratio", "simulated": "simulated"}


def number(value: float) -> str:
    if math.isinf(value):
        return "∞"
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:#.3g}"


def plain(value: float) -> str:
    """A round number on an axis."""
    if not 1e-4 <= value < 1e7:
        return f"{value:g}"
    return f"{value:,.0f}" if value >= 1e4 else np.format_float_positional(value, 8, trim="-")


def method(options: Options) -> str:
    family = options.distribution.capitalize()
    if options.distribution == "best":
        family = "Best distribution (lowest AICc)"
    if options.threshold:
        family += " with a threshold"
    if options.shape is not None:
        family += f" with the shape fixed at {options.shape:g}"
    return f"{family}, by {_METHODS[options.method]}"


def band(options: Options) -> str:
    if options.bounds == "none":
        return "No bounds were asked for"
    if options.method != "mle":
        return "This method gives no bounds on life"
    level = f"{100 * options.confidence:.10g}%"
    if options.sides == "two":
        return f"Band: {level} two-sided {_BOUNDS[options.bounds]} bounds on age, pointwise"
    return f"Band: {level} {options.sides} {_BOUNDS[options.bounds]} bound on age, pointwise"


def lone_bound(options: Options) -> str:
    """A lot without failures has one bound, which is exact whatever `bounds` says."""
    return f"Dashed: the {100 * (1 - options.tail):.10g}% lower bound for a lot without failures."
