"""Which of a file's first rows is the header."""

from collections.abc import Sequence
from itertools import compress

from lotfit_service.files.cells import periods
from lotfit_service.files.choices import Choices
from lotfit_service.files.roles.headers import is_datum
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import FEWEST_ROWS


def find_header(rows: Sequence[Sequence[str]], choices: Choices) -> tuple[int, int]:
    """The header among a file's first rows, or -1 for none, and how many columns it explains."""
    named = {name.casefold().strip() for _, name in choices.named}
    filled = [list(filter(None, map(str.strip, row))) for row in rows]
    for k, row in enumerate(filled):  # a Nevada chart's header is mostly numbers or dates
        if len(row) > max(map(len, filled[:k]), default=2) and periods.is_header(rows[k]):
            return k, len(row)
    # A header may be a number, as pandas' own for a count is.
    data = [any(map(is_datum, row)) and not _has_roles(row) for row in filled]
    stop, widest = (
        _first_of_the_data(filled, data),
        max(map(len, compress(filled, data)), default=0),
    )
    merits = [(_known(row, named), len(row)) for row in filled[:stop]]
    if merits and (best := max(merits))[0] > 0 and (best[1] > 1 or widest <= 1):
        return merits.index(best), best[0]
    last = _last_row_of_words(filled, data, widest, stop)
    return last, 0 if last < 0 else _known(filled[last], named)


def _known(row: list[str], named: set[str]) -> int:
    """How many more of its cells are familiar headers than are numbers."""
    known = [
        c for c in row if c.casefold() in named or hint_of(c) not in (Hint.UNKNOWN, Hint.ASIDE)
    ]
    return len(known) - sum(map(is_datum, row))


def _first_of_the_data(filled: list[list[str]], data: list[bool]) -> int:
    """A title may hold a number or two, but several full rows that are all alike are the data."""
    fullest = max(map(len, filled), default=0)
    are_full = [is_data and len(row) == fullest for row, is_data in zip(filled, data, strict=True)]
    starts = range(len(filled) - FEWEST_ROWS + 1)
    return next((k for k in starts if all(are_full[k : k + FEWEST_ROWS])), len(filled))


def _last_row_of_words(filled: list[list[str]], data: list[bool], widest: int, stop: int) -> int:
    """Where nothing is familiar: the last one above the first full row of data, or -1."""
    if not widest and any(filled):  # no cell is a number, so only the widths can tell
        return max(range(len(filled)), key=lambda k: len(filled[k]))
    first = next((k for k, row in enumerate(filled) if data[k] and 2 * len(row) > widest), stop)
    return max((k for k in range(first) if filled[k] and not data[k]), default=-1)


def _has_roles(row: Sequence[str]) -> bool:
    return {Hint.TIME, Hint.STATUS} <= {hint_of(cell) for cell in row if len(cell) > 2}
