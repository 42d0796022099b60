"""Read life data from files.

bytes (sources) -> cells (formats) -> plain rows (layouts) -> roles -> lots (rows)

A doubt about a whole file is a ValueError that names the flags which settle it. A bad cell only
makes its lot invalid.
"""

import warnings
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from os import PathLike
from typing import NamedTuple, cast

import numpy as np

from lotfit import Lots
from lotfit.data.calendar import Calendar, Shipment
from lotfit.data.covariates import covariates_in
from lotfit.data.names import group_rows
from lotfit.data.ragged import Ragged, rows_of
from lotfit.declarations.rows import MISSING
from lotfit.hosting import calendar_in, make_lots, rows_in, with_calendar
from lotfit_service.files import frames, layouts, lot_names, plans, questions
from lotfit_service.files.accounts import Account, Explain, account_of, check_accounts
from lotfit_service.files.choices import Choices
from lotfit_service.files.formats import read_table
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.origins import JoinedOrigin, Origin
from lotfit_service.files.roles import assign_roles
from lotfit_service.files.rows import RowReader
from lotfit_service.files.sources import Sources, find_files
from lotfit_service.files.table import Table
from lotfit_service.files.tidying import tidied

_MOST_TRIALS, _TRIED_ROWS = 40, 20_000  # of the answers to a file's questions
_MOST_UNREAD = 0.2


class Part(NamedTuple):
    """One file."""

    lots: Lots
    origin: Origin
    account: Account


def read_lots(
    source: Sources | frames.Frame,
    *,
    time: str | None = None,
    status: str | None = None,
    lot: str | Sequence[str] | None = None,
    count: str | None = None,
    time_upper: str | None = None,
    entry: str | None = None,
    mode: str | None = None,
    covariates: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    failed_value: str | int | Sequence[str] | None = None,
    censored_value: str | int | Sequence[str] | None = None,
    all_failed: bool = False,
    start_date: str | None = None,
    end_date: str | None = None,
    reported_date: str | None = None,
    as_of: str | date | None = None,
    planned: str | PathLike[str] | frames.Frame | None = None,
    start_reading: str | None = None,
    end_reading: str | None = None,
    layout: str | None = None,
    ages: str | None = None,
    survivors: str | None = None,
    at_risk: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    merge: bool = False,
    explain: Explain | None = None,
) -> Lots:
    """Read CSV, TSV, gzip, Parquet, xlsx, xls, JSON Lines or a DataFrame.

    Args:
        source: A path, a folder, a glob or a list of them, among which a lot's rows may be spread;
            "-" for standard input; or a pandas or polars DataFrame.
        time, status, lot, count, time_upper, entry, mode: Columns, where their headers do not tell.
        covariates: Columns to keep for a regression, by name or as its `terms`.
        ignore: Columns that play no role, whatever they seem.
        failed_value, censored_value: The statuses that mean failed, and still running.
        all_failed: There is no status column, and every row is a failure.
        start_date, end_date: Columns of dates, in place of ages. Beside `time`, `start_date` only
            tells `forecast` when the units were new.
        reported_date: For `forecast`: a column of the dates on which failures became known.
        as_of: The date on which units with no end date were still running.
        planned: For `forecast`: a file or a DataFrame of future shipments' dates and quantities.
        start_reading, end_reading: Columns of a meter's readings, whose difference is the age.
        layout: "auto", "rows", "life-table", "side-by-side", "columns", "nevada" or "returns".
        ages: Whether a life table's or a Nevada chart's failures are "exact" or "intervals"; or,
            in a chart whose sales were spread through each period, "centred".
        survivors, at_risk: A life table's column of the units last seen at each age, or at risk.
        time_unit: Of ages from dates or durations: "seconds" to "years"; default "days".
        date_order: "dmy", "mdy" or "ymd".
        sheet: A workbook's sheet, by name or by number from 1.
        encoding: Of text that has no byte-order mark; default UTF-8, or else cp1252.
        decimal: The decimal mark, "point" or "comma".
        merge: Join files even if their lot, time or status columns have different headers.
        explain: Is told how each file was understood. Without it, warnings are Python's own.

    Raises:
        ValueError: The file is unreadable or ambiguous. The message names the flag that settles
            it, which is the keyword with dashes.
    """
    given = dict(locals())
    choices = Choices.of(**{name: given[name] for name in Choices.__dataclass_fields__})
    if frames.is_frame(source):
        parts = [_part(lambda: tidied(frames.cells_of(source)), frames.NAME, choices)]
    else:
        files = find_files(cast(Sources, source))
        parts = [read_part(file, file, choices, among_others=len(files) > 1) for file in files]
    check_accounts([part.account for part in parts], choices, explain)
    lots = parts[0].lots if len(parts) == 1 else _join(parts)
    if planned is not None:
        lots = _with_plan(lots, planned, choices)
    for warning in lot_names.warnings_of_case(lots.names):
        if explain:
            explain(warning)
        else:
            warnings.warn(warning.removeprefix("warning: "), stacklevel=2)
    return lots


def _with_plan(lots: Lots, plan: str | PathLike[str] | frames.Frame, choices: Choices) -> Lots:
    """The lots, with the shipments of a plan in their calendar."""
    is_frame, calendar = frames.is_frame(plan), calendar_in(lots)
    own = Choices(encoding=choices.encoding, decimal=choices.decimal, date_order=choices.date_order)
    try:
        table = frames.cells_of(plan) if is_frame else read_table(str(plan), own)
        shipments = plans.shipments_in(table, lots, own)
    except ValueError as error:
        raise ValueError(f"{'the plan' if is_frame else plan}: {error}") from None
    return with_calendar(lots, calendar._replace(planned=calendar.planned + shipments))


def read_part(path: str, name: str, choices: Choices, among_others: bool) -> Part:
    """`name` is what messages call the file."""
    name = "standard input" if path == "-" else name
    part = _part(partial(read_table, path, choices), name, choices)
    part.origin.file = name if among_others else None
    return part


def _part(cells: Callable[[], Table], name: str, choices: Choices) -> Part:
    try:
        table = cells()
        try:
            return _read(table, name, choices)
        except questions.Question as question:
            head = table.taken(np.arange(min(len(table.lines), _TRIED_ROWS)))
            raise questions.gather(
                question, partial(_try, head, name), choices, name, _MOST_TRIALS
            ) from None
    except questions.Doubts:
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}".replace("\\x00", "")) from None


def _read(table: Table, name: str, choices: Choices) -> Part:
    plain = layouts.recognise(table, choices) or Plain(table.copy(), choices, {})
    reader = RowReader(assign_roles(plain.table, plain.choices), plain.choices, plain.dated)
    lots = reader.read()
    if plain.planned is not None:
        later, starts, units = plain.planned
        names, sizes, order = lot_names.group(later, reader.roles.lot, lambda *_: None)
        rows = slice(None) if order is None else order
        planned = map(Shipment, names.repeat(sizes), starts[rows].tolist(), units[rows].tolist())
        lots = with_calendar(lots, calendar_in(lots)._replace(planned=tuple(planned)))
    account = account_of(name, len(table.lines), reader.roles, reader.how, plain.sources, lots)
    return Part(lots, reader.origin, account)


def _try(table: Table, name: str, choices: Choices) -> None:
    """An answer that leaves many rows unreadable is not the right one."""
    rows = rows_in(_read(table, name, choices).lots)
    if (np.isnan(rows.time) | (rows.status == MISSING)).mean() > _MOST_UNREAD:
        raise ValueError


def _join(parts: Sequence[Part]) -> Lots:
    """Lots of the same name become one, with their rows in the order of the parts."""
    for name in covariates_in(rows_in(parts[0].lots)):
        if (
            len(
                {
                    covariates_in(rows_in(part.lots))[name].dtype
                    for part in parts
                    if part.account.rows
                }
            )
            > 1
        ):
            raise ValueError(
                f"{name!r} holds numbers in some files and text in others: use factor({name})"
            )
    rows = Ragged.concat([rows_in(part.lots) for part in parts])
    names, pieces, order = group_rows(np.concatenate([part.lots.names for part in parts]))
    sizes, columns, taken = rows.sizes, rows.columns, None
    if order is not None:
        sizes = sizes[order]
        taken = rows_of(rows.starts[order], sizes)
        columns = {name: values[taken] for name, values in columns.items()}
    sizes = np.add.reduceat(sizes, np.cumsum(pieces) - pieces)
    lengths = np.array([rows_in(part.lots).length for part in parts])
    origin = JoinedOrigin([part.origin for part in parts], np.cumsum(lengths) - lengths, taken)
    calendar = Calendar.joined(
        [calendar_in(part.lots) for part in parts if part.account.rows] or [Calendar()]
    )
    return make_lots(Ragged.of(sizes, **columns), names, origin, calendar)
