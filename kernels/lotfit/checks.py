"""Find the impossible rows, and say what is wrong with them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lotfit.ragged import Ragged
from lotfit.status import MISSING, Status
from lotfit.types import Ints, Mask

# XLA reads anything smaller as zero.
SMALLEST_TIME = float(np.finfo(np.float64).tiny)
# Whole numbers stay exact in float64 up to about nine times this.
LARGEST_COUNT = 1e15


class Faults(NamedTuple):
    """The first impossible row of each lot that has one."""

    lots: Ints
    rows: Ints
    causes: list[str]


def find_faults(lots: Ragged) -> Faults:
    """Check every row of compact lots. A row with count 0 adds nothing, so it cannot be wrong."""
    broken = [(mask, cause) for mask, cause in _rules(lots) if mask.any()]
    if not broken:
        return Faults(np.empty(0, np.int64), np.empty(0, np.int64), [])
    bad = np.logical_or.reduce([mask for mask, _ in broken]) & (lots.filled("count") != 0)
    rows = np.flatnonzero(bad)
    owners, first = np.unique(np.searchsorted(lots.starts, rows, "right") - 1, return_index=True)
    rows = rows[first]
    rules = np.argmax([mask[rows] for mask, _ in broken], axis=0)
    cells = [lots.filled(name)[rows].tolist() for name in ("time", "count", "time_upper", "entry")]
    causes = [
        broken[rule][1].format(time=time, count=count, upper=upper, entry=entry)
        for rule, time, count, upper, entry in zip(rules, *cells, strict=True)
    ]
    return Faults(owners, rows, causes)


def _rules(lots: Ragged) -> Iterator[tuple[Mask, str]]:
    """Each rule's offending rows and cause. Cheap summaries skip the rules that nothing breaks."""
    time, status, count = lots.time, lots.status, lots.count
    if len(time) == 0:
        return
    if not (time.min() >= SMALLEST_TIME and time.max() < np.inf):
        yield np.isnan(time), "the time is missing or not a number. Fill it in or remove the row."
        yield time < 0, "the time is negative ({time:.15g}). Check the dates it came from."
        yield time == np.inf, "the time is infinite. Give the age at which the unit was last seen."
        yield (
            (time > 0) & (time < SMALLEST_TIME),
            "the time ({time:g}) is too small for float64. Use a smaller unit of time.",
        )
        yield (
            (time == 0) & (status == int(Status.FAILED)),
            "an exact failure at time 0 has no likelihood. Leave such rows out with `drop_zeros`, "
            "or record them as `left` at the first age you could have seen them.",
        )
    if status.min() == MISSING:
        yield status == MISSING, "the status is missing. Say whether the unit failed."
    if count is not None:
        yield (
            ~((count >= 0) & (count <= LARGEST_COUNT) & (count == np.floor(count))),
            "the count ({count:.15g}) must be a whole number from 0 to 1e15.",
        )
