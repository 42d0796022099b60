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
_MOST_SHARE = 1 - 1e-11  # a share failed from here on stands for 100%
_MOST_RANK = 2**53  # beyond this float64 cannot count failures one by one


class Points(NamedTuple):
    """Ages and percentages failed, how they were found, and what a reader should know."""

    age: Floats
    percent: Floats
    method: str = ""
    notes: tuple[str, ...] = ()


NO_POINTS = Points(np.empty(0), np.empty(0))


def positions(lots: Ragged, lot: int, fitted: Fitted, most: int) -> Points:
    """The plotting positions of a valid lot's failures, thinned to at most `most`.

    `lot` is its position in `lots`. `fitted` gives the share that its line has failed by an age.
    """
    # Each row's units failed in (lower, upper]. For those still running, `upper` is infinite.
    entry, lower, upper, count = censoring_intervals(lots, lot)
    failed = np.isfinite(upper)
    if not failed.any():
        return NO_POINTS
    # An exact failure's interval begins at the float just below its age.
    all_exact = (np.nextafter(upper, 0) == lower)[failed].all()
    if all_exact and not entry.any():
        time = np.where(failed, upper, lower)
        status = np.uint8(Status.RIGHT) - failed  # FAILED is the code just below RIGHT
        alone = Ragged.of(np.array([len(time)]), time=time, status=status, count=count)
        return _median_ranks(in_order(alone), most)
    age, percent, notes = _by_stretches(entry, lower, upper, count, fitted)
    # Ranks count from 1, and positions from 0.
    shown = _ranks_to_show(len(age), most) - 1
    method = "the product-limit estimate" if all_exact else "Turnbull's estimate"
    all_notes = (*notes, *_thinning_note(len(shown), len(age)))
    return Points(age[shown], percent[shown], method, all_notes)


def suspensions(lots: Ragged, lot: int, most: int) -> Floats:
    """Up to `most` of the different ages at which a valid lot's units were last seen running."""
    _, lower, upper, _ = censoring_intervals(lots, lot)
    # A row without an upper end was still running at its lower one.
    ages = np.unique(lower[np.isinf(upper) & (lower > 0)])
    evenly_spaced = np.linspace(0, len(ages) - 1, min(len(ages), most))
    return ages.take(evenly_spaced.round().astype(np.int64))


def _median_ranks(rows: Ordered, most: int) -> Points:
    """The points of up to `most` of one lot's failures, at their median ranks."""
    failures_so_far = (rows.count * rows.failed).cumsum()
    failures = failures_so_far[-1]
    nth = _ranks_to_show(int(min(failures, _MOST_RANK)), most)
    # The row of each nth failure. Those before it in the same row are no longer at risk.
    row = np.searchsorted(failures_so_far, nth)
    earlier_in_row = nth - 1 - (failures_so_far - rows.count)[row]
    at_risk = rows.at_risk[row] - earlier_in_row
    percent = 100 * median_ranks(rows, row, at_risk)
    return Points(rows.time[row], percent, "median ranks", _thinning_note(len(nth), int(failures)))


def _by_stretches(
    entry: Floats, lower: Floats, upper: Floats, count: Floats, fitted: Fitted
) -> tuple[Floats, Floats, list[str]]:
    """The ages, percentages and notes of Turnbull's estimate, in each stretch of ages watched.

    Rows say nothing of ages at which no unit was watched, so the line has to bridge those.

    Each row has `count` units, watched from `entry`, that failed in (lower, upper]. `upper` is
    infinite if they did not fail. `fitted` gives the share that the line has failed by an age.
    """
    ages, percents, notes = [np.empty(0)], [np.empty(0)], []
    for rows in _stretches(entry, lower, upper):
        if np.isinf(upper[rows]).all():  # no failures
            continue
        start = entry[rows[0]]
        failed_before = fitted(start) if start > 0 else 0.0
        if np.isnan(failed_before):
            notes.append("Points that follow ages when no unit was watched need a fitted line.")
            continue
        if start > 0:
            notes.append("After ages when no unit was watched, the points start from the line.")
        steps = turnbull(entry[rows], lower[rows], upper[rows], count[rows])
        share = _shares(steps)
        rises, on_paper = steps.failures > _LEAST_FAILURES, share < _MOST_SHARE
        if not steps.settled:
            notes.append("The points are approximate: their iteration did not settle.")
        if (rises & ~on_paper).any():
            notes.append("Points at 100% are off the paper.")
        drawn = rises & on_paper
        ages.append(steps.age[drawn])
        # `share` is of the units that survived to the start of the stretch.
        percents.append(100 * (failed_before + (1 - failed_before) * share[drawn]))
    return np.concatenate(ages), np.concatenate(percents), list(dict.fromkeys(notes))


def _stretches(entry: Floats, lower: Floats, upper: Floats) -> list[Ints]:
    """The rows of each unbroken stretch of ages at which some unit was watched, by entry.

    A row is watched from `entry` to `upper`, or to `lower` if it never failed and `upper` is
    infinite.
    """
    watched_until = np.where(np.isfinite(upper), upper, lower)
    order = np.argsort(entry)
    order = order[watched_until[order] > entry[order]]
    covered_until = np.maximum.accumulate(watched_until[order])
    enters_after_gap = entry[order][1:] > covered_until[:-1]
    return np.split(order, np.flatnonzero(enters_after_gap) + 1)


def _shares(steps: Steps) -> Floats:
    """The share failed at which each step is drawn.

    That is the middle of a jump at an exact age, and the top of a rise at the end of an interval.
    """
    # 1 - the running product of (1 - hazard): the share failed once each step is complete.
    after: Floats = -np.expm1(np.log1p(-steps.hazard).cumsum())
    return np.where(steps.exact, after - np.diff(after, prepend=0) / 2, after)


def _ranks_to_show(total: int, most: int) -> Ints:
    """Up to `most` of 1 to `total`, closest at the ends, where the paper spreads points out."""
    if total <= most:
        return np.arange(1, total + 1)
    # Evenly spaced in the log odds of rank / (total + 1).
    odds = np.geomspace(1 / total, total, most)
    ranks = np.rint((total + 1) * odds / (1 + odds))
    return np.unique(ranks.clip(1, total).astype(np.int64))


def _thinning_note(shown: int, total: int) -> tuple[str, ...]:
    """A note that says how many points are drawn, or none if they all are."""
    return (f"{shown:,} of {total:,} points are drawn.",) if shown < total else ()
