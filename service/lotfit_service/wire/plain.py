"""The plain form: one message for each lot and each estimate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lotfit.columns import COVARIANCE
from lotfit.fits import Fits
from lotfit.lots import Lots
from lotfit.ragged import Ragged
from lotfit.status import MISSING, Status
from lotfit.types import Column
from lotfit_service.v1 import lotfit_pb2 as pb

_FIELDS = frozenset(pb.Estimate.DESCRIPTOR.fields_by_name)


def decode_lots(lots: Sequence[pb.Lot]) -> Lots:
    times: list[Any] = [np.empty(0)]
    names = []
    runs: list[int] = []
    rows: list[pb.Row] = []
    for lot in lots:
        failures, suspensions, own = lot.failure_times, lot.suspension_times, lot.rows
        names.append(lot.lot)
        runs += (len(failures), len(suspensions), len(own))
        times += (np.asarray(failures), np.asarray(suspensions))
        if own:
            rows += own
            times.append([row.time for row in own])
    kinds = np.tile(np.array([Status.FAILED, Status.RIGHT, MISSING], np.uint8), len(names))
    lengths = np.array(runs, np.int64)
    columns = {"time": np.concatenate(times), "status": np.repeat(kinds, lengths)}
    if rows:
        _add_rows(columns, rows)
    sizes = lengths.reshape(-1, 3).sum(axis=1)
    return Lots._of(Ragged.of(sizes, **columns), np.array(names, dtype=object))


def _add_rows(columns: dict[str, Column], rows: list[pb.Row]) -> None:
    places = columns["status"] == MISSING
    statuses = [row.status for row in rows]
    if strangers := set(statuses) - {MISSING, *Status}:
        raise ValueError(f"a row has the status {min(strangers)}, which is no Status")
    columns["status"][places] = statuses

    def add(name: str, default: float, values: list[Any]) -> None:
        if any(value != default and value is not default for value in values):
            columns[name] = np.full(len(places), default)
            columns[name][places] = values

    add("count", 1.0, [row.count if row.HasField("count") else 1 for row in rows])
    add("entry", 0.0, [row.entry for row in rows])
    uppers = [row.time_upper if row.HasField("time_upper") else math.nan for row in rows]
    add("time_upper", math.nan, uppers)


def encode_fits(fits: Fits, first_index: int, estimates: Any) -> None:
    """Append to a repeated Estimate field."""
    own = {name: values for name, values in fits._columns.items() if name in _FIELDS}
    added = {name: values for name, values in fits._columns.items() if name not in _FIELDS}
    fields = {name: _cells(values) for name, values in own.items()}
    fields["lot"] = fits["lot"].tolist()
    fields["index"] = list(range(first_index, first_index + len(fits)))
    fields["outcome"] = fits._outcomes.tolist()
    if COVARIANCE[0] in fields:
        fields["covariance"] = [
            None if shape is None else (shape, both, both, scale)
            for shape, both, scale in zip(*(fields[name] for name in COVARIANCE), strict=True)
        ]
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
