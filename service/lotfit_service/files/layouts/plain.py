"""The plain rows that a layout is turned into."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from lotfit.data.calendar import Calendar
from lotfit.declarations.arrays import Column, Floats, Ints, Mask
from lotfit_service.files.cells import lot_names, numbers
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import SINGLE_ROLES, Role
from lotfit_service.files.table import Broken, Table, made


class Plain(NamedTuple):
    table: Table
    choices: Choices
    sources: dict[str, list[str]]  # the headers that gave each role
    dated: tuple[dict[str, Column], Calendar] | None = None  # the rows' columns for a forecast
    planned: tuple[Table, Floats, Floats] | None = None  # rows not yet shipped; starts; units


# The roles whose columns a layout leaves as they are.
_KEPT_ROLES = Role.ENTRY, Role.MODE, Role.UNIT, Role.REPORTED_DATE
_THOUSANDS = (
    r"(?i)[(\[] *(x ?1[,.]?000|'?000'?s?|1,?000'?s|k|(in )?thousands?|tsd\.?) *[)\]]|\bin thousands"
)


class Part(NamedTuple):
    """Units of one status, from some of the table's rows. A lone value holds for all."""

    rows: Mask
    time: Any
    status: Any
    count: Any = 1.0
    time_upper: Any = np.nan


def allow_short_lines(table: Table) -> None:
    """In columns of unequal length, a line may stop at its last cell."""
    for line, (cause, cells) in list(table.broken.items()):
        if len(cells) < len(table.headers) and "stray quote" not in cause:
            del table.broken[line]


def spoil(table: Table, rows: Mask, cause: str) -> None:
    for row in np.flatnonzero(rows).tolist():
        table.broken.setdefault(int(table.lines[row]), Broken(cause, ()))


def read_figures(table: Table, columns: Sequence[int], choices: Choices) -> list[Floats]:
    """NaN where blank. A cell that is no number spoils its row."""
    read = numbers.read_numbers(
        table, {f"column {k}" if n else "count": k for n, k in enumerate(columns)}, choices
    )
    for k, found in zip(columns, read.values(), strict=True):
        if found.bad is not None:
            spoil(
                table,
                found.bad,
                f"the cell under {listed([table.headers[k]])} is not a number. Correct it.",
            )
    return [
        _in_units(table, k, found.values) for k, found in zip(columns, read.values(), strict=True)
    ]


def _in_units(table: Table, column: int, figures: Floats) -> Floats:
    if not re.search(_THOUSANDS, name := table.headers[column]):
        return figures
    table.notes.append(f"{name!r} is in thousands")
    return np.round(1000 * figures, 6)


def groups_of(roles: Roles, *more: int) -> Ints:
    """A number for each row's lot, covariates and `more` columns. Names are filled down."""
    table = roles.table
    for k in (*roles.lot, *roles.covariates, *more):
        if (cells := lot_names.labels(table, k)).ne(table.cells(k)).any():
            table.columns[k] = cells
            if table.exact is not None:
                table.exact[k] = table.exact[k].forward_fill()
    keys = pl.DataFrame({str(k): table.cells(k) for k in (*roles.lot, *roles.covariates, *more)})
    if not keys.width:
        return np.zeros(len(table.lines), np.int64)
    return keys.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy().astype(np.int64)


def stacked(
    table: Table,
    choices: Choices,
    parts: Sequence[Part],
    used: Collection[int],
    **sources: list[str],
) -> Plain:
    """The parts' rows in the order of the file, with its other columns beside them."""

    def column(name: str) -> pl.Series:
        cells = stack(table, parts, [getattr(part, name) for part in parts])
        return pl.Series(cells, nan_to_null=True)

    rows = stack(table, parts, [np.arange(len(table.lines))] * len(parts))
    roles = [Role.TIME, Role.STATUS, Role.COUNT]
    if any(np.isfinite(part.time_upper).any() for part in parts):
        roles.append(Role.TIME_UPPER)
    return with_columns(
        table.taken(rows), choices, {role: column(role) for role in roles}, used, sources
    )


def stack(table: Table, parts: Sequence[Part], values: Sequence[Any]) -> Column:
    """One value for each row that `stacked` makes, from a lone value or a column for each part."""
    spoiled, size = table.are_broken(), len(table.lines)
    kept = [
        (part.rows & (np.asarray(part.count) != 0)) | (spoiled & (k == 0))
        for k, part in enumerate(parts)
    ]
    rows = np.concatenate([np.flatnonzero(each) for each in kept])
    cells = [np.broadcast_to(each, size)[own] for each, own in zip(values, kept, strict=True)]
    return np.concatenate(cells)[np.argsort(rows, kind="stable")]


def with_columns(
    table: Table,
    choices: Choices,
    columns: dict[Role, pl.Series],
    used: Collection[int],
    sources: dict[str, list[str]],
    **more: Any,
) -> Plain:
    """These columns take their roles, and the `used` ones have had theirs."""
    named = {name.casefold().strip() for role, name in choices.named if role not in SINGLE_ROLES}
    plain = table.without({k for k in used if table.headers[k].casefold() not in named})
    for role, cells in columns.items():
        plain.add(made(role), cells)
    given: dict[str, Any] = {str(role): None for role in SINGLE_ROLES if role not in _KEPT_ROLES}
    given |= {str(role): (made(role),) if role is Role.LOT else made(role) for role in columns}
    given |= {"as_of": choices.as_of if Role.START_DATE in columns else None}
    return Plain(plain, replace(choices, **given | more), sources)
