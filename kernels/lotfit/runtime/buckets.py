"""Choose padded shapes for ragged lots, from a short fixed list."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotfit.data.cost import SMALL_JOB_ROWS
from lotfit.spec.arrays import Ints

# A small job takes few, coarse widths. A large job takes finer ones, to waste less on padding.
_COARSE = np.array([16, 64, 256, 1024, 4096, *(1 << power for power in range(13, 40))])
_FINE = np.array([8, 16, 32, 48, 64, 80, 96, 128, 192, *(1 << power for power in range(8, 40))])
# Kernels for every kind of row take several times as long to compile, so they have fewer widths.
_FRUGAL_COARSE = np.array([64, 1024, *(1 << power for power in range(14, 40))])
_FRUGAL_FINE = np.array([1 << power for power in range(4, 40)])
# A bucket moves into the next wider one when that adds at most this much padding.
_MERGE_CELLS = 1 << 14
# Wider lots are padded by the host, for which that is a plain copy.
_WIDEST_CUT = 1 << 16


@dataclass(frozen=True)
class Plan:
    """How much work one kind of device takes at a time, in cells: padded rows."""

    slab_rows: int  # a worker's share of the job, which bounds its memory
    launch_cells: int
    tile_cells: int  # a launch runs tile by tile
    value_lots: int  # in a tile of a kernel that reads no rows
    value_tiles: int
    small_cells: int  # in a launch of a small job
    least_source: int  # the shortest that a slab's columns are made
    frugal: bool = False


# A CPU's tile stays in cache through all the passes, its small launch is too short for a caller
# with one lot to notice, and it borrows the slab's columns, so that their length costs nothing.
CPU_PLAN = Plan(
    slab_rows=1 << 21,
    launch_cells=1 << 18,
    tile_cells=1 << 13,
    value_lots=1 << 9,
    value_tiles=16,
    small_cells=1 << 10,
    least_source=1 << 21,
)
# A GPU pays for each launch and for each byte sent, so it takes wide launches and short columns.
GPU_PLAN = Plan(
    slab_rows=1 << 23,
    launch_cells=1 << 21,
    tile_cells=1 << 21,
    value_lots=1 << 15,
    value_tiles=1,
    small_cells=1 << 16,
    least_source=1 << 19,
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


def launches(sizes: Ints, rows: int, plan: Plan) -> Iterator[tuple[Layout, Ints | range]]:
    """Each launch's layout, and which lots go in it. `rows` is the length of their columns."""
    small = is_small(sizes)
    coarse, fine = (_FRUGAL_COARSE, _FRUGAL_FINE) if plan.frugal else (_COARSE, _FINE)
    for width, members in _buckets(sizes, coarse if small else fine):
        lots = max(1, (plan.small_cells if small else plan.tile_cells) // width)
        # Narrow lots would fill a launch with more results than the cache holds.
        tiles = 1 if small else max(1, plan.launch_cells // (lots * max(width, 64)))
        layout = Layout(tiles, lots, width)
        if not small and width <= _WIDEST_CUT and rows <= plan.slab_rows:
            source = max(plan.least_source, 1 << (rows - 1).bit_length())
            layout = layout._replace(source=source + _WIDEST_CUT)
        for start in range(0, len(members), layout.capacity):
            yield layout, members[start : start + layout.capacity]


def value_launches(count: int, plan: Plan) -> Iterator[tuple[Layout, range]]:
    """The same for a kernel that reads no rows."""
    layout = Layout(1, 64, 0) if count <= 512 else Layout(plan.value_tiles, plan.value_lots, 0)
    for start in range(0, count, layout.capacity):
        yield layout, range(count)[start : start + layout.capacity]


def _buckets(sizes: Ints, widths: Ints) -> Iterator[tuple[int, Ints | range]]:
    if len(sizes) == 1:  # a caller with one lot would notice the sort
        yield int(widths[widths.searchsorted(sizes[0])]), range(1)
        return
    rungs = widths.searchsorted(sizes).astype(np.uint8)
    tally = np.bincount(rungs)
    used = np.flatnonzero(tally).tolist()
    order = np.argsort(rungs, kind="stable")
    stop = start = len(sizes)
    while used:
        width = int(widths[rung := used.pop()])
        start -= tally[rung]
        while used and tally[used[-1]] * (width - widths[used[-1]]) <= _MERGE_CELLS:
            start -= tally[used.pop()]
        yield width, order[start:stop]
        stop = start
