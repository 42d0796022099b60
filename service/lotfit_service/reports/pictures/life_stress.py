"""Life against stress, down to the use condition."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lotfit.pipeline.plotting.stresses import LifeStress
from lotfit.text import wording
from lotfit_service.reports import choosing
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, GREY, MARKERS, Caption, Subject

_SCALES = {"arrhenius": " (°C, on an Arrhenius scale)", "log": " (on a log scale)"}
_STROKES = ("-", "--", ":")
_CLOSEST_TICKS = 0.045  # as a share of the axis


def draw(axes: Axes, subject: Subject) -> Caption:
    if not (terms := subject.options.regressors):
        raise ValueError("kind life-stress needs terms, and at")
    drawn, life = (
        [trace.stress for trace in subject.traces()],
        choosing.life_column(subject.options).upper(),
    )
    axes.set_yscale("log")
    names = (life, "B50", "B90") if len(drawn) == 1 else (life,)
    legend, ticks = [], {0.0: terms[0].at}
    for k, each in enumerate(drawn):
        look = subject.look(k)
        legend.append((Line2D([], [], color=COLOURS[look], marker=MARKERS[look]), subject.label(k)))
        if each is not None:
            _draw(axes, each, look, names, terms[0].is_factor)
            ticks |= each.ticks
    if not any(drawn):
        style.say_empty(axes)
    kept: list[float] = []
    for place in ticks:
        if all(abs(place - other) > _CLOSEST_TICKS * np.ptp([*ticks]) for other in kept):
            kept.append(place)
    labels = [style.drawable(ticks[place]) + "\n(use)" * (place == 0) for place in kept]
    axes.set_xticks(kept, labels, parse_math=False)
    axes.margins(0.07)
    label = terms[0].covariate + _SCALES.get(terms[0].function, "")
    axes.set_xlabel(style.drawable(label), parse_math=False, labelpad=-6)
    axes.set_ylabel(subject.age_label, parse_math=False)
    style.rule(axes)
    style.mark_ages(axes.yaxis)
    key = [
        f"{wording.method(subject.options)}. Filled: failures, those in an interval at its middle. "
        f"Open: suspensions. Bar: {wording.level(subject.options)} on {life} at use."
    ]
    if len(terms) > 1:
        key.append(
            "Ages are drawn as they would be with the other covariates at the use condition."
        )
    return Caption("Life against stress", legend, key, [()] * len(drawn))


def _draw(axes: Axes, each: LifeStress, k: int, names: tuple[str, ...], stepped: bool) -> None:
    colour = COLOURS[k]
    for j, name in enumerate(names):
        if np.isfinite(line := each.lives[0, j] * each.factors).all():
            ends: dict[str, Any] = (
                {"marker": "_", "ms": 22, "ls": ""} if stepped else {"ls": _STROKES[j]}
            )
            axes.plot(
                each.along, line, color=colour, lw=1.6 if j == 0 else 0.9, gid=f"{name}-{k}", **ends
            )
            axes.annotate(
                name,
                (each.along[-1], line[-1]),
                (12, -3),
                textcoords="offset points",
                size=8,
                c=GREY,
            )
    for failed, face in ((True, colour), (False, "white")):
        at = each.place[each.failed == failed], each.age[each.failed == failed]
        name = f"{'failures' if failed else 'suspensions'}-{k}"
        axes.plot(*at, ls="", marker=MARKERS[k], ms=5, mec=colour, mfc=face, alpha=0.8, gid=name)
    estimate, lower, upper = each.lives[:, 0]
    bar = np.clip(
        [np.fmin(lower, estimate), np.fmax(upper, estimate)], estimate / 1e4, estimate * 1e4
    )
    axes.plot([0, 0], bar, color=colour, lw=2.2, marker="_", ms=9, gid=f"bounds-{k}")
