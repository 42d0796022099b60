"""Fit files on a cluster. Workers read and shuffle the rows; only results reach the client."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import delayed

from lotfit import Fits, Lots
from lotfit.data.calendar import Calendar
from lotfit.data.covariates import levels_in, with_levels
from lotfit.data.provenance import Provenance
from lotfit.declarations.arrays import Ints
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import Options, check_device
from lotfit.hosting import (
    add_doubts,
    calendar_in,
    modes_in,
    provenance_in,
    rows_in,
    select,
    with_calendar,
    with_provenance,
)
from lotfit_service.cluster import connection, shares
from lotfit_service.files import accounts
from lotfit_service.files.accounts import Account, Explain
from lotfit_service.files.cells.lot_names import doubts_of_case
from lotfit_service.files.choices import HISTORIES, Choices
from lotfit_service.files.formats.sources import Sources, find_files
from lotfit_service.files.reading import read_files

# Given the number of steps, yields how to count some of them as done.
Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
Result = TypeVar("Result")
Task = Callable[[Lots, Options], Any]

# Several each, so that threads finish together and a lost worker costs little.
SHARES_PER_THREAD = 4


class Files(NamedTuple):
    """What a cluster is to read, and where to tell of its progress."""

    address: str
    source: Sources
    reading: Mapping[str, Any]
    progress: Progress
    explain: Explain | None = None
    by_mode: bool = False


class _Seen(NamedTuple):
    """What all the shares must know of a file."""

    accounts: list[Account]
    notes: list[str]
    provenance: Provenance
    modes: list[str]
    levels: dict[str, set[str]]
    calendar: Calendar


class _Done(NamedTuple):
    result: Any
    positions: Ints  # of each lot's first row


def fit_files(files: Files, options: Mapping[str, Any], device: str) -> Fits:
    """What `lotfit.fit(read_lots(source, **reading), **options)` gives.

    Raises ValueError for bad input, and ServerError when the cluster fails.
    """
    check_device(device)
    done = over_shares(files, parse_options(options), partial(_fit, device))
    order = np.argsort(np.concatenate([share.positions for share in done]), kind="stable")
    fits = select(Fits.concat([share.result for share in done]), order)
    for doubt in doubts_of_case(fits["lot"]):
        add_doubts(fits, [accounts.as_doubt(*doubt)])
        if files.explain:
            files.explain(f"warning: {doubt.text}")
    return fits


def over_shares(files: Files, options: Options, task: Task, whole: bool = False) -> list[_Done]:
    """`task` for each share of the lots. With `whole`, one worker gets them all."""
    names, choices = find_files(files.source), Choices.of(**files.reading)
    if "-" in names:
        raise ValueError("workers cannot read standard input: give --cluster files")
    # A unit's history may run through all the files, so one worker reads those.
    batches = [names] if choices.layout in HISTORIES else [[name] for name in names]
    with connection.connected(files.address) as client, client.as_current():
        count = 1 if whole else max(len(names), SHARES_PER_THREAD * connection.threads(client))
        # Workers have their own working directories. Dask shares tasks of equal arguments between
        # jobs, but the files may have changed: these tasks are not marked as pure.
        parts = [
            delayed(_read, nout=2)(os.getcwd(), some, k, len(names) > 1, choices, options)
            for k, some in enumerate(batches)
        ]
        seen = delayed(_together, nout=5)(
            [part[1] for part in parts], choices, options, files.by_mode
        )
        from_delayed: Any = dd.from_delayed
        rows = from_delayed(
            [part[0] for part in parts], meta=shares.no_rows(options), verify_meta=False
        )
        with dask.config.set({"dataframe.shuffle.method": "p2p"}):
            tasks = [
                delayed(_run)(task, share, seen[1], seen[2], seen[3], seen[4])
                for share in shares.deal(rows, count).to_delayed()
            ]
        done = []
        with files.progress(count) as advance:
            for result in connection.results(client, client.compute([seen[0], *tasks])):
                if isinstance(result, _Done):
                    done.append(result)
                    advance(1)
                else:
                    said = result
    if files.explain is not None:
        files.explain("\n".join(said))
    return done


def on_one_worker(files: Files, task: Callable[[list[str], Explain], Result]) -> Result:
    """The result of a task that reads the files itself, given their paths and an `explain`."""
    if "-" in (names := find_files(files.source)):
        raise ValueError("workers cannot read standard input: give --cluster files")
    paths = [os.path.join(os.getcwd(), name) for name in names]
    with connection.connected(files.address) as client, files.progress(1):
        future = client.submit(_explained, task, paths, pure=False)
        ((result, said),) = connection.results(client, [future])
    if files.explain is not None:
        files.explain("\n".join(said))
    return cast(Result, result)


@contextmanager
def _callers_fault() -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # such as a GPU that the worker does not have
        raise connection.Refused(str(error)) from None


@_callers_fault()
def _read(
    folder: str,
    names: list[str],
    number: int,
    are_several: bool,
    choices: Choices,
    options: Options,
) -> tuple[pd.DataFrame, _Seen]:
    try:
        paths = [os.path.join(folder, name) for name in names]
        lots, found, notes = read_files(paths, names, choices, are_several)
    except OSError as error:
        raise ValueError(f"a worker cannot read {error.filename}: {error.strerror}") from None
    levels = levels_in(rows_in(lots), options)
    seen = _Seen(found, notes, provenance_in(lots), modes_in(lots), levels, calendar_in(lots))
    return shares.to_rows(lots, number, options), seen


@_callers_fault()
def _together(
    seen: Sequence[_Seen], choices: Choices, options: Options, by_mode: bool
) -> tuple[list[str], Options, list[str] | None, Calendar, Provenance]:
    """How the files were read, the options with all their levels, and what all the lots share."""
    found = [account for each in seen for account in each.accounts]
    accounts.check_agreement(found, choices)
    said = [*accounts.texts(found, choices), *seen[0].notes]
    modes = sorted({mode for each in seen for mode in each.modes}) if by_mode else None
    calendar = Calendar.joined([each.calendar for each in seen])
    doubts = (*seen[0].provenance.doubts, *accounts.doubts(found, choices))
    provenance = seen[0].provenance._replace(doubts=doubts)
    provenance = provenance.by_mode(modes) if modes else provenance
    return said, with_levels(options, [each.levels for each in seen]), modes, calendar, provenance


@_callers_fault()
def _run(
    task: Task,
    rows: pd.DataFrame,
    options: Options,
    modes: list[str] | None,
    calendar: Calendar,
    provenance: Provenance,
) -> _Done:
    lots, positions = shares.lots_of(rows, modes)
    return _Done(
        task(with_provenance(with_calendar(lots, calendar), provenance), options), positions
    )


@_callers_fault()
def _explained(
    task: Callable[[list[str], Explain], Any], paths: list[str]
) -> tuple[Any, list[str]]:
    said: list[str] = []
    try:
        return task(paths, said.append), said
    except OSError as error:
        raise ValueError(f"a worker cannot read {error.filename}: {error.strerror}") from None


def _fit(device: str, lots: Lots, options: Options) -> Fits:
    from lotfit.hosting import find_devices, fit_on

    return fit_on(find_devices(device), lots, options)
