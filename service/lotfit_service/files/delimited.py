"""CSV and its relatives. Polars reads a regular file, and Python's csv module an irregular one."""

import codecs
import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import polars as pl

from lotfit_service.files import sources
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.header_row import find_header
from lotfit_service.files.headers import is_datum, role_of
from lotfit_service.files.table import Broken, Table

HEAD_ROWS = 100
_HEAD_BYTES = 2**20
_SEPARATORS = ",;\t| "
# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAYS = re.compile("[\udc80-\udcff]+")
# The index of its first line, its cells, and whether its quotes are sound.
Record = tuple[int, list[str], bool]


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """Any text as UTF-8 with plain line ends, and notes on what had to be assumed."""
    notes = []
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and 4 * (head := data[:4096]).count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None:
                raise ValueError(f"it is not {encoding} ({error}). Check --encoding") from None
            text = _STRAYS.sub(_as_cp1252, data.decode(errors="surrogateescape"))
            notes.append("not UTF-8, so read as cp1252; if names look wrong, give --encoding")
        data = text.replace("\ufeff", "").encode()
    if b"\0" in data[:4096]:
        raise ValueError(
            "it is not text, gzip, Parquet or a workbook. If it is text, give --encoding"
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), notes  # DOS's mark for the end of a file


def _as_cp1252(strays: re.Match[str]) -> str:
    """Only the bytes that are not UTF-8, since a file may have been joined from both kinds."""
    try:
        return strays[0].encode(errors="surrogateescape").decode("cp1252")
    except UnicodeError:
        raise ValueError("it is not UTF-8. Name its code page with --encoding") from None


def read_delimited(data: bytes, choices: Choices) -> Table:
    head = data[:_HEAD_BYTES].decode(errors="ignore").split("\n")[: 4 * HEAD_ROWS]
    separator, records, at = _sniff(head, choices)
    headers = ["time"] if at < 0 else [cell.strip() for cell in records[at][1]]
    sources.check_size(len(headers), sources.MOST_COLUMNS, "columns")
    below = [cells for _, cells, _ in records[at + 1 :] if cells]
    quoted = all(head[line].startswith('"') for line, cells, _ in records[max(at, 0) :] if cells)
    if len(headers) > 1 and _has_row_names(below, len(headers), quoted):
        headers.insert(0, "")
    skip = 0 if at < 0 else records[at][0] + 1 + "".join(records[at][1]).count("\n")
    # Short lines are padded. Counting them all is worth its time only if a sample says so.
    sample = np.frombuffer(data, np.uint8)[::61]
    if 61 * np.count_nonzero(sample == ord("\n")) * len(headers) > sources.room_for(len(data)) / 2:
        sources.check_size(data.count(b"\n") * len(headers), sources.room_for(len(data)), "cells")
    table = None
    if separator != " ":
        with contextlib.suppress(pl.exceptions.PolarsError):
            table = _read_regular(data, separator, skip, headers, choices)
    table = table or _read_irregular(data, separator, skip, headers)
    table.dots_may_group = separator in ";\t|"
    table.title = "\n".join(head[: max(skip - 1, 0)])
    if at < 0:
        table.notes.append("a bare column of numbers")
    elif any("".join(cells).strip() for _, cells, _ in records[:at]):
        table.notes.append(f"the header is on line {records[at][0] + 1}; skipped what is above it")
    return table


def _sniff(lines: Sequence[str], choices: Choices) -> tuple[str, list[Record], int]:
    """The separator, the first records, and which is the header; -1 for a bare column."""
    best, best_merit = None, (0, 0.0)
    for separator in _SEPARATORS:
        records = list(islice(_records(lines, separator), HEAD_ROWS))
        at, known = find_header([cells for _, cells, _ in records], choices)
        if at < 0 or (width := len(records[at][1])) < 2:
            continue
        widths = [len(cells) for _, cells, _ in records[at + 1 :] if "".join(cells).strip()]
        if widths and 2 * sum(n > 1 for n in widths) < len(widths):
            continue  # only a title or a header holds this character
        alike = sum(n == width for n in widths) / len(widths) if widths else 1.0
        if separator == " " and (best is not None or known < 2):
            continue
        if best is None or (known, alike) > best_merit:
            best, best_merit = (separator, records, at), (known, alike)
    # One column, in which a comma can only be part of a number.
    records = list(islice(_records(lines, "\x1f"), HEAD_ROWS))
    rows = [cells for _, cells, _ in records]
    at, known = find_header(rows, choices)
    if best is not None and (best_merit[0] or not known):
        return best
    cells = [row[0] for row in rows[at + 1 :] if row and row[0].strip()]
    if at < 0 and not cells:
        raise ValueError("it is empty")
    # With no header, 15,1 is as likely to be an age and a status.
    pairs = [cell.strip() for cell in cells if "," in cell]
    codes = pairs and all(cell.endswith((",0", ",1")) for cell in pairs)
    commas = at < 0 and choices.decimal is None and (len(pairs) == len(cells) or codes)
    if (at < 0 and 2 * sum(map(is_datum, cells)) <= len(cells)) or commas:
        raise ValueError(
            f"it has no header, and begins {listed(cells[:1])}. Add one, such as `time,status`; "
            "or, for one column of numbers with commas in them, give --decimal"
        )
    return "\x1f", records, at


def _has_row_names(rows: Sequence[Sequence[str]], width: int, quoted: bool) -> bool:
    """R's write.table numbers the rows or quotes their names, and gives that column no header."""
    numbered = all(len(row) == width + 1 and row[0] == str(k) for k, row in enumerate(rows, 1))
    named = quoted and len({row[0] for row in rows if len(row) == width + 1}) == len(rows)
    return (numbered or named) and any(row[-1] for row in rows)


def _read_regular(
    data: bytes, separator: str, skip: int, headers: list[str], choices: Choices
) -> Table | None:
    """None unless it is certain that every row is one line with all of its cells."""
    kinds: dict[str, type[pl.DataType]] = {str(k): pl.String for k in range(len(headers))}

    def read(schema: dict[str, type[pl.DataType]]) -> pl.DataFrame:
        return pl.read_csv(
            data, has_header=False, separator=separator, skip_lines=skip, schema=schema
        )

    body = 0
    for _ in range(skip):
        body = data.find(b"\n", body) + 1 or len(data)
    quoted = data.find(b'"', body) >= 0
    frame = None
    # Polars panics if it meets a lone quote where it expects a number.
    if (
        not quoted
        and separator == ","
        and choices.decimal != "comma"
        and choices.start_date is None
    ):
        # Parsing numbers as they are read saves making text of them first.
        texts = {name.casefold() for name in (*choices.lot, choices.status or "")}
        numeric = {
            str(k): pl.Float64
            for k, header in enumerate(headers)
            if role_of(header) in ("time", "lower", "upper") and header.casefold() not in texts
        }
        with contextlib.suppress(pl.exceptions.PolarsError):
            frame = read(kinds | numeric)
    frame = read(kinds) if frame is None else frame
    if quoted and (
        data.count(b"\n", body) + (not data.endswith(b"\n")) != len(frame)
        or data.find(separator.encode() + b' "', body) >= 0
        or data.find(b'\n "', body) >= 0
    ):
        return None
    if len(headers) > 1 and frame[:, -1].has_nulls():
        # Polars pads a short line without a word, so account for every separator.
        found = data.count(separator.encode(), body)
        if quoted:
            found -= sum(
                int(cells.str.count_matches(separator, literal=True).sum())
                for cells in frame.select(pl.col(pl.String))
            )
        empty = len(re.compile(rb"\n(?=\n)").findall(data, max(body - 1, 0)))
        if found != (len(headers) - 1) * (len(frame) - empty):
            return None
    return Table(headers, frame.get_columns(), range(skip + 1, skip + 1 + len(frame)))


def _read_irregular(data: bytes, separator: str, skip: int, headers: list[str]) -> Table:
    lines, width = data.decode().split("\n")[skip:], len(headers)
    records = [r for r in _records(lines, separator, width) if "".join(r[1]).strip() or not r[2]]
    widths = Counter(len(cells) for _, cells, _ in records)
    # Some programs leave off, or add, empty cells at the end. In a few lines it is damage.
    trims = separator != " " and 2 * sum(n for w, n in widths.items() if w < width) > len(records)
    broken = {}
    for line, cells, sound in records:
        size = len(cells)
        if sound and (
            size == width
            or (size < width and (trims or not any(headers[size:])))
            or (size > width and 2 * widths[size] > len(records) and not any(cells[width:]))
        ):
            continue
        fault = f"{size} cell{'s' * (size != 1)}, but the header has {width}"
        cause = f"{listed([lines[line]])} has {fault if sound else 'a stray quote'}. Mend the line."
        broken[skip + line + 1] = Broken(cause, cells)
    columns = [
        pl.Series(
            [cells[k] if k < len(cells) else None for _, cells, _ in records], dtype=pl.String
        )
        for k in range(width)
    ]
    numbers = np.array([skip + line + 1 for line, _, _ in records], np.int64)
    return Table(headers, columns, numbers, broken=broken)


def _records(lines: Sequence[str], separator: str, width: int | None = None) -> Iterator[Record]:
    """Split lines into cells. A stray quote costs its own line, and never swallows the next."""
    at = 0
    while at < len(lines):
        line = lines[at].strip() if separator == " " else lines[at]
        if '"' not in line:
            yield at, line.split(None if separator == " " else separator) if line else [], True
            at += 1
            continue
        onward = (lines[k] + "\n" if k > at else line + "\n" for k in range(at, len(lines)))
        reader = csv.reader(onward, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            cells = None
        if cells is not None and (reader.line_num == 1 or width in (None, len(cells))):
            yield at, cells, True
            at += reader.line_num
            continue
        try:
            if sound := line.count('"') % 2 == 0:  # such as a space after the closing quote
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            sound = False
        yield at, cells if sound and cells else line.replace('"', "").split(separator), sound
        at += 1
