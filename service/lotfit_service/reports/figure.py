"""`plot`: choose the lots, have a picture of them drawn, and write around it."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

import lotfit
from lotfit import Lots
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.keywords import PlotOptions
from lotfit.declarations.signatures import takes_options
from lotfit.declarations.values import Choice
from lotfit.hosting import bind, columns_in, options_in, require_lots
from lotfit.text import wording
from lotfit.text.effects import of_pool
from lotfit_service.reports import choosing, fan
from lotfit_service.reports.pictures import (
    contours,
    effects,
    forecast,
    hazard,
    life_stress,
    mean_cumulative,
    probability,
    survival,
)
from lotfit_service.reports.pictures.style import GREY, Caption, Subject, drawable

MOST_LOTS = 8
DEFAULT_LOTS = 4
_SCREEN_DPI = 90
_FOR_MCF = ("confidence", "repair")  # of which the second is only the reader's concern
_KINDS = {
    "probability": probability.draw,
    "survival": survival.draw,
    "hazard": hazard.draw,
    "contour": contours.draw,
    "life-stress": life_stress.draw,
}
KINDS = (*_KINDS, "forecast", "mcf", "effects")
# What each axes shows so far, so that a second call adds to the first.
_legends: WeakKeyDictionary[Axes, list[tuple[Line2D, str]]] = WeakKeyDictionary()


class Picture(Figure):
    """A figure that a notebook can show, though pyplot has never been imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue(), {"width": round(_SCREEN_DPI * self.get_figwidth())}


@takes_options("fit", "forecast")
def plot(
    lots: Lots,
    *,
    kind: Literal[
        "probability", "survival", "hazard", "contour", "life-stress", "forecast", "mcf", "effects"
    ] = "probability",
    only: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    title: str | None = None,
    age_label: str = "Age",
    explain: Callable[[str], object] | None = None,
    device: str = "auto",
    **options: Unpack[PlotOptions],
) -> Figure:
    """Fit the lots, and draw them.

    Args:
        lots: The data.
        kind: "probability"; "survival", the fit over the nonparametric steps; "hazard"; "contour",
            the likelihood region of each lot's shape and scale; with `terms`, "life-stress";
            "forecast", the fleet's past and future failures, with the options of `lotfit.forecast`;
            "mcf", the mean cumulative repairs of systems, which takes only `confidence`; or
            "effects", the hazard ratios that `lotfit.pool` finds for its `terms`.
        only: The names of up to eight lots. Left out: all of up to four, or else the worst four.
        ax: matplotlib axes to draw on. The legend is then short, and there is no caption: what it
            would have warned of goes to `explain`, or else becomes a warning.
        title: The heading. By default it names the picture.
        age_label: The label of the axis of ages, such as "Hours".
        explain: Called with each remark in the caption, such as what is left out.
        device: As for `lotfit.fit`.

    Returns:
        The figure. Without `ax` it is a new one, which pyplot does not know of.
    """
    require_lots(lots)
    if not (ax is None or isinstance(ax, Axes)):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}")
    only = [only] if isinstance(only, str) else only
    axes = Picture(dpi=150, facecolor="white").add_subplot() if ax is None else ax
    earlier, limits = _legends.get(axes, []) if axes.lines else [], axes.viewLim.frozen()
    if Choice(KINDS).check("kind", kind) == "forecast":
        caption, notes = _draw_forecast(axes, lots, only, device, {**options})
    elif kind == "mcf":
        caption, notes = _draw_repairs(axes, lots, only, drawable(age_label), {**options})
    elif kind == "effects":
        caption, notes = _draw_effects(axes, lots, only, device, {**options})
    else:
        lots, parsed = bind(lots, parse_options(options))
        given: dict[str, Any] = {**options, "observed_until": parsed.observed_until}
        lots, notes = _choose(lots, only, device, given)
        fits = lotfit.fit(lots, device=device, **given)
        subject = Subject(lots, fits, parsed, device, drawable(age_label), len(earlier))
        caption = _KINDS[kind](axes, subject)
        notes += _remarks(subject, caption)
    figure, _legends[axes] = axes.figure.figure, earlier + caption.legend
    if earlier:
        limits = Bbox.union([limits, axes.viewLim])
        axes.set(xlim=limits.intervalx, ylim=limits.intervaly)
    for note in notes:
        if explain is not None:
            explain(note)
        elif ax is not None:
            warnings.warn(wording.printable(note), stacklevel=2)
    heading = drawable(title or caption.title)
    axes.set_title(heading, loc="left", fontsize=13, weight="bold", pad=10, parse_math=False)
    if ax is not None:
        entries = [(sign, label.rpartition(":  ")[0] or label) for sign, label in _legends[axes]]
        _legend(axes, entries, loc="best")
        return figure
    below = {"loc": "upper left", "bbox_to_anchor": (0, -0.125), "frameon": False}
    _legend(axes, caption.legend, **below, labelspacing=0.75, borderpad=0, borderaxespad=0)
    footer = [line for text in caption.key + notes for line in textwrap.wrap(drawable(text), 125)]
    _lay_out(figure, axes, len(caption.legend), footer)
    return figure


def _draw_forecast(
    axes: Axes, lots: Lots, only: Sequence[str] | None, device: str, options: dict[str, Any]
) -> tuple[Caption, list[str]]:
    """The caption of the fleet's forecast, and its warnings."""
    if only is not None and len(only):
        raise ValueError("a forecast is of the whole fleet: leave out `only`")
    options["periods"] = options.get("periods") or fan.PERIODS
    found = lotfit.forecast(lots, device=device, **options)
    caption = forecast.draw(axes, found, parse_options(options, "forecast").confidence)
    return caption, [found.summary["message"]] if found.summary["message"] else []


def _draw_effects(
    axes: Axes, lots: Lots, only: Sequence[str] | None, device: str, options: dict[str, Any]
) -> tuple[Caption, list[str]]:
    """The caption of a pool's hazard ratios, and its warnings."""
    if only is not None and len(only):
        raise ValueError("effects are those of the whole fleet: leave out `only`")
    if not parse_options(options, "pool").terms:
        raise ValueError("kind effects needs terms, such as factor(supplier)")
    pooled = lotfit.pool(lots, device=device, **options)
    summary, used = pooled.summary, options_in(pooled)
    if summary["outcome"] != "ok" or used is None:
        raise ValueError(f"the lots could not be pooled. {summary['message']}")
    caption = effects.draw(axes, list(of_pool(summary, used)), used.confidence)
    return caption, [summary["message"]] if summary["message"] else []


def _draw_repairs(
    axes: Axes, lots: Lots, only: Sequence[str] | None, age_label: str, options: dict[str, Any]
) -> tuple[Caption, list[str]]:
    """The caption of the mean cumulative function, and its warnings."""
    confidence, notes = parse_options(options).confidence, []
    if others := [name for name, value in options.items() if value and name not in _FOR_MCF]:
        raise ValueError(f"{others[0]} has no bearing on kind mcf, which assumes no model")
    if only is None or not len(only):
        only = lots.names[:MOST_LOTS].tolist()
        if len(lots) > MOST_LOTS:
            notes.append(f"Showing the first {MOST_LOTS} of {len(lots):,} lots.")
    lots, _ = _choose(lots, only, "cpu", options)
    with warnings.catch_warnings(record=True, action="always") as said:
        table = lotfit.mean_cumulative(lots, confidence=confidence)
    notes += [str(each.message) for each in said if each.category is UserWarning]
    return mean_cumulative.draw(axes, lots, table, confidence, age_label), notes


def _choose(
    lots: Lots, only: Sequence[str] | None, device: str, options: dict[str, Any]
) -> tuple[Lots, list[str]]:
    if not len(lots):
        raise ValueError("there are no lots to plot")
    if only is not None and len(only):
        if len(set(only)) > MOST_LOTS:
            raise ValueError(f"one plot holds {MOST_LOTS} lots at most; for more, make a report")
        return choosing.subset(lots, choosing.by_name(lots, only)), []
    if len(lots) <= DEFAULT_LOTS:
        return lots, []
    fits = lotfit.fit(lots, device=device, **options)
    worst, measure = choosing.worst_first(fits, parse_options(options))
    which = worst[:DEFAULT_LOTS] if len(worst) else np.arange(DEFAULT_LOTS)
    why = f"with {measure}" if len(worst) else "the first"
    note = f"Showing {len(which)} of {len(lots):,} lots, {why}."
    if unfitted := len(lots) - len(worst):
        note += f" Lots without an estimate: {unfitted:,}."
    return choosing.subset(lots, which), [note]


def _remarks(subject: Subject, caption: Caption) -> list[str]:
    fits, lots_by_remark = subject.fits, dict[str, list[str]]()
    cautions = wording.cautions(columns_in(fits), subject.options)
    for name, own, *said in zip(
        fits["lot"], caption.remarks, fits["message"], cautions, strict=True
    ):
        for remark in dict.fromkeys(filter(None, (*said, *own))):
            lots_by_remark.setdefault(remark, []).append(wording.short(name))
    return [
        remark if len(fits) == 1 else f"{', '.join(names)}: {remark}"
        for remark, names in lots_by_remark.items()
    ]


def _lay_out(figure: Figure, axes: Axes, entries: int, footer: list[str]) -> None:
    """The picture keeps its size, and the figure grows by what is written below it. In inches."""
    below = 0.85 + 0.235 * entries + 0.16 * len(footer)
    width, height = 8.4, below + 5.1
    figure.set_size_inches(width, height)
    axes.set_position((0.95 / width, below / height, 7.1 / width, 4.6 / height))
    style: dict[str, Any] = {"fontsize": 7.5, "color": GREY, "linespacing": 1.45, "va": "bottom"}
    figure.text(0.95 / width, 0.12 / height, "\n".join(footer), parse_math=False, **style)


def _legend(axes: Axes, entries: list[tuple[Line2D, str]], **place: Any) -> None:
    if not entries:
        return
    handles, labels = [sign for sign, _ in entries], [drawable(label) for _, label in entries]
    size = min(8.5, 900 / max(map(len, labels)))
    # Set afterwards, because matplotlib may take a leading underscore to mean "hide this".
    legend = axes.legend(handles, ["lot"] * len(labels), fontsize=size, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)
