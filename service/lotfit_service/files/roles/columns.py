"""What one column might be, once its cells are seen too."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lotfit.declarations.rows import Status
from lotfit.text.statuses import meaning
from lotfit.text.vocabulary import says, words
from lotfit_service.files.cells import dates, statuses
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.roles import headers
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag

_NEVER_DATES = (Hint.LOT, Hint.GROUP, Hint.FAMILY, Hint.STATUS, Hint.COUNT)
_MOST_MODES = 100


class Column(NamedTuple):
    """A column as the rules see it. `hint` is its header's."""

    table: Table
    k: int
    name: str  # the header's words, with single spaces between them
    hint: Hint

    def has_units_of_time(self) -> bool:
        if self.name not in ("unit", "units", "time unit", "time units", "uom"):
            return False
        units = {headers.UNITS.get(value) for value in self.table.values(self.k)}
        if len(units - {None}) > 1:
            name = self.table.headers[self.k]
            raise ValueError(f"{name!r} names several units of time. Convert the ages to one")
        return bool(units) and None not in units

    def is_unfilled(self) -> bool:
        """Whether it is blank throughout. A folder's blank is that of its own rows alone."""
        table, k = self.table, self.k
        is_own = table.headers[k] not in table.partitions
        return is_own and table.cells(k, 1).to_list() == [""] and not table.values(k)

    def has_money(self) -> bool:
        return any(re.search(r"[.,]\d\d?$", value) for value in self.table.values(self.k))

    def has_marks(self) -> bool:
        values = self.table.values(self.k)
        return bool(values) and ("truncated" in self.name or not any(map(headers.is_datum, values)))


class CellRule(NamedTuple):
    name: str
    example: str  # a header and its cells
    hint: Hint
    holds: Callable[[Column], object]


# fmt: off
RULES = (
    CellRule("the unit of the ages", "Units|h|h", Hint.ASIDE, Column.has_units_of_time),
    CellRule("dates", "Install Time|2024-01-05", Hint.DATE,
             lambda c: c.hint not in _NEVER_DATES and dates.holds_dates(c.table, c.k)),
    CellRule("a lot that was never filled in, as Weibull++ saves", "Subset ID||", Hint.ASIDE,
             lambda c: c.hint in (Hint.LOT, Hint.GROUP) and c.is_unfilled()),
    CellRule("a German lot, or money", "Charge|12.50", Hint.FAMILY,
             lambda c: c.name == "charge" and c.has_money()),
    CellRule("right truncation", "Right Truncation Hours|4", Hint.CEILING,
             lambda c: (c.hint is Hint.ENTRY and says(r"\b(right|upper|r)\b", c.name))
             or c.name.replace(" ", "") in ("tr", "rtrunc", "rt")),
    CellRule("the entry of data", "Data Entry Clerk|al", Hint.UNKNOWN,
             lambda c: c.hint is Hint.ENTRY and "data" in c.name.split()),
    CellRule("a kind of entry in a log", "Entry|Repair", Hint.UNKNOWN,
             lambda c: c.name == "entry" and c.has_marks()),
    CellRule("the failures' numbers", "Failure No|1|2|3|4|5", Hint.ASIDE,
             lambda c: c.hint is Hint.STATUS and c.name.endswith(" no")
             and {"2", "3", "4", "5"} <= set(c.table.values(c.k))),
    CellRule("a count, or the rows' numbers", "N|1|2|3|4|5", Hint.WEIGHT,
             lambda c: c.name == "n" and numbers_the_rows(c.table, c.k, at_least=5)),
    CellRule("an entry age, or the rows' numbers", "Entry|1|2|3|4|5", Hint.EARLIER,
             lambda c: c.name == "entry" and numbers_the_rows(c.table, c.k, at_least=5)),
    CellRule("the rows' numbers", "Number|1|2|3", Hint.ASIDE,
             lambda c: c.name in ("number", "num") and numbers_the_rows(c.table, c.k)),
    CellRule("marks of truncation", "Truncation|Left|None", Hint.TRUNCATION,
             lambda c: c.hint is Hint.ENTRY and "entry" not in c.name.split() and c.has_marks()),
)
# fmt: on


def hint_for(table: Table, k: int) -> Hint:
    """What a column's cells suggest, or else its header."""
    header = table.headers[k]
    column = Column(table, k, " ".join(words(header)), hint_of(header))
    return next((rule.hint for rule in RULES if rule.holds(column)), column.hint)


def find(table: Table, role: str, name: str) -> int:
    """The place of the column that a caller has named."""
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


def numbers_the_rows(table: Table, column: int, at_least: int = 3) -> bool:
    first = table.cells(column, 100).to_list()
    return len(first) >= at_least and first == [str(k + 1) for k in range(len(first))]


def spells_statuses(table: Table, column: int) -> bool:
    """Whether its cells are statuses in words, whatever its header."""
    if table.figures(column) is not None or dates.are_dates(table.columns[column]):
        return False
    header = table.headers[column]
    if table.cells(column, _MOST_MODES * 10).n_unique() > _MOST_MODES * 2:  # such as serials
        return False
    values = table.values(column)
    if headers.names_modes(header):
        has_survivors = statuses.tells_survivors(values) or bool(table.blanks(column).any())
        return len(values) < _MOST_MODES and has_survivors
    if headers.one_means_running(header) or headers.one_means_failed(header):
        return all(map(statuses.is_code, values))
    return _are_statuses(header, values)


def _are_statuses(header: str, values: list[str]) -> bool:
    known = [value for value in values if meaning(value)]
    if len(known) == len(values):
        return any(len(value) > 3 for value in values) or {"f", "s"} == set(values)
    has_both = {Status.FAILED} < set(map(meaning, known)) or statuses.tells_survivors(known)
    return has_both and says(r"\b(result|reason|condition)\b", header)
