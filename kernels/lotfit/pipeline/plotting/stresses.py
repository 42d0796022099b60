"""A regression's pictures: each stress level on probability paper, and life against stress."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lotfit.data.covariates import by_level, covariates_in, origins, transformed, with_terms
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.rows import TERM, Status, is_failure
from lotfit.declarations.terms import Term, as_level
from lotfit.pipeline.plotting.positions import NO_POINTS, Points, positions

MOST_LEVELS = 7
PERCENTS = (50.0, 90.0)  # of the lines beside the B-life's
_AGES = ("time", "time_upper", "entry")


class Level(NamedTuple):
    label: str
    points: Points
    factor: float  # its lives over those at use; NaN without an estimate


class LifeStress(NamedTuple):
    """Against the first term. Places along that axis are 0 at the use condition."""

    covariate: str
    ticks: dict[float, str]
    place: Floats  # of each point
    age: Floats  # as it would be with the other covariates at use
    failed: Mask
    along: Floats  # the places of the lines' corners
    factors: Floats  # and there, life over that at use
    lives: Floats  # (3, 3) at use: the B-life, B50 and B90 across, and their bounds down


def levels_of(
    lot: Ragged,
    terms: Sequence[Term],
    coefficients: Floats,
    at_use: Callable[[float], float],
    most: int,
) -> tuple[Points, tuple[Level, ...]]:
    """A valid lot's levels; or with too many, its points as they would lie at the use condition."""
    lot = replace(lot, columns=lot.columns | with_terms(lot, terms).columns)
    samples = by_level(lot)
    if len(samples) > MOST_LEVELS:
        if np.isnan(coefficients).any():
            return NO_POINTS, ()
        points = positions(_aged(lot, 1 / _factors(lot, coefficients)), 0, at_use, most)
        note = "The stresses are many, so each age is drawn as it would be at the use condition."
        return points._replace(notes=(*points.notes, note)), ()
    levels, given = [], covariates_in(samples)
    for k, (row, factor) in enumerate(
        zip(samples.starts, _factors(samples, coefficients)[samples.starts], strict=True)
    ):
        values = [given[term.covariate][row] for term in terms]
        label = ", ".join(
            f"{t.covariate} {v if t.is_factor else f'{v:g}'}"
            for t, v in zip(terms, values, strict=True)
        )
        points = positions(samples, k, partial(_share_at, at_use, factor), most)
        levels.append((values, Level(label, points, float(factor))))
    return NO_POINTS, tuple(level for _, level in sorted(levels, key=lambda each: each[0]))


def life_stress(
    lot: Ragged, terms: Sequence[Term], coefficients: Floats, lives: Floats, most: int
) -> LifeStress:
    """For a valid lot. A failure within an interval is put at its middle."""
    term, rows = (
        terms[0],
        np.flatnonzero(
            (lot.filled("count") > 0) & ((lot.time > 0) | (lot.status == int(Status.INTERVAL)))
        ),
    )
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int))]
    values, own = (
        covariates_in(lot)[term.covariate][rows],
        np.arange(len(coefficients)) < len(term.labels),
    )
    others = _factors(with_terms(lot, terms), np.where(own, 0.0, coefficients))
    age = np.where(
        lot.status == int(Status.INTERVAL), lot.time / 2 + lot.filled("time_upper") / 2, lot.time
    )
    age = np.where(
        lot.status == int(Status.LEFT), age / 2 + np.fmax(lot.filled("entry"), 0) / 2, age
    )
    ticks: dict[float, str]
    if term.is_factor:
        names = [term.at, *term.levels]
        place, ticks = (
            np.array([names.index(v) for v in values], float),
            {float(k): name for k, name in enumerate(names)},
        )
        along = np.unique([0, *place])
        logs = np.append(0, coefficients[own])[along.astype(int)]
    else:
        sign = -1 if term.function == "arrhenius" else 1  # so that heat rises to the right
        marks = np.unique(values)
        if len(marks) > MOST_LEVELS:
            marks = np.array([float(f"{v:.3g}") for v in np.linspace(marks[0], marks[-1], 5)])
        place, at = (
            sign * (transformed(term, each) - origins([term])[0]) for each in (values, marks)
        )
        ticks = {0.0: term.at} | dict(zip(at.tolist(), map(as_level, marks), strict=True))
        along = np.array([place.min(initial=0), place.max(initial=0)])
        logs = sign * coefficients[0] * along
    points = place, age[rows] / np.nan_to_num(others[rows], nan=1.0), is_failure(lot.status)[rows]
    return LifeStress(term.covariate, ticks, *points, along, np.exp(logs), lives)


@np.errstate(all="ignore")  # rows with count 0 may hold anything
def _factors(lots: Ragged, coefficients: Floats) -> Floats:
    effects = zip(coefficients, lots.named(TERM), strict=True)
    return np.exp(sum((c * lots.columns[name] for c, name in effects), np.zeros(lots.length)))


def _share_at(at_use: Callable[[float], float], factor: float, age: float) -> float:
    return at_use(age / factor) if factor > 0 else np.nan


def _aged(lot: Ragged, pace: Floats) -> Ragged:
    ages = {name: lot.columns[name] * pace for name in _AGES if name in lot.columns}
    return replace(lot, columns=lot.columns | ages)
