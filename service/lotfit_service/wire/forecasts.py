"""A forecast's summary and its tables of periods and backtests, on the wire."""

import math
from typing import Any

import numpy as np

from lotfit import Outcome
from lotfit.declarations import dated
from lotfit.declarations.dated import Tables
from lotfit.declarations.options import Options
from lotfit_service.v1 import lotfit_pb2 as pb


def encode_forecast(summary: dict[str, Any], tables: Tables) -> pb.ForecastResponse:
    """The first answer to a forecast, which has all but the lots."""
    fields = _present(summary | {"outcome": Outcome[summary["outcome"].upper()]})
    rows: dict[str, Any] = {
        title: [
            _present(dict(zip(table, row, strict=True)))
            for row in zip(*(column.tolist() for column in table.values()), strict=True)
        ]
        for title, table in tables.items()
    }
    rows["record"] = [
        row | {"held": bool(row["held"])} if "held" in row else row for row in rows["record"]
    ]
    return pb.ForecastResponse(summary=fields, **rows)


def decode_forecast(
    message: pb.ForecastResponse, options: Options
) -> tuple[dict[str, Any], Tables]:
    """The reverse of `encode_forecast`."""
    summary = {name: _value(message.summary, name) for name in dated.summary_keys(options)}
    summary["outcome"] = Outcome(message.summary.outcome).name.lower()
    return summary, {
        title: {
            name: np.array([_value(row, name) for row in getattr(message, title)], empty.dtype)
            for name, empty in columns.items()
        }
        for title, columns in dated.empty_tables(options).items()
    }


def _present(values: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in values.items() if not (isinstance(v, float) and math.isnan(v))}


def _value(message: Any, name: str) -> Any:
    """A field's value, or NaN if it is absent."""
    may_be_absent = message.DESCRIPTOR.fields_by_name[name].has_presence
    return math.nan if may_be_absent and not message.HasField(name) else getattr(message, name)
