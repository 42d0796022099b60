"""From a Dask DataFrame of rows to a Dask DataFrame of results."""

from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl

from lotfit import Lots
from lotfit.hosting import (
    LABELS,
    OTHER_TYPES,
    ROW_COLUMNS,
    Options,
    check_device,
    fit_columns,
    parse_options,
)
from lotfit_service.cluster import shares

_ROLES = ("lot", "failed", *ROW_COLUMNS, *LABELS)


def fit_dask(frame: dd.DataFrame, *, device: str = "auto", **options: Any) -> dd.DataFrame:
    """Fit each lot of a Dask DataFrame, lazily. A lot's rows may lie in any partitions.

    Args:
        frame: Has `time`, and any of `lot`, `status` or `failed`, `count`, `time_upper`,
            `entry` and `mode`, as `lotfit.Lots` takes them.
        device: "auto", "cpu" or "gpu", on each worker.
        **options: As for `lotfit.fit`. They are checked now, not when the result is computed.

    Returns:
        The table of `lotfit.fit`: one row per lot, in order of first appearance.
    """
    if not isinstance(frame, dd.DataFrame):
        raise TypeError(f"frame must be a Dask DataFrame; got {type(frame).__name__}")
    checked = parse_options(options)
    check_device(device)
    parts = frame.npartitions
    used: Any = frame[_used_columns(list(frame.columns))]
    rows = used.map_partitions(_to_rows, meta=shares.no_rows(), clear_divisions=True)
    results = shares.deal(rows, parts).map_partitions(
        _fit, checked, device, meta=_no_results(checked)
    )
    # Dask would run the whole job to find these divisions, if it were not told them.
    divisions = [part * shares.PART_ROOM for part in range(parts + 1)]
    ordered: dd.DataFrame = results.set_index("position", divisions=divisions).map_partitions(
        _renumber, meta=_no_results(checked).drop(columns="position"), clear_divisions=True
    )
    return ordered


def _used_columns(columns: list[Any]) -> list[str]:
    used = [name for name in _ROLES if name in columns]
    if "time" not in used:
        raise ValueError(f"frame has no column 'time'; it has {columns}")
    if "status" in used and "failed" in used:
        raise ValueError("frame must have a column 'failed' or 'status', not both")
    others = [name for name in columns if name not in used or name in LABELS]
    if others and "status" not in used and "failed" not in used:
        raise ValueError(
            f"frame has no column 'status' or 'failed'. Rename the one of {others} that is, "
            "or drop them if every row failed"
        )
    return used


def _to_rows(part: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    # polars takes pandas' own text columns without making a Python string for each row.
    columns = {
        name: pl.from_pandas(column) if isinstance(column.dtype, pd.StringDtype) else column
        for name, column in part.items()
    }
    return shares.to_rows(Lots(**columns), partition_info["number"])


def _no_results(options: Options) -> pd.DataFrame:
    kinds: dict[str, Any] = {"position": np.int64, "lot": object, "outcome": object}
    kinds |= {name: OTHER_TYPES.get(name, np.float64) for name in fit_columns(options)}
    return pd.DataFrame(
        {
            name: pd.Series(dtype=shares.TEXT if kind is object else kind)
            for name, kind in kinds.items()
        }
    )


def _fit(rows: pd.DataFrame, options: Options, device: str) -> pd.DataFrame:
    empty = _no_results(options)
    if rows.empty:
        return empty
    fits, positions = shares.fit_share(rows, options, device)
    columns = {"position": positions} | {name: fits[name] for name in fits.columns}
    return pd.DataFrame(columns).astype(empty.dtypes)


def _renumber(results: pd.DataFrame) -> pd.DataFrame:
    return results.reset_index(drop=True)
