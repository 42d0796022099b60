"""A sales plan: the dates and quantities of shipments that are yet to be made."""

import numpy as np

from lotfit import Lots
from lotfit.data.calendar import Calendar, Shipment, from_seconds
from lotfit.declarations.arrays import Floats
from lotfit.hosting import calendar_in, rows_in
from lotfit.text.vocabulary import says
from lotfit_service.files import columns, dates, headers, numbers
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.table import Table


def shipments_in(table: Table, lots: Lots, choices: Choices) -> tuple[Shipment, ...]:
    """The plan's shipments, on the calendar of these lots. Any bad row is a ValueError.

    Each is a lot of its own, named by its date, unless the plan has a column of lots or the data
    have only one.
    """
    calendar = calendar_in(lots)
    if "start" not in rows_in(lots).dated().columns:
        raise ValueError("a plan needs data that have dates too")
    when, quantity, lot = _columns(table, bool(calendar.unit))
    units = numbers.read_numbers(table, {"count": quantity}, choices)["count"].values
    starts = _starts(table, when, calendar, choices)
    faults = {
        "the date is missing or unreadable": np.isnan(starts),
        "the quantity must be a whole number, 0 or more": ~((units >= 0) & (units % 1 == 0)),
        "the date is before the data end. Delete the row, if those units are in the data": starts
        < _today(lots),
    }
    for line, broken in table.broken.items():
        raise ValueError(f"{table.line_word.lower()} {line}: {broken.cause}")
    for cause, rows in faults.items():
        if rows.any():
            raise ValueError(f"{table.place(int(rows.argmax()))}: {cause}")
    names = [f"planned {date}" for date in table.cells(when).str.strip_suffix(" 00:00:00")]
    if lot is not None or len(lots) == 1:
        names = lots.names.tolist() * len(units) if lot is None else table.cells(lot).to_list()
    return tuple(map(Shipment, names, starts.tolist(), units.tolist()))


def _columns(table: Table, has_dates: bool) -> tuple[int, int, int | None]:
    """The places of the plan's dates, of its quantities, and of its lots if it has any."""
    every = range(len(table.headers))
    when = [k for k in every if dates.holds_dates(table, k)]
    if not has_dates:
        when = [k for k in every if says("start|date|time|when", table.headers[k])]
    lots = [k for k in every if headers.role_of(table.headers[k]) in ("lot", "group")]
    amounts = [k for k in every if k not in (*when, *lots) and table.figures(k) is not None]
    if len(amounts) > 1:
        amounts = [
            k
            for k in amounts
            if headers.speaks_of_counts(table.headers[k])
            or (headers.event_of(table.headers[k]) == "begins" and columns.are_whole(table, k))
        ]
    if len(when) != 1 or len(amounts) != 1 or len(lots) > 1:
        raise ValueError(
            "a plan needs one column of dates and one of quantities, and may have one of lots. "
            f"It has {listed(table.headers)}"
        )
    return when[0], amounts[0], lots[0] if lots else None


def _starts(table: Table, column: int, calendar: Calendar, choices: Choices) -> Floats:
    """When each shipment is new. A month or a year means its middle."""
    if not calendar.unit:
        return numbers.read_numbers(table, {"start": column}, choices)["start"].values
    read = dates.read_dates([table.text(column)], choices.date_order)
    first = read.columns[0].values
    return from_seconds((first + dates.period_ends(first, read.days)) / 2, calendar.unit)


def _today(lots: Lots) -> float:
    """The date to which the data go, a little early so that round-off refuses nothing."""
    rows, today = rows_in(lots).dated(), calendar_in(lots).as_of
    if today is None:
        seen = (rows.columns["start"] + rows.time)[rows.time > 0]
        today = float(np.fmax.reduce(seen, initial=-np.inf))
    return today - 1e-9 * abs(today)
