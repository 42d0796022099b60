"""The plain form: one message for each lot and each estimate."""

import math
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lotfit import Fits, Lots
from lotfit.data.ragged import Ragged, runs
from lotfit.declarations.arrays import Column
from lotfit.declarations.columns import COVARIANCE, OTHER_TYPES
from lotfit.declarations.rows import CLOCK, COVARIATE, DEFAULTS, MISSING, Status
from lotfit.declarations.terms import as_level
from lotfit.hosting import make_lots, table_in
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import columnar

_NUMBERS = {field.name: field.number for field in pb.Estimate.DESCRIPTOR.fields}
_LISTS = ("failure_times", "suspension_times", "rows")
_STATUSES = np.array([Status.FAILED, Status.RIGHT, MISSING], np.uint8)  # of those
_MAPS = ("covariates", "factors")
_LEVEL = "level:"  # before a covariate's name, while it may yet prove to be text
_ABSENT = {"time": 0.0, "status": 0, **DEFAULTS, **dict.fromkeys(CLOCK, math.nan), "mode": ""}
# A step of decoding holds the GIL for a millisecond or so at a time.
_STEP_BYTES, _STEP_MESSAGES = 1 << 17, 1 << 13
_SHORT_BYTES = 1 << 12


def decode_lots(
    lots: Sequence[bytes], covariates: Collection[str], check_rows: Callable[[int], None]
) -> Generator[None, None, Lots]:
    """From unparsed `Lot`s, in short steps. Other covariates than these are passed over.

    `check_rows` is told how many rows have been seen, before any are built.
    """
    if len(lots) == 1 and len(lots[0]) < _SHORT_BYTES and not covariates:
        lot = pb.Lot.FromString(lots[0])
        if not lot.rows:
            check_rows(len(lot.failure_times) + len(lot.suspension_times))
            return _lone_lot(lot)
    names: list[Column] = [np.empty(0, object)]
    lengths: list[Column] = [np.empty((0, len(_LISTS)), np.int64)]
    ages: dict[str, list[Column]] = {name: [] for name in _LISTS[:2]}
    tables, seen = [], 0
    for some in _steps(lots):
        fields = columnar.read(some, pb.Lot.DESCRIPTOR)
        names.append(fields["lot"].last("") if "lot" in fields else np.full(len(some), "", object))
        lengths.append(counts := np.zeros((len(some), len(_LISTS)), np.int64))
        for k, name in enumerate(_LISTS):
            if name in fields:
                counts[:, k] = fields[name].counts
                ages.get(name, []).append(fields[name].values)
        check_rows(seen := seen + int(counts.sum()))
        rows = fields["rows"].values if "rows" in fields else ()
        for first in range(0, len(rows), _STEP_MESSAGES):
            tables.append(_table(list(rows[first : first + _STEP_MESSAGES]), covariates))
            yield
        yield
    counts = np.concatenate(lengths)
    status = np.tile(_STATUSES, len(counts)).repeat(counts.ravel())
    columns: dict[str, Column] = {"time": np.zeros(seen), "status": status}
    for code, parts in zip(_STATUSES, ages.values(), strict=False):
        if parts:
            columns["time"][status == code] = np.concatenate(parts)
    columns |= {COVARIATE + name: np.full(seen, math.nan) for name in covariates}
    if tables:
        yield from _add_rows(columns, tables)
    return make_lots(Ragged.of(counts.sum(axis=1), **columns), np.concatenate(names))


def _lone_lot(lot: pb.Lot) -> Lots:
    """A monitor's usual request, which would notice the general way."""
    failures, suspensions = lot.failure_times[:], lot.suspension_times[:]
    status = _STATUSES.repeat([len(failures), len(suspensions), 0])
    time = np.array(failures + suspensions, float)
    rows = Ragged.of(np.array([len(time)]), time=time, status=status)
    return make_lots(rows, np.array([lot.lot], object))


def _steps(messages: Any) -> Iterator[Sequence[bytes]]:
    for first in range(0, len(messages), _STEP_MESSAGES):
        some = list(messages[first : first + _STEP_MESSAGES])
        if len(some) == 1 or sum(map(len, some)) <= _STEP_BYTES:
            yield some
        else:
            sizes = np.fromiter(map(len, some), np.int64, len(some))
            yield from (some[start:stop] for start, stop in runs(sizes, _STEP_BYTES))


def _table(rows: Sequence[bytes], covariates: Collection[str]) -> dict[str, Column]:
    """The status, and the other columns that some `Row` has."""
    fields = columnar.read(rows, pb.Row.DESCRIPTOR, skip=() if covariates else _MAPS)
    table = {name: fields[name].last(value) for name, value in _ABSENT.items() if name in fields}
    status = table.get("status", np.zeros(len(rows))).astype(np.int32)
    if len(strangers := status[(status < 0) | (status > max(Status))]):
        raise ValueError(f"a row has the status {strangers[0]}, which is no Status")
    table["status"] = status.astype(np.uint8)
    for name, prefix, absent in zip(_MAPS, (COVARIATE, _LEVEL), (0.0, ""), strict=True):
        if name in fields:
            entry = pb.Row.DESCRIPTOR.fields_by_name[name].message_type
            pairs = columnar.read(fields[name].values[:], entry)
            owners = np.arange(len(rows)).repeat(fields[name].counts)
            keys = pairs["key"].last("") if "key" in pairs else np.full(len(owners), "")
            values = pairs["value"].last(absent) if "value" in pairs else None
            for covariate in covariates:
                if (own := keys == covariate).any():
                    table[prefix + covariate] = column = _blank(prefix, len(rows))
                    column[owners[own]] = absent if values is None else values[own]
    for name in [name for name, column in table.items() if column.dtype == object]:
        table[name] = np.array([text.strip() for text in table[name]], object)
    return {name: column for name, column in table.items() if not _says_nothing(name, column)}


def _says_nothing(name: str, column: Column) -> bool:
    if name in DEFAULTS:
        return np.array_equal(column, _blank(name, len(column)), equal_nan=True)
    return column.dtype == object and not any(column)


def _blank(name: str, rows: int) -> Column:
    if name == "mode" or name.startswith(_LEVEL):
        return np.full(rows, "", object)
    return np.full(rows, _ABSENT.get(name, math.nan))


def _add_rows(columns: dict[str, Column], tables: list[dict[str, Column]]) -> Iterator[None]:
    places, start = np.flatnonzero(columns["status"] == MISSING), 0
    for table in tables:
        own = places[start : (start := start + len(table["status"]))]
        for name, values in table.items():
            if name not in columns:
                columns[name] = _blank(name, len(columns["time"]))
            columns[name][own] = values
        yield
    # A covariate is numbers, unless some row has it as a factor.
    for name in [name for name in columns if name.startswith(_LEVEL)]:
        texts, name = columns.pop(name), COVARIATE + name.removeprefix(_LEVEL)
        numbered = (texts == "") & ~np.isnan(columns[name])
        texts[numbered] = [as_level(number) for number in columns[name][numbered].tolist()]
        columns[name] = texts


def encode_fits(fits: Fits, first_index: int) -> bytes:
    """The field `estimates`, which every kind of response has in the same place."""
    if not len(fits):
        return b""
    _, outcomes, columns, _, unlisted = table_in(fits)
    floats, parameters = tuple(c for c in columns if c not in OTHER_TYPES), fits.parameter_names
    tags, sources, deciding = _doubles(floats, parameters)
    numbers = np.array([columns[name] for name in floats]).T
    others = {name: columns[name] for name in OTHER_TYPES if name in columns}
    whole = {name: values for name, values in others.items() if values.dtype != object}
    whole |= {"index": np.arange(first_index, first_index + len(fits)), "outcome": outcomes}
    parts = [columnar.integers(_NUMBERS[name], values) for name, values in whole.items()]
    parts.append(columnar.doubles(tags, numbers[:, sources], ~np.isnan(numbers)[:, deciding]))
    names = [columnar.delimited(_NUMBERS["parameter_names"], n.encode()) for n in parameters]
    ends = [b"".join(names) if len(names) > 2 else b""] * len(fits)
    texts = {name: values for name, values in others.items() if values.dtype == object}
    if "remarks" in unlisted:  # whether or not they were asked for as a column
        texts["remarks"] = unlisted["remarks"]
    for name, values in (texts | {"lot": fits["lot"]}).items():
        for lot, text in enumerate(values.tolist()):
            if text:
                ends[lot] += columnar.delimited(_NUMBERS[name], text.encode())
    return columnar.write(pb.FitResponse.DESCRIPTOR, "estimates", *parts, ends)


@lru_cache(maxsize=64)
def _doubles(
    columns: tuple[str, ...], parameters: tuple[str, ...]
) -> tuple[tuple[bytes, ...], Column, Column]:
    """For each double of an estimate: its tag, its column, and the one that it is absent with."""
    found = [
        (columnar.double_tag(_NUMBERS[name]), name, name)
        if name in _NUMBERS
        else (columnar.entry_tag(_NUMBERS["values"], name), name, name)
        for name in columns
    ]
    matrices = {"covariance": parameters[:2], "full_covariance": parameters * (len(parameters) > 2)}
    for field, names in matrices.items() if COVARIANCE[0] in columns else ():
        tag = columnar.header(_NUMBERS[field], 8 * len(names) ** 2)
        for i, j in np.ndindex(len(names), len(names)):
            name = f"var_{names[i]}" if i == j else f"cov_{names[min(i, j)]}_{names[max(i, j)]}"
            found.append((tag if i == j == 0 else b"", name, COVARIANCE[0]))
    tags, *names_of = zip(*found, strict=True)
    places = {name: place for place, name in enumerate(columns)}
    sources, deciding = (np.array([places[name] for name in each]) for each in names_of)
    return tags, sources, deciding
