"""The ages of failures in one column, and those of suspensions in another; or their dates."""

import numpy as np
import polars as pl

from lotfit.text.vocabulary import says
from lotfit_service.files import columns, dates, headers
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.roles import Roles, dates_of, named_roles
from lotfit_service.files.table import Table


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    names = table.headers
    if not told and (
        choices.time
        or choices.status
        or not any(headers.speaks_of_failures(n) or headers.event_of(n) == "fails" for n in names)
    ):
        return None
    roles = named_roles(table, choices)
    if (dated := _by_dates(roles, choices)) is not None:
        return dated
    numeric = [k for k in roles.free if table.figures(k) is not None and roles.free[k] != "date"]
    aged = [k for k in numeric if headers.speaks_of_ages(names[k])]
    failing = [k for k in aged or numeric if headers.speaks_of_failures(names[k])]
    surviving = [
        k
        for k in (numeric if len(aged) < 2 else aged)
        if _of_survivors(names[k]) and k not in failing
    ]
    others = surviving or [
        k for k in aged if k not in failing and roles.free[k] not in ("entry", "earlier", "lower")
    ]
    if told and not (failing and others):
        failing, others = numeric[-2:-1], numeric[-1:]
    if len(failing) != 1 or len(others) != 1:
        if told:
            raise ValueError(
                "side by side, there must be a column of failures and one of suspensions"
            )
        return None
    pair = [*failing, *others]
    gaps, other_gaps = map(table.blanks, pair)
    either = bool((gaps != other_gaps).all())
    stated = any(columns.spells_statuses(table, k) for k in roles.free) or any(
        k not in pair for k in roles.of_kind("status")
    )
    units = {headers.unit_of(names[k]) for k in pair} - {""}
    coded = any(np.nanmax(table.figures(k)) <= 1 and columns.are_whole(table, k) for k in pair)  # type: ignore[arg-type]
    if not told and (
        coded or len(units) > 1 or (stated and not either) or not (surviving or gaps.any())
    ):
        return None
    return _as_rows(roles, choices, pair, bool(surviving) or told, stated)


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
    # Two lists fill their columns from the top. A row to a unit leaves gaps, or names the unit.
    gapped = (
        (np.diff(failed.astype(int)) > 0).any()
        and len(set(plain.groups_of(roles))) == 1
        and not roles.of_kind("lot", "group")
    )
    named = any(
        table.figures(k) is None and len(table.values(k)) == len(failed) for k in roles.free
    )
    one_unit = not apart or (
        both.any()
        and (gapped or named)
        and not failed.all()
        and (failure[both] <= other[both]).all()
    )
    if one_unit and (failure[both] > other[both]).any():
        return None
    counts = [roles.single["count"]] if "count" in roles.single else roles.of_kind("count")
    if len(counts) > 1 or (counts and both.any() and not one_unit):
        raise ValueError(
            "with ages side by side, counts are unclear. Give each group of units a row of its own"
        )
    count = np.nan_to_num(plain.read_figures(table, counts, choices)[0], nan=1.0) if counts else 1.0
    running = np.isfinite(other) & ~(failed & one_unit)
    plain.spoil(table, ~failed & ~running & one_unit, "the unit has no age. Fill it in.")
    how = (
        "a unit's age is in one of two columns"
        if one_unit or not both.any()
        else "ages side by side"
    )
    table.notes.insert(0, f"{how}: {names[0]!r} failed, and {names[1]!r} did not")
    if stated:  # a column of its own has the statuses
        ages = {"time": pl.Series(np.where(failed, failure, other), nan_to_null=True)}
        return plain.with_columns(table, choices, ages, pair, {"time": names}, count=choices.count)
    parts = [Part(failed, failure, "failed", count), Part(running, other, "right", count)]
    return plain.stacked(table, choices, parts, [*pair, *counts], time=names)


def _by_dates(roles: Roles, choices: Choices) -> Plain | None:
    """A unit without a date of failure may have one on which it was removed, or last seen."""
    table, names = roles.table, roles.table.headers
    starts = (
        [roles.single["start_date"]] if "start_date" in roles.single else dates_of(roles, "begins")
    )
    failing, leaving = dates_of(roles, "fails"), dates_of(roles, "ends")
    if (
        choices.end_date
        or roles.of_kind("time", "status")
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
        "start_date": table.cells(starts[0]),
        "end_date": cells[0].zip_with(pl.Series(failed), cells[1]),
        "status": pl.Series(status),
    }
    used = [*starts, *failing, *leaving]
    table.notes.insert(0, f"units with a {names[failing[0]]!r} failed, and the others did not")
    return plain.with_columns(
        table, choices, made, used, {"time": [names[k] for k in used]}, count=choices.count
    )
