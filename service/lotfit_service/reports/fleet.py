"""A pooled fleet in words, for the terminal and the report."""

import math
from typing import Any

import numpy as np

from lotfit import PooledFits
from lotfit.hosting import Ints, Options, forecasts
from lotfit_service.reports import wording


def flagged_lots(fits: PooledFits) -> Ints:
    """The worst first."""
    lots = np.flatnonzero(fits["flagged"])
    return lots[np.argsort(-fits["hazard_ratio"][lots], kind="stable")]


def sentences(fits: PooledFits, options: Options) -> dict[str, str]:
    """By topic. One that does not apply is empty."""
    summary = fits.summary
    if summary["outcome"] != "ok":
        return {"warning": f"The lots could not be pooled. {summary['message']}"}
    curve = f"on a flexible curve: shape {_bounded(summary, 'shape')} at the greatest age"
    if options.model_facts.parametric:
        curve = f"as Weibulls: shape {_bounded(summary, 'shape')}, typical scale "
        curve += _bounded(summary, "scale")
    model = (
        f"Pooled {summary['lots_pooled']:,} of {summary['lots']:,} lots {curve}. Ordinary lots' "
        f"hazards vary by a factor of about {math.exp(summary['spread']):.3g}."
    )
    worst, bad = flagged_lots(fits), f"over {options.worse_than:g} times the typical hazard"
    flags = f"No lot is flagged as having {bad}."
    if len(worst):
        names = ", ".join(map(repr, fits["lot"][worst[:5]])) + ", ..." * (len(worst) > 5)
        share = f"At most {100 * options.false_discovery:g}% of flags are expected to be false"
        flags = f"{len(worst):,} flagged as having {bad}: {names}. {share}."
    forecast = ""
    if options.horizon is not None:
        total, *periods = (_bounded(summary, name) for name in forecasts(options))
        covered = f", up to the age of {options.warranty:g}" if options.warranty else ""
        forecast = f"Failures expected while each unit ages by {options.horizon:g} more{covered}: "
        forecast += f"{total}." + f" By period: {'; '.join(periods)}." * bool(periods)
    warning = summary["message"] and f"Warning: {summary['message']}"
    return {"model": model, "flags": flags, "forecast": forecast, "warning": warning}


def _bounded(summary: dict[str, Any], name: str) -> str:
    def number(value: float) -> str:
        return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"

    lower, upper = summary[f"{name}_lower"], summary[f"{name}_upper"]
    return number(summary[name]) + wording.bounds(lower, upper, number)
