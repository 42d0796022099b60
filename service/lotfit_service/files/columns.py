"""What one column might be, by its header and its cells."""

import re

import numpy as np

from lotfit.declarations.rows import Status
from lotfit.text.statuses import meaning
from lotfit.text.vocabulary import words
from lotfit_service.files import dates, headers, statuses
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag


def find(table: Table, role: str, name: str) -> int:
    for spelled in (str, lambda text: text.casefold().strip(), words):
        found = [k for k, header in enumerate(table.headers) if spelled(header) == spelled(name)]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {name!r}. Rename all but one")
        if found:
            return found[0]
    raise ValueError(f"it has no column {name!r}. Give {flag(role)} one of {listed(table.headers)}")


def unclaimed(table: Table, choices: Choices) -> list[int]:
    """The columns that the caller has not named."""
    named = {find(table, role, name) for role, name in choices.named}
    return [k for k in range(len(table.headers)) if k not in named]


def are_whole(table: Table, column: int) -> bool:
    """Whether it could count units."""
    figures = table.figures(column)
    if figures is None or "%" in table.headers[column] or dates.holds_dates(table, column):
        return False
    figures = figures[np.isfinite(figures)]
    return bool(((figures >= 0) & (figures % 1 == 0)).all())


def kind_of(table: Table, column: int) -> str | None:
    """As `headers.role_of`, or `date`, or `ceiling` for ages of right truncation."""
    header = table.headers[column]
    role = headers.role_of(header)
    if words(header) in (["unit"], ["units"], ["time", "unit"], ["time", "units"], ["uom"]):
        units = {headers.UNITS.get(value) for value in table.values(column)}
        if len(units - {None}) > 1:
            raise ValueError(f"{header!r} names several units of time. Convert the ages to one")
        if units and None not in units:
            return "aside"
    if role not in ("lot", "group", "family", "status", "count") and dates.holds_dates(
        table, column
    ):
        return "date"
    said = words(header)
    if role in ("lot", "group") and _is_empty(table, column):
        return "aside"  # Weibull++ saves `Subset ID` whether or not it was filled in
    if said == ["charge"] and any(re.search(r"[.,]\d\d?$", v) for v in table.values(column)):
        return "family"  # a lot in German, but this looks like money
    if (role == "entry" and {"right", "upper", "r"} & set(said)) or "".join(said) in (
        "tr",
        "rtrunc",
        "rt",
    ):
        return "ceiling"
    if role == "entry" and "data" in said:
        return None
    if said in (["n"], ["entry"]) and numbers_the_rows(table, column, at_least=5):
        return "weight" if said == ["n"] else "earlier"
    if said in (["number"], ["num"]) and numbers_the_rows(table, column, at_least=3):
        return "aside"
    if role == "entry" and "entry" not in said:
        values = table.values(column)
        if values and (not any(map(headers.is_datum, values)) or "truncated" in header.lower()):
            return "truncation"
    return role


def _is_empty(table: Table, column: int) -> bool:
    first = table.cells(column, 1).to_list()
    return first == [""] and not table.values(column)


def numbers_the_rows(table: Table, column: int, at_least: int) -> bool:
    first = table.cells(column, 100).to_list()
    return len(first) >= at_least and first == [str(k + 1) for k in range(len(first))]


def spells_statuses(table: Table, column: int) -> bool:
    if table.figures(column) is not None or dates.are_dates(table.columns[column]):
        return False
    values = table.values(column)
    if headers.names_modes(table.headers[column]):
        return len(values) < 100 and (
            statuses.tells_survivors(values) or bool(table.blanks(column).any())
        )
    if headers.one_means_running(table.headers[column]):
        return all(map(statuses.is_code, values))
    known = [value for value in values if meaning(value)]
    if len(known) == len(values):
        return any(len(value) > 3 for value in values) or {"f", "s"} == set(values)
    said = set(words(table.headers[column]))
    both = {Status.FAILED} < set(map(meaning, known))
    return bool(said & {"result", "reason", "condition"}) and (
        both or statuses.tells_survivors(known)
    )
