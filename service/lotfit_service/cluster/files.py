"""Fit files on a cluster. Workers read and shuffle the rows; only results reach the client."""

import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import delayed

from lotfit.fits import Fits
from lotfit.options import Options
from lotfit_service.cluster import connection, shares
from lotfit_service.files.reading import Sources, find_files, read_lots

# Given the number of steps, yields how to count some of them as done.
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]

# Several each, so that threads finish together and a lost worker costs little.
SHARES_PER_THREAD = 4


def fit_files(
    address: str,
    source: Sources,
    reading: Mapping[str, Any],
    options: Mapping[str, Any],
    device: str,
    progress: Progress,
) -> Fits:
    """What `lotfit.fit(read_lots(source, **reading), **options)` gives.

    Raises ValueError for bad input, and ServerError when the cluster fails.
    """
    checked = Options.parse(options)
    shares.check_device(device)
    files = find_files(source)
    if "-" in files:
        raise ValueError("workers cannot read standard input: give --cluster files")
    # Workers have their own working directories.
    paths = [os.path.join(os.getcwd(), file) for file in files]
    fitted = []
    with connection.connected(address) as client, client.as_current():
        count = max(len(paths), SHARES_PER_THREAD * connection.threads(client))
        with progress(count) as advance:
            futures = client.compute(_tasks(paths, reading, checked, device, count))
            for share in connection.results(client, futures):
                fitted.append(share)
                advance(1)
    return _in_order(fitted)


def _tasks(
    paths: Sequence[str], reading: Mapping[str, Any], options: Options, device: str, count: int
) -> list[Any]:
    from_map: Any = dd.from_map
    rows = from_map(
        _read,
        paths,
        range(len(paths)),
        reading=dict(reading),
        # Dask shares tasks of equal arguments between jobs, but the files may have changed.
        job=uuid.uuid4().hex,
        meta=shares.no_rows(),
    )
    with dask.config.set({"dataframe.shuffle.method": "p2p"}):
        dealt = shares.deal(rows, count).to_delayed()
    return [delayed(_fit)(share, options, device) for share in dealt]


def _read(path: str, part: int, reading: Mapping[str, Any], job: str) -> pd.DataFrame:
    try:
        lots = read_lots(path, **reading)
    except OSError as error:
        raise connection.Refused(f"a worker cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise connection.Refused(str(error)) from None
    return shares.to_rows(lots, part)


def _fit(rows: pd.DataFrame, options: Options, device: str) -> shares.Fitted:
    try:
        return shares.fit_share(rows, options, device)
    except ValueError as error:  # such as a GPU that the worker does not have
        raise connection.Refused(str(error)) from None


def _in_order(fitted: Sequence[shares.Fitted]) -> Fits:
    fits = Fits.concat([share.fits for share in fitted])
    order = np.argsort(np.concatenate([share.positions for share in fitted]))
    columns = {name: values[order] for name, values in fits._columns.items()}
    return Fits(fits["lot"][order], fits._outcomes[order], columns)
