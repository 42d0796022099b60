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
    SIMPLE = 0  # exact and right-censored rows
    INSPECTED = 1  # has left or interval rows
    TRUNCATED = 2
    BOTH = 3


_COLUMNS = {Kind.INSPECTED: "time_upper", Kind.TRUNCATED: "entry"}


def classify(lots: Ragged) -> Ragged:
    """Compact lots, with their kinds."""
    rows = {}
    if lots.status.max(initial=0) > Status.RIGHT:
        rows[Kind.INSPECTED] = is_failure(lots.status) & (lots.status != int(Status.FAILED))
    if "entry" in lots.columns:
        rows[Kind.TRUNCATED] = lots.columns["entry"] > 0
    kinds = np.zeros(len(lots), np.uint8)
    for kind, marked in rows.items():
        counted = marked & (lots.columns["count"] > 0) if "count" in lots.columns else marked
        kinds[lots.total(counted) > 0] |= int(kind)
    return replace(lots, kinds=kinds)


def simple(lots: Ragged) -> Ragged:
    """Lots of the simple kind, without the columns that they do not need."""
    return lots.having("time", "status", *{"count"} & lots.columns.keys(), *lots.named(TERM))


def over_kinds(
    device: Device, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any
) -> Any:
    """`Device.over_rows` for a kernel that takes every kind of row."""
    return _over_groups(device.frugal, kernel, lots, each, static)


def fast_over_kinds(
    device: Device, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any
) -> Any:
    """The same for a kernel that does most of a job's work, and so repays the job's own widths."""
    return _over_groups(device if device.plan.widths else device.frugal, kernel, lots, each, static)


def _over_groups(
    device: Device, kernel: Callable[..., Any], lots: Ragged, each: Any, static: dict[str, Any]
) -> Any:
    """The kernel's results for all the lots, from one run for each kind."""
    parts = [
        (which, device.over_rows(kernel, part, *pick(each, which), **static))
        for which, part in _groups(lots, device.is_small(lots))
    ]
    return gather(parts)


def _groups(lots: Ragged, small: bool) -> Iterator[tuple[Mask, Ragged]]:
    """The lots of each kind, with only the columns that their rows need."""
    kinds: Bytes = lots.kinds
    counted = {"count"} & lots.columns.keys()
    if small:  # one general program serves, which saves compiling several more
        counted = {"count"}
        kinds = np.where(kinds > 0, np.uint8(Kind.BOTH), kinds)
    for kind in np.flatnonzero(np.bincount(kinds)).tolist():
        needed = [name for each, name in _COLUMNS.items() if kind & each] + lots.named(TERM)
        yield kinds == kind, lots[kinds == kind].having("time", "status", *counted, *needed)
