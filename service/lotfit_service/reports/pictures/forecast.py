"""A fleet's past failures and the fan of its forecast, on one calendar axis."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lotfit import Forecast
from lotfit.hosting import sentences_of
from lotfit_service.reports import fan
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, GREY, Caption

_PAST, _FUTURE = "#9aa7b4", COLOURS[0]


def draw(axes: Axes, found: Forecast, confidence: float) -> Caption:
    """The caption, once the forecast has been drawn on these axes."""
    said, shown = sentences_of(found), fan.fan_of(found)
    key = [said.get(topic, "") for topic in ("forecast", "cost", "basis", "record")]
    style.rule(axes)
    axes.set_ylabel("Failures in each period")
    if shown is None:
        style.say_empty(axes)
        return Caption("Forecast", [], key, [])
    past, future = (_places(edges) for edges in (shown.past_edges, shown.future_edges))
    width = np.diff(past)
    axes.bar(past[:-1] + width / 2, shown.failures, 0.86 * width, color=_PAST, gid="past")
    axes.stairs(shown.expected, past, baseline=None, color=GREY, lw=1, ls="--", gid="expected")
    band: dict[str, Any] = {"color": _FUTURE, "alpha": 0.18, "lw": 0, "gid": "fan"}
    axes.stairs(shown.upper, future, baseline=shown.lower, fill=True, **band)
    axes.stairs(shown.forecast, future, baseline=None, color=_FUTURE, lw=1.8, gid="forecast")
    axes.axvline(future[0], color=GREY, lw=0.8)
    axes.set(xlim=(past[0], future[-1]), ylim=(0, 1.06 * shown.highest))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    if shown.past_edges.dtype.kind == "M":
        locator: Any = dates.AutoDateLocator(minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("Time")
    legend = [
        (Line2D([], [], color=_PAST, lw=7), "Failures so far"),
        (Line2D([], [], color=GREY, lw=1, ls="--"), "What the units' ages and lots explain"),
        (Line2D([], [], color=_FUTURE, lw=1.8), "The forecast"),
        (Line2D([], [], color=_FUTURE, lw=7, alpha=0.18), f"Its {100 * confidence:g}% bounds"),
    ]
    return Caption("Forecast", legend, [text for text in key if text], [])


def _places(edges: Any) -> Any:
    """Where dates or numbers stand along the axis."""
    return dates.date2num(edges) if edges.dtype.kind == "M" else edges  # type: ignore[no-untyped-call]
