"""A sales plan: the dates and quantities of shipments that are yet to be made."""

from os import PathLike

import numpy as np

from lotfit import Lots
from lotfit.data.calendar import Calendar, Shipment, from_seconds
from lotfit.declarations.arrays import Floats
from lotfit.hosting import calendar_in, rows_in, with_calendar
from lotfit.text.vocabulary import says
from lotfit_service.files.cells import dates, numbers
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.formats import frames
from lotfit_service.files.formats.detection import read_table
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import Table


def with_plan(lots: Lots, plan: str | PathLike[str] | frames.Frame, choices: Choices) -> Lots:
    """The lots, with the shipments of a plan in their calendar."""
    is_frame, calendar = frames.is_frame(plan), calendar_in(lots)
    own = Choices(encoding=choices.encoding, decimal=choices.decimal, date_order=choices.date_order)
    try:
        table = frames.cells_of(plan) if is_frame else read_table(str(plan), own)
        shipments = _shipments_in(table, lots, own)
    except ValueError as error:
        raise ValueError(f"{'the plan' if is_frame else plan}: {error}") from None
    return with_calendar(lots, calendar._replace(planned=calendar.planned + shipments))


def _shipments_in(table: Table, lots: Lots, choices: Choices) -> tuple[Shipment, ...]:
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
    lots = [k for k in every if hint_of(table.headers[k]) in (Hint.LOT, Hint.GROUP)]
    amounts = _quantities(table, [k for k in every if k not in (*when, *lots)])
    if len(when) != 1 or len(amounts) != 1 or len(lots) > 1:
        raise ValueError(
            "a plan needs one column of dates and one of quantities, and may have one of lots. "
            f"It has {listed(table.headers)}"
        )
    return when[0], amounts[0], lots[0] if lots else None


def _quantities(table: Table, free: list[int]) -> list[int]:
    def is_said(k: int) -> bool:
        ships = headers.event_of(table.headers[k]) == "begins" and columns.are_whole(table, k)
        return ships or headers.speaks_of_counts(table.headers[k])

    found = [k for k in free if table.figures(k) is not None]
    return found if len(found) == 1 else list(filter(is_said, found))


def _starts(table: Table, column: int, calendar: Calendar, choices: Choices) -> Floats:
    """When each shipment is new. A month or a year means its middle."""
    if not calendar.unit:
        return numbers.read_numbers(table, {"start": column}, choices)["start"].values
    read = dates.read_dates([table.dates(column)], choices.date_order)
    first = read.columns[0].values
    return from_seconds((first + dates.period_ends(first, read.days)) / 2, calendar.unit)


def _today(lots: Lots) -> float:
    """The date to which the data go, a little early so that round-off refuses nothing."""
    rows, today = rows_in(lots).dated(), calendar_in(lots).as_of
    if today is None:
        seen = (rows.columns["start"] + rows.time)[rows.time > 0]
        today = float(np.fmax.reduce(seen, initial=-np.inf))
    return today - 1e-9 * abs(today)
