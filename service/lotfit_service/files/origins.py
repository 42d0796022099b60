"""Where each row was read, and what the reader found wrong with it, for invalid lots' messages.

Pickles of `Lots` in format 1 hold these classes and `Broken`, so their names and fields must stay.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Ints, Mask
from lotfit_service.files.choices import listed
from lotfit_service.files.table import Broken


@dataclass
class Origin:
    """Describes the rows of one file. Messages are made only for the rows that need one."""

    lines: Ints | range
    line_word: str
    broken: dict[int, Broken]
    file: str | None = None  # only when there are several
    order: Ints | None = None  # the file's rows, lot by lot
    faults: list[tuple[Mask, str, dict[str, pl.Series]]] = field(default_factory=list)

    def __call__(self, row: int) -> tuple[str, str]:
        row = row if self.order is None else int(self.order[row])
        line = int(self.lines[row])
        place = f"{self.line_word} {line}" + (f" of {self.file}" if self.file else "")
        if line in self.broken:
            return place, self.broken[line].cause
        for mask, cause, columns in self.faults:
            if mask[row]:
                cells = {role: listed([(c[row] or "").strip()]) for role, c in columns.items()}
                return place, cause.format(**cells)
        return place, ""


@dataclass
class JoinedOrigin:
    """Describes the rows of several files."""

    parts: list[Origin]
    starts: Ints  # of each file's rows
    order: Ints | None

    def __call__(self, row: int) -> tuple[str, str]:
        row = row if self.order is None else int(self.order[row])
        part = int(np.searchsorted(self.starts, row, "right")) - 1
        return self.parts[part](row - int(self.starts[part]))


class Locator:
    """Only receives the fields of a pickle in format 1, whose `describe` is one of the above."""
