"""Read how each lot was censored, and write that as slots for `inference.simulate`."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from lotfit.data.ordering import Ordered, each_failure, places, running
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Mask
from lotfit.estimation.estimate import Estimate
from lotfit.runtime.trees import pick


class Line(NamedTuple):
    """The fitted Weibulls, from which lots are simulated."""

    log_reference_time: Floats
    intercept: Floats
    shape: Floats
    var_log_shape: Floats

    @classmethod
    def of(cls, estimate: Estimate[Floats]) -> Self:
        (intercept, log_shape), time = estimate.parameters, estimate.reference_time
        return cls(np.log(time), intercept, np.exp(log_shape), estimate.covariance[1, 1])

    def z_at(self, age: Floats | float) -> Floats:
        return self.intercept + self.shape * (np.log(age) - self.log_reference_time)


def is_type2(rows: Ordered, lots: int) -> Mask:
    """Whether every suspension was made at a failure's time. A complete lot has none."""
    at_failure = np.roll(rows.failed, 1) & (np.roll(rows.time, 1) == rows.time) & (rows.place > 0)
    return np.asarray(rows.per_lot(~rows.failed & ~at_failure & (rows.time > 0), lots) == 0)


def by_failures(rows: Ordered, lots: int) -> Ragged:
    """Type II: suspended units leave at the failure before them, whenever that comes."""
    row, at_risk = each_failure(rows)
    sizes = np.bincount(rows.lot[row], minlength=lots)
    place = places(sizes)
    left = np.where(np.roll(place, -1) > 0, np.roll(at_risk, -1), 0)
    return _slots(sizes, np.full(len(row), np.inf), at_risk - left, at_risk, place)


def by_ages(rows: Ordered, line: Line, type1: bool) -> Ragged:
    """Groups of units are suspended at set ages, and the line says how many may fail by then."""
    lots, last = len(line.shape), np.roll(rows.place, -1) == 0
    units = rows.at_risk[rows.place == 0][rows.lot]
    if type1:  # those that failed would have run to the end
        due = np.where(rows.failed, 0, rows.count)
        gone = running(np.add, due, rows.place)
    else:  # they would have been suspended like the others: the Kaplan-Meier estimate
        kept = running(
            np.multiply, np.where(rows.failed, 1, 1 - rows.count / rows.at_risk), rows.place
        )
        gone = np.floor(units * (1 - kept) + 0.5001)
    gone[last] = units[last]
    size = gone - np.where(rows.place > 0, np.roll(gone, 1), 0)
    used = (size > 0) & (rows.time > 0)
    lot, size = rows.lot[used], size[used]
    z = pick(line, lot).z_at(rows.time[used])
    limit = np.where(rows.failed[used], np.inf, np.exp(np.clip(z, -600, 600)))

    # Slots for five standard deviations more failures than expected. The last takes all the rest.
    expected = -size * np.expm1(-limit)
    slots = np.minimum(size, np.ceil(expected + 5 * np.sqrt(expected) + 2.0001)).astype(np.int64)
    group, place = np.repeat(np.arange(len(slots)), slots), places(slots)
    at_risk = size[group] - place
    leaving = np.where(place == slots[group] - 1, at_risk, 1)
    return _slots(np.bincount(lot[group], minlength=lots), limit[group], leaving, at_risk, place)


def distinct(schemes: Ragged) -> tuple[Ragged, np.ndarray]:
    """The different type II schemes, and which of them each lot has."""
    at_risk = schemes.columns["at_risk"]
    seen: dict[bytes, int] = {}
    spans = zip(schemes.starts.tolist(), schemes.sizes.tolist(), strict=True)
    # A Python step per lot, but each saves thousands of simulated fits.
    same = [seen.setdefault(at_risk[a : a + n].tobytes(), k) for k, (a, n) in enumerate(spans)]
    first, which = np.unique(same, return_inverse=True)
    return replace(schemes[first], index=np.arange(len(first))), which


def _slots(
    sizes: np.ndarray, limit: Floats, leaving: Floats, at_risk: Floats, place: np.ndarray
) -> Ragged:
    return Ragged.of(sizes, limit=limit, count=leaving, at_risk=at_risk, place=place.astype(float))
