"""All that goes on the paper for each lot: its points, its line and its band."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.estimation.plotting_positions import NO_POINTS, Points, positions
from lotfit.pipeline.job import fit_lots
from lotfit.pipeline.probability_plot import axes
from lotfit.runtime.device import find_devices
from lotfit.spec.arrays import Column, Floats
from lotfit.spec.columns import named, with_bounds
from lotfit.spec.options import Options

# How far beyond the points, as a factor on age, the paper follows a line.
_FARTHEST = 10


class Trace(NamedTuple):
    paper: str  # on which the line is straight
    points: Points
    rungs: Floats  # percentages failed, from the bottom of the paper to its top
    lives: Floats  # (3, rungs): the age at each, its lower bound and its upper; NaN where absent


def traces(
    lots: Ragged,
    fits: Mapping[str, Column],
    options: Options,
    *,
    most: int,
    shared: bool,
    device: str = "auto",
) -> list[Trace]:
    """A trace of up to `most` points for each fitted lot. `shared` gives all the same rungs."""
    families = (
        fits["distribution"] if "distribution" in fits else [options.distribution] * len(lots)
    )
    papers = [axes.paper_for(family) for family in families]
    points = []
    for lot, outcome in enumerate(fits["outcome"]):
        line = fits["shape"][lot], fits["scale"][lot], fits["share"][lot] if "share" in fits else 1
        fitted = partial(_share_failed, papers[lot], *line)
        found = NO_POINTS if outcome == "invalid" else positions(lots, lot, fitted, most)
        points.append(_on_paper(found))
    if not points:
        return []
    extents = np.array([axes.extent(each.percent, options.b_life[0]) for each in points])
    bottom, top = extents[:, 0].min(), extents[:, 1].max()
    if shared:
        extents[:] = bottom, top
    rungs = axes.RUNGS[(bottom <= axes.RUNGS) & (top >= axes.RUNGS)]
    lives = _lives(lots, options, rungs, device)
    return [
        Trace(papers[lot], points[lot], rungs[first : last + 1], lives[lot, :, first : last + 1])
        for lot, (first, last) in enumerate(np.searchsorted(rungs, extents))
    ]


def age_range(trace: Trace) -> tuple[float, float] | None:
    """The ages that the paper should span, or None if there is nothing to draw."""
    line, ages = trace.lives[1 if np.isnan(trace.lives[0, 0]) else 0], trace.points.age
    line = line[(line > 0) & (line < np.inf)]
    if not len(ages):
        return (float(line[0]), float(line[-1])) if len(line) else None
    first, last = float(ages[0]), float(ages[-1])
    return (
        max(float(line.min(initial=first)), first / _FARTHEST),
        min(float(line.max(initial=last)), last * _FARTHEST),
    )


def _lives(lots: Ragged, options: Options, rungs: Floats, device: str) -> Floats:
    """Line and band are B-lives from `fit` itself, so they cannot disagree with its results."""
    percents = tuple(rungs.tolist())
    asked = replace(options, b_life=percents, reliability_at=(), residual_life_at=())
    asked = replace(
        asked, sample_moments=False, horizon=None, periods=1, warranty=None, check=False
    )
    fits = fit_lots(find_devices(device), lots, asked).table()
    return np.array([[fits[name] for name in with_bounds(named("b", p))] for p in percents]).T


def _share_failed(paper: str, shape: float, scale: float, share: float, age: float) -> float:
    if math.isnan(scale):
        return math.nan
    z = shape * (math.log(age) - math.log(scale))
    return share * float(axes.percent_at(paper, np.array(z))) / 100


def _on_paper(points: Points) -> Points:
    kept = (points.percent >= axes.RUNGS[0]) & (points.percent <= axes.RUNGS[-1])
    if kept.all():
        return points
    notes = (*points.notes, f"Points beyond the edge of the paper: {(~kept).sum():,}.")
    return Points(points.age[kept], points.percent[kept], points.method, notes)
