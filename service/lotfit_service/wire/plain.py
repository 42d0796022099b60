"""The plain form: one message for each lot and each estimate."""

import math
from array import array
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from lotfit import Fits, Lots
from lotfit.hosting import (
    COVARIANCE,
    COVARIATE,
    DEFAULTS,
    MISSING,
    ROW_COLUMNS,
    Column,
    Mask,
    Ragged,
    Status,
    as_level,
    make_lots,
    table_in,
)
from lotfit_service.v1 import lotfit_pb2 as pb

_FIELDS = frozenset(pb.Estimate.DESCRIPTOR.fields_by_name)
_ROW = np.dtype([(name, "f8") for name in ROW_COLUMNS])
_SHORT = 200  # ages. Fewer are quicker to fetch as a list than as an array


def count_lots(lots: Sequence[pb.Lot]) -> int:
    return len(lots)


def count_rows(lots: Sequence[pb.Lot]) -> int:
    return sum(len(lot.failure_times) + len(lot.suspension_times) + len(lot.rows) for lot in lots)


def decode_lots(lots: Sequence[pb.Lot], covariates: Collection[str] = ()) -> Lots:
    """Other covariates than these are passed over."""
    times, tables, names = array("d"), [], []
    runs: list[int] = []
    modes: list[str] = []
    for lot in lots:
        failures, suspensions, rows = lot.failure_times, lot.suspension_times, lot.rows
        names.append(lot.lot)
        runs += (len(failures), len(suspensions), len(rows))
        for ages in (failures, suspensions):
            if len(ages) < _SHORT:
                times.fromlist(ages[:])
            else:
                times.frombytes(np.asarray(ages, np.float64).tobytes())
        if rows:
            tables.append(np.fromiter(map(_row, rows), _ROW, len(rows)))
            modes += [row.mode.strip() for row in rows]
            times.frombytes(tables[-1]["time"].tobytes())
    kinds = np.frombuffer(bytes([Status.FAILED, Status.RIGHT, MISSING]) * len(names), np.uint8)
    lengths = np.array(runs, np.int64)
    columns: dict[str, Column] = {
        "time": np.array(times, np.float64),
        "status": kinds.repeat(lengths),
    }
    if any(modes):
        columns["mode"] = np.full(len(times), "", object)
        columns["mode"][columns["status"] == MISSING] = modes
    for name in covariates:
        every = [row for lot in lots for row in lot.rows]
        columns[COVARIATE + name] = _covariate(name, every, columns["status"] == MISSING)
    if tables:
        _add_rows(columns, np.concatenate(tables))
    sizes = lengths.reshape(-1, 3).sum(axis=1)
    return make_lots(Ragged.of(sizes, **columns), np.array(names, dtype=object))


def _row(row: pb.Row) -> tuple[float, ...]:
    upper = row.time_upper if row.HasField("time_upper") else math.nan
    return row.time, row.status, row.count if row.HasField("count") else 1, upper, row.entry


def _covariate(name: str, rows: Sequence[pb.Row], places: Mask) -> Column:
    """Numbers, unless some row has it as a factor. Ages that are no `Row` have it blank."""
    cells = [row.factors.get(name) or row.covariates.get(name, math.nan) for row in rows]
    column: Column = np.full(len(places), math.nan)
    if any(isinstance(cell, str) for cell in cells):
        column = np.full(len(places), "", object)
        cells = [
            c.strip() if isinstance(c, str) else "" if math.isnan(c) else as_level(c) for c in cells
        ]
    column[places] = cells
    return column


def _add_rows(columns: dict[str, Column], table: Column) -> None:
    places = columns["status"] == MISSING
    if len(strangers := table["status"][(table["status"] < 0) | (table["status"] > max(Status))]):
        raise ValueError(f"a row has the status {strangers[0]:.0f}, which is no Status")
    columns["status"][places] = table["status"]
    for name, default in DEFAULTS.items():
        if not np.array_equal(table[name], np.full(len(table), default), equal_nan=True):
            columns[name] = np.full(len(places), default)
            columns[name][places] = table[name]


def encode_fits(fits: Fits, first_index: int, estimates: Any) -> None:
    """Append to a repeated Estimate field."""
    _, outcomes, columns = table_in(fits)
    own = {name: values for name, values in columns.items() if name in _FIELDS}
    added = {name: values for name, values in columns.items() if name not in _FIELDS}
    fields = {name: _cells(values) for name, values in own.items()}
    fields["lot"] = fits["lot"].tolist()
    fields["index"] = list(range(first_index, first_index + len(fits)))
    fields["outcome"] = outcomes.tolist()
    if COVARIANCE[0] in fields:
        fields["covariance"] = [
            None if shape is None else (shape, both, both, scale)
            for shape, both, scale in zip(*(fields[name] for name in COVARIANCE), strict=True)
        ]
    if len(names := fits.parameter_names) > 2:
        fields["parameter_names"] = [names] * len(fits)
        matrices = fits.full_covariance.reshape(len(fits), len(names) ** 2).tolist()
        fields["full_covariance"] = [None if math.isnan(m[0]) else m for m in matrices]
    if added:
        fields["values"] = [
            {name: cell for name, cell in zip(added, cells, strict=True) if cell is not None}
            for cells in zip(*map(_cells, added.values()), strict=True)
        ]
    for cells in zip(*fields.values(), strict=True):
        estimates.add(**dict(zip(fields, cells, strict=True)))


def _cells(values: Column) -> list[Any]:
    """Python values, with None, which protobuf reads as absent, for NaN."""
    cells: list[Any] = values.tolist()
    if values.dtype.kind == "f" and any(map(math.isnan, cells)):
        return [None if math.isnan(cell) else cell for cell in cells]
    return cells
