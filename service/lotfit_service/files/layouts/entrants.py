"""A life table into which units also enter, at ages after its first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats, Ints
from lotfit.text.vocabulary import says
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.roles.kinds import Role
from lotfit_service.files.table import Table, made


def among(table: Table, counts: list[int]) -> list[int]:
    """The column of the units that enter at each age, if one of these is that."""
    said = r"\b(entrances?|entrants|entries|entered|added|joined)\b"
    return [k for k in counts if says(said, table.headers[k])][:1]


def late(table: Table, choices: Choices, columns: list[int], before: Ints) -> Floats | None:
    """The units that enter at each row; None if all are there from the first."""
    if not columns:
        return None
    entering = np.nan_to_num(plain.read_figures(table, columns, choices)[0])
    return entering if entering[before >= 0].any() else None


def stacked(
    table: Table,
    choices: Choices,
    parts: Sequence[Part],
    entries: tuple[Ints, Floats, Floats],
    used: list[int],
    sources: dict[str, list[str]],
) -> Plain:
    """The parts' rows with entry ages. `entries` has each row's group, age and entrants.

    The likelihood does not depend on which of the units leaves when, so the first in is first out.
    """
    groups, ages, entering = entries
    found = plain.stacked(table, choices, parts, used, **sources)
    lines = plain.stack(table, parts, [np.arange(len(ages))] * len(parts))
    leaving = plain.stack(table, parts, [part.count for part in parts])
    pieces = []
    for group in np.unique(groups):
        ins, outs = np.flatnonzero(groups == group), np.flatnonzero(groups[lines] == group)
        ins, outs = ins[ages[ins].argsort()], outs[ages[lines[outs]].argsort(kind="stable")]
        entered, left = entering[ins].cumsum(), leaving[outs].cumsum()
        if entered[-1] != left[-1:].sum():
            raise ValueError(
                f"{entered[-1]:,.0f} units enter the table, but {left[-1:].sum():,.0f} fail or "
                "leave. Count those that are left among the last row's censored"
            )
        edges = np.setdiff1d(np.append(entered, left), 0)
        rows, entry = outs[left.searchsorted(edges)], ages[ins[entered.searchsorted(edges)]]
        pieces.append((rows, entry, np.diff(edges, prepend=0)))
    rows, entry, count = map(np.concatenate, zip(*pieces, strict=True))
    split = found.table.taken(rows).without([found.table.headers.index(made(Role.COUNT))])
    split.add(made(Role.COUNT), pl.Series(count))
    split.add(made(Role.ENTRY), pl.Series(entry))
    return found._replace(table=split, choices=replace(found.choices, entry=made(Role.ENTRY)))
