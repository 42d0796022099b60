"""All that goes on the paper for each lot: its points, its line and its band."""

import sys
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lotfit.data.covariates import bind
from lotfit.data.cut_off import recorded_until
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Texts
from lotfit.declarations.columns import named, with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.rows import Status, is_failure
from lotfit.inference.quantities import Life, Reliability
from lotfit.pipeline.curves import read_off
from lotfit.pipeline.fit import fit_lots
from lotfit.pipeline.kept_lives import Table
from lotfit.pipeline.plotting import axes
from lotfit.pipeline.plotting.positions import NO_POINTS, Points, positions, suspensions
from lotfit.pipeline.plotting.stresses import (
    PERCENTS,
    Level,
    LifeStress,
    levels_of,
    life_stress,
)
from lotfit.runtime.device import find_devices

# How far beyond the points, as a factor on age, the paper follows a line.
_FARTHEST = 10
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_DECIDING = (
    *("distribution", "model", "method", "threshold", "shape", "drop_zeros", "observed_until"),
    *("terms", "at", "levels"),
    *("bounds", "confidence", "sides", "simulations", "seed", "design"),
)


class Trace(NamedTuple):
    paper: str  # on which the line is straight
    points: Points
    rungs: Floats  # percentages failed, from the bottom of the paper to its top
    lives: Floats  # (3, rungs): the age at each, its lower bound and its upper; NaN where absent
    modes: Texts | None  # of the points, if the rows have any
    # In a regression the line is that at use, and the points may be those of each level.
    levels: tuple[Level, ...] = ()
    stress: LifeStress | None = None
    suspensions: Floats = NO_POINTS.age

    @property
    def every_points(self) -> list[Points]:
        """The lot's own set of points, and then that of each stress level."""
        return [self.points, *(level.points for level in self.levels)]


def traces(
    lots: Ragged,
    fits: Table,
    options: Options,
    *,
    most: int,
    shared: bool,
    device: str = "auto",
) -> list[Trace]:
    """A trace of up to `most` points for each fitted lot. `shared` gives all the same rungs.

    `fits` holds the results of these lots under `options`. Rungs are the percentages failed at
    which a line is computed, and so they set the paper's height.
    """
    families = (
        fits["distribution"] if "distribution" in fits else [options.distribution] * len(lots)
    )
    papers = [axes.paper_for(family) for family in families]
    if not len(lots):
        return []
    lots, options = bind(lots.undated(), options)
    seen = recorded_until(lots, options.observed_until) if options.observed_until else lots
    terms, own = options.regressors, options.recipe.own_parameters if options.terms else ()
    # (lots, coefficients), with no columns unless this is a regression.
    coefficients = np.array([fits[name] for name in own]).reshape(-1, len(lots)).T
    coefficients[np.isnan(coefficients) & (fits["outcome"] == "ok")[:, None]] = 0  # absent levels
    # First each lot's points. Its rungs and lives are placeholders until the extents are known.
    drawn = []
    for lot, outcome in enumerate(fits["outcome"]):
        # `rows` holds this lot alone, at position 0.
        rows, points = seen.span(lot, lot + 1), NO_POINTS
        levels: tuple[Level, ...] = ()
        fitted = partial(_share_failed, fits, lot, options)
        if outcome != "invalid" and terms:
            points, levels = levels_of(rows, terms, coefficients[lot], fitted, most)
        elif outcome != "invalid":
            points = positions(rows, 0, fitted, most)
        points = _on_paper(points)
        levels = tuple(level._replace(points=_on_paper(level.points)) for level in levels)
        modes = None if terms else _modes(rows, points.age)
        marks = NO_POINTS.age if outcome == "invalid" else suspensions(rows, 0, most)
        drawn.append(
            Trace(
                papers[lot],
                points,
                rungs=axes.RUNGS,
                lives=axes.RUNGS,
                modes=modes,
                levels=levels,
                stress=None,
                suspensions=marks,
            )
        )
    percents = (np.concatenate([each.percent for each in trace.every_points]) for trace in drawn)
    # (lots, 2): the percentages at the bottom and the top of each paper.
    extents = np.array([axes.extent(each, options.b_life[0]) for each in percents])
    bottom, top = extents[:, 0].min(), extents[:, 1].max()
    if shared:
        extents[:] = bottom, top
    rungs = axes.RUNGS[(bottom <= axes.RUNGS) & (top >= axes.RUNGS)]
    # All lives are found at once: at the rungs, and then those that a life-stress plot marks.
    marked_at_use = (options.b_life[0], *PERCENTS) if terms else ()
    lives = _lives(lots, fits, options, np.append(rungs, marked_at_use), device)
    for lot, (first, last) in enumerate(np.searchsorted(rungs, extents)):
        shown, stress = slice(first, last + 1), None
        if terms and fits["outcome"][lot] != "invalid":
            marked = lives[lot, :, len(rungs) :]
            stress = life_stress(seen.span(lot, lot + 1), terms, coefficients[lot], marked, most)
        drawn[lot] = drawn[lot]._replace(
            rungs=rungs[shown], lives=lives[lot, :, shown], stress=stress
        )
    return drawn


def age_range(trace: Trace) -> tuple[float, float] | None:
    """The ages that the paper should span, or None if there is nothing to draw."""
    estimate, lower, _ = trace.lives
    line = lower if np.isnan(estimate[0]) else estimate  # without failures there is only a bound
    ages = np.sort(np.concatenate([each.age for each in trace.every_points]))
    line = line[(line > 0) & (line < np.inf)]
    if not len(ages):
        return (float(line[0]), float(line[-1])) if len(line) else None
    first, last = float(ages[0]), float(ages[-1])
    # Beyond the points, the paper takes in the line and the suspensions, up to `_FARTHEST`.
    seen = min(float(trace.suspensions.max(initial=0)), last * _FARTHEST)
    if trace.levels and len(line):  # the line at use is what the plot is for
        first, last = min(first, float(line[-1])), max(last, float(line[-1]))
    return (
        max(float(line.min(initial=first)), first / _FARTHEST),
        max(min(float(line.max(initial=last)), last * _FARTHEST), seen),
    )


def reliabilities_at(
    lots: Ragged, fits: Table, options: Options, ages: Floats, device: str
) -> Floats:
    """(lots, 3, ages): the reliabilities, with their bounds.

    Wald's bounds are read off `fits`. Any others need the `lots` to be fitted again.
    """
    if not _needs_rows(fits, options):
        return read_off(fits, options, Reliability(), ages).transpose(2, 0, 1)
    return _bounded_by_rows(lots, options, device, "reliability_", reliability_at=ages)


def _lives(lots: Ragged, fits: Table, options: Options, percents: Floats, device: str) -> Floats:
    """(lots, 3, percents): the B-lives, with their bounds."""
    if not _needs_rows(fits, options):
        # The cumulative hazard at which each percentage has failed.
        hazards = -np.log1p(-percents / 100)
        return read_off(fits, options, Life(), hazards).transpose(2, 0, 1)
    return _bounded_by_rows(lots, options, device, "b", b_life=percents)


def _needs_rows(fits: Table, options: Options) -> bool:
    """Whether the bounds cannot be read off the results.

    Wald's can, unless the ages are so extreme that the variance of a scale has left float64.
    """
    variance = fits["var_scale"]
    has_lost_digits = (variance < sys.float_info.min) | np.isinf(variance)
    return options.bounds not in ("wald", "none") or bool(has_lost_digits.any())


def _share_failed(fits: Table, lot: int, options: Options, age: float) -> float:
    """The share of one lot's units that its fitted life has failing by an age."""
    row = {name: column[lot : lot + 1] for name, column in fits.items()}
    # The value itself, at the only age, of the only lot.
    return 1 - float(read_off(row, options, Reliability(), np.array([age]))[0, 0, 0])


def _bounded_by_rows(
    lots: Ragged, options: Options, device: str, prefix: str, **wanted: Floats
) -> Floats:
    """(lots, 3, values) of one option, from `fit` itself: such bounds need the rows again.

    `wanted` is a single keyword: that option's name, with its values. `prefix` begins the names of
    its columns. The 3 are the estimate and its two bounds.
    """
    ((option, values),) = wanted.items()
    lots, options = bind(lots.undated(), options)
    given = {name: getattr(options, name) for name in _DECIDING}
    # Without repeats, in their order.
    given[option] = tuple(dict.fromkeys(values.tolist()))
    fits = fit_lots(find_devices(device), lots, Options(**given)).table()
    return np.array([[fits[name] for name in with_bounds(named(prefix, v))] for v in values]).T


def _modes(lot: Ragged, ages: Floats) -> Texts | None:
    """The failure mode of the point at each of the ascending `ages`; None if the rows have none.

    Where failures of several modes share an age, they take turns.
    """
    if "mode" not in lot.columns:
        return None
    failed = is_failure(lot.status) & (lot.filled("count") > 0)
    ends = np.where(lot.status == int(Status.INTERVAL), lot.filled("time_upper"), lot.time)[failed]
    order = np.argsort(ends, kind="stable")
    # For each point: the span of sorted failure rows that end at its age, and how many points of
    # that age came before it. It cycles through the span by that count.
    first, stop = (ends[order].searchsorted(ages, side) for side in _SIDES)
    turn = np.arange(len(ages)) - ages.searchsorted(ages)
    row = np.minimum(first + turn % np.maximum(stop - first, 1), len(ends) - 1)
    return np.asarray(lot.columns["mode"][failed][order][row])


def _on_paper(points: Points) -> Points:
    """The points between the lowest and the highest rung, with a note of any that are left out."""
    kept = (points.percent >= axes.RUNGS[0]) & (points.percent <= axes.RUNGS[-1])
    if kept.all():
        return points
    notes = (*points.notes, f"Points beyond the edge of the paper: {(~kept).sum():,}.")
    return Points(points.age[kept], points.percent[kept], points.method, notes)
