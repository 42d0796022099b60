"""The log-rank test of whether lots share one hazard, whatever its form (Mantel, 1966).

At each age with d failures among n units at risk, a lot with the share p of those units adds

    its failures - d p    to its score U,    and d (n - d) / (n - 1) (diag(p) - p p')    to V

The statistic is U' inv(V) U. V has a row for each lot, and is never formed: conjugate gradients
need only its product with a vector, which two running sums give.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lotfit.data.cost import log_rank_steps
from lotfit.data.ragged import Ragged
from lotfit.data.ties import with_ties_restored
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.rows import is_failure

_TOLERANCE = 1e-24  # on the squared residual, relatively
# Rounding may keep the residual from getting there. The statistic rises with each step, and has
# also settled once so many steps add less than this share.
_IDLE_STEPS, _NO_RISE = 100, 1e-13


class _RiskSets(NamedTuple):
    """Each row is at risk from the failure age `first`, up to but not at `stop`.

    Both are places among the distinct failure ages of all the lots, in order. `ages` counts those.
    """

    lot: Ints
    units: Floats
    first: Ints
    stop: Ints
    ages: int

    def at_each_age(self, values: Floats | float) -> Floats:
        """At each failure age, the sum of the rows' values over the units at risk."""
        weights, size = self.units * values, self.ages + 1
        # Age k gets the rows that stop after k, less those that also begin after k.
        changes = np.bincount(self.stop, weights, size) - np.bincount(self.first, weights, size)
        return np.asarray(changes[::-1].cumsum()[::-1][1:], float)

    def in_each_lot(self, values: Floats) -> Floats:
        """For each lot, the sum of the ages' values over its units, while they are at risk."""
        reached = np.append(0, values.cumsum())  # the sum over the ages before each place
        # A short stay is a small difference of long sums, so what those round off is summed too.
        lost = np.append(0, (values - np.diff(reached)).cumsum())
        during = reached[self.stop] - reached[self.first] + (lost[self.stop] - lost[self.first])
        return np.asarray(np.bincount(self.lot, self.units * during))


def log_rank(lots: Ragged, checkpoint: Callable[[], None]) -> tuple[float, int]:
    """The statistic and its degrees of freedom, for exact and right-censored rows.

    The statistic is NaN if it did not settle. `checkpoint` is called at each step, and may raise.
    """
    lots = with_ties_restored(lots, across_lots=True)
    used = lots.filled("count") > 0
    lot = np.repeat(np.arange(len(lots)), lots.sizes)[used]
    time, units, failed = lots.time[used], lots.filled("count")[used], is_failure(lots.status)[used]
    ages = np.unique(time[failed])
    # Each row is at risk at the failure ages `ages[first:stop]`: after its entry, up to its time.
    stop = ages.searchsorted(time, "right")
    # A unit that failed as it entered was at risk then, so a failed row begins by `stop` - 1.
    first = np.minimum(
        ages.searchsorted(np.fmax(lots.filled("entry")[used], 0), "right"), stop - failed
    )
    sets = _RiskSets(lot, units, first, stop, len(ages))
    d, n = np.bincount(stop[failed] - 1, units[failed], len(ages)), sets.at_each_age(1.0)
    # V's factor d (n - d) / (n - 1) at each age, over the n that turns units at risk into p.
    weight = d * (n - d) / np.maximum(n - 1, 1) / n
    # With p = a lot's units at risk / n, these are U and the diag(p) part of V.
    score, diagonal = (
        np.bincount(lot, units * failed) - sets.in_each_lot(d / n),
        sets.in_each_lot(weight),
    )

    def times_variance(vector: Floats) -> Floats:
        """V times the vector: the diag(p) part, less the p p' part."""
        checkpoint()
        return diagonal * vector - sets.in_each_lot(weight * sets.at_each_age(vector[lot]) / n)

    # Only a telling age, at which some units failed and some did not, compares the lots at risk.
    telling_ages_before = np.append(0, (weight > 0).cumsum())
    # The scores of lots that are at risk together add up to 0, so one of each such group adds
    # nothing. With it V would be singular, and round-off would grow without end.
    group = _groups(sets, telling_ages_before, checkpoint)
    largest_first = np.argsort(-diagonal, kind="stable")
    is_free = np.ones(len(group), bool)
    # The lot left out of each group is the one with the largest diagonal.
    is_free[largest_first[np.unique(group[largest_first], return_index=True)[1]]] = False
    statistic = _inverse_form(times_variance, diagonal * is_free, score, log_rank_steps(len(lots)))
    return statistic, int(is_free.sum())


def _inverse_form(
    times_variance: Callable[[Floats], Floats], diagonal: Floats, score: Floats, most_steps: int
) -> float:
    """U' inv(V) U by conjugate gradients, scaled by `diagonal`; NaN if the steps run out.

    U is `score`, and `times_variance` multiplies a vector by V. Lots for which `diagonal` is 0 are
    left out. The solution of V x = U is never formed: only what each step adds to U'x is kept.
    """
    preconditioner = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    residual, direction = score, score * preconditioner
    squared_residual = float(residual @ direction)  # once scaled
    tolerance = _TOLERANCE * max(squared_residual, 1.0)
    statistics = [0.0]
    for step in range(most_steps):
        product = times_variance(direction)
        curvature = float(direction @ product)
        # Rounding may keep the residual up, so a statistic that has stopped rising is settled too.
        has_idled = step > _IDLE_STEPS and statistics[-_IDLE_STEPS] > statistics[-1] * (
            1 - _NO_RISE
        )
        if squared_residual <= tolerance or curvature <= 0 or has_idled:
            return statistics[-1]
        # The step is squared_residual / curvature times the direction, whose product with U is
        # squared_residual.
        statistics.append(statistics[-1] + squared_residual**2 / curvature)
        residual = residual - squared_residual / curvature * product
        squared_residual, previous = float(residual @ (residual * preconditioner)), squared_residual
        direction = residual * preconditioner + squared_residual / previous * direction
    return math.nan


def _groups(sets: _RiskSets, telling: Ints, checkpoint: Callable[[], None]) -> Ints:
    """A number for each lot, which it shares with all that a chain of common risk links it to.

    An age is telling if some units failed at it and some did not. `telling` counts such ages
    before each place among the failure ages. `checkpoint` may raise.
    """
    # Each row's time at risk, among the telling ages alone. Rows that see none link nothing.
    first, stop = telling[sets.first], telling[sets.stop]
    lot, first, stop = (each[first < stop] for each in (sets.lot, first, stop))
    size = int(telling[-1]) + 1
    # The rows at risk at both an age and the one before. Where there are none, a new stretch of
    # ages begins. So each row lies in one stretch, and the lots in a stretch are all linked.
    bridged = (np.bincount(first + 1, minlength=size) - np.bincount(stop, minlength=size)).cumsum()
    stretch, group = (bridged == 0).cumsum()[first], np.arange(sets.lot.max(initial=0) + 1)
    # Each stretch takes the least number among its lots, and each lot the least among its
    # stretches, until nothing changes. A number is itself a lot, so `group[group]` is a short cut.
    while True:
        checkpoint()
        least, before = np.full(size + 1, len(group)), group.copy()
        np.minimum.at(least, stretch, group[lot])
        np.minimum.at(group, lot, least[stretch])
        if ((group := group[group]) == before).all():
            return group
