"""One sheet of an xls workbook, as Excel 97 to 2003 saved them."""

import io
import struct
from typing import Any

import polars as pl
import xlrd

from lotfit_service.files.choices import Choices
from lotfit_service.files.formats import sheets
from lotfit_service.files.table import Table

_LONGEST_DURATION = 9000  # days. Excel tells a duration from a date only by its format
_EMPTY = xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK
_BEGINS, _ENDS, _FORMULA = 0x0809, 0x000A, 0x0006  # kinds of record
_FORMULA_RECORD = struct.Struct("<5H8s")
_NO_VALUES = bytes(8), b"\x03\0\0\0\0\0\xff\xff"


def read_old_workbook(data: bytes, choices: Choices) -> Table:
    quiet: dict[str, Any] = {"logfile": io.StringIO()}
    try:
        # Merged cells and hidden rows are part of the formatting.
        book = xlrd.open_workbook(
            file_contents=data, ragged_rows=True, formatting_info=True, **quiet
        )
        file = xlrd.compdoc.CompDoc(data, **quiet)
        records = file.get_named_stream("Workbook") or file.get_named_stream("Book")
    except Exception as error:  # it raises all kinds for a damaged file
        raise ValueError(f"it is a damaged xls workbook, or has a password: {error}") from None
    name = sheets.choose_sheet({each.name: _holds(each) for each in book.sheets()}, choices.sheet)
    sheet, texts, exact = book.sheet_by_name(name), {}, {}
    for k in range(sheet.ncols):
        rows = range(sheet.nrows)
        cells = [sheet.cell(r, k) if k < sheet.row_len(r) else xlrd.empty_cell for r in rows]
        if any(cell.ctype not in _EMPTY for cell in cells):
            texts[k], exact[k] = _column(cells, book.datemode)
    merged = [(range(*each[:2]), range(*each[2:])) for each in sheet.merged_cells]
    hidden = [row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden]
    uncomputed = _uncomputed(records, sheet.number)
    found = sheets.Sheet(name, texts, exact, merged, hidden, uncomputed, bool(book.datemode))
    return sheets.table_in(found, choices)


def _column(cells: list[Any], calendar: int) -> tuple[pl.Series, pl.Series]:
    """The cells as text, and as numbers where they are such."""
    lasts = all(c.value < _LONGEST_DURATION for c in cells if c.ctype == xlrd.XL_CELL_DATE)
    numbers = [cell.value if cell.ctype == xlrd.XL_CELL_NUMBER else None for cell in cells]
    texts = [_text(cell, calendar, lasts) for cell in cells]
    return pl.Series(texts, dtype=pl.String), pl.Series(numbers, dtype=pl.Float64)


def _uncomputed(records: bytes, sheet: int) -> set[int]:
    """The sheet's columns of formulas, if no formula of the workbook has a value but 0 or "".

    xlrd gives only the values. Each record is its kind and its length, and then its data.
    """
    at, depth, part, columns = 0, 0, -2, set()  # the first part is the workbook's own
    while at + _FORMULA_RECORD.size <= len(records):
        kind, length, _, column, _, value = _FORMULA_RECORD.unpack_from(records, at)
        part += kind == _BEGINS and depth == 0
        depth += (kind == _BEGINS) - (kind == _ENDS)
        if kind == _FORMULA and value not in _NO_VALUES:
            return set()
        if kind == _FORMULA and part == sheet:
            columns.add(column)
        at += 4 + length
    return columns


def _holds(sheet: Any) -> int:
    kinds = {kind for row in range(sheet.nrows) for kind in sheet.row_types(row)}
    if sheet.visibility or kinds <= set(_EMPTY):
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
