"""Put each lot's exact and right-censored rows in order of age, and count the units at risk."""

from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged, rows_of
from lotfit.data.ties import are_tied, with_ties_restored
from lotfit.declarations.arrays import Column, Floats, Ints, Mask
from lotfit.declarations.rows import is_failure


class Ordered(NamedTuple):
    """Equal rows are merged, and at one age failures come before suspensions."""

    lot: Ints  # each row's lot, counted from 0
    place: Ints  # its place in that lot
    time: Floats
    failed: Mask
    count: Floats  # type: ignore[assignment]
    at_risk: Floats  # this row's units, and all later ones

    def per_lot(self, values: Column, lots: int) -> Floats:
        return np.asarray(np.bincount(self.lot, values, lots), np.float64)


def places(sizes: Ints) -> Ints:
    """0, 1, ... for each of the sizes in turn."""
    return rows_of(np.zeros_like(sizes), sizes)


def running(combine: np.ufunc, values: Floats, place: Ints) -> Floats:
    """A running sum or product within each lot. Its rounding does not depend on other lots."""
    values, step = values.copy(), 1
    while step <= place.max(initial=0):
        values[step:] = np.where(
            place[step:] >= step, combine(values[step:], values[:-step]), values[step:]
        )
        step *= 2
    return values


def in_order(lots: Ragged) -> Ordered:
    """The rows of valid lots, in order. Ages that differ only by round-off count as equal."""
    rows = _in_exact_order(lots)
    earlier, later = rows.time[:-1], rows.time[1:]
    if np.any((rows.place[1:] > 0) & (earlier < later) & are_tied(earlier, later)):
        return _in_exact_order(with_ties_restored(lots))
    return rows


def _in_exact_order(lots: Ragged) -> Ordered:
    lot = np.repeat(np.arange(len(lots)), lots.sizes)
    rows = rows_of(lots.starts, lots.sizes)
    present = lots.filled("count")[rows] > 0
    lot, rows = lot[present], rows[present]
    # Positive floats sort as their bits do, which leaves room for the status at the end.
    key = (lots.time[rows].view(np.uint64) << np.uint64(1)) | ~is_failure(lots.status[rows])
    order = np.argsort(key)
    order = order[np.argsort(lot[order].astype(np.min_scalar_type(len(lots))), kind="stable")]
    key, rows = key[order], rows[order]
    heads = np.flatnonzero(np.append(True, (key[1:] != key[:-1]) | (lot[1:] != lot[:-1])))
    count = np.add.reduceat(lots.filled("count")[rows], heads)
    lot, rows = lot[heads], rows[heads]
    sizes = np.bincount(lot, minlength=len(lots))
    place = places(sizes)
    at_risk = running(np.add, count[::-1], (sizes[lot] - 1 - place)[::-1])[::-1]
    return Ordered(lot, place, lots.time[rows], is_failure(lots.status[rows]), count, at_risk)


def each_failure(rows: Ordered) -> tuple[Ints, Floats]:
    """For every failed unit in turn: its row, and the units at risk just before it."""
    repeats = np.where(rows.failed, rows.count, 0).astype(np.int64)
    row = np.repeat(np.arange(len(repeats)), repeats)
    return row, rows.at_risk[row] - places(repeats)


def median_ranks(rows: Ordered, row: Ints, at_risk: Floats) -> Floats:
    """The share failed at some failures, each given by its row and the units at risk before it.

    It is Benard's (rank - 0.3) / (units + 0.4), with Johnson's adjusted rank. Each failure shrinks
    units + 1 - rank by the factor at_risk / (at_risk + 1). Within a row those factors telescope,
    so counts need not be expanded.
    """

    def log_factor(gone: Floats, before: Floats) -> Floats:
        return -np.log1p(gone / (before + 1 - gone))

    through = running(np.add, log_factor(rows.count * rows.failed, rows.at_risk), rows.place)
    earlier = np.where(rows.place > 0, np.roll(through, 1), 0)[row]
    shrunk = earlier + log_factor(rows.at_risk[row] - at_risk + 1, rows.at_risk[row])
    units = rows.at_risk[row - rows.place[row]]
    return np.asarray((-(units + 1) * np.expm1(shrunk) - 0.3) / (units + 0.4))
