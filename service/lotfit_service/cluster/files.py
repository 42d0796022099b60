"""Fit files on a cluster. Workers read and shuffle the rows; only results reach the client."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import delayed

from lotfit import Fits
from lotfit.hosting import Options, check_device, modes_in, parse_options, select
from lotfit_service.cluster import connection, shares
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import Explain, Layout, check_layouts
from lotfit_service.files.reading import read_part
from lotfit_service.files.sources import Sources, find_files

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
    explain: Explain | None = None,
    by_mode: bool = False,
) -> Fits:
    """What `lotfit.fit(read_lots(source, **reading), **options)` gives.

    Raises ValueError for bad input, and ServerError when the cluster fails.
    """
    checked = parse_options(options)
    check_device(device)
    files = find_files(source)
    if "-" in files:
        raise ValueError("workers cannot read standard input: give --cluster files")
    choices = Choices.of(**reading)
    with connection.connected(address) as client, client.as_current():
        count = max(len(files), SHARES_PER_THREAD * connection.threads(client))
        # Workers have their own working directories. Dask shares tasks of equal arguments between
        # jobs, but the files may have changed: these tasks are not marked as pure.
        parts = [
            delayed(_read, nout=3)(os.path.join(os.getcwd(), file), file, k, len(files), choices)
            for k, file in enumerate(files)
        ]
        modes = delayed(_joined)([part[2] for part in parts]) if by_mode else None
        tasks = _tasks([part[0] for part in parts], checked, device, count, modes)
        summary = delayed(_compare)([part[1] for part in parts], choices)
        fitted = []
        with progress(count) as advance:
            for result in connection.results(client, client.compute([summary, *tasks])):
                if isinstance(result, shares.Fitted):
                    fitted.append(result)
                    advance(1)
                else:
                    accounts = result
    if explain is not None:
        explain("\n".join(accounts))
    return _in_order(fitted)


def _tasks(
    parts: Sequence[Any], options: Options, device: str, count: int, modes: Any
) -> list[Any]:
    from_delayed: Any = dd.from_delayed
    rows = from_delayed(parts, meta=shares.no_rows(), verify_meta=False)
    with dask.config.set({"dataframe.shuffle.method": "p2p"}):
        dealt = shares.deal(rows, count).to_delayed()
    return [delayed(_fit)(share, options, device, modes) for share in dealt]


def _read(
    path: str, name: str, number: int, files: int, choices: Choices
) -> tuple[pd.DataFrame, Layout, list[str]]:
    try:
        part = read_part(path, name, choices, among_others=files > 1)
    except OSError as error:
        raise connection.Refused(f"a worker cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise connection.Refused(str(error)) from None
    return shares.to_rows(part.lots, number), part.layout, modes_in(part.lots)


def _joined(modes: Sequence[list[str]]) -> list[str]:
    return sorted({mode for each in modes for mode in each})


def _compare(layouts: Sequence[Layout], choices: Choices) -> list[str]:
    accounts: list[str] = []
    try:
        check_layouts(layouts, choices, accounts.append)
    except ValueError as error:
        raise connection.Refused(str(error)) from None
    return accounts


def _fit(
    rows: pd.DataFrame, options: Options, device: str, modes: list[str] | None
) -> shares.Fitted:
    try:
        return shares.fit_share(rows, options, device, modes)
    except ValueError as error:  # such as a GPU that the worker does not have
        raise connection.Refused(str(error)) from None


def _in_order(fitted: Sequence[shares.Fitted]) -> Fits:
    fits = Fits.concat([share.fits for share in fitted])
    order = np.argsort(np.concatenate([share.positions for share in fitted]), kind="stable")
    return select(fits, order)
