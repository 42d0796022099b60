"""Find the impossible rows, and say what is wrong with them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lotfit.ragged import Ragged
from lotfit.status import MISSING, Status
from lotfit.types import Floats, Ints, Mask

# XLA reads anything smaller as zero.
SMALLEST_TIME = float(np.finfo(np.float64).tiny)
# Whole numbers stay exact in float64 up to about nine times this.
LARGEST_COUNT = 1e15
# How an invalid lot's message begins. A file reader finds it, to put a line number in its place.
ROW_WORDS = "Row {} of this lot: "
ROW_PATTERN = re.compile(ROW_WORDS.format(r"(\d+)"))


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
        yield ~is_count(count), "the count ({count:.15g}) must be a whole number from 0 to 1e15."
    if status.max() > Status.RIGHT or lots.entry is not None:
        yield from _span_rules(lots)


def _span_rules(lots: Ragged) -> Iterator[tuple[Mask, str]]:
    time, upper, entry = lots.time, lots.filled("time_upper"), lots.filled("entry")
    left, interval = lots.status == int(Status.LEFT), lots.status == int(Status.INTERVAL)
    yield left & (time == 0), "a `left` row needs the age by which the unit had failed, not 0."
    yield interval & np.isnan(upper), "an `interval` row needs a number in time_upper."
    yield interval & (upper == np.inf), "time_upper is infinite. Record the row as `right`."
    yield (
        interval & ((upper <= time) | (upper < SMALLEST_TIME)),
        "time_upper ({upper:.15g}) must be later than the time ({time:.15g}). For a failure at a "
        "known age, use `failed`.",
    )
    if lots.entry is None:
        return
    yield (
        (entry < 0) | ((entry > 0) & (entry < SMALLEST_TIME)),
        "the entry age ({entry:.15g}) must be 0 or a positive number.",
    )
    # An interval from 0 is a `left` row by another name.
    from_zero = interval & (time == 0)
    yield (
        (entry > time) & ~from_zero,
        "the entry age ({entry:.15g}) is after the time ({time:.15g}). Check that both are ages.",
    )
    yield (
        (left & (entry == time)) | (from_zero & (entry >= upper)),
        "the unit failed before its entry age ({entry:.15g}), so it cannot have been observed.",
    )


def is_count(count: Floats) -> Mask:
    return np.asarray((count >= 0) & (count <= LARGEST_COUNT) & (count == np.floor(count)))
