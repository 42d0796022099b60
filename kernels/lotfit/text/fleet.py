"""A pooled fleet in words."""

import math
import re
from typing import Any

import numpy as np

from lotfit.declarations.arrays import Ints
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.text import effects, wording
from lotfit.text.forecasts import length
from lotfit.text.layout import Table
from lotfit.text.wording import Results


def worst_first(fits: Results) -> Ints:
    """The flagged lots by their hazard, and then the others by their chance of being bad."""
    measure = np.where(fits["flagged"], fits["hazard_ratio"], fits["p_worse"])
    return np.lexsort((-np.nan_to_num(measure, nan=-1.0), ~fits["flagged"]))


def flagged_lots(fits: Results) -> Ints:
    return worst_first(fits)[: np.count_nonzero(fits["flagged"])]


def sentences(fits: Results, summary: dict[str, Any], options: Options) -> dict[str, str]:
    """By topic. One that does not apply is empty."""
    if summary["outcome"] != "ok":
        return {"warning": f"The lots could not be pooled. {summary['message']}"}
    curve = "on a flexible curve"
    if options.recipe.is_parametric:
        curve = f"as Weibulls: shape {_bounded(summary, 'shape')}, typical scale "
        curve += _bounded(summary, "scale")
        if used := [f"{term.covariate} {term.at}" for term in options.regressors if term.at]:
            curve += f" at {wording.printable(', '.join(used))}"
    model = (
        f"Pooled {summary['lots_pooled']:,} of {summary['lots']:,} lots {curve}. Ordinary lots' "
        f"hazards vary by a factor of about {math.exp(summary['spread']):.3g}"
        + (", beyond what the terms explain." if options.terms else ".")
    )
    worst, bad = flagged_lots(fits), f"over {options.worse_than:g} times the typical hazard"
    flags = f"No lot is flagged as having {bad}."
    if len(worst):
        names = ", ".join(
            repr(wording.short(name)) for name in fits["lot"][worst[:5]]
        ) + ", ..." * (len(worst) > 5)
        share = f"At most {100 * options.false_discovery:g}% of flags are expected to be false"
        flags = f"{len(worst):,} flagged as having {bad}: {names}. {share}."
    forecast = ""
    if options.horizon is not None:
        forecast = forecast_sentence(summary, options)
    if summary["lots_pooled"] == 1:  # it is its own typical lot
        model, flags = (
            f"One lot {curve.replace('as Weibulls', 'as a Weibull').replace('typical ', '')}.",
            "",
        )
    warning = summary["message"] and f"Warning: {summary['message']}"
    return {
        "model": model,
        "effects": effects.pool_sentences(summary, options),
        "flags": flags,
        "forecast": forecast,
        "warning": warning,
    }


def forecast_sentence(summary: dict[str, Any], options: Options, unit: str = "") -> str:
    """The fleet's total. `unit` is that of the ages, if it is known."""
    assert options.horizon is not None
    when = f"in the next {length(options.horizon, unit or 'units of age')}"
    if options.warranty:
        when += f", under a warranty of {length(options.warranty, unit)}"
    if math.isnan(summary["forecast"]):
        return f"There is no forecast of the failures {when}."
    noun = "claims" if options.warranty else "failures"
    return f"Expected {noun} {when}: {_bounded(summary, 'forecast')}."


def periods(summary: dict[str, Any]) -> Table:
    """The fleet's forecast for each. Without periods, it has no columns."""
    numbers = [name[9:] for name in summary if re.fullmatch(r"forecast_\d+", name)]
    if not numbers or summary["outcome"] != "ok":
        return Table({})
    columns = {"period": numbers}
    for header, name in zip(
        ("failures", "lower", "upper"), with_bounds("forecast_{}"), strict=True
    ):
        values = [summary[name.format(k)] for k in numbers]
        digits = int(header == "failures")
        columns[header] = ["" if math.isnan(value) else f"{value:,.{digits}f}" for value in values]
    return Table(columns)


def _bounded(summary: dict[str, Any], name: str) -> str:
    def number(value: float) -> str:
        return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"

    lower, upper = summary[f"{name}_lower"], summary[f"{name}_upper"]
    return number(summary[name]) + wording.bounds(lower, upper, number)
