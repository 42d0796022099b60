"""The cells of JSON Lines, or of one array of objects."""

import json
import re
from typing import Any

import numpy as np
import polars as pl

from lotfit_service.files.choices import listed
from lotfit_service.files.formats import sources
from lotfit_service.files.table import Broken, Table

# Numbers keep their spelling, so that they meet the same rules as in any other file.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
Records = dict[int, dict[str, Any]]  # by line, or by place in the array


def is_json(data: bytes) -> bool:
    return bool(re.match(rb'\s*\[\s*\{\s*"|([^\n]{0,200}\n){0,3}\s*\{\s*"[^"]*"\s*:', data))


def read_json(text: str) -> Table:
    is_array = text.lstrip().startswith("[")
    records, broken = (_array(text), {}) if is_array else _lines(text)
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


def _array(text: str) -> Records:
    try:
        records = dict(enumerate(_JSON.decode(text), 1))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    if not all(isinstance(record, dict) for record in records.values()):
        raise ValueError("the JSON array must hold one object for each row")
    return records


def _lines(text: str) -> tuple[Records, dict[int, Broken]]:
    records, broken = {}, {}
    for number, line in enumerate(text.split("\n"), 1):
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
    return records, broken
