"""Deal the lots of many parts into shares, so that each lot lies whole in one share.

A shuffle keeps no order. Each row therefore travels with its position in the input, which restores
both the order of a lot's rows and the order in which the lots first appeared.
"""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl

from lotfit.checks import find_faults
from lotfit.fits import Fits
from lotfit.lots import Lots
from lotfit.names import group_rows
from lotfit.options import Options
from lotfit.ragged import DEFAULTS, Ragged
from lotfit.types import Ints
from lotfit_service.files.origins import Describe, Locator

TEXT = pd.StringDtype("pyarrow")
# Positions that each part may use, so that none needs to know the lengths of those before it.
PART_ROOM = 2**40
# The status of a row that only stands in for a lot with no rows, which must still get its result.
_STAND_IN = 255


class Fitted(NamedTuple):
    """The results of one share."""

    fits: Fits
    positions: Ints  # of each lot's first row


def to_rows(lots: Lots, part: int, describe: Describe | None = None) -> pd.DataFrame:
    """The rows of one part as they travel. Every part has the same columns."""
    rows = lots._rows
    columns = {name: rows.filled(name) for name in ("time", "status", *DEFAULTS)}
    if len(gaps := rows.starts[rows.sizes == 0]):
        blank = {"time": np.nan, "status": _STAND_IN, **DEFAULTS}
        columns = {name: np.insert(values, gaps, blank[name]) for name, values in columns.items()}
    owners = np.repeat(np.arange(len(lots)), np.maximum(rows.sizes, 1))
    names = pd.array(lots.names, dtype=TEXT).take(owners)
    positions = part * PART_ROOM + np.arange(len(owners), dtype=np.int64)
    faults = _faults(lots, describe, len(owners))
    return pd.DataFrame({"lot": names, "position": positions, "fault": faults, **columns})


def _faults(lots: Lots, describe: Describe | None, length: int) -> Any:
    """The place and cause of each impossible row, since only its reader knows them."""
    texts, index = [""], np.zeros(length, np.int64)
    if describe is not None and len(lots._rows.time):
        # Which row is a lot's first bad one depends on the options, so describe them all.
        alone = Ragged.of(np.ones(len(lots._rows.time), np.int64), **lots._rows.columns)
        rows = find_faults(alone).rows
        texts += [json.dumps(describe(row)) for row in rows.tolist()]
        index[rows] = np.arange(1, len(texts))
    return pd.array(texts, dtype=TEXT).take(index)


def no_rows() -> pd.DataFrame:
    """What Dask calls the `meta` of travelling rows."""
    return to_rows(Lots([], sizes=[]), 0)


def deal(rows: Any, shares: int) -> Any:
    """Shuffle a Dask DataFrame of travelling rows."""
    return rows.shuffle("lot", npartitions=shares, ignore_index=True)


def fit_share(rows: pd.DataFrame, options: Options, device: str) -> Fitted:
    from lotfit.batch.device import find_devices
    from lotfit.fitting import fit_on

    lots, positions = _to_lots(rows)
    return Fitted(fit_on(find_devices(device), lots, options), positions)


def _to_lots(rows: pd.DataFrame) -> tuple[Lots, Ints]:
    positions = rows["position"].to_numpy()
    order = np.argsort(positions, kind="stable")
    names, sizes, grouped = group_rows(pl.from_pandas(rows["lot"]).gather(order))
    order = order if grouped is None else order[grouped]
    firsts = positions[order[np.cumsum(sizes) - sizes]]
    if not (real := rows["status"].to_numpy()[order] != _STAND_IN).all():
        sizes = np.bincount(np.repeat(np.arange(len(sizes)), sizes)[real], minlength=len(sizes))
        order = order[real]
    columns = {name: rows[name].to_numpy()[order] for name in ("time", "status")}
    for name, default in DEFAULTS.items():
        # Without a column that says nothing, the cheaper kernels apply.
        values = rows[name].to_numpy()
        if not (np.isnan(values) if np.isnan(default) else values == default).all():
            columns[name] = values[order]
    lots, faults = Lots._of(Ragged.of(sizes, **columns), names), rows["fault"]
    if (faults != "").any():
        lots._locate = Locator(lots._rows.starts, lambda row: json.loads(faults.iloc[order[row]]))
    return lots, firsts
