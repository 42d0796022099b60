"""Turnbull's (1976) estimate from failures in intervals, with suspensions and late entry.

    hazard at an age = the failures expected there, given the rows / the units expected at risk

It is sought as a hazard at each age that can hold probability. Late entry then only changes who is
at risk, and without overlapping intervals the first step gives the product-limit estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.data.ties import with_ties_restored
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import Status, is_failure

_CYCLES_A_DIGIT = 200
_TOLERANCE = 1e-5  # enough for a picture
_ALMOST_ONE = 1 - 1e-12


class Steps(NamedTuple):
    """Where the estimated distribution rises, given survival to the first entry."""

    age: Floats  # the rise is complete by this age
    exact: Mask  # and happens at that very age
    hazard: Floats
    failures: Floats  # the units that the estimate puts here
    settled: bool
    overlap: bool  # whether some row's interval holds several steps


class _Sample(NamedTuple):
    first: Ints  # each failed row's first step
    beyond: Ints  # and the step after its last
    units: Floats
    others: Floats  # at each step: suspensions still to come, less entries still to come

    def covering(self, weights: Floats) -> Floats:
        """At each step, the total weight of the failed rows that include it."""
        size = len(self.others) + 1
        changes = np.bincount(self.first, weights, size) - np.bincount(self.beyond, weights, size)
        return np.asarray(np.maximum(changes.cumsum()[:-1], 0))

    def hazards(self, failures: Floats) -> Floats:
        at_risk = failures[::-1].cumsum()[::-1] + self.others
        hazard: Floats = failures / np.maximum(at_risk, failures + 1e-300)
        return np.minimum(hazard, _ALMOST_ONE)

    def expect(self, hazard: Floats) -> tuple[Floats, float]:
        """The failures to expect at each step, given the rows; and the log-likelihood."""
        falls = np.log1p(-hazard)
        log_alive = np.concatenate(([0.0], falls.cumsum()))
        alive = np.exp(np.maximum(log_alive, -600))
        within = np.maximum(-np.expm1(log_alive[self.beyond] - log_alive[self.first]), 1e-30)
        chance = alive[self.first] * within
        failures = hazard * alive[:-1] * self.covering(self.units / chance)
        return failures, float(self.units @ np.log(chance) + self.others @ falls)


def censoring_intervals(lots: Ragged, lot: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A valid lot's rows, as the arguments of `turnbull`."""
    lots = with_ties_restored(lots[np.array([lot])])
    rows = np.flatnonzero(lots.filled("count") > 0)
    # A valid lot has exact failures at 0 only if they are to be dropped.
    rows = rows[(lots.time[rows] > 0) | (lots.status[rows] != int(Status.FAILED))]
    time, status, entry = (
        lots.time[rows],
        lots.status[rows],
        np.nan_to_num(lots.filled("entry")[rows]),
    )
    upper = np.where(status == int(Status.INTERVAL), lots.filled("time_upper")[rows], time)
    lower = np.where(status == int(Status.LEFT), entry, np.maximum(time, entry))
    lower = np.where(status == int(Status.FAILED), np.nextafter(time, 0), lower)
    upper = np.where(is_failure(status), upper, np.inf)
    return np.minimum(entry, lower), lower, upper, lots.filled("count")[rows]


def turnbull(
    entry: Floats, lower: Floats, upper: Floats, count: Floats, tolerance: float = _TOLERANCE
) -> Steps:
    """Units watched from `entry` failed in (lower, upper]. A suspension's `upper` is infinite."""
    failed = np.isfinite(upper)
    # Probability can only sit where an upper end, or an entry, comes straight after a lower end.
    ends, starts = np.unique(np.concatenate((upper[failed], entry))), np.sort(lower)
    earlier = np.searchsorted(starts, ends)
    holds = np.diff(earlier, prepend=0) > 0
    age = ends[holds]
    exact = starts[earlier[holds] - 1] == np.nextafter(age, 0)

    def still_to_come(ages: Floats, units: Floats) -> Floats:
        totals = np.bincount(np.searchsorted(age, ages, "right"), units, len(age) + 1)
        return np.asarray(totals[::-1].cumsum()[::-1][1:], float)

    first, beyond = (np.searchsorted(age, end[failed], "right") for end in (lower, upper))
    others = still_to_come(lower[~failed], count[~failed]) - still_to_come(entry, count)
    sample = _Sample(first, beyond, count[failed], others)
    failures = sample.covering(sample.units / (beyond - first))
    if (beyond - first == 1).all():
        return Steps(age, exact, sample.hazards(failures), failures, True, False)
    hazard, settled = _maximise(sample, sample.hazards(failures), tolerance)
    return Steps(age, exact, hazard, sample.expect(hazard)[0], settled, True)


def _maximise(sample: _Sample, hazard: Floats, tolerance: float) -> tuple[Floats, bool]:
    """Expectation-maximisation, with a leap along each two steps, since alone it crawls."""
    for _ in range(round(-_CYCLES_A_DIGIT * math.log10(tolerance))):
        once = sample.hazards(sample.expect(hazard)[0])
        # At the maximum no hazard wants to grow, however small it has become.
        if (once <= hazard * (1 + tolerance) + 1e-20).all() and (hazard - once).max() < tolerance:
            return once, True
        failures, to_beat = sample.expect(once)
        twice = sample.hazards(failures)
        step, bend = once - hazard, twice - 2 * once + hazard
        reach = np.sqrt(step @ step / (bend @ bend + 1e-100))
        start, hazard = hazard, twice
        while reach > 1:
            leap = start + 2 * reach * step + reach**2 * bend
            failures, score = sample.expect(np.clip(leap, twice / 10, 0.9 + twice / 10))
            if score >= to_beat:
                hazard = sample.hazards(failures)
                break
            reach /= 3
    return hazard, False
