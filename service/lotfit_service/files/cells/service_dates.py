"""Ages from the dates on which units began and ended their service."""

from collections.abc import Callable

import numpy as np

from lotfit.data.calendar import Calendar, from_seconds, starts_of
from lotfit.declarations.arrays import Bytes, Column, Floats, Mask
from lotfit.declarations.rows import FOR_FORECAST, MISSING, SECONDS
from lotfit_service.files.cells import dates
from lotfit_service.files.cells.spans import FAILED, INTERVAL, LEFT, RIGHT
from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import SOME_DATE, Caution, Question
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Role
from lotfit_service.files.table import Table

_DAY = SECONDS["days"]


def ages_from_dates(
    roles: Roles,
    read: dates.Dates,
    status: Bytes | None,
    choices: Choices,
    spoil: Callable[[Mask, str], None],
) -> tuple[dict[str, Column], Calendar]:
    """The time, the status and the start, with their calendar.

    Among the columns is `sold`, which is False for the units that began after `as_of`.
    """
    (start, end), notes = read.columns, roles.table.notes
    unended, ends = np.isnan(end.values) & ~np.asarray(end.bad), end.values
    if status is None:
        notes.append("no status column: a row with an end date is a failure")
        status = np.where(unended & (not choices.all_failed), RIGHT, FAILED)
    running, sold = unended & (status == RIGHT), np.ones(len(ends), bool)
    spoil(unended & ~running & (status != MISSING), "the end date is missing. Fill it in.")
    as_of = None
    if choices.as_of is not None:
        as_of = dates.read_as_of(choices.as_of, read.order or choices.date_order)
        late, sold = ends >= as_of + _DAY, ~(start.values >= as_of + _DAY)
        _tell_of_as_of(roles.table, choices, late, sold, running | (~late & (status == RIGHT)))
        status = np.where(late & (status != MISSING), RIGHT, status)
        ends = np.where(running | late, np.maximum(as_of, start.values), ends)
    elif running.any():
        raise Question(
            f"some units have no {roles.header(Role.END_DATE)!r}. Give --as-of, the date on which "
            "they were still running",
            {"as_of": SOME_DATE},
        )
    seconds, unit = ends - start.values, choices.time_unit or "days"
    dated: dict[str, Column] = {"start": starts_of(start.values, seconds, unit)}
    if (at_once := (seconds == 0) & (status == FAILED)).any() and not read.days:
        # Dead on arrival is no age for a fit, but it is a claim for a forecast.
        dated[FOR_FORECAST + "time"] = np.where(at_once, _DAY / 2, seconds) / SECONDS[unit]
        dated[FOR_FORECAST + "status"] = np.where(at_once, LEFT, status)
    if read.days:
        if as_of is not None:  # its day, or its period, has passed
            as_of = dates.period_ends(np.array([as_of]), dates.days_named(str(choices.as_of)))[0]
            ends = np.where(running | late, np.nan, ends)
        dated = _within_periods(start.values, ends, status, read.days, as_of, unit)
    # Dates that are only months or years put an early failure at age 0.
    period = read.days or float(choices.layout == "returns")
    if period and (early := (seconds == 0) & (status == FAILED)).any():
        seconds = np.where(early | ((seconds == 0) & (status == RIGHT)), period * _DAY / 2, seconds)
        status = np.where(early, LEFT, status)
        notes.append("a failure in the period of its start came within half a period")
    notes.append(f"ages are in {unit}" + (f"; dates are {read.order}" if read.order else ""))
    today = None if as_of is None else float(from_seconds(np.array([as_of]), unit)[0])
    columns: dict[str, Column] = {"time": seconds / SECONDS[unit], "status": status, "sold": sold}
    return columns | dated, Calendar(unit, today)


def _tell_of_as_of(table: Table, choices: Choices, late: Mask, sold: Mask, unfailed: Mask) -> None:
    if ended := (late & sold).sum():
        table.notes.append(f"rows that ended after --as-of, and so were running then: {ended:,}")
    if began := (~sold).sum():
        table.notes.append(f"rows that began after --as-of, left out but for `forecast`: {began:,}")
    if not unfailed.any() and choices.layout != "repairs":  # whose systems go on after a failure
        text = "no unit is listed as still running, so the survivors may be missing. Without them, "
        table.doubts.append(Caution(text + "lives come out far too short"))


def _within_periods(
    begins: Floats, ends: Floats, status: Bytes, days: float, today: float | None, unit: str
) -> dict[str, Column]:
    """The columns for a forecast, where the dates name only months or other periods of `days`.

    A unit is new in the middle of its first period, and fails at some time within its last. `ends`
    is NaN for one that runs `today`. All three are in seconds.
    """
    latest = np.inf if today is None else today
    start = from_seconds((begins + dates.period_ends(begins, days)) / 2, unit)
    lower = np.maximum(from_seconds(ends, unit) - start, 0)
    upper = np.maximum(
        from_seconds(np.fmin(dates.period_ends(ends, days), latest), unit) - start, 0
    )
    within = (status == FAILED) & (upper > lower)
    own = {
        "time": np.where(within, lower, upper),
        "time_upper": np.where(within, upper, np.nan),
        "status": np.where(within, INTERVAL, status),
    }
    return {"start": start} | {FOR_FORECAST + name: column for name, column in own.items()}
