"""Nevada charts: a row to a shipment, with its returns in each later period."""

import re

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats, Mask
from lotfit.text.vocabulary import says
from lotfit_service.files.cells import dates, periods
from lotfit_service.files.cells.periods import Run
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import cohorts, plain
from lotfit_service.files.layouts.cohorts import Chart
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.questions import Caution, Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.kinds import Role
from lotfit_service.files.table import Table

_RUNNING_TOTAL, _DENIAL = r"\b(a?cumul|cum\b|kumul)", r"\b(not?|non|without|nicht|than) "


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    names = table.headers
    if not told and not periods.is_header(names):
        return None
    if (run := periods.find_run(names, choices.date_order)) is None:
        raise ValueError("a Nevada chart needs one period after another across its top")
    beside = [
        k for k, name in enumerate(names) if k not in run.columns and name not in choices.ignore
    ]
    down = [k for k in beside if _has_periods(table, k)]
    sizes = _sizes(table, choices, [k for k in beside if k not in down], run.columns)
    if not told and not (sizes and _is_chart(table, run, down, sizes[0])):
        return None
    if len(sizes) != 1:
        text = "it is unclear which column has the units shipped. Name it with --count"
        raise Question(text, *({"count": names[k]} for k in sizes))
    if choices.start_date:
        down = [columns.find(table, Role.START_DATE, choices.start_date)]
    return _as_rows(table, choices, run, beside, down, sizes[0])


def _has_periods(table: Table, column: int) -> bool:
    return dates.holds_dates(table, column) or bool(
        dates.month_named(table.cells(column, 1).str.join()[0])
    )


def _sizes(table: Table, choices: Choices, beside: list[int], across: range) -> list[int]:
    """The columns that could have the units shipped."""
    if choices.count:
        return [columns.find(table, Role.COUNT, choices.count)]
    found = [k for k in beside if columns.are_whole(table, k) and not _is_total(table.headers[k])]
    found = [k for k in found if _could_be_shipped(table, k, across)]
    return [k for k in found if headers.event_of(table.headers[k]) == "begins"] or found


def _is_chart(table: Table, run: Run, down: list[int], size: int) -> bool:
    are_counts = all(columns.are_whole(table, k) or not table.values(k) for k in run.columns)
    return are_counts and bool(down or headers.event_of(table.headers[size]))


def _as_rows(
    table: Table, choices: Choices, run: Run, beside: list[int], down: list[int], size: int
) -> Plain:
    names = table.headers
    plain.allow_short_lines(table)
    totals = [k for k in beside if _is_total(names[k])]
    # Without dates, what names the shipments must not be taken for the lot either.
    used = [*down, size, *run.columns, *totals, *([] if down else beside[:1])]
    for k in used:
        if names[k] in choices.lot:
            table.columns[k] = table.cells(k).str.strip_suffix(" 00:00:00")
    shipped, *returns = plain.read_figures(table, [size, *run.columns], choices)
    if run.calendar and not down:
        raise ValueError(
            "a Nevada chart needs the periods of shipping. Name them with --start-date"
        )
    run, began = (
        _shipping(table.dates(down[0]).str.strip_chars().fill_null(""), run, choices)
        if down
        else (run, None)
    )
    chart = _chart(table, choices, run, began, shipped, np.array(returns).T, beside)
    sources = {"shipments": [names[k] for k in (*down[:1], size)], "time": [run.unit or "periods"]}
    return cohorts.rows_of(chart, table, choices, used, sources)


def _is_total(name: str) -> bool:
    return headers.event_of(name) != "begins" and bool(
        re.search(r"(?i)total|summe|gesamt|%|rate|remain", name) or headers.speaks_of_failures(name)
    )


def _could_be_shipped(table: Table, column: int, across: range) -> bool:
    returned = sum(np.nan_to_num(f) for k in across if (f := table.figures(k)) is not None)
    return bool(
        np.mean(np.asarray(table.figures(column)) >= returned) > 0.7
    ) and not columns.numbers_the_rows(table, column)


def _shipping(cells: pl.Series, run: Run, choices: Choices) -> tuple[Run, Floats | None]:
    """The run with its unit, and the number of each shipment's period."""
    order = choices.date_order or run.order
    if run.order == "no years" or dates.month_named(cells[0]):
        months = [cell if dates.month_named(cell) else "" for cell in cells]
        if not any(months) or (run.calendar and run.order != "no years"):
            raise ValueError("give the year with every month of the chart, or with none")
        return run._replace(unit=run.unit or "months"), periods.without_years(
            months, run.numbers[0] if run.calendar else np.inf
        )
    if not run.calendar:
        side = periods.find_run(cells.unique(maintain_order=True).to_list(), order)
        if side is None or run.unit not in ("", side.unit):
            return run, None
        run, order = run._replace(unit=side.unit), side.order
    try:
        return run, periods.on_calendar(cells, run.unit, choices.date_order)
    except Question:
        return run, periods.on_calendar(cells, run.unit, order)


def _chart(
    table: Table,
    choices: Choices,
    run: Run,
    began: Floats | None,
    shipped: Floats,
    returns: Floats,
    beside: list[int],
) -> Chart:
    """The chart's numbers, up to `as_of`. Rows that are impossible are spoiled in the table."""
    filled = np.isfinite(returns)
    ages = np.broadcast_to(run.numbers, returns.shape)
    if began is not None and run.calendar:
        plain.spoil(table, np.isnan(began), "the period of shipping is no date. Correct it.")
        ages = ages - began[:, None]
        watched = ages[:, np.flatnonzero(filled.any(axis=0)).max(initial=0)]
    else:
        watched = _watched(table, ages, filled, returns > 0, began)
    returns = np.nan_to_num(returns)
    if _is_cumulative(table, returns, beside):
        returns = np.diff(np.maximum.accumulate(returns, axis=1), prepend=0)
        table.notes.append("the returns are running totals")
    if choices.as_of is not None:
        if began is None or run.order == "no years":
            raise ValueError("--as-of needs the dates of the shipments, with their years")
        now = periods.numbered(
            np.array([dates.read_as_of(choices.as_of, choices.date_order)]), run.unit
        )
        watched = np.minimum(watched, now - began)
        returns = np.where(ages > watched[:, None], 0.0, returns)
    is_negative = (shipped < 0) | (returns < 0).any(axis=1)
    plain.spoil(table, is_negative, "a quantity is negative. Correct the row.")
    plain.spoil(table, np.isnan(shipped), "the units shipped are missing. Fill them in.")
    plain.spoil(
        table,
        np.asarray(((ages < 0) & (returns > 0)).any(axis=1)),
        "some units came back before they shipped. Correct the row.",
    )
    plain.spoil(
        table, returns.sum(axis=1) > shipped, "more units came back than shipped. Correct the row."
    )
    return Chart(run, began, shipped, ages, returns, filled, watched)


def _watched(
    table: Table, ages: Floats, filled: Mask, returned: Mask, began: Floats | None
) -> Floats:
    """Under periods in service, to each row's last filled column. But zeros may pad the future."""
    watched: Floats = np.max(np.where(filled, ages, 0), axis=1)
    if began is None or np.isnan(began).any() or not returned.any():
        return watched
    possible: Floats = np.max(np.where(returned, ages + began[:, None], -np.inf)) - began
    if filled.all() and (watched - possible).clip(0).sum() >= 3:
        table.notes.append("the zeros beyond the latest return are taken for periods still to come")
        return np.asarray(np.minimum(watched, possible.clip(0)))
    if (watched < np.minimum(possible, ages[0, -1])).any():
        table.doubts.append(
            Caution("some rows stop short of the others. If nothing came back, write 0")
        )
    return watched


def _is_cumulative(table: Table, returns: Floats, beside: list[int]) -> bool:
    """Rising returns prove nothing, but a title may say so, or a total that is no sum."""
    totals = [table.figures(k) for k in beside if _is_total(table.headers[k])]
    highest = returns.max(axis=1)
    summed = any(np.array_equal(total, highest) for total in totals if total is not None)
    text = " ".join([table.title, *(n for n in table.headers if not _is_total(n))])
    said = says(_RUNNING_TOTAL, text) and not says(_DENIAL + _RUNNING_TOTAL, text)
    falls = ((np.diff(returns, axis=1) < 0) & (returns[:, 1:] > 0)).any()
    if said and falls:
        raise ValueError("it speaks of running totals, but some row's returns fall. Correct either")
    return said or bool(summed and (highest < returns.sum(axis=1)).any())
