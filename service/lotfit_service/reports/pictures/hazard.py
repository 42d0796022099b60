"""The fitted hazard: the rate at which the units that are left fail."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lotfit.text import wording
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, Caption, Subject

_AGES = 200
_EARLY = 0.02  # of the ages. A hazard that falls from infinity may leave the picture before this


def draw(axes: Axes, subject: Subject) -> Caption:
    last = subject.last_age()
    edges = last * np.linspace(0, 1, _AGES + 1) ** 1.5
    ages = edges[1:] / 2 + edges[:-1] / 2
    hazards = subject.fits.curves(ages)["hazard"].to_numpy().reshape(-1, len(ages))
    legend = []
    for k, hazard in enumerate(hazards):
        axes.plot(ages, hazard, color=COLOURS[subject.look(k)], lw=1.6, gid=f"line-{k}")
        legend.append((Line2D([], [], color=COLOURS[subject.look(k)]), subject.label(k)))
    shown = hazards[np.isfinite(hazards) & (ages > _EARLY * last)]
    if not len(shown):
        style.say_empty(axes)
    axes.set_ylim(0, 1.08 * shown.max(initial=0) or 1)
    axes.set_ylabel("Hazard, per unit of age")
    axes.yaxis.set_major_formatter(lambda rate, _: f"{rate:.3g}")
    style.mark_even_ages(axes, subject.age_label, last)
    key = [f"{wording.method(subject.options)}. Rising is wear; falling is early failure."]
    return Caption("Hazard", legend, key, [()] * len(hazards))
