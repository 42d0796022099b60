"""One sheet of an xlsx workbook."""

import html
import io
import re
import zipfile
import zlib
from xml.etree import ElementTree

import fastexcel
import polars as pl

from lotfit_service.files import sources
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.delimited import HEAD_ROWS
from lotfit_service.files.headers import find_header
from lotfit_service.files.table import Table

# The reader holds the whole rectangle around a sheet's cells, however few they are.
MOST_CELLS = 50_000_000
_NUMBER = re.compile(rb'<c (?![^>]*t="[^n])[^>]*>(<f[^v]*)?<v>')
_TEXTS = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="(?:s|str|inlineStr)"')
_ERRORS = re.compile(rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)".*?v>(#[^<]*)<', re.S)
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(data: bytes, choices: Choices) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            sources.check_size(size, sources.MOST_UNPACKED_BYTES, "unpacked bytes")
            sheets = _sheets(archive)
            name = _choose(sheets, choices.sheet)
            return _read_sheet(data, name, sheets[name][0], choices)
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, fastexcel.FastExcelError) as e:
        raise ValueError(f"it is a zip file, but not a sound xlsx workbook: {e}") from None


def _sheets(archive: zipfile.ZipFile) -> dict[str, tuple[bytes, bool]]:
    """Each sheet's XML, and whether it is visible."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    sheets = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        sheets[sheet.attrib["name"]] = xml, sheet.get("state", "visible") == "visible"
    return sheets


def _choose(sheets: dict[str, tuple[bytes, bool]], wanted: str | None) -> str:
    if wanted is not None:
        for name in sheets:
            if name.casefold().strip() == wanted.casefold().strip():
                return name
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return list(sheets)[int(wanted) - 1]
        raise ValueError(f"it has no sheet {wanted!r}. Give --sheet one of {listed(list(sheets))}")
    filled = [
        name for name, (xml, shown) in sheets.items() if shown and re.search(rb"[<:](v|is)>", xml)
    ]
    filled = [name for name in filled if _NUMBER.search(sheets[name][0])] or filled
    if len(filled) > 1:
        raise ValueError(f"sheets {listed(filled)} all hold data. Choose one with --sheet")
    if not filled:
        raise ValueError("it is empty")
    return filled[0]


def _read_sheet(data: bytes, name: str, xml: bytes, choices: Choices) -> Table:
    letters = set(re.findall(rb' r="([A-Z]+)\d+"[^>]*[^/]>', xml))
    last = re.match(rb'row [^>]*?r="(\d+)"', xml[max(xml.rfind(b"row r="), 0) :][:200])
    if letters and last:
        area = (max(map(_column_number, letters)) + 1) * int(last[1])
        sources.check_size(area, MOST_CELLS, "cells in a sheet")
    book = fastexcel.read_excel(data)
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    texts = sheet.to_polars().get_columns()
    if not texts:
        raise ValueError(f"sheet {name!r} is empty")
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    # The reader gives #N/A as an empty cell, which would pass for a default or an open end.
    left = sheet.selected_columns[0].absolute_index
    for mark, pattern in ((b't="e"', _ERRORS), (b"<f>", _UNCOMPUTED)):
        for column, row, text in pattern.findall(xml) if mark in xml else ():
            if 0 <= (k := _column_number(column) - left) < len(texts) and int(row) <= len(numbers):
                shown = html.unescape(text.decode())
                texts[k][int(row) - 1] = shown if pattern is _ERRORS else f"={shown}"
    head = list(zip(*(cells[:HEAD_ROWS].fill_null("") for cells in texts), strict=True))
    at, _ = find_header(head, choices)
    if at < 0 and len(texts) > 1:
        raise ValueError(f"sheet {name!r} has no header. Add one, such as `time` and `status`")
    exact = [cells[at + 1 :] for cells in _true_numbers(numbers, texts, xml, left)]
    return Table(
        ["time"] if at < 0 else [cell.strip() for cell in head[at]],
        [cells[at + 1 :] for cells in texts],
        range(at + 2, len(numbers) + 1),
        line_word="Row",
        exact=exact,
        dots_may_group=True,
        notes=[f"sheet {name!r}" + (f", with the header on row {at + 1}" if at > 0 else "")],
    )


def _true_numbers(
    numbers: pl.DataFrame, texts: list[pl.Series], xml: bytes, left: int
) -> list[pl.Series]:
    """The reader also makes numbers of booleans, and of text such as 12.000 that may mean 12000."""
    columns = [
        values.set(cells.is_in(["true", "false"]).fill_null(False), None)
        for values, cells in zip(numbers, texts, strict=True)
    ]
    if not any(cells.str.contains(r"^\s*\d{1,3}\.\d{3}\s*$").any() for cells in texts):
        return columns
    rows: dict[bytes, list[int]] = {}
    for letters, row in _TEXTS.findall(xml):
        rows.setdefault(letters, []).append(int(row) - 1)
    for letters, found in rows.items():
        if 0 <= (k := _column_number(letters) - left) < len(columns):
            columns[k] = columns[k].scatter([row for row in found if row < len(numbers)], None)
    return columns


def _column_number(letters: bytes) -> int:
    """A is 0, and AA is 26."""
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))) - 1
