"""Copy ragged rows into padded arrays, with no Python work per lot."""

import math

import numpy as np
from numpy.typing import DTypeLike

from lotfit.batch.buckets import Layout
from lotfit.types import Column, Ints

_ALIGNMENT = 64


def pad_rows(column: Column, starts: Ints, layout: Layout) -> Column:
    """(tiles, lots, width) rows from each start on. Past a lot's end stand its neighbours' rows."""
    tiles, lots, width = layout
    if tiles * lots * width <= 4096:
        padded_starts = np.zeros(tiles * lots, np.int64)
        padded_starts[: len(starts)] = starts
        return column.take(padded_starts[:, None] + np.arange(width), mode="clip").reshape(layout)
    padded = _aligned((tiles * lots, width), column.dtype)
    last = len(column) - width
    if last >= 0:
        # Every window of the column, as a view, so that the gather needs no index per row.
        windows: Column = np.ndarray((last + 1, width), column.dtype, column, 0, column.strides * 2)
        padded[: len(starts)] = windows[np.minimum(starts, last)]
    for lot in np.flatnonzero(starts > last):  # the few whose window passes the column's end
        tail = column[starts[lot] :]
        padded[lot, : len(tail)] = tail
    return padded.reshape(layout)


def _aligned(shape: tuple[int, int], dtype: DTypeLike) -> Column:
    """An empty array that JAX can use on the CPU without copying it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)
