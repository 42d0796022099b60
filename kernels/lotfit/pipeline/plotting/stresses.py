"""A regression's pictures: each stress level on probability paper, and life against stress."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lotfit.data.covariates import by_level, covariates_in, origins, transformed, with_terms
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.rows import TERM, Status, is_failure
from lotfit.declarations.terms import Term, as_level
from lotfit.pipeline.plotting.positions import NO_POINTS, Points, positions

MOST_LEVELS = 7
PERCENTS = (50.0, 90.0)  # of the lines beside the B-life's
_AGES = ("time", "time_upper", "entry")
_EVEN_TICKS = 5  # on a stress axis with too many levels to mark each


class Level(NamedTuple):
    """One combination of stresses, as it is drawn on probability paper."""

    label: str
    points: Points
    factor: float  # its lives over those at use; NaN without an estimate


class LifeStress(NamedTuple):
    """The plot of life against the first term. Places along that axis are 0 at use."""

    covariate: str
    ticks: dict[float, str]
    place: Floats  # of each point
    age: Floats  # as it would be with the other covariates at use
    failed: Mask
    along: Floats  # the places of the lines' corners
    factors: Floats  # and there, life over that at use
    lives: Floats  # (3, 3) at use: the B-life, B50 and B90 across, and their bounds down


class _StressAxis(NamedTuple):
    """The first term's axis. The fields are as in `LifeStress`."""

    ticks: dict[float, str]
    place: Floats
    along: Floats
    log_factors: Floats


def levels_of(
    lot: Ragged,
    terms: Sequence[Term],
    coefficients: Floats,
    at_use: Callable[[float], float],
    most: int,
) -> tuple[Points, tuple[Level, ...]]:
    """A valid lot's points for probability paper: either as one set, or level by level.

    With too many levels they are one set, as they would lie at the use condition. `at_use` gives
    the share that the fitted line has failed there by an age.

    `coefficients` are the terms' fitted effects on log life, and `most` limits each set's points.
    """
    lot = replace(lot, columns=lot.columns | with_terms(lot, terms).columns)
    samples = by_level(lot)
    if len(samples) > MOST_LEVELS:
        return _points_at_use(lot, coefficients, at_use, most), ()
    covariates = covariates_in(samples)
    # A level's rows all have the same stresses, so its first row stands for it.
    factors = _life_factors(samples, coefficients)[samples.starts]
    levels = []
    for k, (row, factor) in enumerate(zip(samples.starts, factors, strict=True)):
        values = [covariates[term.covariate][row] for term in terms]
        label = ", ".join(map(_label, terms, values))
        points = positions(samples, k, partial(_share_at, at_use, factor), most)
        levels.append((values, Level(label, points, float(factor))))
    levels.sort(key=lambda values_and_level: values_and_level[0])
    return NO_POINTS, tuple(level for _, level in levels)


def _points_at_use(
    lot: Ragged, coefficients: Floats, at_use: Callable[[float], float], most: int
) -> Points:
    """The lot's points with each age as it would be at use; none without an estimate.

    `at_use` gives the share that the fitted line has failed by an age, and `most` limits the
    points.
    """
    if np.isnan(coefficients).any():
        return NO_POINTS
    as_at_use = _with_ages_scaled(lot, 1 / _life_factors(lot, coefficients))
    points = positions(as_at_use, 0, at_use, most)
    note = "The stresses are many, so each age is drawn as it would be at the use condition."
    return points._replace(notes=(*points.notes, note))


def _label(term: Term, value: str | float) -> str:
    """The covariate's name and one value of it, for a legend."""
    return f"{term.covariate} {value}" if term.is_factor else f"{term.covariate} {value:g}"


def life_stress(
    lot: Ragged, terms: Sequence[Term], coefficients: Floats, lives: Floats, most: int
) -> LifeStress:
    """The plot of a valid lot's ages against its first term, with up to `most` of its rows.

    A failure within an interval is put at its middle.

    `coefficients` are the terms' fitted effects on log life. `lives` is passed on as the plot's
    lives at use.
    """
    term = terms[0]
    has_age = (lot.time > 0) | (lot.status == int(Status.INTERVAL))
    rows = np.flatnonzero((lot.filled("count") > 0) & has_age)
    evenly_spaced = np.linspace(0, len(rows) - 1, min(len(rows), most))
    rows = rows[np.unique(evenly_spaced.astype(int))]
    values = covariates_in(lot)[term.covariate][rows]

    # Take the other terms' effects out of the ages. Without an estimate the ages stay as they are.
    of_first_term = np.arange(len(coefficients)) < len(term.labels)
    other_coefficients = np.where(of_first_term, 0.0, coefficients)
    other_factors = _life_factors(with_terms(lot, terms), other_coefficients)
    age = _middle_ages(lot)[rows] / np.nan_to_num(other_factors[rows], nan=1.0)

    if term.is_factor:
        axis = _factor_axis(term, values, coefficients[of_first_term])
    else:
        axis = _numeric_axis(term, values, coefficients[0])
    return LifeStress(
        covariate=term.covariate,
        ticks=axis.ticks,
        place=axis.place,
        age=age,
        failed=is_failure(lot.status)[rows],
        along=axis.along,
        factors=np.exp(axis.log_factors),
        lives=lives,
    )


def _middle_ages(lot: Ragged) -> Floats:
    """Each row's age, or the middle of its interval. A left row's interval begins at its entry."""
    is_interval, is_left = lot.status == int(Status.INTERVAL), lot.status == int(Status.LEFT)
    age = np.where(is_interval, lot.time / 2 + lot.filled("time_upper") / 2, lot.time)
    return np.where(is_left, age / 2 + np.fmax(lot.filled("entry"), 0) / 2, age)


def _factor_axis(term: Term, values: Column, coefficients: Floats) -> _StressAxis:
    """The axis of a factor: its level at use is at 0, and the others at 1, 2 and so on.

    `values` has each point's level, and `coefficients` the effect on log life of each other level.
    """
    names = [term.at, *term.levels]
    place = np.array([names.index(value) for value in values], float)
    ticks = {float(k): name for k, name in enumerate(names)}
    along = np.unique([0, *place])
    return _StressAxis(ticks, place, along, np.append(0, coefficients)[along.astype(int)])


def _numeric_axis(term: Term, values: Column, coefficient: float) -> _StressAxis:
    """The axis of a numeric stress, transformed so that log life is straight along it.

    `values` has each point's stress, and `coefficient` is the term's effect on log life.
    """
    sign = -1 if term.function == "arrhenius" else 1  # so that heat rises to the right

    def place_of(stresses: Column) -> Floats:
        """Where these stresses lie on the axis, which is 0 at use."""
        places: Floats = sign * (transformed(term, stresses) - origins([term])[0])
        return places

    marks = np.unique(values)
    if len(marks) > MOST_LEVELS:
        evenly_spaced = np.linspace(marks[0], marks[-1], _EVEN_TICKS)
        marks = np.array([float(f"{mark:.3g}") for mark in evenly_spaced])
    place = place_of(values)
    labels = dict(zip(place_of(marks).tolist(), map(as_level, marks), strict=True))
    # The lines span all the points, and the use condition.
    along = np.array([place.min(initial=0), place.max(initial=0)])
    return _StressAxis({0.0: term.at} | labels, place, along, sign * coefficient * along)


@np.errstate(all="ignore")  # rows with count 0 may hold anything
def _life_factors(lots: Ragged, coefficients: Floats) -> Floats:
    """Each row's life over that at the use condition.

    That is exp(sum of coefficient * term), since each term's column is 0 at use.
    """
    effects = (
        coefficient * lots.columns[name]
        for coefficient, name in zip(coefficients, lots.named(TERM), strict=True)
    )
    return np.exp(sum(effects, np.zeros(lots.length)))


def _share_at(at_use: Callable[[float], float], factor: float, age: float) -> float:
    """The share failed by `age` at a level whose lives are `factor` times those at use, or NaN."""
    return at_use(age / factor) if factor > 0 else np.nan


def _with_ages_scaled(lot: Ragged, multiple: Floats) -> Ragged:
    """The lot with every age on a row multiplied by that row's `multiple`."""
    ages = {name: lot.columns[name] * multiple for name in _AGES if name in lot.columns}
    return replace(lot, columns=lot.columns | ages)
