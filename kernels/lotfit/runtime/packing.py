"""Lay ragged rows out for a launch, with no Python work per lot."""

from typing import Any

import numpy as np

from lotfit.declarations.arrays import Column, Ints
from lotfit.runtime.buckets import WIDEST_CUT, Layout

_ALIGNMENT = 64


def pad_rows(column: Column, starts: Ints, layout: Layout) -> Column:
    """`width` rows from each start on. Past a lot's end stand its neighbours' rows."""
    if layout.width > 4096:  # few lots, for which an index per row would cost more than a loop
        padded = extend(column[:0], layout.capacity * layout.width)
        for row, start in zip(padded.reshape(-1, layout.width), starts, strict=False):
            own = column[start : start + layout.width]
            row[: len(own)] = own
        return padded
    if column.strides == (0,):  # a default for every row, which `take` would first write out
        return np.full(layout.capacity * layout.width, column[0])
    padded_starts = np.zeros(layout.capacity, np.int64)
    padded_starts[: len(starts)] = starts
    return column.take(padded_starts[:, None] + np.arange(layout.width), mode="clip").ravel()


def aligned(length: int, dtype: np.dtype[Any]) -> Column:
    """An empty column that JAX on a CPU can use without a copy."""
    size = length * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype)


def extend(column: Column, length: int) -> Column:
    """An aligned copy with room at its end."""
    extended = aligned(length, column.dtype)
    extended[: len(column)] = column
    return extended


def window(column: Column, length: int, align: bool) -> tuple[Column, int]:
    """`length` rows that contain the column with room to spare, and its place among them.

    Where the column is a slab of a longer one, that is a view, and no row is copied.
    """
    whole = column.base
    if isinstance(whole, np.ndarray) and column.strides == (column.itemsize,):
        place = (column.ctypes.data - whole.ctypes.data) // column.itemsize
        first = min(place, len(whole) - length)
        skip, odd = divmod(whole[first:].ctypes.data % _ALIGNMENT * align, column.itemsize)
        first -= skip
        alike = whole.dtype == column.dtype and whole.strides == column.strides
        if alike and not odd and first >= 0 and place - first + len(column) + WIDEST_CUT <= length:
            return whole[first : first + length], place - first
    return extend(column, length), 0
