"""Runs of periods, as a Nevada chart has across its top and down its side."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.data.calendar import to_seconds
from lotfit.declarations.arrays import Floats
from lotfit_service.files.cells import dates
from lotfit_service.files.roles import headers

_DAY = 86400
_MONTHS_IN = {"months": 1, "quarters": 3, "years": 12}
DAYS_IN = {"days": 1.0, "weeks": 7.0} | {k: n * 365.25 / 12 for k, n in _MONTHS_IN.items()}
_NUMBERED = re.compile(r"(\D{0,20}?)(?!000)(\d{1,3})(?:\.0)?(\D{0,20})")


class Run(NamedTuple):
    """Neighbouring headers that name one period after another."""

    columns: range  # from the earliest period to the latest
    numbers: Floats  # of periods in service; or on the calendar, since 1970
    calendar: bool
    unit: str = ""
    order: str | None = None


def find_run(cells: Sequence[str], order: str | None = None) -> Run | None:
    """The longest of two or more."""
    cells = [cell.strip() for cell in cells]
    runs = [_on_calendar(cells, each) for each in ([order] if order else ["mdy", "dmy"])]
    found = [run for run in (*runs, _in_service(cells)) if run is not None]
    for each in [order] if order else ["mdy", "dmy"]:
        if (run := _on_calendar(cells[::-1], each)) and len(run.numbers) > 2:  # latest first
            places = range(len(cells))[::-1][run.columns.start : run.columns.stop]
            found.append(run._replace(columns=places))
    # 01/02, 01/03 and 01/04 are months rather than days.
    return max(found, key=lambda run: (len(run.numbers), run.unit != "days"), default=None)


def is_header(cells: Sequence[str]) -> bool:
    if not any(re.search(r"\d", cell) or dates.month_named(cell.strip()) for cell in cells):
        return False
    if (run := find_run(cells)) is None:
        return False
    before = [cell.strip() for cell in cells[: min(run.columns)]]
    if not before and run.calendar and len(run.numbers) > 2:  # the shipments stand on the right
        before = [cell.strip() for cell in cells[len(run.numbers) :]]
    plain = any(before) and not any(map(headers.is_datum, before))
    return plain and (len(run.numbers) > 2 or run.calendar or any(map(headers.event_of, before)))


def on_calendar(cells: pl.Series, unit: str, order: str | None) -> Floats:
    """The number of each cell's period; NaN if it is no date."""
    seconds = (
        dates.read_dates([cells.str.replace(r"^(\d\d)-([A-Za-z]{3})$", "$2-$1")], order)
        .columns[0]
        .values
    )
    return numbered(seconds, unit)


def numbered(seconds: Floats, unit: str) -> Floats:
    if unit not in _MONTHS_IN:  # 1970 began on a Thursday, and weeks do on Mondays
        return np.floor((seconds / _DAY + 3) / DAYS_IN[unit])
    months = np.nan_to_num(seconds).astype("datetime64[s]").astype("datetime64[M]").astype(float)
    return np.where(np.isnan(seconds), np.nan, np.floor(months / _MONTHS_IN[unit]))


def beginning(number: float, unit: str) -> Floats:
    """The seconds since 1970 at which the period that `numbered` gives this number begins."""
    if unit not in _MONTHS_IN:
        return np.array([(number * DAYS_IN[unit] - 3) * _DAY])
    return to_seconds(np.array([number]), unit)


def without_years(cells: Sequence[str], not_after: float = np.inf) -> Floats:
    """Bare names of months, numbered on from one year into the next."""
    months = np.array([dates.month_named(cell) or np.nan for cell in cells])
    known = np.isfinite(months)
    months[known] += 12 * np.append(0, np.diff(months[known]) < 0).cumsum()[: known.sum()]
    return months - 12.0 if known.any() and months[known][0] > not_after else months


def _longest(numbers: Floats) -> slice:
    breaks = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1).tolist(), len(numbers)]
    return slice(*max(pairwise(breaks), key=lambda ends: ends[1] - ends[0]))


def _on_calendar(cells: list[str], order: str | None) -> Run | None:
    # A header may say more, as in "Returns Feb-24".
    texts = pl.Series(cells, dtype=pl.String).str.replace(
        r"(?i)^(returns?|returned|failures|claims)( in)?\W*", ""
    )
    found = [(without_years(texts.to_list()), "months", "no years")]
    found += [(on_calendar(texts, unit, order), unit, order or "") for unit in reversed(DAYS_IN)]
    numbers, unit, how = max(found, key=lambda each: len(each[0][_longest(each[0])]))
    run = _longest(numbers)
    columns = range(run.start, run.stop)
    return Run(columns, numbers[run], True, unit, how) if len(columns) > 1 else None


def _in_service(cells: list[str]) -> Run | None:
    matches = [_NUMBERED.fullmatch(cell) for cell in cells]
    run = _longest(numbers := np.array([float(m[2]) if m else np.nan for m in matches]))
    forms = {(m[1] + m[3]).lower().replace("s", "") for m in matches[run] if m}
    if run.stop - run.start < 2 or numbers[run.start] > 1 or len(forms) > 1:
        return None
    return Run(range(run.start, run.stop), numbers[run], False, headers.unit_of(cells[run.start]))
