"""Whether a column without a role counts units, by its header and its cells."""

import re

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import words
from lotfit_service.files import columns, headers
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import Roles
from lotfit_service.files.table import FEWEST_ROWS, SAMPLE_ROWS, Table


def holds_other_units(table: Table, column: int, failures: int | None) -> bool:
    """Whether it counts further units, beside a column of the `failures`."""
    kind, units = headers.other_units(table.headers[column]), table.figures(column)
    if kind not in ("survivors", "total") or units is None or not columns.are_whole(table, column):
        return False
    if failures is None or (failed := table.figures(failures)) is None:
        return kind == "survivors" and bool((units > 0).any())
    # Ones and zeros only repeat a status, unless a row has both a failure and a survivor.
    both = (units == 1) & (failed >= 1) & (kind == "survivors")
    return bool(
        (
            (units > 1) & ((units > failed) | (kind == "survivors"))
            | both
            | (failed > 1) & (units > 0) & (kind == "survivors")
        ).any()
    )


def might_count(table: Table, column: int, kind: str | None, failed: Mask) -> bool:
    name = table.headers[column]
    if kind == "weight" or name == "0":  # as pandas calls the sizes of groups
        return any(map(headers.is_datum, set(table.values(column)) - {*BLANKS, "1"}))
    said, figures = words(name), table.figures(column)
    vague = said in (["no"], ["nr"], [])
    if (
        figures is None
        or not (kind in (None, "status") or vague)
        or not columns.are_whole(table, column)
    ):
        return False
    values, tally = np.unique(figures[np.isfinite(figures)], return_counts=True)
    if (
        len(values) < 2
        or values[-1] < 2
        or columns.numbers_the_rows(table, column, 3)
        or headers.speaks_of_ages(name)
    ):
        return False
    if failed.all() and headers.speaks_of_failures(name):
        return True
    if vague:  # a `No.` that labels rows would not repeat
        return bool(values[0] > 0 and tally.max() > 1)
    label = said[-1] in ("no", "nr", "number", "num", "id") or (
        re.search(r"[(\[]", name) and not headers.speaks_of_counts(name)
    )
    plural = any(re.search("..[^su]s$", word) for word in said) and not {
        "volts",
        "amps",
        "watts",
    } & set(said)
    if (
        not label
        and (headers.speaks_of_counts(name) or plural)
        and (values[0] > 0 or headers.speaks_of_counts(name))
    ):
        return True
    mostly_ones = values[0] == 1 and tally[0] >= 0.45 * tally.sum() and len(values) > 2
    if values[0] == 0 or len(figures) < FEWEST_ROWS - 1:
        return False
    return _is_crowded(figures, failed) or bool(mostly_ones and not label)


def evident_count(roles: Roles, failed: Mask, classes: bool) -> int | None:
    """The one column whose header and cells both say that it counts each row's units.

    `classes` says that each row has a range of ages to itself, as in a frequency table.
    """
    table = roles.table
    found = [k for k in roles.free if might_count(table, k, roles.free[k], failed[:SAMPLE_ROWS])]
    if len(found) != 1 or len(failed) < FEWEST_ROWS or not columns.are_whole(table, found[0]):
        return None
    if classes and len(table.headers) == 2 and headers.other_units(table.headers[found[0]]) is None:
        return found[0]
    figures = np.asarray(table.figures(found[0]))
    crowded = (figures > 0).all() and _is_crowded(figures, failed[:SAMPLE_ROWS])
    return found[0] if crowded and headers.tallies_units(table.headers[found[0]]) else None


def _is_crowded(figures: Floats, failed: Mask) -> bool:
    """Failures come in ones and twos, and survivors in crowds."""
    few, many = (figures[rows & np.isfinite(figures)] for rows in (failed, ~failed))
    if not (len(few) and len(many)):
        return False
    return bool(few.min() <= 2 and np.median(few) <= 5 and many.mean() >= 3 * few.mean())


def question_units_at_risk(roles: Roles) -> None:
    """A count that falls by one at each failure is the number at risk."""
    count, failed = (roles.table.figures(roles.single[role]) for role in ("count", "status"))
    if count is None or failed is None or len(count) < 3:
        return
    falls = -np.diff(count)
    # It may be taken before the row's failure, or after it.
    if falls.sum() >= 2 and ((falls == failed[:-1]).all() or (falls == failed[1:]).all()):
        name = roles.header("count")
        raise Question(
            f"column {name!r} might be the number at risk. Say so with --at-risk {name!r}, or "
            f"confirm with --count {name!r}",
            {"at_risk": name},
            {"count": name},
        )
