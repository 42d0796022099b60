"""Which lot each row belongs to."""

import unicodedata
from collections.abc import Callable

import numpy as np
import polars as pl

from lotfit.data.names import Grouping, group_rows
from lotfit.data.provenance import Doubt
from lotfit.declarations.arrays import Mask, Texts
from lotfit_service.files.choices import listed
from lotfit_service.files.formats.tidying import filled_down
from lotfit_service.files.questions import Caution, Question
from lotfit_service.files.roles import headers
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import Table

NO_NAME = "(no name)"


def labels(table: Table, column: int) -> pl.Series:
    """As text in which each accent has one spelling, and a name given once holds for its run."""
    table.require_computed([column])
    cells = table.cells(column).str.normalize("NFC")
    if table.broken or (filled := filled_down(cells)) is None:
        return cells
    table.notes.append(f"a blank {table.headers[column]!r} is that of the row above")
    return filled


def group(table: Table, columns: list[int], spoil: Callable[[Mask, str], None]) -> Grouping:
    if not columns:
        return Grouping(np.array(["all"], dtype=object), np.array([len(table.lines)]), None)
    table.require_computed(columns)
    if len(columns) == 1 and not (cells := table.text(columns[0])).has_nulls() and not table.broken:
        # Names are far fewer than rows, so look at them before cleaning every cell.
        grouping = group_rows(cells)
        names = grouping.names.tolist()
        if all(name and name == name.strip() for name in names) and unicodedata.is_normalized(
            "NFC", "\n".join(names)
        ):
            return grouping
    parts = [_mended(table, labels(table, k).replace("", None)) for k in columns]
    joined = pl.select(pl.concat_str(parts, separator="/")).to_series()
    spoil(joined.is_null().to_numpy(), "the lot has no name. Fill it in.")
    if len(parts) > 1:
        keys = pl.DataFrame({str(k): part for k, part in enumerate(parts)}).drop_nulls()
        if keys.n_unique() != joined.drop_nulls().n_unique():
            raise ValueError("joining the --lot columns with / gives two lots the same name")
    return group_rows(joined.fill_null(NO_NAME))


def doubts_of_case(names: Texts) -> list[Doubt]:
    folded = [name.casefold() for name in names.tolist()]
    if len(set(folded)) == len(folded):
        return []
    twins = sorted(names[pl.Series(folded).is_duplicated().to_numpy()], key=str.casefold)
    text = f"the lots {listed(twins)} differ only in letter case, and are kept apart"
    return [Doubt(text, tuple(twins))]


def doubts_of_modes(table: Table, columns: list[int], failures: Mask) -> list[Question]:
    return [
        Caution(
            f"{table.headers[k]!r} seems to hold failure modes. As a lot, each would lose the "
            f"other units, and its life would be far too short. Give --mode {table.headers[k]!r} "
            "--by-mode in place of --lot"
        )
        for k in columns
        if headers.names_modes(table.headers[k]) or _parts_failures(table, k, failures)
    ]


def _parts_failures(table: Table, column: int, failures: Mask) -> bool:
    """Whether the running units are all in one lot, and the failures in several others."""
    if hint_of(table.headers[column]) in (Hint.LOT, Hint.GROUP) or failures.all():
        return False
    running, others = (table.text(column).filter(rows).unique() for rows in (~failures, failures))
    return len(running) == 1 and len(others) > 1 and running[0] not in others


def _mended(table: Table, names: pl.Series) -> pl.Series:
    """The cells of a broken line may have slipped, so find its lot among them."""
    if not (broken := table.broken):
        return names
    rows = np.searchsorted(table.lines, list(broken))
    known = set(names.clone().scatter(rows, None).drop_nulls().unique())
    found = [
        name if name in known else next((c for c in map(str.strip, line.cells) if c in known), name)
        for name, line in zip(names[rows], broken.values(), strict=True)
    ]
    return names.scatter(rows, pl.Series(found, dtype=pl.String))
