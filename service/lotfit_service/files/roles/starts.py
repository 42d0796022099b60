"""When units were new and when failures were reported, which only `forecast` reads.

A doubt about these columns never stops the reading, unless the caller named them: without them a
fit is the same, and a forecast says what it lacks.
"""

import numpy as np

from lotfit.data.calendar import Calendar, from_seconds, starts_of
from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.rows import CLOCK, FOR_FORECAST, SECONDS, Status, is_failure
from lotfit.text.vocabulary import says
from lotfit_service.files.cells import dates, numbers
from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Hint, Role

_REPORTS = r"report|notif|receiv|claim|logged|meld"
# Running units are taken to end on one date if their ends differ by less than this share of what
# their starts do.
_AGREEMENT = 0.1


def beside_ages(
    roles: Roles, choices: Choices, columns: dict[str, Column]
) -> tuple[dict[str, Column], Calendar]:
    """The starts of rows that have ages of their own, if the table has any, and their calendar."""
    table, time = roles.table, columns["time"]
    if roles.has(Role.START) and not choices.start_date:
        return _as_numbers(roles, choices), Calendar()
    is_named = bool(choices.start_date)
    found = [roles.single[Role.START]] if is_named else roles.dates_of("begins")
    if len(found) != 1 or not roles.has(Role.TIME):
        return {}, Calendar()
    if (dated := _dates(roles, found[0], choices.date_order, is_named)) is None:
        return {}, Calendar()
    began = dated.columns[0].values
    # Hours of use are no hours of the calendar, so an unnamed column must prove itself.
    unit = _unit_that_agrees(began, time, columns["status"] == int(Status.RIGHT))
    if is_named:
        unit = _unit_stated(roles.header(Role.TIME), choices.time_unit, unit or "days")
    if unit is None:
        return {}, Calendar()
    roles.fill(Role.START, found)
    table.notes.append(f"ages are in {unit}")
    whole = (time == np.round(time)).all()  # then months are the calendar's own
    start = from_seconds(began, unit) if whole else starts_of(began, time * SECONDS[unit], unit)
    return {"start": start}, Calendar(unit)


def _as_numbers(roles: Roles, choices: Choices) -> dict[str, Column]:
    clock = {name: roles.single[Role(name)] for name in CLOCK if roles.has(Role(name))}
    try:
        read = numbers.read_numbers(roles.table, clock, choices)
    except Question:
        return {}
    return {name: found.values for name, found in read.items()}


def _unit_stated(header: str, asked: str | None, default: str) -> str:
    stated = headers.unit_of(header)
    unit = asked or (stated if stated in SECONDS else default)
    if stated and stated != unit:
        raise ValueError(f"ages in {stated} cannot be added to dates in {unit}")
    return unit


def reported(
    roles: Roles, choices: Choices, columns: dict[str, Column], unit: str, order: str | None
) -> Floats | None:
    """The dates on which the failures became known; None if no column has them.

    A cell that is no date is infinite, which makes its lot invalid in a forecast.
    """
    table, failed = roles.table, is_failure(columns["status"])
    found = [roles.single[Role.REPORTED_DATE]] if choices.reported_date else []
    # A column that is filled for running units too is the date of the listing, or the like.
    found = found or [
        k
        for k in roles.hinted(Hint.DATE)
        if says(_REPORTS, table.headers[k]) and table.blanks(k)[_never_ended(roles, failed)].all()
    ]
    if len(found) != 1:
        return None
    if (read := _dates(roles, found[0], order, is_named=bool(choices.reported_date))) is None:
        return None
    roles.fill(Role.REPORTED_DATE, found)
    ((first, bad),), days = read.columns, read.days
    # A date stands for its whole day or month, so a failure later within it is no mistake.
    last = dates.period_ends(first, days or 1)
    dated = from_seconds((first + last) / 2 if days else first, unit)
    failed_on = columns["start"] + columns.get(FOR_FORECAST + "time", columns["time"])
    is_within = (failed_on > dated) & (failed_on < from_seconds(last, unit))
    return np.where(np.asarray(bad), np.inf, np.where(is_within, failed_on, dated))


def _never_ended(roles: Roles, failed: Mask) -> Mask:
    """The rows without a failure, even after `as_of`."""
    if roles.has(Role.END_DATE) and not roles.has(Role.STATUS):
        return roles.table.blanks(roles.single[Role.END_DATE])
    return ~failed


def _dates(roles: Roles, column: int, order: str | None, is_named: bool) -> dates.Dates | None:
    """A column's dates; None if their order is in doubt, unless the caller named it."""
    try:
        return dates.read_dates([roles.table.dates(column)], order)
    except Question:
        if is_named:
            raise
        return None


def _unit_that_agrees(began: Floats, time: Floats, running: Mask) -> str | None:
    """The unit in which the running units' ages bring most of them to one date, if there is one."""
    known = running & np.isfinite(began + time) & (time > 0)
    if not known.any():
        return None

    def scatter(values: Floats) -> float:
        return float(np.median(np.abs(values - np.median(values))))

    scatters = {unit: scatter(began[known] + time[known] * s) for unit, s in SECONDS.items()}
    best = min(scatters, key=scatters.__getitem__)
    return best if scatters[best] < _AGREEMENT * scatter(began[known]) else None
