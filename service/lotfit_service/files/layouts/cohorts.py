"""From a Nevada chart's numbers to rows: the ages of its returns, and its shipments' starts."""

from typing import Any, NamedTuple

import numpy as np

from lotfit.data.calendar import UNITS, Calendar, from_seconds
from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.rows import FOR_FORECAST, SECONDS, WORDS
from lotfit_service.files.cells import periods
from lotfit_service.files.cells.periods import Run
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.table import Table

_HALF = 0.5  # of a period: how long a unit has served, on average, in the one in which it shipped
_FEWEST_AT_THE_END = 10  # returns at the last age, which blanks then follow
_HOW = {
    "exact": "fails at age k",
    "intervals": "failed between the ages k - 1 and k",
    "centred": "failed between the ages k - 1/2 and k + 1/2",
}


class Chart(NamedTuple):
    """Arrays have a row for each shipment, and ages are whole periods since its own."""

    run: Run
    began: Floats | None  # the number of each shipment's period
    shipped: Floats
    ages: Floats  # of each cell
    returns: Floats
    filled: Mask  # the cells that are not blank
    watched: Floats  # each shipment's age in the last period; negative if it is yet to come

    def last_recorded(self) -> float | None:
        """The age beyond which cells are blank though their periods have passed.

        That is where a warranty ends. It is None if there is no such age, or if a blank may be 0:
        in a chart that has gaps, or that never writes 0 and has few returns at that age.
        """
        passed = self.ages <= self.watched[:, None]
        last = self.ages[self.filled & passed].max(initial=0)
        has_gaps = (~self.filled & passed & (self.ages >= 1) & (self.ages <= last)).any()
        writes_zeros = (self.filled & (self.returns == 0)).any()
        followed_on = (self.ages == last) & (self.watched > last)[:, None]
        is_abrupt = self.returns[followed_on].sum() >= _FEWEST_AT_THE_END
        is_cut_off = 0 < last < self.watched.max() and (writes_zeros or is_abrupt)
        return float(last) if is_cut_off and not has_gaps else None

    def last_share(self, last: float) -> float:
        """How much of the last recorded period is covered, where sales are spread through theirs.

        It is half if cover ends at that very age, and the whole if it ends with the period. The
        fall in the returns tells which.
        """
        reached = (self.watched >= last)[:, None]
        before, within = (
            self.returns[reached & (self.ages == age)].sum() for age in (last - 1, last)
        )
        return _HALF if last > 2 and within < (1 + _HALF) / 2 * before else 1.0


def rows_of(
    chart: Chart, table: Table, choices: Choices, used: list[int], sources: dict[str, list[str]]
) -> Plain:
    """The chart as plain rows, with what a forecast needs if it has dates."""
    run, length, unit = chart.run, 1.0, chart.run.unit or "periods"
    if choices.time_unit and run.unit in periods.DAYS_IN:
        length, unit = UNITS[run.unit] / SECONDS[choices.time_unit], choices.time_unit
    how = choices.ages or ("exact" if run.calendar else "intervals")
    # A forecast sets returns against the calendar, where exact ages would bias it.
    how_dated = choices.ages or ("centred" if run.calendar else "intervals")
    note = f"a Nevada chart: a return k periods after shipping {_HOW[how]}"
    note += f" (for `forecast`, it {_HOW[how_dated]})" if how != how_dated else ""
    table.notes.insert(0, f"{note}; ages are in {unit}")
    if how != "centred" and ((chart.ages == 0) & (chart.returns > 0)).any():
        table.notes.append("a return in the period of shipping failed within half a period")
    calendar = _limits(chart, table, (how, how_dated), length)
    rows = plain.stacked(table, choices, _parts(chart, how, length), used, **sources)
    if chart.began is None:
        return rows._replace(dated=({}, calendar))

    start, today, has_dates = _starts(chart.began, chart, how_dated, length, unit)
    calendar = calendar._replace(unit=unit if has_dates else "", as_of=today)
    columns = _dated_columns(table, _parts(chart, how_dated, length), start)
    rows = rows._replace(dated=(columns, calendar))
    to_come = (chart.watched < 0) & (chart.shipped > 0) & ~table.are_broken()
    if not to_come.any():
        return rows
    names = table.cells(used[0]).filter(to_come).str.strip_suffix(" 00:00:00").to_list()
    rows.table.notes.append(
        f"the {chart.shipped[to_come].sum():,.0f} units of {listed(names)} ship after the last "
        "period: they are left out, and count only in `forecast`"
    )
    later = plain.stacked(table, choices, [Part(to_come, 0.0, "right")], used, **sources).table
    later = later.taken(~later.are_broken())
    return rows._replace(planned=(later, start[to_come], chart.shipped[to_come]))


def _limits(chart: Chart, table: Table, hows: tuple[str, str], length: float) -> Calendar:
    """The ages at which the chart stops recording, as a fit and as a forecast read it."""
    if (last := chart.last_recorded()) is None:
        return Calendar()
    table.notes.append(
        f"cells more than {last:g} periods after shipping are blank, as after a warranty, and are "
        "taken as unobserved. If nothing came back, write 0"
    )
    centred = last - _HALF + chart.last_share(last)
    for_fit, dated = (length * (centred if how == "centred" else last) for how in hows)
    return Calendar(observed_until=for_fit, dated_until=dated)


def _starts(
    began: Floats, chart: Chart, how: str, length: float, unit: str
) -> tuple[Floats, float, bool]:
    """When each shipment was new, when the last period ends, and whether those are dates."""
    # Units are new in the middle of their period if it is centred, and otherwise at its end.
    new = began + (_HALF if how == "centred" else 1)
    ends = float(np.fmax.reduce(began + chart.watched, initial=-np.inf)) + 1
    has_dates, today = chart.run.order != "no years" and bool(np.isfinite(ends)), ends * length
    if has_dates:
        today = float(from_seconds(periods.beginning(ends, chart.run.unit), unit)[0])
    return today - (ends - new) * length, today, has_dates


def _dated_columns(table: Table, parts: list[Part], start: Floats) -> dict[str, Column]:
    """The rows' starts, and their ages and statuses as these parts have them."""
    values = {
        "start": [start] * len(parts),
        FOR_FORECAST + "time": [part.time for part in parts],
        FOR_FORECAST + "time_upper": [part.time_upper for part in parts],
        FOR_FORECAST + "status": [np.uint8(WORDS[part.status]) for part in parts],
    }
    return {name: plain.stack(table, parts, each) for name, each in values.items()}


def _parts(chart: Chart, how: str, length: float) -> list[Part]:
    """Two parts for each period, and then the survivors. `length` is a period's, in ages."""
    watched, parts = chart.watched, []
    has_first = ((chart.ages == 0) & chart.filled).any()  # returns in the period of shipping
    for age, count in zip(chart.ages.T, chart.returns.T, strict=True):
        parts.append(Part(age == 0, _HALF * length, "left", count))
        lower: Any = age - 1
        if how == "centred":  # a chart without such returns has them in the next period's
            lower = np.where((age == 1) & ~has_first, 0, age - _HALF)
        upper = age + _HALF * (how == "centred")
        if how == "exact":
            parts.append(Part(age > 0, age * length, "failed", count))
        else:
            parts.append(Part(age > 0, lower * length, "interval", count, upper * length))
    if how == "centred":
        watched = np.where((watched == 0) & ~has_first, 0, watched + _HALF)
    elif ((chart.ages == 0) & (chart.returns > 0)).any():
        watched = np.where(watched == 0, _HALF, watched)
    survivors = chart.shipped - chart.returns.sum(axis=1)
    return [*parts, Part(~(chart.watched < 0), watched * length, "right", survivors)]
