"""The cells of one file, before they are given any meaning."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.hosting import Ints


class Broken(NamedTuple):
    """A line that does not split into the header's columns."""

    cause: str
    cells: Sequence[str]


@dataclass
class Table:
    """Columns go by position, because headers may be blank or repeated."""

    headers: list[str]
    columns: list[pl.Series]
    lines: Ints | range  # where each row begins, counting from 1
    line_word: str = "Line"
    broken: dict[int, Broken] = field(default_factory=dict)  # by line
    # A spreadsheet's numbers at full precision, which their text does not have.
    exact: list[pl.Series] | None = None
    # Whether this kind of file may come from a place where 1.234 is a whole number.
    dots_may_group: bool = False
    notes: list[str] = field(default_factory=list)

    def text(self, column: int) -> pl.Series:
        """A column as text, in which the number 7 is never "7.0"."""
        cells = self.columns[column]
        if cells.dtype.is_float():
            return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        try:
            return cells.cast(pl.String)
        except pl.exceptions.PolarsError:
            return pl.Series(
                [None if c is None else str(c) for c in cells.to_list()], dtype=pl.String
            )

    def values(self, column: int) -> list[str]:
        """The different things that a column says, in lower case."""
        cells = self.text(column).unique().str.strip_chars().str.to_lowercase()
        return sorted(set(cells.drop_nulls()) - {""})

    def drop_filler(self) -> None:
        """Leave out empty rows, and the header where joining files has repeated it."""
        rows = None
        for header, cells in zip(self.headers, self.columns, strict=True):
            if cells.dtype == pl.String:
                # Comparing is much cheaper than stripping, and rules out nearly every row.
                maybe = ((cells < "!") | (cells == header)).fill_null(True)
            else:
                maybe = cells.is_null()
            rows = maybe if rows is None else rows & maybe
            if not rows.any():
                return
        assert rows is not None
        found = rows.arg_true()
        texts = [
            self.text(k)[found].str.strip_chars().fill_null("") for k in range(len(self.headers))
        ]
        empty = np.all([(text == "").to_numpy() for text in texts], axis=0)
        again = np.all([(t == h).to_numpy() for t, h in zip(texts, self.headers, strict=True)], 0)
        if (again & ~empty).any():
            self.notes.append("skipped the repeats of the header")
        lines = np.asarray(self.lines)
        keep = np.ones(len(lines), bool)
        keep[found.to_numpy()[empty | again]] = False
        keep |= np.isin(lines, list(self.broken))
        self.lines = lines[keep]
        self.columns = [cells.filter(keep) for cells in self.columns]
        self.exact = self.exact and [cells.filter(keep) for cells in self.exact]
