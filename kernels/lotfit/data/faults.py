"""Find the impossible rows, and say what is wrong with them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from lotfit.data.covariates import covariate_rules
from lotfit.data.histories import ROUND_OFF
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints
from lotfit.declarations.rows import MISSING, ROW_COLUMNS, Status, is_failure
from lotfit.declarations.terms import Term

# XLA reads anything smaller as zero.
SMALLEST_TIME = float(np.finfo(np.float64).tiny)
# Whole numbers stay exact in float64 up to about nine times this.
LARGEST_COUNT = 1e15
MOST_COUNTED = 2.0**62  # totals of units are capped here, to fit in int64

# Given a row's index: where it was read, and what the reader found wrong with it, or "".
# The place is "" too if it is no longer known.
Describe = Callable[[int], tuple[str, str]]
# The rows that break each rule, and the cause, which may quote a row's cells by their columns.
Rules = Iterator[tuple[Any, str]]


class Faults(NamedTuple):
    """The first impossible row of each lot that has one."""

    lots: Ints
    rows: Ints  # counted from 0 within the lot
    causes: list[str]


@np.errstate(all="ignore")  # the rows may hold any bits, signalling NaNs included
def find_faults(lots: Ragged, terms: Sequence[Term] = ()) -> Faults:
    """The faults of compact lots. A row with count 0 adds nothing, so it cannot be wrong.

    Dates are checked if there are any, so jobs that do not read them must take them off first.
    """
    rules = chain(_rules(lots), covariate_rules(lots, terms), _date_rules(lots))
    broken = [(mask, cause) for mask, cause in rules if mask.any()]
    if not broken:
        return Faults(np.empty(0, np.int64), np.empty(0, np.int64), [])
    bad = np.logical_or.reduce([mask for mask, _ in broken]) & (lots.filled("count") != 0)
    rows = np.flatnonzero(bad)
    owners, first = np.unique(np.searchsorted(lots.starts, rows, "right") - 1, return_index=True)
    rows = rows[first]
    first_rules = np.argmax([mask[rows] for mask, _ in broken], axis=0)
    cells = zip(*(lots.filled(name)[rows].tolist() for name in ROW_COLUMNS), strict=True)
    causes = [
        broken[rule][1].format_map(dict(zip(ROW_COLUMNS, row, strict=True)))
        for rule, row in zip(first_rules, cells, strict=True)
    ]
    return Faults(owners, rows - lots.starts[owners], causes)


@np.errstate(invalid="ignore")
def without_zeros(lots: Ragged) -> tuple[Ragged, dict[int, str]]:
    """Leave out the otherwise sound failures at time 0. Each lot that had some gets a remark."""
    count, entry = lots.filled("count"), lots.filled("entry")
    sound = _is_count(count) & ((entry == 0) | np.isnan(entry))
    if not (zeros := sound & (lots.time == 0) & (lots.status == int(Status.FAILED))).any():
        return lots, {}
    dropped = enumerate(lots.total(np.where(zeros, count, 0.0)).tolist())
    remarks = {
        lot: f"Left out {n:.0f} failure{'s' * (n != 1)} at time 0." for lot, n in dropped if n
    }
    return replace(lots, columns=lots.columns | {"count": np.where(zeros, 0.0, count)}), remarks


def row_in_lot(row: int) -> str:
    """Rows are counted within the lot, so that a message does not depend on its neighbours."""
    return f"Row {row + 1} of this lot"


def time_rules(time: Any, status: Any) -> Rules:
    """These and `count_rules` use operators alone, so that `fit_padded` can apply them in JAX."""
    yield (
        time != time,
        "the time is missing or not a number. Fill it in: if the unit still runs, with its age.",
    )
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


def count_rules(count: Any) -> Rules:
    yield ~_is_count(count), "the count ({count:.15g}) must be a whole number from 0 to 1e15."


def _is_count(count: Any) -> Any:
    return (count >= 0) & (count <= LARGEST_COUNT) & (count == count.round())


def _rules(lots: Ragged) -> Rules:
    """Cheap summaries skip the rules that nothing breaks."""
    time, status = lots.time, lots.status
    if len(time) == 0:
        return
    if not (time.min() >= SMALLEST_TIME and time.max() < np.inf):
        yield from time_rules(time, status)
    if status.min() == MISSING:
        yield status == MISSING, "the status is missing. Say whether the unit failed."
    if "count" in lots.columns:
        yield from count_rules(lots.columns["count"])
    if inspected := status.max() > Status.RIGHT:
        yield from _interval_rules(lots)
    if (entry := lots.columns.get("entry")) is not None:
        yield (
            (entry < SMALLEST_TIME) & (entry != 0),
            "the entry age ({entry:.15g}) must be 0 or a positive number.",
        )
        if inspected or (entry > time).any():
            yield from _entry_rules(lots)


def _date_rules(lots: Ragged) -> Rules:
    if (start := lots.columns.get("start")) is None:
        return
    yield ~np.isfinite(start), "the start is missing or no date. Say when the units were new."
    if (reported := lots.columns.get("reported")) is not None:
        earliest = start + np.where(lots.status == int(Status.LEFT), 0, lots.time)
        is_early = reported < earliest - ROUND_OFF * (np.abs(start) + lots.time)
        failed = is_failure(lots.status)
        yield failed & np.isinf(reported), "the date of the report is no date. Correct it."
        yield failed & is_early, "the failure was reported before it happened. Check both dates."


def _interval_rules(lots: Ragged) -> Rules:
    time, upper = lots.time, lots.filled("time_upper")
    left, interval = lots.status == int(Status.LEFT), lots.status == int(Status.INTERVAL)
    yield left & (time == 0), "a `left` row needs the age by which the unit had failed, not 0."
    yield interval & np.isnan(upper), "an `interval` row needs a number in time_upper."
    yield interval & (upper == np.inf), "time_upper is infinite. Record the row as `right`."
    yield (
        interval & ((upper <= time) | (upper < SMALLEST_TIME)),
        "time_upper ({time_upper:.15g}) must be later than the time ({time:.15g}). For a failure "
        "at a known age, use `failed`.",
    )


def _entry_rules(lots: Ragged) -> Rules:
    time, upper, entry = lots.time, lots.filled("time_upper"), lots.columns["entry"]
    left, interval = lots.status == int(Status.LEFT), lots.status == int(Status.INTERVAL)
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
