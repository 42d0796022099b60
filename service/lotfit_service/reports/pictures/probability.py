"""The probability plot."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lotfit.declarations.options import Options
from lotfit.pipeline.plotting import axes as scales
from lotfit.pipeline.plotting.traces import Trace, age_range
from lotfit.text import wording
from lotfit_service.reports.modes import modes_shown, places_among
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, GREY, MARKERS, Caption, Subject


def draw(axes: Axes, subject: Subject) -> Caption:
    drawn, options, outcomes = subject.traces(), subject.options, subject.fits["outcome"]
    papers = {t.paper for t, outcome in zip(drawn, outcomes, strict=True) if outcome == "ok"}
    paper = papers.pop() if len(papers) == 1 else scales.paper_for(options.distribution)
    _rule(axes, paper, drawn, options.b_life[0])
    axes.set_xlabel(subject.age_label, parse_math=False)
    modes, alone = modes_shown(drawn), len(drawn) == 1
    legend = [
        (_draw(axes, trace, subject.look(k), len(drawn), modes), subject.label(k))
        for k, trace in enumerate(drawn)
    ]
    for k, mode in enumerate(modes, 1):
        sign = Line2D([], [], ls="", ms=6, color=COLOURS[k] if alone else GREY, marker=MARKERS[k])
        legend.append((sign, f"Mode {wording.short(mode)}"))
    for lot, trace in enumerate(drawn):
        signs = _draw_levels(axes, trace, None if alone else COLOURS[subject.look(lot)])
        legend += signs if alone else []
    remarks = [tuple(note for each in t.every_points for note in each.notes) for t in drawn]
    return Caption(
        f"{paper.capitalize()} probability plot", legend, _key(drawn, options, paper), remarks
    )


def _key(drawn: list[Trace], options: Options, paper: str) -> list[str]:
    methods = dict.fromkeys(each.method for t in drawn for each in t.every_points if len(each.age))
    key = [f"{wording.method(options)}, on {paper.capitalize()} paper."]
    if methods:
        key[0] += f" Points: {'; '.join(methods)}."
    if any(len(trace.suspensions) for trace in drawn):
        key.append("Ticks along the bottom: ages at which units were suspended.")
    if options.terms:
        key.append("The heavy line is at the use condition.")
    absent = [np.isnan(trace.lives[:, 0]) for trace in drawn]
    if not all(line for line, _, _ in absent):
        key.append(f"{wording.band(options)}.")
    if any(line and not lower for line, lower, _ in absent):
        key.append(wording.lone_bound(options))
    return key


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
        style.say_empty(axes)
    ends = np.log10(spans or [(1, 1000)])
    decades = float(np.ptp(ends)) or 5.0
    axes.set_xlim(10 ** (ends.min() - 0.05 * decades), 10 ** (ends.max() + 0.05 * decades))
    style.rule(axes)
    style.mark_ages(axes.xaxis)
    if rungs[0] < marked < rungs[-1]:
        axes.axhline(marked, color=GREY, linewidth=0.7, linestyle=(0, (1, 2)))
        beside = axes.get_yaxis_transform()
        axes.text(0.008, marked, f"B{marked:g}", transform=beside, va="bottom", size=8, c=GREY)


def _draw(axes: Axes, trace: Trace, k: int, lots: int, modes: list[str]) -> Line2D:
    """Draws one lot, and returns its sign for the legend."""
    colour, (left, right) = COLOURS[k], axes.get_xlim()
    # A bound of 0 or infinity runs off the paper.
    line, lower, upper = np.clip(trace.lives, left / 1e3, right * 1e3)
    has_line, (opacity, edge) = not np.isnan(line).all(), style.bound_style(lots)
    if has_line:
        axes.plot(line, trace.rungs, color=colour, linewidth=1.6, gid=f"line-{k}")
        ends = np.fmin(lower, line), np.fmax(upper, line)
        if opacity:
            axes.fill_betweenx(trace.rungs, *ends, color=colour, alpha=opacity, linewidth=0)
    if len(trace.suspensions):
        style.rug(axes, trace.suspensions, k, "suspensions")
    for name, bound in (("lower", lower), ("upper", upper)):
        if not np.isnan(bound).all():
            faint: dict[str, Any] = edge if has_line else {"ls": "--"}
            axes.plot(bound, trace.rungs, color=colour, gid=f"{name}-{k}", **faint)
    points = trace.points
    size = 5.5 if len(points.age) < 60 else 3.2
    mark: dict[str, Any] = {"color": colour, "marker": MARKERS[k], "mec": "white"}
    mark["mew"] = 0.4 if len(points.age) < 60 else 0
    places = places_among(modes, trace)
    for place in np.unique(places) if len(places) else [0]:
        # Among several lots a mode has a marker, and the colours stay the lots'.
        own: dict[str, Any] = {"marker": MARKERS[place]} if modes else {}
        own |= {"color": COLOURS[place]} if modes and lots == 1 else {}
        at = points.age[places == place], points.percent[places == place]
        name = f"points-{k}" + f"-mode-{place}" * bool(place)
        axes.plot(*at, ls="", ms=size, zorder=3, gid=name, **mark | own)
    stroke = "-" if has_line else "" if np.isnan(lower).all() else "--"
    return Line2D([], [], ls=stroke, ms=6 if len(points.age) and not modes else 0, **mark)


def _draw_levels(axes: Axes, trace: Trace, colour: str | None) -> list[tuple[Line2D, str]]:
    """Each in a colour of its own, unless the lot's is given."""
    legend = []
    for k, (label, points, factor) in enumerate(trace.levels, 1):
        mark: dict[str, Any] = {
            "color": colour or COLOURS[k],
            "marker": MARKERS[k],
            "mec": "white",
            "mew": 0.4,
        }
        axes.plot(
            trace.lives[0] * factor, trace.rungs, color=mark["color"], lw=0.9, gid=f"level-{k}"
        )
        size = 5.5 if len(points.age) < 60 else 3.2
        axes.plot(
            points.age, points.percent, ls="", ms=size, zorder=3, gid=f"points-level-{k}", **mark
        )
        faster = (
            f":  ages {wording.number(1 / factor)} times as fast as at use" if factor > 0 else ""
        )
        legend.append((Line2D([], [], lw=0.9, ms=6, **mark), label + faster))
    return legend
