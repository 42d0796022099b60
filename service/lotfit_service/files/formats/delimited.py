"""CSV and its relatives. Polars reads a regular file, and Python's csv module an irregular one."""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.text.wording import counted
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.formats import sources
from lotfit_service.files.formats.header_row import find_header
from lotfit_service.files.roles.headers import is_datum
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import Broken, Table

HEAD_ROWS = 100
_HEAD_BYTES = 2**20
_SEPARATORS, _NO_SEPARATOR = ",;\t| ", "\x1f"
_AGES = Hint.TIME, Hint.LOWER, Hint.UPPER
# The index of its first line, its cells, and whether its quotes are sound.
Record = tuple[int, list[str], bool]


class _Split(NamedTuple):
    separator: str
    records: list[Record]
    header: int
    known: int  # the columns that the header explains
    alike: float  # the share of the rows that are as wide as it


def read_delimited(data: bytes, choices: Choices) -> Table:
    head = data[:_HEAD_BYTES].decode(errors="ignore").split("\n")[: 4 * HEAD_ROWS]
    separator, records, at = _sniff(head, choices)
    headers = ["time"] if at < 0 else [cell.strip() for cell in records[at][1]]
    sources.check_size(len(headers), sources.MOST_COLUMNS, "columns")
    if len(headers) > 1 and _has_row_names(records[max(at, 0) :], head):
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
    found = list(filter(None, (_split_by(each, lines, choices) for each in _SEPARATORS)))
    found = [
        each for each in found if each.separator != " " or (len(found) == 1 and _is_table(each))
    ]
    best = max(found, key=lambda each: (each.known, each.alike), default=None)
    # One column, in which a comma can only be part of a number.
    records = list(islice(_records(lines, _NO_SEPARATOR), HEAD_ROWS))
    at, known = find_header([cells for _, cells, _ in records], choices)
    if (
        best is not None
        and (best.known, best.alike) > (0, 0)
        and (best.known or not known or best.separator == " ")
    ):
        return best.separator, best.records, best.header
    if at < 0:
        _check_bare_column(records, choices)
    return _NO_SEPARATOR, records, at


def _split_by(separator: str, lines: Sequence[str], choices: Choices) -> _Split | None:
    """The first lines as this separator splits them, unless it clearly is not theirs."""
    records = list(islice(_records(lines, separator), HEAD_ROWS))
    at, known = find_header([cells for _, cells, _ in records], choices)
    if at < 0 or (width := len(records[at][1])) < 2:
        return None
    widths = np.array([len(cells) for _, cells, _ in records[at + 1 :] if "".join(cells).strip()])
    if 2 * (widths > 1).sum() < len(widths):
        return None  # only a title or a header holds this character
    return _Split(
        separator, records, at, known, float(np.mean(widths == width)) if len(widths) else 1.0
    )


def _is_table(split: _Split) -> bool:
    """Whether spaces part columns, and not just a header's words or a number's thousands."""
    return split.known > 1 or (split.alike == 1 and len(split.records[split.header][1]) > 3)


def _check_bare_column(records: Sequence[Record], choices: Choices) -> None:
    if not (cells := [row[0] for _, row, _ in records if row and row[0].strip()]):
        raise ValueError("it is empty")
    # With no header, 15,1 is as likely to be an age and a status.
    pairs = [cell.strip() for cell in cells if "," in cell]
    are_codes = pairs and all(cell.endswith((",0", ",1")) for cell in pairs)
    is_unclear = choices.decimal is None and (len(pairs) == len(cells) or are_codes)
    if is_unclear or 2 * sum(map(is_datum, cells)) <= len(cells):
        raise ValueError(
            f"it has no header, and begins {listed(cells[:1])}. Put each unit on a line of its "
            "own, under a header such as `time,status`; or, for one column of numbers with commas "
            "in them, give --decimal"
        )


def _has_row_names(records: Sequence[Record], lines: Sequence[str]) -> bool:
    """R's write.table numbers the rows or quotes their names, and gives that column no header."""
    rows = [cells for _, cells, _ in records[1:] if cells]
    names = [row[0] for row in rows if len(row) == len(records[0][1]) + 1]
    are_quoted = all(lines[line].startswith('"') for line, cells, _ in records if cells)
    are_numbered = names == [str(k + 1) for k in range(len(rows))]
    return (are_numbered or (are_quoted and len(set(names)) == len(rows))) and any(
        row[-1] for row in rows
    )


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
    if not quoted and separator == "," and choices.decimal != "comma" and not choices.start_date:
        # Parsing numbers as they are read saves making text of them first.
        texts = {name.casefold() for name in (*choices.lot, choices.status or "")}
        ages = [
            k
            for k, name in enumerate(headers)
            if hint_of(name) in _AGES and name.casefold() not in texts
        ]
        with contextlib.suppress(pl.exceptions.PolarsError):
            frame = read(kinds | dict.fromkeys(map(str, ages), pl.Float64))
    frame = read(kinds) if frame is None else frame
    if not _is_line_for_row(data, body, separator, frame, quoted):
        return None
    return Table(headers, frame.get_columns(), range(skip + 1, skip + 1 + len(frame)))


def _is_line_for_row(
    data: bytes, body: int, separator: str, frame: pl.DataFrame, quoted: bool
) -> bool:
    """Whether each line from the byte `body` on has become one whole row."""
    if quoted and (
        data.count(b"\n", body) + (not data.endswith(b"\n")) != len(frame)
        or data.find(separator.encode() + b' "', body) >= 0
        or data.find(b'\n "', body) >= 0
    ):
        return False
    if frame.width == 1 or not frame[:, -1].has_nulls():
        return True
    # Polars pads a short line without a word, so account for every separator.
    found = data.count(separator.encode(), body)
    for cells in frame.select(pl.col(pl.String)) if quoted else ():
        found -= int(cells.str.count_matches(separator, literal=True).sum())
    empty = len(re.compile(rb"\n(?=\n)").findall(data, max(body - 1, 0)))
    return found == (frame.width - 1) * (len(frame) - empty)


def _read_irregular(data: bytes, separator: str, skip: int, headers: list[str]) -> Table:
    lines, width = data.decode().split("\n")[skip:], len(headers)
    records = [r for r in _records(lines, separator, width) if "".join(r[1]).strip() or not r[2]]
    columns = [
        pl.Series([row[k] if k < len(row) else None for _, row, _ in records], dtype=pl.String)
        for k in range(width)
    ]
    broken = {}
    for line, cells, sound in _misfits(records, headers, separator):
        fault = f"{counted(len(cells), 'cell')}, but the header has {width}"
        cause = f"{listed([lines[line]])} has {fault if sound else 'a stray quote'}. Mend the line."
        broken[skip + line + 1] = Broken(cause, cells)
    numbers = np.array([skip + line + 1 for line, _, _ in records], np.int64)
    return Table(headers, columns, numbers, broken=broken)


def _misfits(records: Sequence[Record], headers: list[str], separator: str) -> Iterator[Record]:
    """The records that do not split into the header's columns."""
    width, widths = len(headers), Counter(len(cells) for _, cells, _ in records)
    # Some programs leave off, or add, empty cells at the end. In a few lines it is damage.
    trims = separator != " " and 2 * sum(n for w, n in widths.items() if w < width) > len(records)
    for line, cells, sound in records:
        size = len(cells)
        is_trimmed = size < width and (trims or not any(headers[size:]))
        is_padded = size > width and 2 * widths[size] > len(records) and not any(cells[width:])
        if not (sound and (size == width or is_trimmed or is_padded)):
            yield line, cells, sound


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
        yield at, *_alone(line, separator)
        at += 1


def _alone(line: str, separator: str) -> tuple[list[str], bool]:
    """The cells of a line that is no strict CSV, and whether its quotes are sound all the same."""
    if line.count('"') % 2 == 0:  # such as with a space after the closing quote
        with contextlib.suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True)), True
    return line.replace('"', "").split(separator), False
