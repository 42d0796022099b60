"""Which lot each row belongs to."""

import unicodedata
from collections.abc import Callable

import numpy as np
import polars as pl

from lotfit.data.names import Grouping, group_rows
from lotfit.declarations.arrays import Mask, Texts
from lotfit_service.files import headers
from lotfit_service.files.choices import listed
from lotfit_service.files.table import Table
from lotfit_service.files.tidying import filled_down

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


def warnings_of_case(names: Texts) -> list[str]:
    folded = [name.casefold() for name in names.tolist()]
    if len(set(folded)) == len(folded):
        return []
    twins = sorted(names[pl.Series(folded).is_duplicated().to_numpy()], key=str.casefold)
    return [f"warning: the lots {listed(twins)} differ only in letter case, and are kept apart"]


def warnings_of_modes(table: Table, columns: list[int], failures: Mask) -> list[str]:
    """Told by the header, or by failures and running units that have no lot in common."""
    said = []
    for k in columns:
        name = table.headers[k]
        if not headers.names_modes(name):
            if headers.role_of(name) in ("lot", "group") or failures.all():
                continue
            running, others = (
                table.text(k).filter(rows).unique() for rows in (~failures, failures)
            )
            if len(running) > 1 or len(others) < 2 or running[0] in others:
                continue
        said.append(
            f"warning: {name!r} seems to hold failure modes. As a lot, each would lose the other "
            f"units, and its life would be far too short. Give --mode {name!r} --by-mode in place "
            "of --lot"
        )
    return said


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
