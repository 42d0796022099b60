"""The words and numbers that summaries, plots and reports share."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from lotfit.declarations.arrays import Column
from lotfit.declarations.options import Options

Results = Mapping[str, Column]  # every column of a `Fits`

_FEW, _FEW_FOR_A_FIXED_SHAPE = 5, 10  # failures
_BOUNDS = {
    "wald": "Wald",
    "likelihood": "likelihood-ratio",
    "simulated": "simulated",
    "exact": "exact chi-square",
}


def number(value: float, digits: int = 3) -> str:
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) * (1 - 0.5 * 10**-digits) <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#,.{digits}g}"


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


def chance(p: float) -> str:
    if 0.0005 <= p <= 0.9995:
        return f"{p:.1%}" if p < 0.095 or p > 0.985 else f"{p:.0%}"
    return "<0.1%" if p < 0.5 else ">99.9%"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def printable(text: str) -> str:
    """Text from a file or a server, with its control characters spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def unknown(
    what: str, name: object, known: Sequence[str], synonyms: Mapping[str, str] | None = None
) -> str:
    """A short error for a name that is not among many."""
    meant = (synonyms or {}).get(str(name), str(name))
    near = difflib.get_close_matches(meant[:200], known[:20_000])
    examples = ", ".join(repr(short(each)) for each in near or known[:5])
    hint = f"Did you mean {examples}?" if near else f"The names include {examples}"
    return f"no {what} is named {name!r:.80}" + f". {hint}" * bool(known)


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
    family = options.recipe.title.format(family=family)
    if options.is_regression:
        family += f" on {', '.join(options.terms)}, at {use_condition(options)}"
    if options.threshold:
        family += " with a threshold"
    if options.shape is not None:
        family += f" with the shape fixed at {options.shape:g}"
    return f"{family}, by {options.estimator.title}"


def of_repairs(options: Options) -> str:
    """What a fit to the spells between minimal repairs means."""
    is_weibull = options.distribution in ("weibull", "exponential") and not options.threshold
    if not (is_weibull and options.model == "single"):
        return (
            "With minimal repair, the fitted hazard is a system's rate of repairs. Lives are those "
            "to its first repair."
        )
    return (
        "With minimal repair this is the power-law (Crow-AMSAA) process: a system expects "
        "(age / scale) ^ shape repairs, and a shape above 1 means that they come ever faster. "
        "Lives are those to its first repair."
    )


def level(options: Options) -> str:
    if options.bounds == "none":
        return "No bounds were asked for"
    if not options.estimator.likelihood:
        return "This method gives no bounds on life"
    sides, plural = ("two-sided", "s") if options.sides == "two" else (options.sides, "")
    return f"{100 * options.confidence:.10g}% {sides} {_BOUNDS[options.bounds]} bound{plural}"


def band(options: Options, of: str = "age") -> str:
    bounded = options.bounds != "none" and options.estimator.likelihood
    return f"Band: {level(options)} on {of}, pointwise" if bounded else level(options)


def cautions(fits: Results, options: Options) -> list[str]:
    """For each lot, a warning if its bounds look surer than they are."""
    if not options.estimator.likelihood or "flagged" in fits:
        return [""] * len(fits["outcome"])
    fewest, text = 0, ""
    is_plain = options.recipe.is_one_line
    if is_plain and options.has_fixed_weibull_shape and options.bounds in ("wald", "likelihood"):
        fewest = _FEW_FOR_A_FIXED_SHAPE
        text = (
            f"With fewer than {fewest} failures, these bounds are too narrow. The standard ones "
            "for a fixed shape are the chi-square bounds: use bounds exact."
        )
    elif options.bounds == "wald":
        fewest, text = _FEW, f"With fewer than {_FEW} failures, Wald bounds can be far too narrow."
    rough = (fits["outcome"] == "ok") & (fits["failures"] < fewest)
    return [text if is_rough else "" for is_rough in rough.tolist()]


def lone_level(options: Options) -> str:
    """A lot without failures has one bound, which is exact whatever `bounds` says."""
    return f"the {100 * (1 - options.tail):.10g}% lower bound for a lot without failures"


def lone_bound(options: Options) -> str:
    return f"Dashed: {lone_level(options)}."
