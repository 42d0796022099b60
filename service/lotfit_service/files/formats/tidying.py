"""Leave out the rows that are no units: one of units under the header, totals and footnotes."""

import re

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats, Mask
from lotfit.text.statuses import BLANKS, meaning
from lotfit_service.files.cells import dates
from lotfit_service.files.choices import listed
from lotfit_service.files.roles import headers
from lotfit_service.files.table import SAMPLE_ROWS, Table

_TOTALS = (
    r"(grand ?|sub[ -]?|sous-)?(totals?|totale|totaux)|sum|summe|somme|gesamt\w*|zwischensumme|"
    r"ergebnis"
)
_MEASURES = (
    r"average|avg|mean|median|mttf|mtbf|mittelwert|durchschnitt|moyenne|promedio|overall|"
    r"characteristic life|spec(ification)?\.? (limit|min\w*|max\w*)|target|requirement|"
    r"(std|st|standard)\.? ?dev\w*|variance|\u5408\u8a08|\u5e73\u5747"
)
_SUMMARY = rf"(?i)^\W*(({_TOTALS}|{_MEASURES})\b.{{0,30}}|.{{1,40}} ({_TOTALS})\W*)$"
# These could as well be a lot's name, so they count only beside the others or after a gap.
_VAGUE = (
    r"(?i)^\W*(min(imum)?|max(imum)?|count|n|sd|std|range|b\d+( life)?|beta|eta|shape|scale)\W*$"
)
_FOOTNOTE = re.compile(
    r"\s*(```|[*#(\u2020]|(notes?|source|quelle|hinweis|legend|end of)\b|\D\S* \S+ \S)", re.I
)
_LAST_ROWS, _FEWEST_SUMMED = 30, 4


def tidied(table: Table) -> Table:
    table.drop_filler()
    if len(table.lines) > 1 and _is_row_of_units(table):
        table.notes.append(f"skipped the units on {table.place(0)}")
        table = table.taken(np.arange(1, len(table.lines)))
    # Subtotals leave cells empty. A large table without any is searched only at its end.
    whole = (
        len(table.lines) <= SAMPLE_ROWS or table.broken or any(c.has_nulls() for c in table.columns)
    )
    first = 0 if whole else len(table.lines) - _LAST_ROWS
    part = table if whole else _end_of(table, first)
    if not (left_out := _summaries(part) | _footnotes(part)).any():
        return table
    rows = np.flatnonzero(left_out) + first
    labels = [next(filter(None, _row(table, row)), "") for row in rows[:6].tolist()]
    table.notes.append(
        f"skipped what is no unit, from {table.place(rows[0])}: {listed(labels)}"
        + ", ..." * (len(rows) > 6)
    )
    return table.taken(np.setdiff1d(np.arange(len(table.lines)), rows))


def filled_down(cells: pl.Series) -> pl.Series | None:
    """Names that stand only on the first row of their run, as merged cells do; or None."""
    named = cells != ""
    heads = cells.filter(named)
    if (
        not len(cells)
        or not named[0]
        or 4 * (len(cells) - len(heads)) < len(cells)
        or (heads[1:] == heads[:-1]).any()
    ):
        return None
    return cells.set(~named, None).forward_fill()


def _end_of(table: Table, first: int) -> Table:
    exact = table.exact and [cells[first:] for cells in table.exact]
    return Table(
        table.headers, [c[first:] for c in table.columns], table.lines[first:], exact=exact
    )


def _row(table: Table, row: int) -> list[str]:
    return ["" if (cell := cells[row]) is None else str(cell).strip() for cells in table.columns]


def _is_row_of_units(table: Table) -> bool:
    if len(table.columns) > 1 and set(_row(table, 0)) <= {"", "-"}:  # no column has a unit
        return True
    cells = [cell for cell in _row(table, 0) if cell.lower() not in BLANKS]
    bare = [re.sub(r"^[(\[].*[)\]]$|\b(x ?)?10+(\^\d)?(?= ?[a-z])", "", cell) for cell in cells]
    if any(re.search(r"\d", cell) or (len(cell) > 1 and meaning(cell)) for cell in bare):
        return False
    if _recurs_below(table):
        return False
    return any(
        not rest or headers.unit_of(cell) or cell.lower() in ("pcs", "d", "s")
        for cell, rest in zip(cells, bare, strict=True)
    )


def _recurs_below(table: Table) -> bool:
    first = enumerate(_row(table, 0))
    return any(cell.lower() not in BLANKS and cell in table.cells(k, 20)[1:] for k, cell in first)


def _summaries(table: Table) -> Mask:
    size, texts = len(table.lines), [c for c in table.columns if c.dtype == pl.String]
    clear, vague = np.zeros((2, size), bool)
    for cells in texts:
        distinct = cells.unique().drop_nulls()
        for found, pattern in ((clear, _SUMMARY), (vague, _VAGUE)):
            labels = distinct.filter(distinct.str.contains(pattern))
            if len(labels):
                rows = cells.is_in(labels.implode()).fill_null(False).to_numpy()
                # A label that runs on from row to row is a name.
                names = cells.filter(cells == cells.shift(1)).unique().implode()
                found |= rows & ~cells.is_in(names).fill_null(False).to_numpy()
    gap = np.append(False, np.diff(np.asarray(table.lines)) > 1)[:size]
    if size <= SAMPLE_ROWS and (total := _row_of_sums(table, clear)) is not None:
        clear[total] = True
    if not (clear | vague).any():
        return clear
    closing = np.arange(size) >= size - _LAST_ROWS
    # From the first summary at the end, the rest are summaries too unless units follow.
    start = int(next(iter(np.flatnonzero(closing & (clear | (vague & gap)))), size))
    while 0 < start < size and vague[start - 1]:
        start -= 1
    units = {
        row
        for row in [*np.flatnonzero(clear).tolist(), *range(start, size)]
        if _is_unit(table, row, bool(clear[row]), start)
    }
    clear[start:] |= vague[start:] | (not units & set(range(start, size)))
    clear[list(units)] = False
    return clear if not clear.all() else ~clear


def _is_unit(table: Table, row: int, labelled: bool, start: int) -> bool:
    """A status says so, or else a label like those above the summaries."""
    cells = _row(table, row)
    if any(meaning(cell) for cell in cells[labelled:] if len(cells) > 1):
        return True
    if labelled:
        return False
    above = _row(table, max(start - 1, 0))
    return all(
        bool(re.search(r"\d", a)) == bool(re.search(r"\d", b))
        for a, b in zip(cells, above, strict=True)
    ) and not re.search(_VAGUE, cells[0])


def _row_of_sums(table: Table, known: Mask) -> int | None:
    """In any language, or with no label at all: a late row that holds the sum of those above."""
    columns = [
        figures for k in range(len(table.headers)) if (figures := table.figures(k)) is not None
    ]
    for row in range(max(len(table.lines) - 6, _FEWEST_SUMMED), len(table.lines)):
        given = [figures for figures in columns if np.isfinite(figures[row])]
        sums = [
            f
            for f in given
            if f[row] > 0 and np.isclose(np.nansum(f[:row][~known[:row]]), f[row], 1e-6)
        ]
        # Small counts may add up by chance, but then the row is as full as the others.
        emptier = sum(map(bool, _row(table, row))) < min(
            sum(map(bool, _row(table, k))) for k in range(min(row, 50))
        )
        unaged = len(given) < sum(np.isfinite(figures[:row]).all() for figures in columns)
        if sums and (emptier or unaged or any(_stands_out(f[: row + 1]) for f in sums)):
            return row
    return None


def _stands_out(figures: Floats) -> bool:
    """Whether the last is too far above varied numbers to be their sum by chance."""
    last, above = figures[-1], figures[:-1]
    return bool(last > 100 and len(set(above)) > 3 and last > 2.5 * np.nanmax(above))


def _footnotes(table: Table) -> Mask:
    """Prose alone on the last lines."""
    found = np.zeros(len(table.lines), bool)
    for row in reversed(range(max(len(found) - _LAST_ROWS, 1), len(found))):
        cells = [cell for cell in _row(table, row) if cell]
        if (
            len(cells) != 1
            or not _FOOTNOTE.match(cells[0])
            or cells[0] in BLANKS
            or dates.are_dates(pl.Series(cells))
            or cells[0] in table.cells(0)[:row]
        ):
            break
        found[row] = True
    return found
