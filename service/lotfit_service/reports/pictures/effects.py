"""The hazard ratios of a pooled fleet's terms, with their bounds."""

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from lotfit.text import wording
from lotfit.text.effects import Effect
from lotfit_service.reports.pictures.style import COLOURS, GREY, Caption, drawable

_MARGIN, _LEAST_REACH, _MOST_REACH = 1.25, 1.5, 1e6  # of the axis, as factors either side of 1
_LABELLED = (15, (1, 1.5, 2, 3, 5, 7)), (300, (1, 2, 5)), (np.inf, (1,))  # by the axis's span


def draw(axes: Axes, effects: Sequence[Effect], confidence: float) -> Caption:
    """A forest plot: a point for each ratio, on a line between its bounds."""
    ratios = np.clip([effect.ratios for effect in effects], 1 / _MOST_REACH, _MOST_REACH)
    low = min(np.nanmin(ratios) / _MARGIN, 1 / _LEAST_REACH)
    high = max(np.nanmax(ratios) * _MARGIN, _LEAST_REACH)
    axes.axvline(1, color=GREY, lw=1, ls="--")
    for row, (effect, (ratio, lower, upper)) in enumerate(zip(effects, ratios, strict=True)):
        if not np.isnan([lower, upper]).all():  # a lone bound leaves the other end open
            axes.plot([np.fmax(lower, low), np.fmin(upper, high)], [row] * 2, color=COLOURS[0])
        axes.plot(ratio, row, "o", color=COLOURS[0], gid=f"effect-{row}")
        label = drawable(f"{effect.step} ({wording.p_value(effect.p)})")
        axes.annotate(
            label,
            (0.01, row),
            (0, 7),
            xycoords=axes.get_yaxis_transform(),
            textcoords="offset points",
            size=9,
            parse_math=False,
            bbox={"color": "white", "pad": 0.5},
        )
    axes.set(xscale="log", xlim=(low, high), ylim=(len(effects) - 0.4, -0.8), yticks=[])
    digits = next(each for span, each in _LABELLED if high / low < span)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=digits))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.set_xlabel("Hazard ratio")
    key = [
        " ".join(f"{effect.sentence}." for effect in effects),
        f"Lines: {100 * confidence:.10g}% bounds, which allow for the differences between lots. "
        "Each p tests its whole term.",
    ]
    return Caption("What goes with a higher hazard", [], key, [])
