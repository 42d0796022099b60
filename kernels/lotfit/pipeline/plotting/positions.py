"""Plotting positions: where one lot's failures go on the paper, whatever the distribution.

Exact failures go at Benard's (1953) median ranks, (rank - 0.3) / (units + 0.4). With intervals or
late entry they go at Turnbull's (1976) estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lotfit.data.ordering import Ordered, in_order, median_ranks
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.rows import Status
from lotfit.estimation.turnbull import Steps, censoring_intervals, turnbull

# The share that the fitted line has failed by an age; NaN without a line.
Fitted = Callable[[float], float]
# Less than this of a unit is what an iteration leaves behind, not a failure.
_LEAST_FAILURES = 0.02


class Points(NamedTuple):
    """Ages and percentages failed, how they were found, and what a reader should know."""

    age: Floats
    percent: Floats
    method: str = ""
    notes: tuple[str, ...] = ()


NO_POINTS = Points(np.empty(0), np.empty(0))


def positions(lots: Ragged, lot: int, fitted: Fitted, most: int) -> Points:
    """At most `most` points for a lot whose rows are valid."""
    entry, lower, upper, count = censoring_intervals(lots, lot)
    if not (failed := np.isfinite(upper)).any():
        return NO_POINTS
    all_exact = (np.nextafter(upper, 0) == lower)[failed].all()
    if all_exact and not entry.any():
        time, status = np.where(failed, upper, lower), np.uint8(Status.RIGHT) - failed
        alone = Ragged.of(np.array([len(time)]), time=time, status=status, count=count)
        return _median_ranks(in_order(alone), most)
    age, percent, notes = _by_stretches(entry, lower, upper, count, fitted)
    shown = _spread(len(age), most) - 1
    method = "the product-limit estimate" if all_exact else "Turnbull's estimate"
    return Points(age[shown], percent[shown], method, (*notes, *_thinned(len(shown), len(age))))


def suspensions(lots: Ragged, lot: int, most: int) -> Floats:
    """Up to `most` of the different ages at which a valid lot's units were last seen running."""
    _, lower, upper, _ = censoring_intervals(lots, lot)
    ages = np.unique(lower[np.isinf(upper) & (lower > 0)])
    return ages.take(np.linspace(0, len(ages) - 1, min(len(ages), most)).round().astype(np.int64))


def _median_ranks(rows: Ordered, most: int) -> Points:
    ends = (rows.count * rows.failed).cumsum()
    nth = _spread(int(min(ends[-1], 2**53)), most)
    row = np.searchsorted(ends, nth)
    at_risk = rows.at_risk[row] - (nth - 1 - (ends - rows.count)[row])
    percent = 100 * median_ranks(rows, row, at_risk)
    return Points(rows.time[row], percent, "median ranks", _thinned(len(nth), int(ends[-1])))


def _by_stretches(
    entry: Floats, lower: Floats, upper: Floats, count: Floats, fitted: Fitted
) -> tuple[Floats, Floats, list[str]]:
    """Rows say nothing of ages at which no unit was watched, so the line has to bridge those."""
    leaves = np.where(np.isfinite(upper), upper, lower)
    order = np.argsort(entry)
    order = order[leaves[order] > entry[order]]
    gaps = np.flatnonzero(entry[order][1:] > np.maximum.accumulate(leaves[order])[:-1]) + 1
    ages, percents, notes = [np.empty(0)], [np.empty(0)], []
    for rows in np.split(order, gaps):
        if np.isinf(upper[rows]).all():
            continue
        start = entry[rows[0]]
        before = fitted(start) if start > 0 else 0.0
        if np.isnan(before):
            notes.append("Points that follow ages when no unit was watched need a fitted line.")
            continue
        if start > 0:
            notes.append("After ages when no unit was watched, the points start from the line.")
        steps = turnbull(entry[rows], lower[rows], upper[rows], count[rows])
        share = _shares(steps)
        rises, on_paper = steps.failures > _LEAST_FAILURES, share < 1 - 1e-11
        if not steps.settled:
            notes.append("The points are approximate: their iteration did not settle.")
        if (rises & ~on_paper).any():
            notes.append("Points at 100% are off the paper.")
        ages.append(steps.age[rises & on_paper])
        percents.append(100 * (before + (1 - before) * share[rises & on_paper]))
    return np.concatenate(ages), np.concatenate(percents), list(dict.fromkeys(notes))


def _shares(steps: Steps) -> Floats:
    """The middle of a jump at an exact age; the top of a rise at the end of an interval."""
    after: Floats = -np.expm1(np.log1p(-steps.hazard).cumsum())
    return np.where(steps.exact, after - np.diff(after, prepend=0) / 2, after)


def _spread(total: int, most: int) -> Ints:
    """Up to `most` of 1 to `total`, closest at the ends, where the paper spreads points out."""
    if total <= most:
        return np.arange(1, total + 1)
    odds = np.geomspace(1 / total, total, most)
    return np.unique(np.rint((total + 1) * odds / (1 + odds)).clip(1, total).astype(np.int64))


def _thinned(shown: int, total: int) -> tuple[str, ...]:
    return (f"{shown:,} of {total:,} points are drawn.",) if shown < total else ()
