"""A log of stoppages, as rows that say when each began and when the system ran again.

`histories` finds the lives between them, once all the files are joined.
"""

import contextlib
from dataclasses import replace
from itertools import combinations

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
from lotfit_service.files.table import SAMPLE_ROWS, Table

RESUMED = f"{UNIT}:resumed"  # when each stoppage ended, on the clock of the column `time`
_MOST_TRIED_ROWS = 200_000


def convert(table: Table, choices: Choices) -> Plain:
    roles, unit = Roles.named(table, choices), choices.time_unit or "days"
    dated = [roles.single[r] for r in (Role.START_DATE, Role.START, Role.END_DATE) if roles.has(r)]
    if len(dated) < 2 and not (choices.start_reading or choices.time_upper):
        dated += roles.hinted(Hint.DATE)
    if dated:
        begins, ends, used = _by_dates(roles, choices, dated)
        begins, ends, calendar = begins / SECONDS[unit], ends / SECONDS[unit], Calendar(unit)
        table.notes.append(f"ages are in {unit}")
    else:
        (begins, ends), calendar = (
            plain.read_figures(table, used := _readings(roles), choices),
            Calendar(),
        )
    plain.spoil(table, np.isnan(begins), "the start of the stoppage is missing. Fill it in.")
    plain.spoil(table, ends < begins, "the stoppage ends before it begins. Correct the row.")
    kept = np.ones(len(begins), bool)
    if choices.as_of is not None:
        if not dated:
            raise ValueError("--as-of needs dates")
        today = dates.read_as_of(choices.as_of, choices.date_order)
        calendar = Calendar(unit, float(from_seconds(np.array([today]), unit)[0]))
        kept = ~(begins * SECONDS[unit] >= today + SECONDS["days"])
    made = {Role.TIME: pl.Series(begins[kept], nan_to_null=True)}
    sources = {"stoppages": [table.headers[k] for k in used]}
    found = plain.with_columns(
        table.taken(kept), choices, made, used, sources, status=choices.status
    )
    return found._replace(dated=({RESUMED: ends[kept]}, calendar))


def span_in(roles: Roles) -> tuple[Floats, Floats] | None:
    """When each row would begin and end as a stoppage, if it has dates and such a length."""
    dated, table = roles.hinted(Hint.DATE), roles.table
    free = roles.free | {k: Hint.TIME for role, k in roles.single.items() if role is Role.TIME}
    as_log = Roles(table.copy(), free)
    if len(dated) not in (1, 2) or not _lengths(as_log) or len(table.lines) > _MOST_TRIED_ROWS:
        return None
    for order in (None, "dmy"):  # either will do to see how short they are
        with contextlib.suppress(ValueError):
            return _by_dates(as_log, Choices(date_order=order), dated, bare="hours")[:2]
    return None


def _by_dates(
    roles: Roles, choices: Choices, dated: list[int], bare: str = ""
) -> tuple[Floats, Floats, list[int]]:
    """The seconds at which each stoppage began and ended, and the columns that say so.

    `bare` is the unit of a length that has none.
    """
    table, lengths = roles.table, _lengths(roles)
    if len(dated) > 2:
        raise Question(
            "it is unclear which dates begin and end a stoppage. Give --start-date and --end-date",
            *(
                {"start_date": table.headers[a], "end_date": table.headers[b]}
                for a, b in combinations(dated, 2)
            ),
        )
    read = dates.read_dates([table.dates(k) for k in dated], choices.date_order).columns
    plain.spoil(table, np.asarray(read[0].bad) | read[-1].bad, "a date is unreadable. Correct it.")
    begins, ends = read[0].values, read[-1].values
    if not choices.start_date and (ends < begins).mean() > 0.5:
        begins, ends = ends, begins
    clocks = [k for k in roles.free if k not in lengths and _holds_times_of_day(table, k)][:2]
    if times := [_lasted(table, choices, k, bare) for k in clocks]:
        begins, ends = begins + times[0], ends + times[-1]
    if len(dated) == 1 and len(clocks) == 2:  # the end may be past midnight
        ends = np.where(ends < begins, ends + SECONDS["days"], ends)
    elif len(dated) == 1 and lengths:
        ends = begins + _lasted(table, choices, lengths[0], bare)
    return begins, ends, [*dated, *clocks, *lengths]


def _holds_times_of_day(table: Table, column: int) -> bool:
    cells = table.cells(column, SAMPLE_ROWS)
    return bool(cells.str.contains(r"^([01]?\d|2[0-3]):\d\d(:[\d.]+)?$").sum() > 0.9 * len(cells))


def _lengths(roles: Roles) -> list[int]:
    """The columns of how long each stoppage lasted."""
    table = roles.table
    free = [k for k, hint in roles.free.items() if hint not in (Hint.DATE, Hint.ASIDE)]
    free = [k for k in free if not says(r"\b(cost|no|id|number|start|end|at)\b", table.headers[k])]
    found = [k for k in free if headers.speaks_of_stoppages(table.headers[k])]
    return roles.named_or(Role.TIME, [k for k in found if notations.holds_ages(table, k)])


def _lasted(table: Table, choices: Choices, column: int, bare: str) -> Floats:
    """A column of lengths of time, in seconds."""
    name, own = table.headers[column], "hours"
    read = notations.read_ages(table.copy(), {"time": column}, replace(choices, time_unit=own))
    lengths, bad = read["time"].numbers
    if table.figures(column) is not None and table.columns[column].dtype != pl.Duration:
        own = headers.unit_of(name) or bare  # plain numbers, which do not say their own unit
    if own not in SECONDS:
        raise Question(
            f"{name!r} has no unit of time. Put one in its header, or give --ignore {name!r} to "
            "count from each start to the next",
            {"ignore": name},
        )
    if bad is not None:
        plain.spoil(table, bad, "the length of the stoppage is not a number. Correct it.")
    return lengths * SECONDS[own]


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
