"""Sort lots by their kinds of row, so that none pays for rows that only its neighbours have."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import IntFlag
from typing import Any

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Bytes, Mask
from lotfit.declarations.rows import TERM, Status, is_failure
from lotfit.runtime.device import Device
from lotfit.runtime.trees import gather, pick


class Kind(IntFlag):
    """Which kinds of row a lot has, as bits."""

    SIMPLE = 0  # exact and right-censored rows
    INSPECTED = 1  # has left or interval rows
    TRUNCATED = 2  # has rows that entered at an age above 0
    BOTH = 3


_COLUMNS = {Kind.INSPECTED: "time_upper", Kind.TRUNCATED: "entry"}


def classify(lots: Ragged) -> Ragged:
    """The lots, which must be compact, with `kinds` set from their rows. A count of 0 is no row."""
    rows_of_kind = {}
    # Left and interval rows have codes above RIGHT, so most data need no closer look.
    if lots.status.max(initial=0) > Status.RIGHT:
        rows_of_kind[Kind.INSPECTED] = is_failure(lots.status) & (lots.status != int(Status.FAILED))
    if "entry" in lots.columns:
        rows_of_kind[Kind.TRUNCATED] = lots.columns["entry"] > 0
    kinds = np.zeros(len(lots), np.uint8)
    for kind, marked in rows_of_kind.items():
        counted = marked & (lots.columns["count"] > 0) if "count" in lots.columns else marked
        kinds[lots.total(counted) > 0] |= int(kind)
    return replace(lots, kinds=kinds)


def simple(lots: Ragged) -> Ragged:
    """Lots of the simple kind, without the columns that they do not need."""
    # The counts are kept only if there are any, since `having` would fill them in.
    return lots.having("time", "status", *{"count"} & lots.columns.keys(), *lots.named(TERM))


def over_kinds(
    device: Device, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any
) -> Any:
    """Each lot's `kernel(rows, *each, **static)`, for a kernel that takes every kind of row.

    `each` holds arguments with an entry for every lot, or plain numbers for them all. `static` is
    fixed at compile time. The device is `frugal`, as suits a kernel that is costly to compile.
    """
    return _over_groups(device.frugal, kernel, lots, each, static)


def fast_over_kinds(
    device: Device, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any
) -> Any:
    """Each lot's `kernel(rows, *each, **static)`, for a kernel that does most of a job's work.

    Such a kernel repays compiling for the job's own padded widths, if it has any. `each` holds
    arguments with an entry for every lot, and `static` is fixed at compile time.
    """
    return _over_groups(device if device.plan.widths else device.frugal, kernel, lots, each, static)


def _over_groups(
    device: Device, kernel: Callable[..., Any], lots: Ragged, each: Any, static: dict[str, Any]
) -> Any:
    """The kernel's results for all the lots, from one run for each kind.

    They come in the lots' own order. `each` has the arguments that go by lot, and `static` the
    rest.
    """
    parts = [
        (which, device.over_rows(kernel, part, *pick(each, which), **static))
        for which, part in _groups(lots, device.is_small(lots))
    ]
    return gather(parts)


def _groups(lots: Ragged, small: bool) -> Iterator[tuple[Mask, Ragged]]:
    """For each kind of lot: its mask, and its lots with only the columns that their rows need.

    In a `small` job there are two kinds at most: the simple one, and BOTH for all the others.
    """
    kinds: Bytes = lots.kinds
    count_column = {"count"} & lots.columns.keys()
    if small:  # one general program serves, which saves compiling several more
        count_column = {"count"}
        kinds = np.where(kinds > 0, np.uint8(Kind.BOTH), kinds)
    # The kinds that occur.
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        # The extra column of each bit in this kind, and a regression's terms. `having` fills in any
        # that the lots lack.
        needed = [name for each, name in _COLUMNS.items() if kind & each] + lots.named(TERM)
        yield kinds == kind, lots[kinds == kind].having("time", "status", *count_column, *needed)
