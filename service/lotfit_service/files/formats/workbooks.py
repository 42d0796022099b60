"""One sheet of an xlsx workbook."""

import html
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

import fastexcel
import polars as pl

from lotfit_service.files.choices import Choices
from lotfit_service.files.formats import sheets, sources
from lotfit_service.files.table import Table

_CELL = re.compile(rb"<(?:\w+:)?c(?:\s[^>]*?\br\s*=\s*[\"']([A-Za-z]*)(\d*)[^>]*|\s[^>]*|)(?<!/)>")
_ROW = re.compile(rb"<(?:\w+:)?row(?:\s[^>]*?\br\s*=\s*[\"'](\d+))?[\s\"'/>]")
_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})([1-9]\d{0,6})"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row(?=[^>]*\shidden="(?:1|true)")[^>]*?\sr="(\d{1,7})"')
_EARLY_DATE = r"^(1899|19[01]\d|192[0-4])-\d\d-\d\d "  # how a duration comes out
_NUMBER = re.compile(rb'<c (?![^>]*t="[^n])[^>]*>(<f[^v]*)?<v>')
_TEXTS = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="(?:s|str|inlineStr)"')
_ERRORS = re.compile(rb'<(?:\w+:)?c (?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)".*?v>(#[^<]*)<', re.S)
# Programs that write a formula without computing it leave its value out, or store 0.
_FORMULA = re.compile(
    rb'<c r="([A-Z]+)\d+"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^<]*</f>)'
    rb"(?:<v>([^<]*)</v>|<v ?/>)?</c>"
)


def read_workbook(data: bytes, choices: Choices) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            sources.check_size(size, sources.MOST_UNPACKED_BYTES, "unpacked bytes")
            found = _sheets(archive)
            name = sheets.choose_sheet({k: _holds(*v) for k, v in found.items()}, choices.sheet)
            sheet = _read_sheet(data, name, found[name][0], archive.read("xl/workbook.xml"))
            return sheets.table_in(sheet, choices)
    except (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, fastexcel.FastExcelError) as e:
        raise ValueError(f"it is a zip file, but not a sound xlsx workbook: {e}") from None


def _sheets(archive: zipfile.ZipFile) -> dict[str, tuple[bytes, bool]]:
    """Each sheet's XML, and whether it is visible."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[value] for key, value in sheet.items() if key.endswith("}id"))
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        found[sheet.attrib["name"]] = xml, sheet.get("state", "visible") == "visible"
    return found


def _holds(xml: bytes, visible: bool) -> int:
    if not (visible and re.search(rb"[<:](v|is)>", xml)):
        return sheets.EMPTY
    return sheets.NUMBERS if _NUMBER.search(xml) else sheets.WORDS


def _area(xml: bytes) -> int:
    """At least that of the rectangle from A1 around the filled cells."""
    places = _CELL.findall(xml)
    width = max(map(_column_number, {letters.upper() for letters, _ in places}), default=0) + 1
    height = max((int(row[:12] or 0) for _, row in places), default=0)
    if any(not letters for letters, _ in places):  # such a cell follows the one before it
        rows = _ROW.split(xml)
        height = max([height, *(int(row[:12]) for row in rows[1::2] if row)]) + rows[1::2].count(
            None
        )
        width += max(len(re.findall(rb"<(?:\w+:)?c[\s/>]", row)) for row in rows[::2])
    return width * height


def _read_sheet(data: bytes, name: str, xml: bytes, book: bytes) -> sheets.Sheet:
    sources.check_size(_area(xml), sources.MOST_SHEET_CELLS, "cells in a sheet")
    load = partial(fastexcel.read_excel(data).load_sheet, name, header_row=None, skip_rows=0)
    sheet = load(dtypes="string")
    if not (texts := sheet.to_polars().get_columns()):
        raise ValueError(f"sheet {name!r} is empty")
    left = sheet.selected_columns[0].absolute_index
    del sheet
    exact = _true_numbers(load(dtypes="float").to_polars(), texts, xml, left)
    # The reader gives #N/A as an empty cell, which would pass for a default or an open end.
    for column, row, text in _ERRORS.findall(xml) if b't="e"' in xml else ():
        if 0 <= (k := _column_number(column) - left) < len(texts) and int(row) <= len(texts[k]):
            texts[k][int(row) - 1] = html.unescape(text.decode())
    for k, cells in enumerate(texts):
        texts[k] = _with_durations(cells, partial(load, dtypes="duration", use_columns=[k]))
    merged = [
        (range(int(top) - 1, int(bottom)), range(_column_number(a), _column_number(b) + 1))
        for a, top, b, bottom in (_MERGED.findall(xml) if b"mergeCell" in xml else ())
    ]
    return sheets.Sheet(
        name,
        dict(enumerate(texts, left)),
        dict(enumerate(exact, left)),
        merged,
        list(map(int, _HIDDEN.findall(xml))) if b"hidden=" in xml else [],
        _uncomputed(xml, is_stale=bool(re.search(rb'fullCalcOnLoad="(1|true)"', book))),
        counts_from_1904=bool(re.search(rb'date1904="(1|true)"', book)),
    )


def _with_durations(cells: pl.Series, load: Callable[[], fastexcel.ExcelSheet]) -> pl.Series:
    """A column of durations comes out as dates soon after 1900. `load` gets them as they are."""
    dated = cells.str.contains(r"^\d{4}-\d\d-\d\d ").sum() if cells.count() else 0
    if not dated or dated != (early := cells.str.contains(_EARLY_DATE).fill_null(False)).sum():
        return cells
    spans = load().to_polars().to_series().filter(early)
    return cells.scatter(early.arg_true(), [sheets.as_clock(s.total_seconds()) for s in spans])


def _uncomputed(xml: bytes, is_stale: bool) -> set[int]:
    values: dict[int, set[bytes]] = {}
    for column, value in _FORMULA.findall(xml) if b"<f" in xml else ():
        values.setdefault(_column_number(column), set()).add(value)
    return {k for k, found in values.items() if b"" in found or (is_stale and found == {b"0"})}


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
