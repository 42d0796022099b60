"""What all workbooks share: choosing a sheet, and finding the table in it."""

from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.text.wording import counted
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.formats.delimited import HEAD_ROWS
from lotfit_service.files.formats.header_row import find_header
from lotfit_service.files.questions import Caution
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


class Sheet(NamedTuple):
    """A sheet's columns by their numbers from 0, each from its first row."""

    name: str
    texts: dict[int, pl.Series]
    exact: dict[int, pl.Series]  # as numbers, where they are such
    merged: Sequence[tuple[range, range]]  # the rows and the columns of each range
    hidden: Sequence[int]  # rows, counted from 1
    uncomputed: Container[int]  # the columns that have formulas without values
    counts_from_1904: bool


def table_in(sheet: Sheet, choices: Choices) -> Table:
    filled = [k for k, cells in sheet.texts.items() if cells.count()]
    if not filled:
        raise ValueError(f"sheet {sheet.name!r} is empty")
    head = list(zip(*(sheet.texts[k][:HEAD_ROWS].fill_null("") for k in filled), strict=True))
    at, _ = find_header(head, choices)
    if at < 0 and len(filled) > 1:
        raise ValueError(
            f"sheet {sheet.name!r} has no header. Add one, such as `time` and `status`"
        )
    headers = ["time"] if at < 0 else [" ".join(cell.split()) for cell in head[at]]
    notes = [f"sheet {sheet.name!r}" + (f", with the header on row {at + 1}" if at > 0 else "")]
    notes += _fill_merged(sheet, at)
    table = Table(
        headers,
        [sheet.texts[k][at + 1 :] for k in filled],
        range(at + 2, len(sheet.texts[filled[0]]) + 1),
        line_word="Row",
        exact=[sheet.exact[k][at + 1 :] for k in filled],
        dots_may_group=True,
        notes=notes,
        counts_from_1904=sheet.counts_from_1904,
        title=" ".join(map(" ".join, head[: max(at, 0)])),
    )
    return _with_doubts(table, sheet, filled)


def _with_doubts(table: Table, sheet: Sheet, columns: list[int]) -> Table:
    named = zip(columns, table.headers, strict=True)
    table.uncomputed = frozenset(header for k, header in named if k in sheet.uncomputed)
    rows = np.flatnonzero(np.isin(table.lines, sheet.hidden))
    rows = rows[np.any([cells[rows].is_not_null() for cells in table.columns], axis=0)]
    if len(rows):
        text = (
            f"the sheet has {counted(len(rows), 'hidden row')}, from {table.place(rows[0])}, and "
        )
        table.doubts.append(Caution(text + "they count too. Delete any that are no units"))
    return table


def _fill_merged(sheet: Sheet, header: int) -> list[str]:
    """Give each row of a merged range its value, which is stored in the first cell only.

    A number holds for its columns too. Text across several is a remark, or a total's label.
    """
    copies: dict[tuple[int, int], dict[int, int]] = {}  # by columns to and from: rows to and from
    for rows, columns in sheet.merged:
        cells = sheet.exact.get(columns.start)
        if rows and columns and cells is not None and header < rows[0] < len(cells):
            rows = range(rows[0], min(rows.stop, len(cells)))
            for k in sheet.texts.keys() & (columns[:1] if cells[rows[0]] is None else columns):
                copies.setdefault((k, columns[0]), {}).update(dict.fromkeys(rows, rows[0]))
    for (k, source), pairs in copies.items():
        for each in (sheet.texts, sheet.exact):
            each[k] = each[k].scatter(
                sorted(pairs), each[source][[pairs[r] for r in sorted(pairs)]]
            )
    return ["a merged cell holds its value in each of its rows"] if copies else []
