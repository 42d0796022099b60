"""Sort lots by their kinds of row, so that none pays for rows that only its neighbours have."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import IntFlag
from typing import Any

import numpy as np

from lotfit.batch.buckets import is_small
from lotfit.batch.device import Device
from lotfit.ragged import Ragged
from lotfit.stages.trees import gather, pick
from lotfit.status import Status, is_failure
from lotfit.types import Bytes, Mask


class Kind(IntFlag):
    SIMPLE = 0  # exact and right-censored rows
    INSPECTED = 1  # has left or interval rows
    TRUNCATED = 2
    BOTH = 3


def classify(lots: Ragged) -> Ragged:
    """Compact lots, with their kinds."""
    rows = {}
    if lots.status.max(initial=0) > Status.RIGHT:
        rows[Kind.INSPECTED] = is_failure(lots.status) & (lots.status != int(Status.FAILED))
    if lots.entry is not None:
        rows[Kind.TRUNCATED] = lots.entry > 0
    kinds = np.zeros(len(lots), np.uint8)
    for kind, marked in rows.items():
        counted = marked if lots.count is None else marked & (lots.count > 0)
        kinds[lots.total(counted) > 0] |= int(kind)
    return replace(lots, kinds=kinds)


def simple(lots: Ragged) -> Ragged:
    """Lots of the simple kind, without the columns that they do not need."""
    return replace(lots, time_upper=None, entry=None)


def over_kinds(
    device: Device, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any
) -> Any:
    """`Device.over_rows` for a kernel that takes every kind of row."""
    parts = [
        (which, device.frugal.over_rows(kernel, part, *pick(each, which), **static))
        for which, part in _groups(lots)
    ]
    return gather(parts)


def _groups(lots: Ragged) -> Iterator[tuple[Mask, Ragged]]:
    kinds: Bytes = lots.kinds
    if is_small(lots.sizes):  # one general program serves, which saves compiling two more
        kinds = np.where(kinds > 0, np.uint8(Kind.BOTH), kinds)
    for kind in np.unique(kinds).tolist():
        part = replace(
            lots[kinds == kind],
            count=lots.filled("count"),
            time_upper=lots.filled("time_upper") if kind & Kind.INSPECTED else None,
            entry=lots.filled("entry") if kind & Kind.TRUNCATED else None,
        )
        yield kinds == kind, part
