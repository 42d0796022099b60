"""A column of ages to each group, perhaps followed by a column of its statuses."""

import numpy as np
import polars as pl

from lotfit_service.files import columns, headers, notations, statuses
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.table import Table


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    """No cell tells groups from other measurements of one unit, so this must be asked for."""
    if not told:
        return None
    plain.allow_short_lines(table)
    free = [k for k in columns.unclaimed(table, choices) if table.values(k)]
    coded = [k for k in free if all(map(statuses.is_code, table.values(k)))]
    groups = [
        k
        for k in free
        if k not in coded
        and notations.holds_ages(table, k)
        and not columns.numbers_the_rows(table, k, 3)
        and (
            headers.role_of(table.headers[k]) != "aside" or any(map(str.isdigit, table.headers[k]))
        )
    ]
    names = [table.headers[k] for k in groups]
    if not groups or len(set(names) - {""}) < len(names):
        raise ValueError("with --layout columns, each column of ages needs a header of its own")
    table.require_computed(groups)
    rows = [
        np.flatnonzero(~table.blanks(k) | np.isin(table.lines, list(table.broken))) for k in groups
    ]

    def stack(each: list[pl.Series]) -> pl.Series:
        return pl.concat([cells.gather(own) for cells, own in zip(each, rows, strict=True)])

    made = {
        "time": stack([table.cells(k) for k in groups]),
        "lot": pl.Series(np.repeat(names, [*map(len, rows)])),
    }
    marks = [k + 1 for k in groups if k + 1 in coded]
    if marks and len(marks) < len(groups):
        raise ValueError("with --layout columns, all groups or none must have a column of statuses")
    made |= {"status": stack([table.cells(k) for k in marks])} if marks else {}
    table.notes.insert(0, "a column to each group")
    found = plain.with_columns(
        table.taken(np.concatenate(rows)), choices, made, range(len(table.headers)), {"lot": names}
    )
    if table.exact is not None and found.table.exact is not None:
        found.table.exact[found.table.headers.index(plain.made("time"))] = stack(
            [table.exact[k] for k in groups]
        )
    return found
