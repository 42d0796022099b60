"""The cells of one file, before they are given any meaning."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from lotfit.data.names import spelled
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.text.statuses import BLANKS
from lotfit_service.files.questions import Question

SAMPLE_ROWS = 5000  # by which a column is judged
FEWEST_ROWS = 5  # from which its cells say anything
_DAYS_BEFORE_1904 = 1462


def made(role: str) -> str:
    """The header of a column that a layout adds. No file has one with a NUL."""
    return f"\0{role}"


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
    doubts: list[Question] = field(default_factory=list)  # that do not stop the reading
    partitions: frozenset[str] = frozenset()  # the headers of columns that its folders' names gave
    counts_from_1904: bool = False  # its day numbers, as old workbooks from a Mac do
    title: str = ""  # what stands above the header
    uncomputed: frozenset[str] = frozenset()  # the headers of columns with formulas but no values

    def text(self, column: int) -> pl.Series:
        """A column as text, in which the number 7 is never "7.0"."""
        cells = self.columns[column]
        try:
            return spelled(cells)
        except pl.exceptions.PolarsError:
            return pl.Series(
                [None if c is None else str(c) for c in cells.to_list()], dtype=pl.String
            )

    def dates(self, column: int) -> pl.Series:
        """A column as text, in which any day number counts from 1900."""
        cells = self.text(column)
        if not self.counts_from_1904:
            return cells
        moved = cells.str.replace(",", ".").cast(pl.Float64, strict=False) + _DAYS_BEFORE_1904
        return spelled(moved).zip_with(
            cells.str.contains(r"^\d{5}([.,]\d+)?$").fill_null(False), cells
        )

    def values(self, column: int) -> list[str]:
        """The different things that a column says, in lower case."""
        cells = self.text(column).unique().str.strip_chars().str.to_lowercase()
        return sorted(set(cells.drop_nulls()) - {""})

    def cells(self, column: int, rows: int | None = None) -> pl.Series:
        """A column, or its first rows, as text without spaces around it; "" where it is empty."""
        head = replace(self, columns=[self.columns[column][:rows]])
        return head.text(0).str.strip_chars().fill_null("")

    def sample(self, columns: Iterable[int]) -> pl.DataFrame:
        """The first rows of these columns, as text."""
        return pl.DataFrame({str(k): self.cells(k, SAMPLE_ROWS) for k in columns})

    def are_broken(self) -> Mask:
        return np.isin(self.lines, list(self.broken))

    def blanks(self, column: int) -> Mask:
        return self.cells(column).str.to_lowercase().is_in(BLANKS).to_numpy()

    def figures(self, column: int) -> Floats | None:
        """Roughly, the numbers in a column's first rows; None unless most of its cells are such."""
        cells = self.cells(column, SAMPLE_ROWS)
        filled = int((~cells.str.to_lowercase().is_in(BLANKS)).sum())
        cells = cells.str.normalize("NFKC").str.replace_all(r"[\s'\u2019]", "")
        grouped = r"^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$"
        dotted = cells.str.contains(r"^[1-9]\d{0,2}(\.\d{3})+(,\d+)?$") & self.dots_may_group
        plain = cells.str.replace_all(r"\.", "").zip_with(dotted, cells).str.replace(",", ".")
        plain = cells.str.replace_all(",", "").zip_with(cells.str.contains(grouped), plain)
        values = plain.cast(pl.Float64, strict=False)
        if self.exact is not None:
            values = self.exact[column][:SAMPLE_ROWS].fill_null(values)
        return values.to_numpy() if values.count() > 0.6 * filled else None

    def taken(self, rows: Ints | Mask) -> "Table":
        which = np.flatnonzero(rows) if rows.dtype == bool else rows
        lines = np.asarray(self.lines, np.int64)[which]
        kept = set(np.intersect1d(lines, list(self.broken)).tolist()) if self.broken else ()
        return replace(
            self,
            columns=[cells.gather(which) for cells in self.columns],
            exact=self.exact and [cells.gather(which) for cells in self.exact],
            lines=lines,
            broken={line: broken for line, broken in self.broken.items() if line in kept},
        )

    def without(self, used: Container[int]) -> "Table":
        """The other columns."""
        left = [k for k in range(len(self.headers)) if k not in used]
        exact = None if self.exact is None else [self.exact[k] for k in left]
        headers, columns = [self.headers[k] for k in left], [self.columns[k] for k in left]
        return replace(self, headers=headers, columns=columns, exact=exact)

    def copy(self) -> "Table":
        """For one attempt at reading, which may add to it or change it."""
        lists: dict[str, Any] = {
            name: [*getattr(self, name)] for name in ("headers", "columns", "notes", "doubts")
        }
        return replace(self, **lists, broken=dict(self.broken), exact=self.exact and [*self.exact])

    def add(self, header: str, cells: pl.Series) -> int:
        """Returns the new column's place."""
        self.headers.append(header)
        self.columns.append(cells)
        if self.exact is not None:
            nothing = pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
            self.exact.append(cells.cast(pl.Float64) if cells.dtype.is_numeric() else nothing)
        return len(self.headers) - 1

    def place(self, row: int) -> str:
        return f"{self.line_word.lower()} {self.lines[row]}"

    def require_computed(self, columns: Iterable[int]) -> None:
        for header in self.uncomputed.intersection(self.headers[k] for k in columns):
            raise ValueError(
                f"column {header!r} holds formulas that were never computed. Open the workbook in "
                "a spreadsheet program, and save it again"
            )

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
        keep |= self.are_broken()
        self.lines = lines[keep]
        self.columns = [cells.filter(keep) for cells in self.columns]
        self.exact = self.exact and [cells.filter(keep) for cells in self.exact]
