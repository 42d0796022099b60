"""Choose padded shapes for ragged lots, from a short fixed list."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotfit.data.cost import SMALL_JOB_ROWS
from lotfit.declarations.arrays import Bytes, Ints

# A small job takes few, coarse widths. A large job takes finer ones, to waste less on padding.
_COARSE = (16, 64, 256, 1024, 4096, *(1 << power for power in range(13, 40)))
_FINE = (8, 16, 32, 48, 64, 80, 96, 128, 192, *(1 << power for power in range(8, 40)))
# Kernels that are rare, or slow to compile, have fewer widths.
_FRUGAL_COARSE = (128, 1024, *(1 << power for power in range(14, 40)))
_FRUGAL_FINE = tuple(1 << power for power in range(4, 40))
# A bucket moves into the next wider one when that adds at most this much padding.
_MERGE_CELLS = 1 << 14
# Each width costs a second or two to compile, and saves milliseconds. So a thrifty job lets a
# bucket move at the price of this much padding, or of as much as the job has rows.
_THRIFTY_CELLS = 1 << 19
_SMALL_TILES = 8
FEW_VALUES = 512  # lots for which a kernel of no rows takes its small program
_MOST_TILES = 32  # of a kernel with matrices, whose results are large
# Wider lots are padded by the host, for which that is a plain copy.
WIDEST_CUT = 1 << 16


@dataclass(frozen=True)
class Plan:
    """How much work one kind of device takes at a time, in cells: padded rows."""

    slab_rows: int  # a worker's share of the job, which bounds its memory
    launch_cells: int
    tile_cells: int  # a launch runs tile by tile
    value_lots: int  # in a launch of a kernel that reads no rows
    matrix_lots: int  # in a tile of a kernel that holds matrices for each lot
    small_cells: int  # in a launch of a small job
    least_source: int  # the shortest that a slab's columns are made
    borrows: bool  # whether it reads aligned columns where they lie
    for_cpu: bool  # which of their two forms the kernels take: see `masked.FOR_CPU`
    frugal: bool = False
    most_lots: int = 1 << 30  # in a tile
    thrifty_rows: int = 1 << 21  # the largest job that is thrifty
    widths: tuple[int, ...] = ()  # those of the job in hand, which then serve any part of it


# A CPU's tile stays in cache through all the passes, its small launch is too short for a caller
# with one lot to notice, and it borrows the slab's columns, so that their length costs nothing.
CPU_PLAN = Plan(
    slab_rows=1 << 21,
    launch_cells=1 << 18,
    tile_cells=1 << 13,
    value_lots=1 << 12,
    matrix_lots=1 << 2,
    small_cells=1 << 10,
    least_source=1 << 21,
    borrows=True,
    for_cpu=True,
)
# A GPU pays for each launch and for each byte sent, so it takes wide launches and short columns.
GPU_PLAN = Plan(
    slab_rows=1 << 23,
    launch_cells=1 << 21,
    tile_cells=1 << 21,
    value_lots=1 << 15,
    matrix_lots=1 << 11,
    small_cells=1 << 16,
    least_source=1 << 19,
    borrows=False,
    for_cpu=False,
)


class Layout(NamedTuple):
    """The shape of a launch: tiles of lots of `width` rows."""

    tiles: int
    lots: int
    width: int
    # The length of a slab's columns, from which the program cuts each lot itself, tile by tile.
    # That saves the host two passes over the rows. 0: the host pads the lots.
    source: int = 0

    @property
    def capacity(self) -> int:
        return self.tiles * self.lots


def is_small(sizes: Ints) -> bool:
    return len(sizes) <= SMALL_JOB_ROWS // 8 and sizes.sum() + 8 * len(sizes) <= SMALL_JOB_ROWS


def job_widths(sizes: Ints, plan: Plan) -> tuple[int, ...]:
    """The widths worth compiling for a job that is not small, and all wider ones."""
    rows = int(sizes.sum())
    merge = max(_THRIFTY_CELLS, rows) if rows <= plan.thrifty_rows else _MERGE_CELLS
    used = [width for width, _ in _merged(np.bincount(_rungs(sizes, _FINE)), _FINE, merge)]
    return *reversed(used), *(width for width in _FINE if width > used[0])


def launches(sizes: Ints, rows: int, plan: Plan) -> Iterator[tuple[Layout, Ints | range]]:
    """Each launch's layout, and which lots go in it. `rows` is the length of their columns."""
    small = not plan.widths and is_small(sizes)
    coarse, fine = (_FRUGAL_COARSE, _FRUGAL_FINE) if plan.frugal else (_COARSE, _FINE)
    for width, members in _buckets(sizes, plan.widths or (coarse if small else fine)):
        lots = max(1, (plan.small_cells if small else plan.tile_cells) // width)
        # Narrow lots would fill a launch with more results than the cache holds.
        tiles = max(1, plan.launch_cells // (lots * max(width, 64)))
        if small:  # a caller with one lot would notice more tiles, but not beside a costly kernel
            tiles = min(tiles, _SMALL_TILES) if plan.frugal and width <= plan.small_cells else 1
        if lots > plan.most_lots:
            tiles, lots = min(tiles * lots // plan.most_lots, _MOST_TILES), plan.most_lots
        layout = Layout(tiles, lots, width)
        if not small and width <= WIDEST_CUT and rows <= plan.slab_rows:
            source = max(plan.least_source, 1 << (rows - 1).bit_length())
            layout = layout._replace(source=source + WIDEST_CUT)
        for start in range(0, len(members), layout.capacity):
            yield layout, members[start : start + layout.capacity]


def value_launches(count: int, plan: Plan) -> Iterator[tuple[Layout, range]]:
    """The same for a kernel that reads no rows."""
    layout = Layout(1, 64 if count <= FEW_VALUES else plan.value_lots, 0)
    if plan.most_lots < plan.value_lots:
        layout = Layout(min(plan.value_lots // plan.most_lots, _MOST_TILES), plan.most_lots, 0)
    for start in range(0, count, layout.capacity):
        yield layout, range(count)[start : start + layout.capacity]


def _buckets(sizes: Ints, widths: tuple[int, ...]) -> Iterator[tuple[int, Ints | range]]:
    if len(sizes) == 1:  # a caller with one lot would notice the sort
        yield widths[bisect_left(widths, sizes[0])], range(1)
        return
    rungs, stop = _rungs(sizes, widths), len(sizes)
    buckets = list(_merged(np.bincount(rungs), widths, _MERGE_CELLS))
    order = np.argsort(rungs, kind="stable") if len(buckets) > 1 else range(stop)
    for width, lots in buckets:
        yield width, order[stop - lots : stop]
        stop -= lots


def _rungs(sizes: Ints, widths: tuple[int, ...]) -> Bytes:
    """Each lot's place among the widths."""
    if (longest := sizes.max()) < len(sizes):  # a table is several times faster than a search
        return np.searchsorted(widths, np.arange(longest + 1)).astype(np.uint8).take(sizes)
    return np.searchsorted(widths, sizes).astype(np.uint8)


def _merged(tally: Ints, widths: tuple[int, ...], cells: int) -> Iterator[tuple[int, int]]:
    """Each bucket's width and number of lots, the widest first."""
    used = np.flatnonzero(tally).tolist()
    while used:
        width, lots = widths[used[-1]], tally[used.pop()]
        while used and tally[used[-1]] * (width - widths[used[-1]]) <= cells:
            lots += tally[used.pop()]
        yield width, int(lots)
