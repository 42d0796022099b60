"""Each lot's joint confidence region for its shape and scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from lotfit.declarations.options import Options
from lotfit.pipeline.plotting.contours import contour
from lotfit.text import wording
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, MARKERS, Caption, Subject

_FARTHEST = 100  # from the estimate, as a factor. With few failures a region has a long tail


def draw(axes: Axes, subject: Subject) -> Caption:
    _require_two_parameters(options := subject.options)
    axes.set(xscale="log", yscale="log", ylabel="Shape")
    legend, remarks, seen = [], [], []
    for k, outcome in enumerate(subject.fits["outcome"]):
        remark: tuple[str, ...] = ()
        if outcome == "ok":
            best = np.array([[subject.fits["scale"][k]], [subject.fits["shape"][k]]])
            edge = np.array(contour(subject.lot(k), options, subject.device))
            near = ((edge < best * _FARTHEST) & (edge > best / _FARTHEST)).all(axis=0)
            remark = () if near.all() else ("The region goes on beyond what is drawn.",)
            seen += [best, edge[:, near]]
            axes.plot(
                *np.where(near, edge, np.nan),
                color=COLOURS[subject.look(k)],
                lw=1.6,
                gid=f"contour-{k}",
            )
            axes.plot(
                *best,
                MARKERS[subject.look(k)],
                color=COLOURS[subject.look(k)],
                ms=6,
                gid=f"estimate-{k}",
            )
        legend.append(
            (
                Line2D([], [], color=COLOURS[subject.look(k)], marker=MARKERS[subject.look(k)]),
                subject.label(k),
            )
        )
        remarks.append(remark)
    if not seen:
        style.say_empty(axes)
    axes.margins(0.06)
    axes.set_xlabel(f"Scale ({subject.age_label})".removesuffix(" (Age)"), parse_math=False)
    style.rule(axes)
    style.mark_ages(axes.xaxis)
    style.mark_ages(axes.yaxis)
    key = [
        f"{wording.method(options)}. Each outline is a joint {100 * options.confidence:.10g}% "
        "likelihood-ratio region. Lots whose regions are apart clearly differ. Those that overlap "
        "may still differ: lotfit compare tests it."
    ]
    return Caption("Likelihood contours", legend, key, remarks)


def _require_two_parameters(options: Options) -> None:
    plain = options.recipe.is_one_line and not options.fixed_shape
    if not plain or not options.estimator.likelihood or options.distribution == "best":
        raise ValueError(
            "kind contour needs a Weibull, lognormal or loglogistic with a free shape, by method "
            "mle, without another model, terms or a threshold"
        )
