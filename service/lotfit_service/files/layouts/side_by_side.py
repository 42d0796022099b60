"""The ages of failures in one column, and those of suspensions in another; or their dates."""

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats
from lotfit.text.vocabulary import says
from lotfit_service.files.cells import dates
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    fails = any(
        headers.speaks_of_failures(n) or headers.event_of(n) == "fails" for n in table.headers
    )
    if not told and (choices.time or choices.status or not fails):
        return None
    roles = Roles.named(table, choices)
    if (dated := _by_dates(roles, choices)) is not None:
        return dated
    pair, are_apart = _candidates(roles, told)
    if told and not pair:
        raise ValueError("side by side, there must be a column of failures and one of suspensions")
    others = [k for k in roles.free if k not in pair]
    has_status = any(
        roles.free[k] is Hint.STATUS or columns.spells_statuses(table, k) for k in others
    )
    if not (told or (pair and _are_two_kinds(table, pair, are_apart, has_status))):
        return None
    return _as_rows(roles, choices, pair, are_apart or told, has_status)


def _candidates(roles: Roles, told: bool) -> tuple[list[int], bool]:
    """The failures' column and the other, or none; and whether the other speaks of survivors."""
    table, names = roles.table, roles.table.headers
    numeric = [
        k for k in roles.free if table.figures(k) is not None and roles.free[k] is not Hint.DATE
    ]
    aged = [k for k in numeric if headers.speaks_of_ages(names[k])]
    failing = [k for k in aged or numeric if headers.speaks_of_failures(names[k])]
    others, are_apart = _beside(roles, failing, aged, numeric)
    if told and not (failing and others):
        failing, others = numeric[-2:-1], numeric[-1:]
    return [*failing, *others] if len(failing) == len(others) == 1 else [], are_apart


def _beside(
    roles: Roles, failing: list[int], aged: list[int], numeric: list[int]
) -> tuple[list[int], bool]:
    rest = [k for k in (numeric if len(aged) < 2 else aged) if k not in failing]
    if surviving := [k for k in rest if _of_survivors(roles.table.headers[k])]:
        return surviving, True
    earlier = roles.hinted(Hint.ENTRY, Hint.EARLIER, Hint.LOWER)
    return [k for k in aged if k not in (*failing, *earlier)], False


def _are_two_kinds(table: Table, pair: list[int], are_apart: bool, has_status: bool) -> bool:
    """Whether the cells bear out that these are the ages of failed and of unfailed units."""
    gaps, other_gaps = map(table.blanks, pair)
    units = {headers.unit_of(table.headers[k]) for k in pair} - {""}
    are_codes = any(
        np.nanmax(np.asarray(table.figures(k))) <= 1 and columns.are_whole(table, k) for k in pair
    )
    if are_codes or len(units) > 1 or (has_status and (gaps == other_gaps).any()):
        return False
    return are_apart or bool(gaps.any())


def _of_survivors(name: str) -> bool:
    return headers.other_units(name) in ("ages", "survivors") or says(
        "suspen|censor|surviv|unfailed|runout|still", name
    )


def _as_rows(
    roles: Roles, choices: Choices, pair: list[int], apart: bool, stated: bool
) -> Plain | None:
    table, names = roles.table, [roles.table.headers[k] for k in pair]
    plain.allow_short_lines(table)
    failure, other = plain.read_figures(table, pair, choices)
    failed, both = np.isfinite(failure), np.isfinite(failure + other)
    one_unit = not apart or (both.any() and _is_a_row_to_a_unit(roles, failure, other))
    if one_unit and (failure[both] > other[both]).any():
        return None
    counts = roles.named_or(Role.COUNT, roles.hinted(Hint.COUNT))
    are_lists = both.any() and not one_unit
    if len(counts) > (0 if are_lists else 1):
        text = "with ages side by side, counts are unclear"
        raise ValueError(f"{text}. Give each group of units a row of its own")
    count = np.nan_to_num(plain.read_figures(table, counts, choices)[0], nan=1.0) if counts else 1.0
    running = np.isfinite(other) & ~(failed & one_unit)
    plain.spoil(table, ~failed & ~running & one_unit, "the unit has no age. Fill it in.")
    how = "ages side by side" if are_lists else "a unit's age is in one of two columns"
    table.notes.insert(0, f"{how}: {names[0]!r} failed, and {names[1]!r} did not")
    if stated:  # a column of its own has the statuses
        ages = {Role.TIME: pl.Series(np.where(failed, failure, other), nan_to_null=True)}
        return plain.with_columns(table, choices, ages, pair, {"time": names}, count=choices.count)
    parts = [Part(failed, failure, "failed", count), Part(running, other, "right", count)]
    return plain.stacked(table, choices, parts, [*pair, *counts], time=names)


def _is_a_row_to_a_unit(roles: Roles, failure: Floats, other: Floats) -> bool:
    """Two lists fill their columns from the top. A row to a unit leaves gaps, or names the unit."""
    table, failed = roles.table, np.isfinite(failure)
    is_one_lot = len(set(plain.groups_of(roles))) == 1 and not roles.hinted(Hint.LOT, Hint.GROUP)
    has_gaps = is_one_lot and (np.diff(failed.astype(int)) > 0).any()
    is_named = any(
        table.figures(k) is None and len(table.values(k)) == len(failed) for k in roles.free
    )
    return bool((has_gaps or is_named) and not failed.all() and not (failure > other).any())


def _by_dates(roles: Roles, choices: Choices) -> Plain | None:
    """A unit without a date of failure may have one on which it was removed, or last seen."""
    table, names = roles.table, roles.table.headers
    starts = roles.named_or(Role.START_DATE, roles.dates_of("begins"))
    failing, leaving = roles.dates_of("fails"), roles.dates_of("ends")
    if (
        choices.end_date
        or roles.hinted(Hint.TIME, Hint.STATUS)
        or not len(starts) == len(failing) == len(leaving) == 1
    ):
        return None
    cells = [table.cells(k) for k in (*failing, *leaving)]
    failed, left = (
        np.isfinite(n.values) | np.asarray(n.bad)
        for n in dates.read_dates(cells, choices.date_order).columns
    )
    if not (left & ~failed).any():
        return None
    seen = says("last|censor|suspen", names[leaving[0]])
    status = np.where(failed, "failed", np.where(left & (not seen), "removed", "right"))
    made = {
        Role.START_DATE: table.cells(starts[0]),
        Role.END_DATE: cells[0].zip_with(pl.Series(failed), cells[1]),
        Role.STATUS: pl.Series(status),
    }
    used = [*starts, *failing, *leaving]
    table.notes.insert(0, f"units with a {names[failing[0]]!r} failed, and the others did not")
    return plain.with_columns(
        table, choices, made, used, {"time": [names[k] for k in used]}, count=choices.count
    )
