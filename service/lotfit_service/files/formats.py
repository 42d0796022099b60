"""Tell a file's format from its content, and get its cells."""

import io
import json
import re
from typing import Any

import numpy as np
import polars as pl

from lotfit_service.files import delimited, sources, tidying
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.table import Broken, Table

# Numbers keep their spelling, so that they meet the same rules as in any other file.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def read_table(path: str, choices: Choices) -> Table:
    data = sources.read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        from lotfit_service.files.workbooks import read_workbook

        table = read_workbook(data, choices)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        from lotfit_service.files.old_workbooks import read_old_workbook

        table = read_old_workbook(data, choices)
    elif choices.sheet is not None:
        raise ValueError("it is not a workbook, so --sheet does not apply")
    elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        table = _read_parquet(data)
    else:
        data, notes = delimited.to_utf8(data, choices.encoding)
        is_json = re.match(rb'\s*\[\s*\{\s*"|([^\n]{0,200}\n){0,3}\s*\{\s*"[^"]*"\s*:', data)
        table = _read_json(data.decode()) if is_json else delimited.read_delimited(data, choices)
        table.notes += notes
    table = tidying.tidied(table)
    for header, value in sources.partitions(path).items() if path != "-" else ():
        if header not in table.headers:
            table.add(header, pl.repeat(value, len(table.lines), dtype=pl.String, eager=True))
    return table


def _read_parquet(data: bytes) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        cells = scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        sources.check_size(cells, sources.MOST_CELLS, "cells")
        frame = scan.collect()
        # A long text is stored once however many rows repeat it, but not once it is read.
        lengths = [
            pl.col(pl.String).str.len_bytes().cast(pl.Int64).sum(),
            pl.selectors.categorical().cat.len_bytes().cast(pl.Int64).sum(),
            pl.selectors.enum().cat.len_bytes().cast(pl.Int64).sum(),
        ]
        size = sum(total.item() for total in frame.select(lengths))
        sources.check_size(size, sources.MOST_TEXT_BYTES, "bytes of text")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise ValueError(f"the Parquet data is damaged or cut short: {error}") from None
    return Table(frame.columns, frame.get_columns(), range(1, len(frame) + 1), line_word="Row")


def _read_json(text: str) -> Table:
    """JSON Lines, or one array of objects."""
    records: dict[int, dict[str, Any]] = {}
    broken = {}
    if is_array := text.lstrip().startswith("["):
        try:
            records = dict(enumerate(_JSON.decode(text), 1))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not valid JSON: {error}") from None
        if not all(isinstance(record, dict) for record in records.values()):
            raise ValueError("the JSON array must hold one object for each row")
    for number, line in enumerate(() if is_array else text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            record = _JSON.decode(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            cause = f"{listed([line])} is not a JSON object. Mend the line."
            record, broken[number] = {}, Broken(cause, re.findall(r':\s*"?([^",}]*)', line))
        records[number] = record
    keys = list(dict.fromkeys(key for record in records.values() for key in record))
    if not keys:
        raise ValueError("it is not JSON Lines, which has one whole object on each line")
    sources.check_size(len(keys), sources.MOST_COLUMNS, "columns")
    sources.check_size(len(keys) * len(records), sources.room_for(len(text)), "cells")
    columns = [
        pl.Series(
            [None if (v := r.get(key)) is None else str(v) for r in records.values()],
            dtype=pl.String,
        )
        for key in keys
    ]
    lines = np.array(list(records), np.int64)
    return Table(keys, columns, lines, "Record" if is_array else "Line", broken)
