"""Ages that are more than a number: 500+, <100, 500-1000, 65 days, 120:30."""

import math
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Bytes, Floats, Mask
from lotfit.declarations.rows import MISSING, SECONDS, Status
from lotfit_service.files.cells import numbers
from lotfit_service.files.choices import Choices
from lotfit_service.files.roles import headers
from lotfit_service.files.roles.kinds import Role
from lotfit_service.files.table import Table

_AGE_ROLES = Role.TIME, Role.TIME_UPPER, Role.ENTRY
_NUMBER = r"(\d[\d.,' \u00a0\u202f]*?|\.\d+)"
_UNIT = r"(?: ?([a-z]+)\.?)?"
_AGE = _NUMBER + _UNIT
_SHORT_UNITS = {
    "d": "days",
    "y": "years",
    "yr": "years",
    "mo": "months",
    "wk": "weeks",
    "std": "hours",
}
_FORMS = {
    Status.RIGHT: rf"{_AGE} ?(?:\+|(?:and|or) (?:more|over|above|up)|(?:-|to) ?(?:inf|\u221e)?)"
    rf"|[(\[] ?{_AGE} ?[,;] ?\+?(?:inf(?:inity)?|\u221e) ?[)\[\]]"
    rf"|(?:>=?|\u2265|over|above|more than|über|plus de) ?{_AGE}",
    Status.LEFT: rf"(?:<=?|\u2264|under|below|less than|up to|bis|unter|moins de) ?{_AGE}"
    rf"|{_AGE} (?:and|or) (?:less|under|below)",
}
_RANGE = re.compile(
    rf"[(\[]? ?{_AGE} ?(?:[-\u2013\u2014~]|to|bis|à|\.\.|; ?|, ) ?<? ?{_AGE} ?[)\]]?"
)
_MINUTES_AND_SECONDS = r"(?i)(?<![a-z:])m(m|in)?\]?:s(s|ec)?\b"
_CLOCK = re.compile(r"(?:(\d+) days?,? \+?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


class Ages(NamedTuple):
    numbers: numbers.Numbers
    upper: Floats | None = None  # of the ranges
    marks: Bytes | None = None  # the status that each cell's notation gives, if any


class _Cell(NamedTuple):
    lower: str
    upper: str = ""
    mark: int = MISSING
    unit: str = ""
    factor: float = 1.0


def read_ages(table: Table, columns: dict[str, int], choices: Choices) -> dict[str, Ages]:
    """As `numbers.read_numbers`. Counts and covariates stay plain numbers."""
    found = {role: _parsed(table, k) for role, k in columns.items() if role in _AGE_ROLES}
    if not (parsed := {role: cells for role, cells in found.items() if cells}):
        return {role: Ages(n) for role, n in numbers.read_numbers(table, columns, choices).items()}
    plain, places = table.copy(), dict(columns)
    for role, cells in parsed.items():
        lower, upper, *_ = zip(*cells, strict=True)
        plain.columns[columns[role]] = pl.Series(lower, dtype=pl.String)
        places[f"{role} end"] = plain.add("", pl.Series(upper, dtype=pl.String))
    plain.notes = table.notes
    read = numbers.read_numbers(plain, places, choices)
    units = {cell.unit for cells in parsed.values() for cell in cells} - {""}
    stated = {role: headers.unit_of(table.headers[k]) for role, k in columns.items()}
    if unit := _common_unit(units, choices.time_unit, stated.get(Role.TIME, "")):
        table.notes.append(f"ages are in {unit}")
    ages = {role: Ages(read[role]) for role in columns}
    for role, cells in parsed.items():
        # Among several units, a bare number could be in any.
        bare = 1.0 if units <= {unit} or unit == stated[role] else np.nan
        ends = read[role].values, read[f"{role} end"].values
        ages[role] = _in_unit(cells, ends, unit, bare, role, table.blanks(columns[role]))
    return ages


def _in_unit(
    cells: list[_Cell], ends: tuple[Floats, Floats], unit: str, bare: float, role: str, blanks: Mask
) -> Ages:
    """One column's ages, from the numbers in its cells. Only the time may have marks."""
    factors = np.array([c.factor * (_ratio(c.unit, unit) if c.unit else bare) for c in cells])
    marks = np.array([cell.mark for cell in cells], np.uint8)
    lower, upper = ends[0] * factors, ends[1] * factors
    bad = (np.isnan(lower) | ((marks != MISSING) & (role != Role.TIME))) & ~blanks
    return Ages(
        numbers.Numbers(_joined_up(lower, upper), bad if bad.any() else None),
        upper if (marks == int(Status.INTERVAL)).any() else None,
        marks if marks.any() else None,
    )


def holds_ages(table: Table, column: int) -> bool:
    """Whether most of a column's first cells are numbers, plain or not."""
    cells = [cell for cell in table.cells(column, 50) if cell]
    known = sum(headers.is_datum(cell) or _parse(cell) != _Cell(cell) for cell in cells)
    return 2 * known > len(cells)


def _parsed(table: Table, column: int) -> list[_Cell] | None:
    """None if there is nothing but plain numbers and mistakes."""
    cells = table.columns[column]
    if cells.dtype != pl.String:
        return None
    odd = cells.filter(cells.cast(pl.Float64, strict=False).is_null()).drop_nulls()
    odd = odd.filter(odd.str.contains(r"[^\d.,\s']")).unique()
    known = {text: cell for text in odd if (cell := _parse(text)) != _Cell(text)}
    if re.search(_MINUTES_AND_SECONDS, table.headers[column]):  # then 12:30 is no hours
        short = {text: cell for text, cell in known.items() if text.count(":") == 1}
        known |= {t: c._replace(unit="minutes") for t, c in short.items() if c.unit == "hours"}
    return [known.get(text) or _Cell(text) for text in cells.fill_null("")] if known else None


def _parse(text: str) -> _Cell:
    spelled = " ".join(text.lower().split())
    if clock := _CLOCK.fullmatch(spelled):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        hours += 24 * days + minutes / 60 + seconds / 3600
        unit, factor = ("days", hours / 24) if clock[1] else ("hours", hours)
        return _Cell("1", unit=unit, factor=factor)
    for mark, form in (*_FORMS.items(), (MISSING, _AGE), (Status.INTERVAL, _RANGE.pattern)):
        if match := re.fullmatch(form, spelled):
            ages = list(filter(None, match.groups()[::2]))
            units = {headers.UNITS.get(u) or _SHORT_UNITS.get(u) for u in match.groups()[1::2] if u}
            if len(units) < 2 and None not in units and (mark or units):
                return _Cell(ages[0], "".join(ages[1:]), int(mark), "".join(filter(None, units)))
    return _Cell(text)


def _common_unit(units: set[str], asked: str | None, of_header: str) -> str:
    if not units:
        return ""
    if units <= SECONDS.keys():
        return asked or (
            of_header if of_header in SECONDS else units.copy().pop() if len(units) == 1 else "days"
        )
    if len(units) > 1:
        raise ValueError(f"the ages are in {' and '.join(sorted(units))}. Convert them to one unit")
    return units.copy().pop()


def _ratio(unit: str, to: str) -> float:
    return 1.0 if unit == to else SECONDS.get(unit, math.nan) / SECONDS.get(to, math.nan)


def _joined_up(lower: Floats, upper: Floats) -> Floats:
    """Classes such as 1-100 and 101-200 leave no gap between them."""
    ends = np.append(upper[np.isfinite(upper)], 0)
    follows = np.isin(lower - 1, ends) & ~np.isin(lower, ends)
    ranged = np.isfinite(upper) & (lower > 1)
    return np.where(follows, lower - 1, lower) if ranged.any() and follows[ranged].all() else lower
