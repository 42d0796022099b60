"""A log of stoppages, as rows that say when each began and when the system ran again.

`histories` finds the lives between them, once all the files are joined.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from lotfit.data.calendar import Calendar, from_seconds
from lotfit.declarations.arrays import Floats
from lotfit.declarations.rows import SECONDS, UNIT
from lotfit.text.vocabulary import says
from lotfit_service.files.cells import dates, notations
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table

RESUMED = f"{UNIT}:resumed"  # when each stoppage ended, on the clock of the column `time`
_LENGTHS = r"down|outage|repair|stop|duration|ttr|ausfall"


def convert(table: Table, choices: Choices) -> Plain:
    roles, unit = Roles.named(table, choices), choices.time_unit or "days"
    dated = [roles.single[r] for r in (Role.START_DATE, Role.START, Role.END_DATE) if roles.has(r)]
    if len(dated) < 2 and not choices.start_reading and not choices.time_upper:
        dated += roles.hinted(Hint.DATE)
    lengths = _lengths(roles) if len(dated) == 1 else []
    if dated:
        begins, ends, calendar = _by_dates(table, choices, dated, unit)
        ends = ends + _lasted(table, choices, lengths[0], unit) if lengths else ends
        table.notes.append(f"ages are in {unit}")
    else:
        (begins, ends), calendar = (
            plain.read_figures(table, dated := _readings(roles), choices),
            Calendar(),
        )
    plain.spoil(table, np.isnan(begins), "the start of the stoppage is missing. Fill it in.")
    plain.spoil(table, ends < begins, "the stoppage ends before it begins. Correct the row.")
    kept = np.ones(len(begins), bool)
    if calendar.as_of is not None:
        kept = ~(
            begins * SECONDS[unit]
            >= dates.read_as_of(choices.as_of or "", choices.date_order) + SECONDS["days"]
        )
    made, used = {Role.TIME: pl.Series(begins[kept], nan_to_null=True)}, [*dated, *lengths]
    sources = {"stoppages": [table.headers[k] for k in used]}
    found = plain.with_columns(
        table.taken(kept), choices, made, used, sources, status=choices.status
    )
    return found._replace(dated=({RESUMED: ends[kept]}, calendar))


def _by_dates(
    table: Table, choices: Choices, dated: list[int], unit: str
) -> tuple[Floats, Floats, Calendar]:
    """When each stoppage began and ended, in the unit since 1970. With one date, they are one."""
    if len(dated) > 2:
        names = [table.headers[k] for k in dated]
        raise Question(
            "it is unclear which dates begin and end a stoppage. Give --start-date and --end-date",
            *({"start_date": a, "end_date": b} for a, b in pairwise(names)),
        )
    read = dates.read_dates([table.dates(k) for k in dated], choices.date_order)
    first, second = read.columns[0], read.columns[-1]
    if not choices.start_date and (second.values < first.values).mean() > 0.5:
        first, second = second, first
    plain.spoil(table, np.asarray(first.bad) | second.bad, "a date is unreadable. Correct it.")
    today = None
    if choices.as_of is not None:
        seconds = dates.read_as_of(choices.as_of, read.order or choices.date_order)
        today = float(from_seconds(np.array([seconds]), unit)[0])
    return first.values / SECONDS[unit], second.values / SECONDS[unit], Calendar(unit, today)


def _lengths(roles: Roles) -> list[int]:
    """The column of how long each stoppage lasted, if there is one."""
    if roles.has(Role.TIME):
        return [roles.single[Role.TIME]]
    table = roles.table
    free = [k for k, hint in roles.free.items() if hint is not Hint.DATE]
    return [k for k in free if says(_LENGTHS, table.headers[k]) and notations.holds_ages(table, k)][
        :1
    ]


def _lasted(table: Table, choices: Choices, column: int, unit: str) -> Floats:
    """How long each stoppage lasted, in the unit of the ages."""
    name, in_hours = table.headers[column], replace(choices, time_unit="hours")
    (lengths, bad), own = (
        notations.read_ages(table.copy(), {"time": column}, in_hours)["time"].numbers,
        "hours",
    )
    if table.figures(column) is not None and table.columns[column].dtype != pl.Duration:
        own = headers.unit_of(name)  # plain numbers, which do not say their own unit
    if own not in SECONDS:
        raise Question(
            f"{name!r} has no unit of time. Put one in its header, or give --ignore {name!r} to "
            "count from each start to the next",
            {"ignore": name},
        )
    if bad is not None:
        plain.spoil(table, bad, "the length of the stoppage is not a number. Correct it.")
    return lengths * SECONDS[own] / SECONDS[unit]


def _readings(roles: Roles) -> list[int]:
    """The columns of a clock or a meter at which stoppages began and ended."""
    for pair in ((Role.START_READING, Role.END_READING), (Role.TIME, Role.TIME_UPPER)):
        if all(map(roles.has, pair)):
            return [roles.single[role] for role in pair]
    table = roles.table
    found = [
        k for k in roles.free if table.figures(k) is not None and roles.free[k] is not Hint.ASIDE
    ]
    if len(found) != 2:
        raise ValueError(
            "a log of outages needs when each began and ended. Give --start-date and --end-date, "
            "or --start-reading and --end-reading"
        )
    return sorted(found, key=lambda k: float(np.nansum(np.asarray(table.figures(k)))))
