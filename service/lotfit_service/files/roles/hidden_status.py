"""Whether some column could be the status, where every row would be taken for a failure."""

import numpy as np

from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import words
from lotfit_service.files.cells import statuses
from lotfit_service.files.choices import listed
from lotfit_service.files.questions import Answer, Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import Table

_MOST_STATUSES, _MOST_CODES = 12, 4
_KINDS_OF_TRUNCATION = ("left", "right", "interval", "no", "false")
_VAGUE_HEADERS: tuple[list[str], ...] = ([], ["code"], ["s"])


def hidden_status(roles: Roles) -> Question | None:
    """The question of which column is the status, if any could be."""
    table = roles.table
    found = [k for k, hint in roles.free.items() if _could_be_status(table, k, hint)]
    found += [k for k in roles.lot if _is_coded_group(table, k)]
    answers: list[Answer] = [{"status": table.headers[k]} for k in found]
    for k in found:
        # `None` and `-` are as often said of a coating or an option as of a failure.
        if statuses.tells_survivors([v for v in table.values(k)[:1000] if v not in BLANKS]):
            return Question(
                f"{table.headers[k]!r} says that some units did not fail. Name it with --status, "
                "or add a column that says of every unit whether it failed",
                *answers,
            )
    if found:
        names = listed([table.headers[k] for k in found])
        text = f"no column is known to be the status, and {names} might be. Name it with --status"
        return Question(f"{text}, or give --all-failed", *answers, {"all_failed": True})
    for name in filter(headers.speaks_of_survivors, map(roles.header, roles.single)):
        text = f"{name!r} suggests that not every unit failed, but there is no status column"
        return Question(f"{text}. Add one, or give --all-failed")
    return None


def _is_coded_group(table: Table, column: int) -> bool:
    if hint_of(table.headers[column]) is not Hint.GROUP:
        return False
    return len(values := table.values(column)) > 1 and all(map(statuses.is_code, values))


def _could_be_status(table: Table, column: int, hint: Hint) -> bool:
    if hint is Hint.DATE or not (values := [v for v in table.values(column) if v not in BLANKS]):
        return False
    if hint is Hint.TRUNCATION:  # `Entry type` may as well be the kind of a log's entry
        others = [value for value in values[:1000] if value not in _KINDS_OF_TRUNCATION]
        return table.figures(column) is None and statuses.tells_survivors(others)
    if table.figures(column) is not None:
        return _are_codes(table, column, hint, values)
    if statuses.tells_survivors(values[:1000]) or all(map(statuses.is_code, values)):
        return True
    # A value of its own for each row shows it to be a label.
    is_vague = words(table.headers[column]) in (*_VAGUE_HEADERS, ["name"])
    if len(values) == len(table.lines) > 2 or (hint is Hint.ASIDE and not is_vague):
        return False
    return bool(table.blanks(column).any()) or 1 < len(values) <= _MOST_STATUSES


def _are_codes(table: Table, column: int, hint: Hint, values: list[str]) -> bool:
    """Whether its numbers are a few small whole ones, which do not just number the rows."""
    header, figures = table.headers[column], np.asarray(table.figures(column))
    are_small = np.isin(figures[np.isfinite(figures)], range(-1, _MOST_CODES)).all()
    is_open = hint is not Hint.ASIDE or set(values) <= {"0", "1"} or words(header) in _VAGUE_HEADERS
    is_index = columns.numbers_the_rows(table, column) or (
        not header and len(values) == len(table.lines)
    )
    return bool(are_small) and len(values) <= _MOST_CODES and is_open and not is_index
