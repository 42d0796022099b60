"""Whether a column without a role could be the status."""

import numpy as np

from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import words
from lotfit_service.files import columns, headers, statuses
from lotfit_service.files.choices import listed
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import Roles
from lotfit_service.files.table import Table

_MOST_STATUSES = 12


def question_hidden_status(roles: Roles) -> None:
    """Call this before taking rows for failures without a status column to say so."""
    table = roles.table
    doubts = [
        table.headers[k] for k, kind in roles.free.items() if _could_be_status(table, k, kind)
    ]
    doubts += [
        table.headers[k]
        for k in roles.lot
        if headers.role_of(table.headers[k]) == "group"
        and len(values := table.values(k)) > 1
        and all(map(statuses.is_code, values))
    ]
    for k in roles.free:
        if table.headers[k] in doubts and statuses.tells_survivors(table.values(k)[:1000]):
            raise Question(
                f"{table.headers[k]!r} says that some units did not fail. Name it with --status, "
                "or add a column that says of every unit whether it failed",
                {"status": table.headers[k]},
            )
    if doubts:
        raise Question(
            f"no column is known to be the status, and {listed(doubts)} might be. Name it with "
            "--status, or give --all-failed",
            *({"status": name} for name in doubts),
            {"all_failed": True},
        )
    for name in map(roles.header, roles.single):
        if headers.speaks_of_survivors(name):
            raise Question(
                f"{name!r} suggests that not every unit failed, but there is no status column. "
                "Add one, or give --all-failed"
            )


def _could_be_status(table: Table, column: int, kind: str | None) -> bool:
    header, values = table.headers[column], [v for v in table.values(column) if v not in BLANKS]
    if not values or kind in ("truncation", "date"):
        return (
            kind == "date"
            and headers.event_of(header) == "fails"
            and bool(table.blanks(column).any())
        )
    gaps = bool(table.blanks(column).any())
    if (figures := table.figures(column)) is not None:  # codes are small whole numbers
        small = np.isin(figures[np.isfinite(figures)], range(-1, 4)).all() and len(values) <= 4
        counts_rows = not header and len(values) == len(table.lines)
        coded = (
            kind != "aside" or set(values) <= {"0", "1"} or words(header) in ([], ["code"], ["s"])
        )
        return bool(
            small and coded and not counts_rows and not columns.numbers_the_rows(table, column, 3)
        )
    if statuses.tells_survivors(values[:1000]) or all(map(statuses.is_code, values)):
        return True
    if len(values) == 1 and not gaps:
        return False
    # A value of its own for each row shows it to be a label.
    if len(values) == len(table.lines) > 2 or (
        kind == "aside" and words(header) not in ([], ["code"], ["s"], ["name"])
    ):
        return False
    return gaps or len(values) <= _MOST_STATUSES
