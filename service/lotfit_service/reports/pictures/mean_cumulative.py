"""The repairs that a system has had by each age, on average."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lotfit import Lots
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.rows import RENEWED_AT
from lotfit.hosting import rows_in
from lotfit.text import wording
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, Caption

_MARGIN = 1.03


def draw(axes: Axes, lots: Lots, table: pl.DataFrame, confidence: float, age_label: str) -> Caption:
    """The steps of `lotfit.mean_cumulative`, each lot's as far as its systems were watched."""
    (opacity, edge), legend, greatest = style.bound_style(len(lots)), [], 0.0
    for k, name in enumerate(lots.names):
        steps, rows = table.filter(pl.col("lot") == name), rows_in(lots).span(k, k + 1)
        label = "invalid" if steps["mcf"].has_nulls() else "no repairs"
        if len(steps := steps.drop_nulls("mcf")):
            last = float(np.nanmax(rows.time + rows.filled(RENEWED_AT)))
            ages, greatest = np.r_[0, steps["age"], last], max(greatest, last)
            mean, *bounds = (np.r_[0, steps[c], steps[c][-1:]] for c in with_bounds("mcf"))
            axes.step(ages, mean, where="post", color=COLOURS[k], lw=1.6, gid=f"steps-{k}")
            axes.fill_between(
                ages, bounds[0], bounds[1], step="post", color=COLOURS[k], alpha=opacity, lw=0
            )
            for bound in bounds:
                axes.step(ages, bound, where="post", color=COLOURS[k], **edge)
            label = wording.number(mean[-1]) + wording.bounds(bounds[0][-1], bounds[1][-1])
            label += f" repairs to a system by the age of {wording.number(last)}"
        legend.append((Line2D([], [], color=COLOURS[k]), f"{wording.short(name)}:  {label}"))
    if not greatest:
        style.say_empty(axes)
    axes.set_ylim(bottom=0)
    axes.set_ylabel("Mean repairs to a system")
    style.mark_even_ages(axes, age_label, _MARGIN * greatest or 1.0)
    key = [
        "Steps: the mean cumulative function, which assumes no model. It bends upward where "
        "repairs come ever faster.",
        f"Band: {100 * confidence:.10g}% pointwise bounds, by Lawless and Nadeau's variance. A "
        "single system has none.",
    ]
    return Caption("Mean cumulative repairs", legend, key, [])
