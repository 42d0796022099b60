"""Sum a fleet's rows into its Lexis table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lotfit.data.histories import Histories
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints
from lotfit.models import lexis
from lotfit.pipeline.fleet.lexis.grid import BINS, PERIODS, Grid
from lotfit.runtime.device import Device
from lotfit.runtime.workers import in_parallel

# A long lot is cut into pieces, whose tables add up. So one width of kernel serves every fleet.
_PIECE_ROWS = 128
# These many go to a worker at a time, which keeps their tables in its cache.
_PIECES_AT_ONCE, _INTERVALS_AT_ONCE = 256, 512


class Intervals(NamedTuple):
    """The failures that are known only to lie between two ages. Equal rows are merged."""

    lot: Ints
    units: Floats
    crossings: Any  # a sparse matrix, (intervals, cells): one unit's exposure within the interval


class Table(NamedTuple):
    """The likelihood needs only the totals of the failures, and not their cells."""

    exposure: Floats  # (lots, bins, periods), of the ages that units are known to have survived
    by_lot: Floats  # exact failures
    by_effect: Floats  # the same in each bin, and then in each period
    intervals: Intervals | None

    @property
    def failures(self) -> Floats:
        """Each lot's, with those in intervals."""
        if self.intervals is None:
            return self.by_lot
        return self.by_lot + np.bincount(self.intervals.lot, self.intervals.units, len(self.by_lot))


def table_of(devices: Sequence[Device], fleet: Histories, grid: Grid) -> Table:
    """The table of the lots' exposures and failures on this grid."""
    exact = fleet.failed & (fleet.upper == fleet.time)
    pieces, owners = _pieces(fleet, grid, exact)
    exposure = np.zeros((fleet.lots, BINS, PERIODS))

    def add_up(first: int) -> tuple[Floats, Floats]:
        """Fill in the lots that begin among some pieces.

        Returns the failures by effect, and the first piece's lot's exposure, which is left to the
        caller because that lot may have begun with another worker.
        """
        some = pieces.span(first, first + _PIECES_AT_ONCE)
        device = devices[first // _PIECES_AT_ONCE % len(devices)].roomy
        tables, by_age, by_period = device.over_rows(lexis.table, some, grid.cells(len(some)))
        lots, begins = np.unique(owners[first : first + len(some)], return_index=True)
        if len(lots) < len(some):
            tables = np.add.reduceat(tables, begins)
        exposure[lots[1:]] = tables[1:]
        return np.append(by_age.sum(axis=0), by_period.sum(axis=0)), tables[0].copy()

    firsts = range(0, len(pieces), _PIECES_AT_ONCE)
    by_effect, of_first_lots = zip(*in_parallel(add_up, firsts), strict=True)
    np.add.at(exposure, owners[::_PIECES_AT_ONCE], of_first_lots)
    intervals = _intervals(devices[0], fleet, grid) if (fleet.failed & ~exact).any() else None
    return Table(exposure, fleet.by_lot(exact), np.sum(by_effect, axis=0), intervals)


def _pieces(fleet: Histories, grid: Grid, exact: Any) -> tuple[Ragged, Ints]:
    """The rows as the kernel takes them, in short pieces, and the lot of each piece."""
    sizes = np.bincount(fleet.lot, minlength=fleet.lots)
    owners = np.repeat(np.arange(fleet.lots), -(-sizes // _PIECE_ROWS))
    place_in_lot = np.arange(len(owners)) - np.searchsorted(owners, owners)
    lengths = np.minimum(sizes[owners] - place_in_lot * _PIECE_ROWS, _PIECE_ROWS)
    until = fleet.time
    if grid.rounding:  # a unit that failed within a step lasted half of it, on average
        until = np.maximum(until - exact * grid.rounding / 2, (fleet.entry + until) / 2)
    ages = {"entry": fleet.entry, "until": until, "time": fleet.time}
    ages["today"] = grid.as_of - fleet.start
    columns = {name: column / grid.last for name, column in ages.items()}
    return Ragged.of(lengths, count=fleet.count, failures=fleet.count * exact, **columns), owners


def _intervals(device: Device, fleet: Histories, grid: Grid) -> Intervals:
    """The fleet's interval failures, with the cells that each crosses."""
    from scipy import sparse

    rows = fleet.failed & (fleet.upper > fleet.time)
    ages = np.array([fleet.time[rows], fleet.upper[rows], grid.as_of - fleet.start[rows]])
    keys = np.vstack([ages / grid.last, fleet.lot[rows]])
    order = np.lexsort(keys)
    firsts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
    *distinct, lot = keys[:, order[firsts]]

    def crossings(first: int) -> Any:
        some = tuple(each[first : first + _INTERVALS_AT_ONCE] for each in distinct)
        cells = device.over_values(lexis.crossing, some, grid.cells(len(some[0])))
        return sparse.csr_array(cells.reshape(len(cells), -1))

    parts = in_parallel(crossings, range(0, len(lot), _INTERVALS_AT_ONCE))
    units = np.add.reduceat(fleet.count[rows][order], firsts)
    return Intervals(lot.astype(np.int64), units, sparse.vstack(parts, format="csr"))
