"""A column of ages to each group, perhaps followed by a column of its statuses."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from lotfit_service.files.cells import notations, statuses
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.roles import columns
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table, made


def convert(table: Table, choices: Choices) -> Plain:
    plain.allow_short_lines(table)
    free = [k for k in columns.unclaimed(table, choices) if table.values(k)]
    coded = [k for k in free if all(map(statuses.is_code, table.values(k)))]
    groups = [k for k in free if k not in coded and _is_group(table, k)]
    names, marks = [table.headers[k] for k in groups], [k + 1 for k in groups if k + 1 in coded]
    if not groups or len(set(names) - {""}) < len(names):
        raise ValueError("with --layout columns, each column of ages needs a header of its own")
    return _stacked(table, choices, groups, marks)


def _is_group(table: Table, column: int) -> bool:
    name = table.headers[column]
    is_label = hint_of(name) is Hint.ASIDE and not any(map(str.isdigit, name))
    return notations.holds_ages(table, column) and not (
        is_label or columns.numbers_the_rows(table, column)
    )


def _stacked(table: Table, choices: Choices, groups: list[int], marks: list[int]) -> Plain:
    if marks and len(marks) < len(groups):
        raise ValueError("with --layout columns, all groups or none must have a column of statuses")
    table.require_computed(groups)
    names = [table.headers[k] for k in groups]
    rows = [np.flatnonzero(~table.blanks(k) | table.are_broken()) for k in groups]

    def stack(each: Iterable[pl.Series]) -> pl.Series:
        return pl.concat([cells.gather(own) for cells, own in zip(each, rows, strict=True)])

    lots = pl.Series(np.repeat(names, [*map(len, rows)]))
    stacked = {Role.TIME: stack(map(table.cells, groups)), Role.LOT: lots}
    if marks:
        stacked[Role.STATUS] = stack(map(table.cells, marks))
    table.notes.insert(0, "a column to each group")
    every, sources = range(len(table.headers)), {"lot": names}
    found = plain.with_columns(table.taken(np.concatenate(rows)), choices, stacked, every, sources)
    if table.exact is not None and found.table.exact is not None:
        time = found.table.headers.index(made(Role.TIME))
        found.table.exact[time] = stack(table.exact[k] for k in groups)
    return found
