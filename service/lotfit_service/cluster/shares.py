"""Deal the lots of many parts into shares, so that each lot lies whole in one share.

A shuffle keeps no order. Each row therefore travels with its position in the input, which restores
both the order of a lot's rows and the order in which the lots first appeared.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from lotfit import Lots
from lotfit.data.names import group_rows
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints
from lotfit.declarations.options import Options
from lotfit.declarations.rows import COVARIATE, DEFAULTS, LABELS, ROW_COLUMNS
from lotfit.hosting import bad_rows, bind, make_lots, rows_in, split_by_mode

TEXT = pd.StringDtype("pyarrow")
# Positions that each part may use, so that none needs to know the lengths of those before it.
PART_ROOM = 2**40
# The status of a row that only stands in for a lot with no rows, which must still get its result.
_STAND_IN = 255


def to_rows(lots: Lots, part: int, options: Options) -> pd.DataFrame:
    """The rows of one part as they travel. Every part has the same columns."""
    lots, _ = bind(lots, options)
    rows = rows_in(lots)
    names = *ROW_COLUMNS, *LABELS, *rows.named(COVARIATE)
    columns: dict[str, Any] = {name: rows.filled(name) for name in names}
    texts = [name for name, values in columns.items() if values.dtype == object]
    if len(gaps := rows.starts[rows.sizes == 0]):
        blank: dict[str, Any] = {
            "status": _STAND_IN,
            **DEFAULTS,
            **dict.fromkeys(texts, ""),
        }
        columns = {
            name: np.insert(values, gaps, blank.get(name, np.nan))
            for name, values in columns.items()
        }
    for name in texts:  # taking one blank for every row is far quicker than converting each
        blanks = pd.array([""], dtype=TEXT).take(np.zeros(len(columns[name]), np.int64))
        columns[name] = pd.array(columns[name], dtype=TEXT) if name in rows.columns else blanks
    owners = np.repeat(np.arange(len(lots)), np.maximum(rows.sizes, 1))
    owned = pd.array(lots.names, dtype=TEXT).take(owners)
    positions = part * PART_ROOM + np.arange(len(owners), dtype=np.int64)
    faults = _faults(lots, len(owners), options)
    return pd.DataFrame({"lot": owned, "position": positions, "fault": faults, **columns})


def _faults(lots: Lots, length: int, options: Options) -> Any:
    """The place and cause of each impossible row, since only its reader knows them."""
    found, index = bad_rows(lots, options.regressors), np.zeros(length, np.int64)
    index[list(found)] = np.arange(1, len(found) + 1)
    return pd.array(["", *map(json.dumps, found.values())], dtype=TEXT).take(index)


def no_rows(options: Options) -> pd.DataFrame:
    """What Dask calls the `meta` of travelling rows."""
    return to_rows(Lots([], sizes=[]), 0, options)


def deal(rows: Any, shares: int) -> Any:
    """Shuffle a Dask DataFrame of travelling rows."""
    return rows.shuffle("lot", npartitions=shares, ignore_index=True)


def lots_of(rows: pd.DataFrame, modes: Sequence[str] | None = None) -> tuple[Lots, Ints]:
    """A share's lots and their positions. With `modes`, those of all shares, they are split."""
    lots, positions = _to_lots(rows)
    if modes is not None:
        lots, positions = split_by_mode(lots, modes), np.repeat(positions, len(modes))
    return lots, positions


def _to_lots(rows: pd.DataFrame) -> tuple[Lots, Ints]:
    positions = rows["position"].to_numpy()
    order = np.argsort(positions, kind="stable")
    names, sizes, grouped = group_rows(pl.from_pandas(rows["lot"]).gather(order))
    order = order if grouped is None else order[grouped]
    firsts = positions[order[np.cumsum(sizes) - sizes]]
    if not (real := rows["status"].to_numpy()[order] != _STAND_IN).all():
        sizes = np.bincount(np.repeat(np.arange(len(sizes)), sizes)[real], minlength=len(sizes))
        order = order[real]
    columns = {name: rows[name].to_numpy()[order] for name in ROW_COLUMNS.keys() - DEFAULTS}
    for name, default in DEFAULTS.items():
        # Without a column that says nothing, the cheaper kernels apply.
        values = rows[name].to_numpy()
        if not (np.isnan(values) if np.isnan(default) else values == default).all():
            columns[name] = values[order]
    for name in LABELS:
        if (rows[name] != "").any():
            columns[name] = rows[name].to_numpy(object)[order]
    for name in (name for name in rows if name.startswith(COVARIATE)):
        columns[name] = rows[name].to_numpy(float if rows[name].dtype == float else object)[order]
    faults = rows["fault"]
    describe = (lambda row: json.loads(faults.iloc[order[row]])) if (faults != "").any() else None
    return make_lots(Ragged.of(sizes, **columns), names, describe), firsts
