"""What all workbooks share: choosing a sheet, and finding the table in it."""

from collections.abc import Mapping, Sequence

import polars as pl

from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.delimited import HEAD_ROWS
from lotfit_service.files.header_row import find_header
from lotfit_service.files.table import Table

EMPTY, WORDS, NUMBERS = range(3)  # what a sheet holds. A hidden one counts as empty


def choose_sheet(sheets: Mapping[str, int], wanted: str | None) -> str:
    if wanted is not None:
        for name in sheets:
            if name.casefold().strip() == wanted.casefold().strip():
                return name
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return list(sheets)[int(wanted) - 1]
        raise ValueError(f"it has no sheet {wanted!r}. Give --sheet one of {listed(list(sheets))}")
    if (most := max(sheets.values(), default=EMPTY)) == EMPTY:
        raise ValueError("it is empty")
    if len(filled := [name for name, holds in sheets.items() if holds == most]) > 1:
        raise ValueError(f"sheets {listed(filled)} all hold data. Choose one with --sheet")
    return filled[0]


def as_clock(seconds: float) -> str:
    """A duration, as `notations` reads it."""
    minutes, rest = divmod(round(seconds, 3), 60)
    return f"{int(minutes // 60)}:{int(minutes % 60):02}:{rest:06.3f}"


def table_in(
    name: str, texts: Sequence[pl.Series], exact: Sequence[pl.Series], choices: Choices
) -> Table:
    """From a sheet's columns, each from row 1: as text, and as numbers where they are such."""
    filled = [k for k, cells in enumerate(texts) if cells.count()]
    if not filled:
        raise ValueError(f"sheet {name!r} is empty")
    texts, exact = [texts[k] for k in filled], [exact[k] for k in filled]
    head = list(zip(*(cells[:HEAD_ROWS].fill_null("") for cells in texts), strict=True))
    at, _ = find_header(head, choices)
    if at < 0 and len(texts) > 1:
        raise ValueError(f"sheet {name!r} has no header. Add one, such as `time` and `status`")
    return Table(
        ["time"] if at < 0 else [" ".join(cell.split()) for cell in head[at]],
        [cells[at + 1 :] for cells in texts],
        range(at + 2, len(texts[0]) + 1),
        line_word="Row",
        exact=[cells[at + 1 :] for cells in exact],
        dots_may_group=True,
        notes=[f"sheet {name!r}" + (f", with the header on row {at + 1}" if at > 0 else "")],
        title=" ".join(cell for row in head[: max(at, 0)] for cell in row),
    )
