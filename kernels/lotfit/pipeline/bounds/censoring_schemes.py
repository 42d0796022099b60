"""Read how each lot was censored, and write that as slots for `inference.simulate`.

A simulated lot is made of groups of units, and a group has a *slot* for each failure that it may
have. Under type II censoring, units are suspended when a failure comes. Under type I, at set ages.

The rows of all lots lie end to end, and `place` counts from 0 within each lot. So `np.roll(x, 1)`
is x in the row before, and `np.roll(x, -1)` in the row after, unless a lot ends between them.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from lotfit.data.ordering import Ordered, each_failure, places, running
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Mask
from lotfit.estimation.estimate import Estimate
from lotfit.runtime.trees import pick

# A group has slots for so many standard deviations more failures than expected, and a few more.
# The 0.0001 keeps a sum that is whole, but for round-off, from falling on either side.
_SPARE_DEVIATIONS, _SPARE_SLOTS = 5, 2.0001
_HALF_ROUNDED_UP = 0.5001  # so that round-off does not decide which way half a unit goes
_LARGEST_Z = 600  # keeps a cumulative hazard finite and above 0


class Line(NamedTuple):
    """The fitted Weibulls, from which lots are simulated."""

    log_reference_time: Floats
    intercept: Floats
    shape: Floats
    var_log_shape: Floats

    @classmethod
    def of(cls, estimate: Estimate[Floats]) -> Self:
        """The lines of these estimates, whose parameters are the intercept and ln shape."""
        (intercept, log_shape), time = estimate.parameters, estimate.reference_time
        return cls(np.log(time), intercept, np.exp(log_shape), estimate.covariance[1, 1])

    def z_at(self, age: Floats | float) -> Floats:
        """The log cumulative hazard at this age."""
        return self.intercept + self.shape * (np.log(age) - self.log_reference_time)


def is_type2(rows: Ordered, lots: int) -> Mask:
    """Whether each lot's suspensions were all made at failure times. A complete lot has none.

    `lots` is the number of lots. Suspensions at age 0 do not count.
    """
    # At one age failures are ordered first, so such a suspension comes right after its failure.
    follows_failure = np.roll(rows.failed, 1) & (rows.place > 0)
    at_failure = follows_failure & (np.roll(rows.time, 1) == rows.time)
    suspended_elsewhere = ~rows.failed & ~at_failure & (rows.time > 0)
    return np.asarray(rows.per_lot(suspended_elsewhere, lots) == 0)


def by_failures(rows: Ordered, lots: int) -> Ragged:
    """Each lot's slots under type II censoring, one for each failure.

    Suspended units leave at the failure before them, whenever that comes. `lots` is the number
    of lots.
    """
    row, at_risk = each_failure(rows)
    sizes = np.bincount(rows.lot[row], minlength=lots)
    place = places(sizes)
    has_next = np.roll(place, -1) > 0
    remaining = np.where(has_next, np.roll(at_risk, -1), 0)
    # No age ends the test. With each failure go all the units that are not at risk at the next.
    return _slots(sizes, np.full(len(row), np.inf), at_risk - remaining, at_risk, place)


def by_ages(rows: Ordered, line: Line, type1: bool) -> Ragged:
    """Each lot's slots when groups of units are suspended at set ages.

    The line says how many of a group may fail by its age, and so how many slots it needs.

    With `type1`, the units that failed are taken to have been due to run to their lot's last age.
    """
    lots = len(line.shape)
    group_size = _group_sizes(rows, type1)
    used = (group_size > 0) & (rows.time > 0)
    lot, group_size = rows.lot[used], group_size[used]
    z = pick(line, lot).z_at(rows.time[used])
    # A group whose row is a failure is the last of its lot, and runs until all have failed.
    limit = np.where(rows.failed[used], np.inf, np.exp(np.clip(z, -_LARGEST_Z, _LARGEST_Z)))

    # `limit` is the cumulative hazard H at the group's age, by which a share 1 - exp(-H) fails.
    expected = -group_size * np.expm1(-limit)
    most_failures = np.ceil(expected + _SPARE_DEVIATIONS * np.sqrt(expected) + _SPARE_SLOTS)
    slots = np.minimum(group_size, most_failures).astype(np.int64)
    # For each slot: its group, and its place in that group.
    group, place = np.repeat(np.arange(len(slots)), slots), places(slots)
    at_risk = group_size[group] - place
    is_last_slot = place == slots[group] - 1
    leaving = np.where(is_last_slot, at_risk, 1)  # the last slot takes all the rest
    return _slots(np.bincount(lot[group], minlength=lots), limit[group], leaving, at_risk, place)


def _group_sizes(rows: Ordered, type1: bool) -> Floats:
    """How many units were due to be suspended at each row's age, had none of them failed."""
    is_last_row = np.roll(rows.place, -1) == 0
    # For each row, all its lot's units: those at risk in the lot's first row.
    units = rows.at_risk[rows.place == 0][rows.lot]
    if type1:  # those that failed would have run to the end
        suspended = np.where(rows.failed, 0, rows.count)
        due_so_far = running(np.add, suspended, rows.place)
    else:  # they would have been suspended like the others: the Kaplan-Meier estimate
        share_staying = np.where(rows.failed, 1, 1 - rows.count / rows.at_risk)
        share_kept = running(np.multiply, share_staying, rows.place)
        due_so_far = np.floor(units * (1 - share_kept) + _HALF_ROUNDED_UP)
    due_so_far[is_last_row] = units[is_last_row]
    # From running totals to each row's own part.
    sizes: Floats = due_so_far - np.where(rows.place > 0, np.roll(due_so_far, 1), 0)
    return sizes


def distinct(schemes: Ragged) -> tuple[Ragged, np.ndarray]:
    """The different type II schemes, and which of them each lot has.

    The units at risk in each slot define a scheme, so their bytes serve as its key.
    """
    at_risk = schemes.columns["at_risk"]
    first_lot_with: dict[bytes, int] = {}
    spans = zip(schemes.starts.tolist(), schemes.sizes.tolist(), strict=True)
    # A Python step per lot, but each saves thousands of simulated fits.
    first_alike = [
        first_lot_with.setdefault(at_risk[start : start + size].tobytes(), lot)
        for lot, (start, size) in enumerate(spans)
    ]
    first, which = np.unique(first_alike, return_inverse=True)
    return replace(schemes[first], index=np.arange(len(first))), which


def _slots(
    sizes: np.ndarray, limit: Floats, leaving: Floats, at_risk: Floats, place: np.ndarray
) -> Ragged:
    """The slots, under the column names that `simulate.draw` reads.

    `sizes` has each lot's number of slots. For each slot, `limit` is the cumulative hazard at which
    its group is suspended, `leaving` how many of the units `at_risk` leave the test in it, and
    `place` its place in its group.
    """
    return Ragged.of(sizes, limit=limit, count=leaving, at_risk=at_risk, place=place.astype(float))
