"""From a Dask DataFrame of rows to a Dask DataFrame of results."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl

from lotfit import Lots
from lotfit.data.covariates import levels_in, with_levels
from lotfit.declarations.columns import OTHER_TYPES, fit_columns
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.keywords import FitOptions
from lotfit.declarations.options import Options, check_device
from lotfit.declarations.rows import LABELS, ROW_COLUMNS
from lotfit.declarations.signatures import takes_options
from lotfit.hosting import rows_in
from lotfit_service.cluster import shares

_ROLES = ("lot", "failed", *ROW_COLUMNS, *LABELS)


@takes_options("fit")
def fit_dask(
    frame: dd.DataFrame, *, device: str = "auto", **options: Unpack[FitOptions]
) -> dd.DataFrame:
    """Fit each lot of a Dask DataFrame, lazily. A lot's rows may lie in any partitions.

    The options are checked now, not when the result is computed. A factor's levels name columns, so
    they too are looked up now.

    Args:
        frame: Has `time`, and any of `lot`, `status` or `failed`, `count`, `time_upper`,
            `entry` and `mode`, as `lotfit.Lots` takes them; and the covariates of `terms`.
        device: "auto", "cpu" or "gpu", on each worker.

    Returns:
        The table of `lotfit.fit`: one row per lot, in order of first appearance.
    """
    if not isinstance(frame, dd.DataFrame):
        raise TypeError(f"frame must be a Dask DataFrame; got {type(frame).__name__}")
    checked = parse_options(options)
    check_device(device)
    if frame.index.name in (*_ROLES, *(term.covariate for term in checked.regressors)):
        frame = frame.reset_index(drop=frame.index.name in frame.columns)
    parts = frame.npartitions
    used: Any = frame[_used_columns(list(frame.columns), checked)]
    checked = with_levels(checked, _levels(used, checked))
    rows = used.map_partitions(
        _to_rows, checked, meta=shares.no_rows(checked), clear_divisions=True
    )
    results = shares.deal(rows, parts).map_partitions(
        _fit, checked, device, meta=_no_results(checked)
    )
    # Dask would run the whole job to find these divisions, if it were not told them.
    divisions = [part * shares.PART_ROOM for part in range(parts + 1)]
    ordered: dd.DataFrame = results.set_index("position", divisions=divisions).map_partitions(
        _renumber, meta=_no_results(checked).drop(columns="position"), clear_divisions=True
    )
    return ordered


def _levels(frame: Any, options: Options) -> Iterator[dict[str, set[str]]]:
    for term, text in zip(options.regressors, options.terms, strict=True):
        if term.is_factor:
            found = frame[term.covariate].drop_duplicates().compute()
            lots = Lots(np.ones(len(found)), covariates={term.covariate: found})
            yield levels_in(rows_in(lots), replace(options, terms=(text,)))


def _used_columns(columns: list[Any], options: Options) -> list[str]:
    covariates = [term.covariate for term in options.regressors]
    if missing := [name for name in covariates if name not in columns]:
        raise ValueError(f"frame has no column {missing[0]!r}, which is in terms; it has {columns}")
    used = [name for name in dict.fromkeys([*_ROLES, *covariates]) if name in columns]
    for name in columns:  # these would be passed over, and all the rows would be one lot
        if str(name).casefold() in _ROLES and name not in used and name.casefold() not in used:
            raise ValueError(
                f"frame has a column {name!r}. Rename it to {name.casefold()!r}, or drop it"
            )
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


def _to_rows(part: pd.DataFrame, options: Options, partition_info: Any = None) -> pd.DataFrame:
    # polars takes pandas' own text columns without making a Python string for each row.
    columns: dict[str, Any] = {
        name: pl.from_pandas(column) if isinstance(column.dtype, pd.StringDtype) else column
        for name, column in part.items()
    }
    covariates = {term.covariate: columns[term.covariate] for term in options.regressors}
    lots = Lots(
        **{name: columns[name] for name in _ROLES if name in columns}, covariates=covariates
    )
    return shares.to_rows(lots, partition_info["number"], options)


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
    from lotfit.hosting import find_devices, fit_on

    lots, positions = shares.lots_of(rows)
    fits = fit_on(find_devices(device), lots, options)
    columns = {"position": positions} | {name: fits[name] for name in fits.columns}
    return pd.DataFrame(columns).astype(empty.dtypes)


def _renumber(results: pd.DataFrame) -> pd.DataFrame:
    return results.reset_index(drop=True)
