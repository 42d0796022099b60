"""Read life data from files.

bytes -> cells (formats) -> plain rows (layouts) -> roles -> lots (rows) -> are they plausible?

A doubt about a whole file is a ValueError that names the flags which settle it, or else a warning
that the results repeat. A bad cell only makes its lot invalid.
"""

import warnings
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from os import PathLike
from typing import Any, NamedTuple, cast

import numpy as np

from lotfit import Lots
from lotfit.data.calendar import Shipment
from lotfit.data.provenance import Doubt
from lotfit.declarations.rows import MISSING
from lotfit.hosting import calendar_in, provenance_in, rows_in, with_calendar, with_provenance
from lotfit_service.files import accounts, layouts, offers
from lotfit_service.files.accounts import Account, Explain
from lotfit_service.files.cells import lot_names
from lotfit_service.files.choices import HISTORIES, Choices, with_keywords
from lotfit_service.files.formats import frames
from lotfit_service.files.formats.detection import read_table
from lotfit_service.files.formats.sources import Sources, find_files
from lotfit_service.files.formats.tidying import tidied
from lotfit_service.files.joining import Part, joined
from lotfit_service.files.layouts import histories, plans
from lotfit_service.files.questions import Question
from lotfit_service.files.roles.guesses import assign_roles
from lotfit_service.files.rows import RowReader
from lotfit_service.files.table import Table

_TRIED_ROWS = 20_000  # with each answer to a file's questions
_MOST_UNREAD = 0.2  # of those rows, or the answer is not the right one


class Reading(NamedTuple):
    """Some files' lots, how each file was read, and what was then done with them all."""

    lots: Lots
    accounts: list[Account]
    notes: list[str]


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
    unit: str | None = None,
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
    repair: str | None = None,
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
        unit: The column that names each unit or system, such as its serial number.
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
        layout: "auto", "rows", "life-table", "side-by-side", "columns", "nevada" or "returns"; or,
            for units' histories, "snapshots", "repairs" or "outages".
        repair: For the layout "repairs": "replace" if a repair renews the system, so that the lives
            are the gaps; "minimal" if it leaves the system as old as it was.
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
            Either way, the results of these lots repeat the warnings.

    Raises:
        ValueError: The file is unreadable or ambiguous. The message names the keywords that settle
            it.
    """
    given = dict(locals())
    keywords = {name: given[name] for name in (*Choices.__dataclass_fields__, "planned")}
    try:
        lots = read(source, lambda text: explain and explain(with_keywords(text)), **keywords)
    except offers.Doubts as doubts:
        questions = [with_keywords(text) for text in doubts.questions]
        raise offers.Doubts(questions, doubts.ways, None) from None
    except ValueError as error:
        raise ValueError(with_keywords(str(error))) from None
    for doubt in () if explain else provenance_in(lots).doubts:
        warnings.warn(doubt.text, stacklevel=2)
    return lots


def read(source: Sources | frames.Frame, explain: Explain, **keywords: Any) -> Lots:
    """The lots that `read_lots` gives, with messages that name the command's flags."""
    plan, choices = keywords.pop("planned", None), Choices.of(**keywords)
    if frames.is_frame(source):
        part = _part(lambda: tidied(frames.cells_of(source)), frames.NAME, choices)
        lots, found, notes = _together([part], choices)
    else:
        files = find_files(cast(Sources, source))
        lots, found, notes = read_files(files, files, choices, are_several=len(files) > 1)
    accounts.check_agreement(found, choices)
    if plan is not None:
        lots = plans.with_plan(lots, plan, choices)
    twins = lot_names.doubts_of_case(lots.names)
    for text in (*accounts.texts(found, choices), *notes, *(f"warning: {d.text}" for d in twins)):
        explain(text)
    return with_more_doubts(
        lots, [*accounts.doubts(found, choices), *(accounts.as_doubt(*d) for d in twins)]
    )


def read_files(paths: list[str], names: list[str], choices: Choices, are_several: bool) -> Reading:
    """The lots of these files, which messages call by `names`."""
    parts = []
    for path, name in zip(paths, names, strict=True):
        name = "standard input" if path == "-" else name
        parts.append(_part(partial(read_table, path, choices), name, choices))
        parts[-1].origin.file = name if are_several else None
    return _together(parts, choices)


def with_more_doubts(lots: Lots, doubts: Sequence[Doubt]) -> Lots:
    provenance = provenance_in(lots)
    return with_provenance(lots, provenance._replace(doubts=(*provenance.doubts, *doubts)))


def _together(parts: Sequence[Part], choices: Choices) -> Reading:
    """A unit's history may run through many files, so it is read once they are joined."""
    lots, notes = joined(parts), list[str]()
    if choices.layout in HISTORIES:
        lots, notes = histories.lives_in(lots, choices)
    return Reading(lots, [part.account for part in parts], notes)


def _part(cells: Callable[[], Table], name: str, choices: Choices) -> Part:
    try:
        table = cells()
        try:
            return _read(table, name, choices)[0]
        except Question as question:
            raise offers.gather(question, partial(_try, table, name), choices, name) from None
    except offers.Doubts:
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}".replace("\\x00", "")) from None


def _read(table: Table, name: str, choices: Choices) -> tuple[Part, list[Question]]:
    """One table's part, and the doubts that did not stop the reading."""
    plain = layouts.plain_rows(table, choices)
    reader = RowReader(assign_roles(plain.table, plain.choices), plain.choices, plain.dated)
    lots = reader.read()
    if plain.planned is not None:
        later, starts, units = plain.planned
        names, sizes, order = lot_names.group(later, reader.roles.lot, lambda *_: None)
        rows = slice(None) if order is None else order
        planned = map(Shipment, names.repeat(sizes), starts[rows].tolist(), units[rows].tolist())
        lots = with_calendar(lots, calendar_in(lots)._replace(planned=tuple(planned)))
    account = accounts.of(name, len(table.lines), reader.roles, reader.how, plain.sources, lots)
    return Part(lots, reader.origin, account), plain.table.doubts


def _try(table: Table, name: str, choices: Choices) -> offers.Trial:
    """What comes of reading the first rows so. A line that is offered leaves nothing to ask."""
    is_whole = len(table.lines) <= _TRIED_ROWS
    part, doubts = _read(table if is_whole else table.taken(np.arange(_TRIED_ROWS)), name, choices)
    for question in (doubt for doubt in doubts if doubt.answers):
        raise question
    rows = rows_in(lots := _together([part], choices).lots)
    if not rows.length or (np.isnan(rows.time) | (rows.status == MISSING)).mean() > _MOST_UNREAD:
        raise ValueError
    tally = accounts.tally(*accounts.units_and_failures(lots), provenance_in(lots).systems)
    return offers.Trial(tally if is_whole else "", [str(doubt).split(". ")[0] for doubt in doubts])
