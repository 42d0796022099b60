"""The fitted reliability, over the steps that assume no distribution."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

import lotfit
from lotfit.declarations.arrays import Floats
from lotfit.hosting import select, span
from lotfit.pipeline.plotting.positions import suspensions
from lotfit.text import wording
from lotfit_service.reports.pictures import style
from lotfit_service.reports.pictures.style import COLOURS, MOST_POINTS, Caption, Subject

_AGES, _MARGIN = 60, 1.04


def draw(axes: Axes, subject: Subject) -> Caption:
    options, last = subject.options, _MARGIN * subject.last_age()
    ages = last * np.linspace(0, 1, _AGES) ** 1.5  # closer at first, where a curve may be steep
    fitted = subject.reliabilities(ages)
    opacity, edge = style.bound_style(len(fitted))
    legend, lowest = [], 1.0
    for k, (line, *bounds) in enumerate(fitted):
        axes.plot(ages, line, color=COLOURS[subject.look(k)], lw=1.6, gid=f"line-{k}")
        if opacity:
            ends = np.fmin(bounds[0], line), np.fmax(bounds[1], line)
            axes.fill_between(ages, *ends, color=COLOURS[subject.look(k)], alpha=opacity, lw=0)
        for name, bound in zip(("lower", "upper"), bounds, strict=True):
            look = {"ls": "--"} if np.isnan(line).all() else edge
            axes.plot(ages, bound, color=COLOURS[subject.look(k)], gid=f"{name}-{k}", **look)
        lowest = np.nanmin([lowest, *line, *bounds[0]])
        if subject.fits["outcome"][k] != "invalid" and not options.terms:
            lowest = min(lowest, _draw_steps(axes, subject, k).min())
        stroke = "--" if np.isnan(line).all() else "-"
        legend.append((Line2D([], [], ls=stroke, color=COLOURS[subject.look(k)]), subject.label(k)))
    fall = (1 - lowest) or 1.0  # warranty data may never leave the top few per cent
    axes.set(ylim=(max(lowest - 0.03 * fall, -0.01), 1 + 0.03 * fall), ylabel="Reliability")
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.10g}%")
    style.mark_even_ages(axes, subject.age_label, last)
    key, lined = [f"{wording.method(options)}."], np.asarray(np.isfinite(fitted).any(axis=2))
    key += [f"{wording.band(options, 'reliability')}."] * bool(lined[:, 0].any())
    key += [wording.lone_bound(options)] * bool((lined[:, 1] & ~lined[:, 0]).any())
    if not options.terms:
        key.append(
            "Steps: Kaplan and Meier's estimate, or with intervals Turnbull's, which is known "
            "only at their ends. Ticks on the steps: ages "
            "at which units were suspended."
        )
    return Caption("Survival", legend, key, [_late(subject, k) for k in range(len(fitted))])


def _draw_steps(axes: Axes, subject: Subject, k: int) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # the caption has the lot's message
        steps = lotfit.nonparametric(
            span(subject.lots, k, k + 1), drop_zeros=subject.options.drop_zeros
        )
    steps, marks = steps.drop_nulls("reliability"), suspensions(subject.lot(k), 0, MOST_POINTS)
    ages = np.append(first := _first_seen(subject, k), steps["age"])
    # The steps take survival to the first entry as given, so they start from the fitted curve.
    start = 1.0
    if first and subject.fits["outcome"][k] == "ok":
        start = select(subject.fits, slice(k, k + 1)).curves(first)["reliability"][0]
    heights = start * np.append(1.0, steps["reliability"])
    ages, heights = np.append(ages, marks.max(initial=ages[-1])), np.append(heights, heights[-1])
    axes.step(ages, heights, where="post", color=COLOURS[subject.look(k)], lw=0.9, gid=f"steps-{k}")
    at = heights[(ages.searchsorted(marks, "right") - 1).clip(0)]
    axes.plot(marks, at, "|", color=COLOURS[subject.look(k)], ms=7, mew=0.9, gid=f"suspensions-{k}")
    return heights


def _first_seen(subject: Subject, k: int) -> float:
    lot = subject.lot(k)
    entries = np.nan_to_num(lot.filled("entry")[lot.filled("count") > 0])
    return float(entries.min()) if len(entries) else 0.0


def _late(subject: Subject, k: int) -> tuple[str, ...]:
    stepped = subject.fits["outcome"][k] == "ok" and not subject.options.terms
    text = "No unit was watched from age 0, so the steps start from the fitted curve."
    return (text,) if stepped and _first_seen(subject, k) else ()
