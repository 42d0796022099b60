"""One sheet of an xls workbook, as Excel 97 to 2003 saved them."""

import io
from typing import Any

import polars as pl
import xlrd

from lotfit_service.files import sheets
from lotfit_service.files.choices import Choices
from lotfit_service.files.table import Table

_LONGEST_DURATION = 9000  # days. Excel tells a duration from a date only by its format


def read_old_workbook(data: bytes, choices: Choices) -> Table:
    try:
        book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=io.StringIO())
    except Exception as error:  # it raises all kinds for a damaged file
        raise ValueError(f"it is a damaged xls workbook, or has a password: {error}") from None
    name = sheets.choose_sheet({each.name: _holds(each) for each in book.sheets()}, choices.sheet)
    sheet, texts, exact = book.sheet_by_name(name), [], []
    for k in sorted(
        {k for row in range(sheet.nrows) for k, kind in enumerate(sheet.row_types(row)) if kind}
    ):
        cells = [
            sheet.cell(row, k) if k < sheet.row_len(row) else xlrd.empty_cell
            for row in range(sheet.nrows)
        ]
        lasts = all(c.value < _LONGEST_DURATION for c in cells if c.ctype == xlrd.XL_CELL_DATE)
        texts.append(
            pl.Series([_text(cell, book.datemode, lasts) for cell in cells], dtype=pl.String)
        )
        exact.append(
            pl.Series(
                [c.value if c.ctype == xlrd.XL_CELL_NUMBER else None for c in cells],
                dtype=pl.Float64,
            )
        )
    return sheets.table_in(name, texts, exact, choices)


def _holds(sheet: Any) -> int:
    kinds = {kind for row in range(sheet.nrows) for kind in sheet.row_types(row)}
    if sheet.visibility or not any(kinds):
        return sheets.EMPTY
    return sheets.NUMBERS if kinds & {xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE} else sheets.WORDS


def _text(cell: Any, calendar: int, lasts: bool) -> str | None:
    match cell.ctype:
        case xlrd.XL_CELL_DATE if lasts:
            return sheets.as_clock(86400 * cell.value)
        case xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(cell.value, calendar))
        case xlrd.XL_CELL_NUMBER:
            return repr(cell.value).removesuffix(".0")
        case xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value)).lower()
        case xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    return str(cell.value) or None
