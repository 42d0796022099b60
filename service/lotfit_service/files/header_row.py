"""Which of a file's first rows is the header."""

from collections.abc import Sequence

from lotfit_service.files import periods
from lotfit_service.files.choices import Choices
from lotfit_service.files.headers import is_datum, role_of


def find_header(rows: Sequence[Sequence[str]], choices: Choices) -> tuple[int, int]:
    """The header among a file's first rows, or -1 for none, and how many columns it explains."""
    named = {name.casefold().strip() for _, name in choices.named}
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    # A header may be a number, as pandas' own for a count is.
    data = [any(map(is_datum, row)) and not _has_roles(row) for row in filled]
    for k, row in enumerate(filled):  # a Nevada chart's header is mostly numbers or dates
        if len(row) > max(map(len, filled[:k]), default=2) and periods.is_header(rows[k]):
            return k, len(row)
    # A title may hold a number or two, but five such rows that are all alike are the data.
    stop = next(
        (
            k
            for k in range(len(rows) - 4)
            if all(data[k : k + 5])
            and len({len(row) for row in filled[k : k + 5]}) == 1
            and len(filled[k]) >= max(map(len, filled))
        ),
        len(rows),
    )

    def merit(k: int) -> tuple[int, int]:
        known = [c for c in filled[k] if c.casefold() in named or role_of(c) not in (None, "aside")]
        return len(known) - sum(map(is_datum, filled[k])), len(filled[k])

    best = max(range(stop), key=merit, default=-1)
    widest = max((len(row) for row, datum in zip(filled, data, strict=True) if datum), default=0)
    if best >= 0 and merit(best)[0] > 0 and (len(filled[best]) > 1 or widest <= 1):
        return best, merit(best)[0]
    # Nothing is familiar: take the last row of words above the first full row of data.
    first = next((k for k, row in enumerate(filled) if data[k] and 2 * len(row) > widest), stop)
    last = max((k for k in range(first) if filled[k] and not data[k]), default=-1)
    return last, 0 if last < 0 else merit(last)[0]


def _has_roles(row: Sequence[str]) -> bool:
    return {"time", "status"} <= {role_of(cell) for cell in row if len(cell) > 2}
