"""Ages from the dates on which units began and ended their service."""

from collections.abc import Callable

import numpy as np

from lotfit.declarations.arrays import Bytes, Column, Mask
from lotfit.declarations.rows import MISSING, SECONDS
from lotfit_service.files import dates
from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import SOME_DATE, Question
from lotfit_service.files.roles import Roles
from lotfit_service.files.spans import FAILED, LEFT, RIGHT

_DAY = SECONDS["days"]


def ages_from_dates(
    roles: Roles,
    read: dates.Dates,
    status: Bytes | None,
    choices: Choices,
    spoil: Callable[[Mask, str], None],
) -> dict[str, Column]:
    """The time and the status; and `sold`, False for the units that began after `as_of`."""
    (start, end), notes = read.columns, roles.table.notes
    unended, ends = np.isnan(end.values) & ~np.asarray(end.bad), end.values
    if status is None:
        notes.append("no status column: a row with an end date is a failure")
        status = np.where(unended & (not choices.all_failed), RIGHT, FAILED)
    running, sold = unended & (status == RIGHT), np.ones(len(ends), bool)
    spoil(unended & ~running & (status != MISSING), "the end date is missing. Fill it in.")
    if choices.as_of is not None:
        as_of = dates.read_as_of(choices.as_of, read.order or choices.date_order)
        late, sold = ends >= as_of + _DAY, ~(start.values >= as_of + _DAY)
        status = np.where(late & (status != MISSING), RIGHT, status)
        ends = np.where(running | late, np.maximum(as_of, start.values), ends)
        notes += [
            f"rows that ended after --as-of, and so were running then: {(late & sold).sum():,}"
        ] * bool((late & sold).any())
        notes += [f"left out the rows that began after --as-of: {(~sold).sum():,}"] * (
            not sold.all()
        )
        if not (running | (~late & (status == RIGHT))).any():
            notes.append(
                "warning: no unit is listed as still running, so the survivors may be missing. "
                "Without them, lives come out far too short"
            )
    elif running.any():
        raise Question(
            f"some units have no {roles.header('end_date')!r}. Give --as-of, the date on which "
            "they were still running",
            {"as_of": SOME_DATE},
        )
    seconds = ends - start.values
    # Dates that are only months or years put an early failure at age 0.
    period = read.days or float(choices.layout == "returns")
    if period and (early := (seconds == 0) & (status == FAILED)).any():
        seconds = np.where(early | ((seconds == 0) & (status == RIGHT)), period * _DAY / 2, seconds)
        status = np.where(early, LEFT, status)
        notes.append("a failure in the period of its start came within half a period")
    unit = choices.time_unit or "days"
    notes.append(f"ages are in {unit}" + (f"; dates are {read.order}" if read.order else ""))
    return {"time": seconds / SECONDS[unit], "status": status, "sold": sold}
