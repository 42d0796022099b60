"""Read life data from files."""

import glob
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from lotfit.lots import Lots
from lotfit.names import group_rows
from lotfit.ragged import Ragged

Sources = str | Path | Sequence[str | Path]


def read_lots(
    source: Sources,
    *,
    time: str | None = None,
    status: str | None = None,
    lot: str | Sequence[str] | None = None,
    count: str | None = None,
    time_upper: str | None = None,
    entry: str | None = None,
    failed_value: str | None = None,
) -> Lots:
    """Read CSV or Parquet: a path, a glob or a list of them; "-" is standard input.

    The keywords name columns. A lot's rows may lie in several files.
    """
    roles = (time, status, lot, count, time_upper, entry, failed_value)
    return _join([_read_file(file, *roles) for file in find_files(source)])


def find_files(source: Sources) -> list[str]:
    """The files in the order given, and those of a glob by name. Each counts only once."""
    files: dict[str, str] = {}
    for name in map(str, [source] if isinstance(source, str | Path) else source):
        found = [name]
        if glob.escape(name) != name and not os.path.exists(name):
            found = sorted(filter(os.path.isfile, glob.glob(name, recursive=True)))
            if not found:
                raise ValueError(f"no file matches {name}")
        for file in found:
            files.setdefault(file if file == "-" else os.path.realpath(file), file)
    if not files:
        raise ValueError("no files to read")
    return list(files.values())


def _join(parts: Sequence[Lots]) -> Lots:
    """Lots of the same name become one, with their rows in the order of the parts."""
    if len(parts) == 1:
        return parts[0]
    rows = Ragged.concat([part._rows for part in parts])
    names, pieces, order = group_rows(np.concatenate([part.names for part in parts]))
    sizes, columns = rows.sizes, rows.columns
    if order is not None:
        sizes = sizes[order]
        moves = rows.starts[order] - (np.cumsum(sizes) - sizes)
        taken = np.repeat(moves, sizes) + np.arange(len(rows.time))
        columns = {name: values[taken] for name, values in columns.items()}
    sizes = np.add.reduceat(sizes, np.cumsum(pieces) - pieces)
    return Lots._of(Ragged.of(sizes, **columns), names)


def _read_file(
    source: str,
    time: str | None,
    status: str | None,
    lot: str | Sequence[str] | None,
    count: str | None,
    time_upper: str | None,
    entry: str | None,
    failed_value: str | None,
) -> Lots:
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
    names = None if keys[0] is None else pl.select(pl.concat_str(keys, separator="/")).to_series()
    values = {
        "time": numbers("time", time),
        "count": numbers("count", count, blank=1),
        "time_upper": numbers("time_upper", time_upper),
        "entry": numbers("entry", entry, blank=0),
    }
    try:
        return Lots(**values, failed=failed, status=words if failed is None else None, lot=names)
    except ValueError as error:  # among many files, say which
        raise ValueError(f"{source}: {error}") from None
