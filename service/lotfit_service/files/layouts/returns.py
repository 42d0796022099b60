"""Shipments with their returns: each row repeats its shipment, and gives one date of return."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats, Ints
from lotfit_service.files.cells import dates
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table

_NO_QUANTITY = r"(?i)\b(id|cost|price|no\.?$|nr\.?$|number$)|#$"
_SHIPMENT = re.compile(r"(?i)\b(shipment|delivery|order|invoice|po|lieferschein)\b")


class _Columns(NamedTuple):
    """The candidates for each of a shipment's four columns."""

    starts: list[int]
    ends: list[int]
    shipped: list[int]
    returned: list[int]

    def are_clear(self) -> bool:
        return len(self.starts) == len(self.ends) == len(self.shipped) == 1 >= len(self.returned)


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    events = sum(headers.event_of(name) is not None for name in table.headers)
    if not told and (choices.time or choices.status or events < 3):
        return None
    roles = Roles.named(table, choices)
    found = _candidates(roles)
    if told and not found.are_clear():
        raise ValueError(
            "shipments with returns need a date and a quantity shipped, and a date and a quantity "
            "returned. Name the dates with --start-date and --end-date"
        )
    if not (told or (found.are_clear() and _ships_many(table, found.shipped[0]))):
        return None
    return _as_rows(roles, choices, found, told)


def _candidates(roles: Roles) -> _Columns:
    table, names = roles.table, roles.table.headers
    free = sorted([*roles.free, *(k for role, k in roles.single.items() if role is Role.COUNT)])
    counts = [k for k in free if _is_quantity(table, k)]
    returned = [k for k in counts if headers.event_of(names[k]) == "fails"]
    shipped = [k for k in counts if headers.event_of(names[k]) == "begins"]
    if returned and not shipped:
        shipped = [k for k in counts if k not in returned and headers.speaks_of_counts(names[k])]
    starts = roles.named_or(Role.START_DATE, roles.dates_of("begins"))
    return _Columns(
        starts, roles.named_or(Role.END_DATE, roles.dates_of("fails")), shipped, returned
    )


def _is_quantity(table: Table, column: int) -> bool:
    name = table.headers[column]
    is_other = headers.speaks_of_ages(name) or re.search(_NO_QUANTITY, name)
    return not is_other and columns.are_whole(table, column)


def _ships_many(table: Table, column: int) -> bool:
    """Whether rows are shipments, and not single units that have a status of their own."""
    has_status = any(
        columns.spells_statuses(table, k) or hint_of(name) is Hint.STATUS
        for k, name in enumerate(table.headers)
    )
    return not has_status or bool((np.asarray(table.figures(column)) > 1).mean() > 0.5)


def _as_rows(roles: Roles, choices: Choices, found: _Columns, told: bool) -> Plain | None:
    table, used = roles.table, [k for some in found for k in some]
    roles.set_aside(used)
    roles.fill_lot()
    size, *back = plain.read_figures(table, [*found.shipped, *found.returned], choices)
    size, first, shipment = _shipments(roles, found.starts[0], size)
    (when,) = dates.read_dates([table.cells(found.ends[0])], choices.date_order or "dmy").columns
    dated = np.isfinite(when.values) | np.asarray(when.bad)
    if not (told or back or (len(first) < len(size) and dated.mean() > 0.5 and (size > 1).all())):
        return None  # then it simply counts each row's units
    returned = back[0] if back else dated * 1.0
    count = np.nan_to_num(returned)
    left = size[first] - np.bincount(shipment, count)
    for rows, cause in (
        ((size < 0) | (count < 0), "a quantity is negative. Correct the row."),
        (np.isnan(size), "the units shipped are missing. Fill them in."),
        (left[shipment] < 0, "more units came back than shipped. Correct the row."),
        (
            np.where(dated, np.isnan(returned), count > 0),
            "a return needs its date and its quantity. Fill them in.",
        ),
    ):
        plain.spoil(table, rows, cause)
    kept = (count != 0) | table.are_broken()
    order = np.argsort(taken := np.append(np.flatnonzero(kept), first), kind="stable")
    ends = table.cells(found.ends[0]).filter(kept).extend_constant("", len(first))
    counts = np.append(np.where(count == 0, 1, count)[kept], np.fmax(left, 0))
    made = {
        Role.START_DATE: table.cells(found.starts[0]).gather(taken[order]),
        Role.END_DATE: ends.gather(order),
        Role.COUNT: pl.Series(counts[order]),
    }
    note = f"{len(first):,} shipments with their returns: what has not come back is still running"
    table.notes.insert(0, note)
    names = [table.headers[k] for k in used]
    sources = {"time": names[:2], "count": names[2:]}
    return plain.with_columns(
        table.taken(taken[order]), choices, made, used, sources, layout="returns"
    )


def _shipments(roles: Roles, start: int, size: Floats) -> tuple[Floats, Ints, Ints]:
    """Each row's units shipped, each shipment's first row, and each row's shipment."""
    labels = [k for k in roles.free if _SHIPMENT.search(roles.table.headers[k])]
    key = plain.groups_of(roles, start, *(k for k in labels if roles.free[k] is not Hint.DATE))
    # The quantity may be repeated, or stand only on a shipment's first row.
    sizes = pl.DataFrame({"key": key, "size": pl.Series(size, nan_to_null=True)})
    size = sizes.select(pl.col("size").forward_fill().over("key")).to_series().to_numpy()
    keys = np.c_[key, np.nan_to_num(size)]
    _, first, shipment = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return size, first, shipment.ravel()
