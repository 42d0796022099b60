"""Whether a column without a role counts units, by its header and its cells."""

import re

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import says, words
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import FEWEST_ROWS, SAMPLE_ROWS, Table

_LEAST_SHARE_OF_ONES = 0.45  # in counts that are no more than ties


def holds_other_units(table: Table, column: int, failures: int | None) -> bool:
    """Whether it counts further units, beside a column of the `failures`."""
    kind, units = headers.other_units(table.headers[column]), table.figures(column)
    if kind not in ("survivors", "total") or units is None or not columns.are_whole(table, column):
        return False
    if failures is None or (failed := table.figures(failures)) is None:
        return kind == "survivors" and bool((units > 0).any())
    if kind == "total":
        return bool(((units > 1) & (units > failed)).any())
    # Ones and zeros only repeat a status, unless a row has both a failure and a survivor.
    return bool(((units > 1) | ((units > 0) & (failed >= 1))).any())


def is_said_to_count(table: Table, column: int, hint: Hint) -> bool:
    """Whether its header makes it a likely count, and its cells allow it."""
    name, figures = table.headers[column], table.figures(column)
    if hint is Hint.WEIGHT or name == "0":  # as pandas calls the sizes of groups
        # An amount of something, or in some unit, is a measure if it has fractions.
        is_measure = len(words(name)) > 1 and figures is not None and not _are_whole(figures)
        is_measure = is_measure and not headers.speaks_of_counts(name)
        cells = set(table.values(column)) - {*BLANKS, "1"}
        return any(map(headers.is_datum, cells)) and not is_measure
    if (found := _small_counts(table, column, hint)) is None or found.min() == 0:
        return False
    if _is_vague(name):  # a `No.` that labels rows would not repeat
        return len(set(found)) < len(found)
    return len(words(name)) == 1 and _is_plural(name)


def looks_like_counts(table: Table, column: int, hint: Hint, failed: Mask) -> bool:
    """Whether its cells make it a possible count, with a little help from its header."""
    name, failed = table.headers[column], failed[:SAMPLE_ROWS]
    if (found := _small_counts(table, column, hint)) is None:
        return False
    if failed.all() and headers.speaks_of_failures(name):
        return True
    if _is_vague(name):
        return False
    is_label, has_zeros = _is_label(name), found.min() == 0
    if not is_label and (headers.speaks_of_counts(name) or (_is_plural(name) and not has_zeros)):
        return True
    if has_zeros or len(failed) < FEWEST_ROWS - 1:
        return False
    are_ties = np.mean(found == 1) >= _LEAST_SHARE_OF_ONES and len(set(found)) > 2
    return _is_crowded(np.asarray(table.figures(column)), failed) or bool(are_ties and not is_label)


def evident_count(roles: Roles, failed: Mask, has_classes: bool) -> int | None:
    """The one column whose header and cells both say that it counts each row's units.

    `has_classes` says that each row has a range of ages to itself, as in a frequency table.
    """
    table = roles.table
    found = [
        k
        for k, hint in roles.free.items()
        if is_said_to_count(table, k, hint) or looks_like_counts(table, k, hint, failed)
    ]
    if len(found) != 1 or len(failed) < FEWEST_ROWS or not columns.are_whole(table, found[0]):
        return None
    name, figures = table.headers[found[0]], np.asarray(table.figures(found[0]))
    if has_classes and len(table.headers) == 2 and headers.other_units(name) is None:
        return found[0]
    is_crowded = (figures > 0).all() and _is_crowded(figures, failed[:SAMPLE_ROWS])
    return found[0] if is_crowded and headers.tallies_units(name) else None


def _small_counts(table: Table, column: int, hint: Hint) -> Floats | None:
    """Its first numbers, if they could be counts that matter."""
    name = table.headers[column]
    is_open = hint in (Hint.UNKNOWN, Hint.STATUS) or _is_vague(name)
    if not is_open or headers.speaks_of_ages(name) or not columns.are_whole(table, column):
        return None
    found = (figures := np.asarray(table.figures(column)))[np.isfinite(figures)]
    matter = len(set(found)) > 1 and found.max() > 1
    return found if matter and not columns.numbers_the_rows(table, column) else None


def _are_whole(figures: Floats) -> bool:
    return not (figures % 1 > 0).any()


def _is_vague(name: str) -> bool:
    return words(name) in (["no"], ["nr"], [])


def _is_plural(name: str) -> bool:
    return says(r"\w\w[^su ]s\b", name) and not says(r"\b(volts|amps|watts)\b", name)


def _is_label(name: str) -> bool:
    has_unit = bool(re.search(r"[(\[]", name)) and not headers.speaks_of_counts(name)
    return has_unit or says(r"\b(no|nr|number|num|id)$", name)


def _is_crowded(figures: Floats, failed: Mask) -> bool:
    """Failures come in ones and twos, and survivors in crowds."""
    few, many = (figures[rows & np.isfinite(figures)] for rows in (failed, ~failed))
    if not (len(few) and len(many)):
        return False
    return bool(few.min() <= 2 and np.median(few) <= 5 and many.mean() >= 3 * few.mean())
