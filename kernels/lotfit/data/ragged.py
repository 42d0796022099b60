"""Lots of unequal length, held as shared columns and a span of rows for each lot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lotfit.declarations.arrays import Bytes, Column, Floats, Ints, Mask
from lotfit.declarations.rows import (
    CLOCK,
    COVARIATE,
    DEFAULTS,
    FOR_FORECAST,
    LABELS,
    RENEWED_AT,
    UNIT,
)


@dataclass(frozen=True)
class Ragged:
    """Choosing some of the lots copies no rows, so each stage can work on its own share.

    Life data has the columns of `declarations.rows`. Other rows, such as ranked failures, name
    their own. Lots are *compact* when their rows follow one another and fill the columns.
    """

    columns: dict[str, Column]
    starts: Ints
    sizes: Ints
    index: Ints  # where each lot's result belongs
    kinds: Bytes  # of row in each lot; 0 until the lots are classified

    @classmethod
    def of(cls, sizes: Ints, **columns: Column) -> Self:
        """Compact lots."""
        starts, lots = sizes.cumsum() - sizes, len(sizes)
        return cls(columns, starts, sizes, np.arange(lots), np.zeros(lots, np.uint8))

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join compact parts."""
        names = {name for part in parts for name in part.columns}
        columns = {name: np.concatenate([part.filled(name) for part in parts]) for name in names}
        return cls.of(np.concatenate([part.sizes for part in parts]), **columns)

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, which: Mask | Ints) -> Self:
        if which.dtype == bool and which.all():
            return self
        starts, sizes = self.starts[which], self.sizes[which]
        return type(self)(self.columns, starts, sizes, self.index[which], self.kinds[which])

    @property
    def length(self) -> int:
        """Of the columns."""
        return len(next(iter(self.columns.values())))

    @property
    def time(self) -> Floats:
        return self.columns["time"]

    @property
    def status(self) -> Bytes:
        return self.columns["status"]

    def filled(self, name: str) -> Column:
        """A column, with its default in every row if it was left out."""
        if name in self.columns:
            return self.columns[name]
        if name.startswith(FOR_FORECAST):
            return self.filled(name.removeprefix(FOR_FORECAST))
        if name == RENEWED_AT:
            return np.zeros(self.length)
        if name in (*LABELS, UNIT):
            return np.broadcast_to(np.array("", object), self.length)
        return np.broadcast_to(np.nan if name in CLOCK else DEFAULTS[name], self.length)

    def having(self, *names: str) -> Self:
        """With just these columns."""
        return replace(self, columns={name: self.filled(name) for name in names})

    def named(self, prefix: str) -> list[str]:
        return [name for name in self.columns if name.startswith(prefix)]

    def unlabelled(self) -> Self:
        """Without modes, covariates and units' names, which no kernel reads."""
        return self.without(*LABELS, COVARIATE, UNIT)

    def undated(self) -> Self:
        """With the columns as a fit reads them: without dates, or units' names."""
        return self.without(*CLOCK, FOR_FORECAST, UNIT)

    def dated(self) -> Self:
        """With the columns as `forecast` reads them, and no others."""
        own = {
            name.removeprefix(FOR_FORECAST): self.columns[name] for name in self.named(FOR_FORECAST)
        }
        return replace(self, columns=self.unlabelled().without(FOR_FORECAST).columns | own)

    def without(self, *prefixes: str) -> Self:
        """Without the columns whose names begin so. If there are none, it is these lots."""
        kept = [name for name in self.columns if not name.startswith(prefixes)]
        return self if len(kept) == len(self.columns) else self.having(*kept)

    def span(self, start: int, stop: int) -> Self:
        """A run of compact lots, as a view of their rows alone."""
        sizes = self.sizes[start:stop]
        first = int(self.starts[start]) if len(sizes) else 0
        rows = slice(first, first + int(sizes.sum()))
        return self.of(sizes, **{name: column[rows] for name, column in self.columns.items()})

    def compacted(self) -> Self:
        """With a copy of these lots' rows alone."""
        rows = rows_of(self.starts, self.sizes)
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, starts=np.cumsum(self.sizes) - self.sizes)

    def spans(self, rows: int, rows_per_lot: int = 1) -> Iterator[tuple[int, int]]:
        """Cut into runs of at most `rows` rows, each lot charged `rows_per_lot` extra."""
        return runs(self.sizes + rows_per_lot, rows)

    def total(self, values: Column) -> Column:
        """Sum a value over the rows of each compact lot."""
        dtype = values.dtype
        if dtype.kind == "b":
            # The narrowest integer that holds any lot's total is several times faster than int64.
            values, dtype = values.view(np.uint8), np.min_scalar_type(self.sizes.max(initial=0))
        if self.sizes.all():
            return np.add.reduceat(values, self.starts, dtype=dtype)
        totals = np.zeros(len(self), dtype)
        filled = self.sizes > 0
        totals[filled] = np.add.reduceat(values, self.starts[filled], dtype=dtype)
        return totals


def runs(costs: Ints, budget: int) -> Iterator[tuple[int, int]]:
    """Cut into runs that cost at most `budget`. An item that costs more is a run of its own."""
    ends = np.cumsum(costs)
    start, done = 0, 0
    while start < len(ends):
        stop = max(start + 1, int(np.searchsorted(ends, done + budget, side="right")))
        yield start, stop
        start, done = stop, int(ends[stop - 1])


def rows_of(starts: Ints, sizes: Ints) -> Ints:
    """The row numbers of these spans, one span after another."""
    rows = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    rows += np.arange(len(rows))
    return rows
