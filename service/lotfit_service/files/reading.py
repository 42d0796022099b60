"""Read life data from a file."""

import sys
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from lotfit.lots import Lots


def read_lots(
    source: str | Path,
    *,
    time: str | None = None,
    status: str | None = None,
    lot: str | Sequence[str] | None = None,
    count: str | None = None,
    time_upper: str | None = None,
    entry: str | None = None,
    failed_value: str | None = None,
) -> Lots:
    """Read a CSV or Parquet file; "-" is standard input. The keywords name columns."""
    data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    try:
        is_parquet = data.startswith(b"PAR1")
        table = pl.read_parquet(data) if is_parquet else pl.read_csv(data, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"cannot read {source}: {error}") from None

    def column(role: str, name: str | None) -> pl.Series | None:
        if (name or role) in table.columns:
            return table[name or role]
        if name or role == "time":
            raise ValueError(f"{source} has no column {name or role!r}: name one with --{role}")
        return None

    def numbers(role: str, name: str | None, blank: float | None = None) -> pl.Series | None:
        if (cells := column(role, name)) is None:
            return None
        values = cells.cast(pl.Float64, strict=False)
        # A cell that is no number must spoil its lot, even in a column where a blank is fine.
        return values if blank is None else values.set(cells.is_null(), blank).fill_null(-1)

    words = column("status", status)
    if words is None and set(table.columns) - {"lot", "time", "count", "entry"}:
        raise ValueError(f"{source} has no column 'status': name one with --status")
    failed = None if words is None or failed_value is None else words.cast(str) == failed_value
    keys = [column("lot", name) for name in ([lot] if isinstance(lot, str) else lot or [""])]
    return Lots(
        numbers("time", time),
        failed=failed,
        status=words if failed is None else None,
        lot=None if keys[0] is None else pl.select(pl.concat_str(keys, separator="/")).to_series(),
        count=numbers("count", count, blank=1),
        time_upper=numbers("time_upper", time_upper),
        entry=numbers("entry", entry, blank=0),
    )
