"""From a Nevada chart's numbers to rows: the ages of its returns, and its shipments' starts."""

from typing import Any, NamedTuple

import numpy as np

from lotfit.data.calendar import UNITS, Calendar, from_seconds
from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.rows import FOR_FORECAST, SECONDS, WORDS
from lotfit_service.files import periods
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.periods import Run
from lotfit_service.files.table import Table

_HALF = 0.5  # of a period: how long a unit has served, on average, in the one in which it shipped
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

        That is where a warranty ends. It is None if there is no such age, or if blanks stand for 0.
        """
        passed = self.ages <= self.watched[:, None]
        last = self.ages[self.filled & passed].max(initial=0)
        has_gaps = (~self.filled & passed & (self.ages >= 1) & (self.ages <= last)).any()
        return None if has_gaps or not 0 < last < self.watched.max() else float(last)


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
    parts = _parts(chart, how, length)
    rows = plain.stacked(table, choices, parts, used, **sources)
    last, calendar = chart.last_recorded(), Calendar()
    if last is not None:
        note = f"the blank cells more than {last:g} periods after shipping are taken as unobserved"
        rows.table.notes.append(note)
        calendar = Calendar(observed_until=(last + _HALF * (how == "centred")) * length)
    if chart.began is None:
        return rows._replace(dated=({}, calendar))

    # Units are new in the middle of their period if it is centred, and otherwise at its end.
    new = chart.began + (_HALF if how_dated == "centred" else 1)
    ends = float(np.fmax.reduce(chart.began + chart.watched, initial=-np.inf)) + 1
    today = ends * length
    if run.order != "no years" and np.isfinite(ends):
        today = float(from_seconds(periods.beginning(ends, run.unit), unit)[0])
        calendar = calendar._replace(unit=unit)
    start = today - (ends - new) * length
    watched = chart.watched if last is None else np.minimum(chart.watched, last)
    own = _parts(chart._replace(watched=watched), how_dated, length)
    columns: dict[str, Column] = {"start": plain.stack(table, parts, [start] * len(parts))}
    for name in ("time", "time_upper", "status"):
        values = [WORDS[part.status] if name == "status" else getattr(part, name) for part in own]
        columns[FOR_FORECAST + name] = plain.stack(table, parts, values)
    columns[FOR_FORECAST + "status"] = columns[FOR_FORECAST + "status"].astype(np.uint8)
    rows = rows._replace(dated=(columns, calendar._replace(as_of=today)))
    to_come = (chart.watched < 0) & (chart.shipped > 0) & ~np.isin(table.lines, list(table.broken))
    if not to_come.any():
        return rows
    rows.table.notes.append(
        f"{to_come.sum():,} shipments come after the last period, and count only in `forecast`"
    )
    later = plain.stacked(table, choices, [Part(to_come, 0.0, "right")], used, **sources).table
    later = later.taken(~np.isin(later.lines, list(later.broken)))
    return rows._replace(planned=(later, start[to_come], chart.shipped[to_come]))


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
