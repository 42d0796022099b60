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

_TOLERANCE = 1e-5  # on a hazard's change in one EM step: enough for a picture
_NEGLIGIBLE_HAZARD = 1e-20  # growth by less than this is none
_CYCLES_A_DIGIT = 200  # the most that are run, for each digit of the tolerance
_LEAP_CUT = 3  # a leap that lowers the likelihood is shortened by this factor
# A leap cuts a hazard, or its distance from 1, by at most this factor.
_MOST_HAZARD_CUT = 10

# These keep logarithms and quotients finite.
_HIGHEST_HAZARD = 1 - 1e-12
_LOWEST_LOG_SURVIVAL = -600
_LEAST_INTERVAL_CHANCE = 1e-30
_LEAST_AT_RISK = 1e-300
_LEAST_SQUARED_DIFFERENCE = 1e-100


class Steps(NamedTuple):
    """Where the estimated distribution rises, given survival to the first entry."""

    age: Floats  # the rise is complete by this age
    exact: Mask  # and happens at that very age
    hazard: Floats
    failures: Floats  # the units that the estimate puts here
    settled: bool
    overlap: bool  # whether some row's interval holds several steps


class _Sample(NamedTuple):
    """A lot's rows, with their ages turned into places among the steps."""

    first: Ints  # each failed row's first step
    beyond: Ints  # and the step after its last
    units: Floats  # on each failed row
    others_at_risk: Floats  # at each step: suspensions still to come, less entries still to come

    def covering(self, weights: Floats) -> Floats:
        """At each step, the total weight of the failed rows that include it."""
        size = len(self.others_at_risk) + 1
        # A row's weight comes in at its first step, and goes out after its last. Round-off may
        # leave the running sum just below 0.
        changes = np.bincount(self.first, weights, size) - np.bincount(self.beyond, weights, size)
        return np.asarray(np.maximum(changes.cumsum()[:-1], 0))

    def hazards(self, failures: Floats) -> Floats:
        """The hazard at each step, if these are the failures there: the M step."""
        # At risk are those that fail at this step or later, and the others. Never fewer than fail.
        at_risk = failures[::-1].cumsum()[::-1] + self.others_at_risk
        hazard: Floats = failures / np.maximum(at_risk, failures + _LEAST_AT_RISK)
        return np.minimum(hazard, _HIGHEST_HAZARD)

    def expect(self, hazard: Floats) -> tuple[Floats, float]:
        """The failures expected at each step given the rows, and the log-likelihood: the E step."""
        log_step_survival = np.log1p(-hazard)
        log_survival = np.concatenate(([0.0], log_step_survival.cumsum()))  # up to each step
        survival = np.exp(np.maximum(log_survival, _LOWEST_LOG_SURVIVAL))
        # Each failed row's likelihood: to reach its interval, and then to fail within it.
        fails_within = -np.expm1(log_survival[self.beyond] - log_survival[self.first])
        chance = survival[self.first] * np.maximum(fails_within, _LEAST_INTERVAL_CHANCE)
        # A row's units are shared among its steps by the probability of each, hazard * survival.
        failures = hazard * survival[:-1] * self.covering(self.units / chance)
        log_likelihood = self.units @ np.log(chance) + self.others_at_risk @ log_step_survival
        return failures, float(log_likelihood)


def censoring_intervals(lots: Ragged, lot: int) -> tuple[Floats, Floats, Floats, Floats]:
    """A valid lot's rows as the `entry`, `lower`, `upper` and `count` that `turnbull` takes.

    Its units failed in (lower, upper]. An exact failure's interval begins at the float just below
    its age, a left-censored row's begins at its entry, and a suspension's has no end.
    """
    # The estimate depends on the order of the ages, which round-off must not decide.
    lots = with_ties_restored(lots[np.array([lot])])
    rows = np.flatnonzero(lots.filled("count") > 0)
    # A valid lot has exact failures at 0 only if they are to be dropped.
    rows = rows[(lots.time[rows] > 0) | (lots.status[rows] != int(Status.FAILED))]
    time, status = lots.time[rows], lots.status[rows]
    entry = np.nan_to_num(lots.filled("entry")[rows])
    upper = np.where(status == int(Status.INTERVAL), lots.filled("time_upper")[rows], time)
    # A unit was still running when it entered, so its interval cannot begin before that.
    lower = np.where(status == int(Status.LEFT), entry, np.maximum(time, entry))
    lower = np.where(status == int(Status.FAILED), np.nextafter(time, 0), lower)
    upper = np.where(is_failure(status), upper, np.inf)
    # A unit that failed as it entered must be at risk then, so its entry moves back to `lower`.
    return np.minimum(entry, lower), lower, upper, lots.filled("count")[rows]


def turnbull(
    entry: Floats, lower: Floats, upper: Floats, count: Floats, tolerance: float = _TOLERANCE
) -> Steps:
    """The steps of the nonparametric maximum-likelihood estimate.

    Each row's units were watched from `entry`, and failed in (lower, upper]. A suspension's `upper`
    is infinite.
    """
    failed = np.isfinite(upper)
    age, exact = _step_ages(entry, lower, upper[failed])

    def still_to_come(ages: Floats, units: Floats) -> Floats:
        """At each step, the units whose age is that step's or later."""
        totals = np.bincount(np.searchsorted(age, ages, "right"), units, len(age) + 1)
        return np.asarray(totals[::-1].cumsum()[::-1][1:], float)

    # Each failed row holds the steps from `first`, up to but not at `beyond`.
    first = np.searchsorted(age, lower[failed], "right")
    beyond = np.searchsorted(age, upper[failed], "right")
    others_at_risk = still_to_come(lower[~failed], count[~failed]) - still_to_come(entry, count)
    sample = _Sample(first, beyond, count[failed], others_at_risk)
    # To begin with, each row's failures are shared evenly among its steps.
    steps_per_row = beyond - first
    failures = sample.covering(sample.units / steps_per_row)
    if (steps_per_row == 1).all():  # nothing is left to share out, so this is the maximum
        return Steps(age, exact, sample.hazards(failures), failures, settled=True, overlap=False)
    hazard, settled = _maximise(sample, sample.hazards(failures), tolerance)
    return Steps(age, exact, hazard, sample.expect(hazard)[0], settled, overlap=True)


def _step_ages(entry: Floats, lower: Floats, failed_by: Floats) -> tuple[Floats, Mask]:
    """The ages at which the estimate can rise, and whether each is an exact failure's.

    Probability can only sit where an upper end, or an entry, comes straight after a lower end.
    `failed_by` holds the failures' upper ends. An exact failure's lower end is the float just below
    its age.
    """
    ends, starts = np.unique(np.concatenate((failed_by, entry))), np.sort(lower)
    starts_before = np.searchsorted(starts, ends)
    # Whether some lower end lies between this end and the one before it.
    follows_a_start = np.diff(starts_before, prepend=0) > 0
    age = ends[follows_a_start]
    latest_start = starts[starts_before[follows_a_start] - 1]
    return age, latest_start == np.nextafter(age, 0)


def _maximise(sample: _Sample, hazard: Floats, tolerance: float) -> tuple[Floats, bool]:
    """The hazards of highest likelihood, sought from `hazard`, and whether they settled.

    Expectation-maximisation alone crawls, so each two of its steps are followed by a leap.
    """
    for _ in range(round(-_CYCLES_A_DIGIT * math.log10(tolerance))):
        once = sample.hazards(sample.expect(hazard)[0])
        # At the maximum no hazard wants to grow, however small it has become.
        none_grows = (once <= hazard * (1 + tolerance) + _NEGLIGIBLE_HAZARD).all()
        if none_grows and (hazard - once).max() < tolerance:
            return once, True
        failures, log_likelihood = sample.expect(once)
        twice = sample.hazards(failures)
        hazard = _extrapolated(sample, hazard, once, twice, log_likelihood)
    return hazard, False


def _extrapolated(
    sample: _Sample, start: Floats, once: Floats, twice: Floats, to_beat: float
) -> Floats:
    """The hazards after a leap along the parabola of two EM steps, and one EM step from there.

    The leap is shortened until its log-likelihood reaches `to_beat`. Failing that, `twice` stands.
    `once` and `twice` are the hazards after one and two EM steps from `start`. The leap's first
    length is |step| / |second difference|, as in the SQUAREM method.
    """
    step, second_difference = once - start, twice - 2 * once + start
    leap_length = np.sqrt(
        step @ step / (second_difference @ second_difference + _LEAST_SQUARED_DIFFERENCE)
    )
    while leap_length > 1:  # a leap of length 1 lands on `twice`
        leap = start + 2 * leap_length * step + leap_length**2 * second_difference
        # Hazards stay inside (0, 1): one that reached 0 could never grow again.
        lowest = twice / _MOST_HAZARD_CUT
        highest = (1 - 1 / _MOST_HAZARD_CUT) + lowest
        failures, log_likelihood = sample.expect(np.clip(leap, lowest, highest))
        if log_likelihood >= to_beat:
            return sample.hazards(failures)
        leap_length /= _LEAP_CUT
    return twice
