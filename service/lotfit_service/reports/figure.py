"""The probability plot, as a matplotlib figure."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import lotfit
from lotfit import Fits, Lots
from lotfit.hosting import Options, Trace, age_range, parse_options, require_lots, rows_in, traces
from lotfit.hosting import axes as scales
from lotfit_service.reports import choosing, wording

MOST_LOTS = 8
DEFAULT_LOTS = 4
_MOST_POINTS = 1000
# Told apart with any colour vision, and by their markers in black and white.
_COLOURS = ("#0b63a5", "#d55e00", "#00876c", "#a8478f", "#b58900", "#3a9fd8", "#333333", "#8c564b")
_MARKERS = "os^Dv<>p"
_GREY = "#57606a"


def plot(
    lots: Lots,
    *,
    only: str | Sequence[str] | None = None,
    title: str | None = None,
    age_label: str = "Age",
    explain: Callable[[str], object] | None = None,
    device: str = "auto",
    **options: Any,
) -> Figure:
    """Fit the lots, and draw them on probability paper.

    Args:
        lots: The data.
        only: The names of up to eight lots. Left out: all of up to four, or else the worst four.
        title: The heading. By default it names the paper.
        age_label: The label of the horizontal axis, such as "Hours".
        explain: Called with a sentence for each thing that is left out. The figure says it too.
        device: As for `lotfit.fit`.
        **options: As for `lotfit.fit`.

    Returns:
        A figure that pyplot does not know of. Its axes take ages and percentages failed.
    """
    require_lots(lots)
    parsed = parse_options(options)
    lots, notes = _choose(lots, [only] if isinstance(only, str) else only, device, options)
    fits = lotfit.fit(lots, device=device, **options)
    drawn = traces(
        rows_in(lots),
        {name: fits[name] for name in fits},
        parsed,
        most=_MOST_POINTS,
        shared=True,
        device=device,
    )
    notes += _remarks(fits, drawn, parsed)
    if explain is not None:
        for note in notes:
            explain(note)

    papers = {t.paper for t, outcome in zip(drawn, fits["outcome"], strict=True) if outcome == "ok"}
    paper = papers.pop() if len(papers) == 1 else scales.paper_for(parsed.distribution)
    footer = [
        line
        for text in _key(drawn, parsed, paper) + notes
        for line in textwrap.wrap(_text(text), 125)
    ]
    labels = [_label(fits, lot, parsed) for lot in range(len(lots))]
    modes = wording.modes_shown(drawn)
    figure, axes = _sheet(len(labels) + len(modes), footer)
    _rule(axes, paper, drawn, parsed.b_life[0])
    handles = [_draw(axes, trace, k, len(drawn), modes) for k, trace in enumerate(drawn)]
    for k, mode in enumerate(modes):
        colour = _COLOURS[k + 1] if len(drawn) == 1 else _GREY
        handles.append(Line2D([], [], ls="", ms=6, color=colour, marker=_MARKERS[k + 1]))
        labels.append(f"Mode {_text(_short(mode))}")
    heading = _text(title or f"{paper.capitalize()} probability plot")
    axes.set_title(heading, loc="left", fontsize=13, weight="bold", pad=10, parse_math=False)
    axes.set_xlabel(_text(age_label), parse_math=False)
    _legend(axes, handles, labels)
    return figure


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


def _remarks(fits: Fits, drawn: list[Trace], options: Options) -> list[str]:
    lots_by_remark: dict[str, list[str]] = {}
    cautions = wording.cautions(fits, options)
    for name, trace, *said in zip(fits["lot"], drawn, fits["message"], cautions, strict=True):
        for remark in filter(None, (*said, *trace.points.notes)):
            lots_by_remark.setdefault(remark, []).append(_short(name))
    return [
        remark if len(drawn) == 1 else f"{', '.join(names)}: {remark}"
        for remark, names in lots_by_remark.items()
    ]


def _key(drawn: list[Trace], options: Options, paper: str) -> list[str]:
    methods = dict.fromkeys(trace.points.method for trace in drawn if len(trace.points.age))
    key = [f"{wording.method(options)}, on {paper.capitalize()} paper."]
    if methods:
        key[0] += f" Points: {'; '.join(methods)}."
    absent = [np.isnan(trace.lives[:, 0]) for trace in drawn]
    if not all(line for line, _, _ in absent):
        key.append(f"{wording.band(options)}.")
    if any(line and not lower for line, lower, _ in absent):
        key.append(wording.lone_bound(options))
    return key


def _sheet(lots: int, footer: list[str]) -> tuple[Figure, Axes]:
    """The paper keeps its size, and the figure grows by what is written below it. In inches."""
    below = 0.85 + 0.235 * lots + 0.16 * len(footer)
    width, height = 8.4, below + 5.1
    figure = Figure(figsize=(width, height), dpi=150, facecolor="white")
    axes = figure.add_axes((0.85 / width, below / height, 7.2 / width, 4.6 / height))
    style: dict[str, Any] = {"fontsize": 7.5, "color": _GREY, "linespacing": 1.45, "va": "bottom"}
    figure.text(0.85 / width, 0.12 / height, "\n".join(footer), parse_math=False, **style)
    return figure, axes


def _rule(axes: Axes, paper: str, drawn: list[Trace], marked: float) -> None:
    rungs = drawn[0].rungs
    forward: Any = partial(scales.quantile, paper)
    inverse: Any = partial(scales.percent_at, paper)
    axes.set_yscale("function", functions=(forward, inverse))
    ticks = scales.ticks(paper, rungs[0], rungs[-1])
    axes.set_yticks(ticks, [wording.plain(tick) for tick in ticks])
    axes.set(ylim=(rungs[0], rungs[-1]), ylabel="Failed (%)", xscale="log")
    spans = [span for trace in drawn if (span := age_range(trace))]
    if not spans:
        axes.text(0.5, 0.5, "Nothing to draw", ha="center", color=_GREY, transform=axes.transAxes)
    ends = np.log10(spans or [(1, 1000)])
    decades = float(np.ptp(ends)) or 5.0
    axes.set_xlim(10 ** (ends.min() - 0.05 * decades), 10 ** (ends.max() + 0.05 * decades))
    if np.ptp(np.log10(axes.get_xlim())) < 0.9:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif decades < 3.5:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(lambda age, _: wording.plain(age))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(which="major", color="#d8dde3", linewidth=0.6)
    axes.grid(which="minor", axis="x", color="#edf0f3", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", length=0, labelsize=9, labelcolor=_GREY, pad=5)
    axes.spines[:].set_color("#aab2bb")
    if rungs[0] < marked < rungs[-1]:
        axes.axhline(marked, color=_GREY, linewidth=0.7, linestyle=(0, (1, 2)))
        beside = axes.get_yaxis_transform()
        axes.text(0.008, marked, f"B{marked:g}", transform=beside, va="bottom", size=8, c=_GREY)


def _draw(axes: Axes, trace: Trace, k: int, lots: int, modes: list[str]) -> Line2D:
    """Draws one lot, and returns its sign for the legend."""
    colour, (left, right) = _COLOURS[k], axes.get_xlim()
    # A bound of 0 or infinity runs off the paper.
    line, lower, upper = np.clip(trace.lives, left / 1e3, right * 1e3)
    has_line = not np.isnan(line).all()
    if has_line:
        axes.plot(line, trace.rungs, color=colour, linewidth=1.6, gid=f"line-{k}")
        ends = np.fmin(lower, line), np.fmax(upper, line)
        axes.fill_betweenx(trace.rungs, *ends, color=colour, alpha=0.04 + 0.1 / lots, linewidth=0)
    for name, bound in (("lower", lower), ("upper", upper)):
        if not np.isnan(bound).all():
            style: dict[str, Any] = {"lw": 0.6, "alpha": 0.55} if has_line else {"ls": "--"}
            axes.plot(bound, trace.rungs, color=colour, gid=f"{name}-{k}", **style)
    points = trace.points
    size = 5.5 if len(points.age) < 60 else 3.2
    mark: dict[str, Any] = {"color": colour, "marker": _MARKERS[k], "mec": "white"}
    mark["mew"] = 0.4 if len(points.age) < 60 else 0
    places = wording.places_among(modes, trace)
    for place in np.unique(places) if len(places) else [0]:
        # Among several lots a mode has a marker, and the colours stay the lots'.
        own: dict[str, Any] = {"marker": _MARKERS[place]} if modes else {}
        own |= {"color": _COLOURS[place]} if modes and lots == 1 else {}
        at = points.age[places == place], points.percent[places == place]
        name = f"points-{k}" + f"-mode-{place}" * bool(place)
        axes.plot(*at, ls="", ms=size, zorder=3, gid=name, **mark | own)
    stroke = "-" if has_line else "" if np.isnan(lower).all() else "--"
    return Line2D([], [], ls=stroke, ms=6 if len(points.age) and not modes else 0, **mark)


def _label(fits: Fits, lot: int, options: Options) -> str:
    life = choosing.life_column(options)
    lower, upper = fits[f"{life}_lower"][lot], fits[f"{life}_upper"][lot]
    parts = [f"{fits['failures'][lot]:,} of {fits['units'][lot]:,} failed"]
    if (outcome := fits["outcome"][lot]) == "ok":
        parts += [fits["distribution"][lot]] if "distribution" in fits else []
        names = [name for name in (*fits.parameter_names, "threshold") if name in fits]
        names = [name for name in names if not np.isnan(fits[name][lot])]
        parts += [f"{name} {wording.number(fits[name][lot])}" for name in names]
        parts.append(f"{life.upper()} {wording.number(fits[life][lot])}")
    else:
        parts.append(f"no estimate ({outcome.replace('_', ' ')})")
        parts += [] if np.isnan(lower) else [life.upper()]
    parts[-1] += wording.bounds(lower, upper)
    return f"{_text(_short(fits['lot'][lot]))}:  {',  '.join(parts)}"


def _legend(axes: Axes, handles: list[Line2D], labels: list[str]) -> None:
    size = min(8.5, 900 / max(map(len, labels)))
    # Set afterwards, because matplotlib may take a leading underscore to mean "hide this".
    legend = axes.legend(
        handles,
        ["lot"] * len(labels),
        loc="upper left",
        bbox_to_anchor=(0, -0.125),
        frameon=False,
        fontsize=size,
        labelspacing=0.75,
        borderpad=0,
        borderaxespad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def _short(name: str) -> str:
    return name if len(name) <= 40 else f"{name[:24]}…{name[-15:]}"


def _text(text: str) -> str:
    """Spells out control characters, and those that the fonts would draw as identical boxes."""
    families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    return "".join(
        c
        if c.isprintable() and any(font.get_char_index(ord(c)) for font in fonts)
        else c.encode("unicode_escape").decode()
        for c in text
    )
