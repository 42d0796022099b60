"""Numbers as people write them: with decimal commas, and with thousands set apart."""

from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.rows import SECONDS
from lotfit.text.statuses import BLANKS
from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import Question
from lotfit_service.files.roles.headers import unit_of
from lotfit_service.files.table import Table

# As typed in Japanese.
_WIDE = {chr(0xFEE0 + ord(c)): c for c in "0123456789.,+-"} | {"\u2212": "-"}
_SPACES = r"[ '\u00a0\u202f\u2009\u2019]"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_FEWEST_GROUPED = 4
_SURE_DIGITS, _LARGEST_EXACT_POWER = 15, 22  # of a float64, and of ten in one
_WHOLE_UNITS = {"miles", "kilometers", "cycles", "operations", "landings", "revolutions"}


class Numbers(NamedTuple):
    values: Floats  # NaN where blank or bad
    bad: Mask | None


def read_numbers(table: Table, columns: dict[str, int], choices: Choices) -> dict[str, Numbers]:
    """The numeric columns of a table by role. They settle the decimal mark together."""
    table.require_computed(columns.values())
    typed: dict[str, pl.Series] = {}
    texts: dict[str, pl.Series] = {}
    for role, k in columns.items():
        cells = table.columns[k]
        if cells.dtype == pl.Duration and role != "count":
            unit = choices.time_unit or "days"
            typed[role] = cells.dt.total_microseconds() / (1e6 * SECONDS[unit])
            table.notes.append(f"{table.headers[k]!r} is in {unit}")
        elif cells.dtype.is_numeric():
            typed[role] = cells.cast(pl.Float64)
        elif table.exact is not None:
            typed[role] = table.exact[k]
            texts[role] = cells.set(typed[role].is_not_null(), None).str.strip_chars()
        else:
            texts[role] = table.text(k).str.strip_chars()
    for role, cells in texts.items():
        if not cells.str.len_bytes().equals(cells.str.len_chars()):
            texts[role] = cells.str.replace_many(_WIDE)
    comma = (
        choices.decimal == "comma" if choices.decimal else _has_decimal_comma(table, texts, typed)
    )
    if comma:
        table.notes.append("numbers have a decimal comma")
    found = {role: Numbers(cells.to_numpy(), None) for role, cells in typed.items()}
    for role, cells in texts.items():
        values, bad = _parse(cells, comma), None
        if values.null_count() > cells.null_count():
            blank = cells.str.to_lowercase().is_in(BLANKS).fill_null(True)
            bad = (values.is_null() & ~blank).to_numpy()
        values = values.fill_null(typed[role]) if role in typed else values
        found[role] = Numbers(values.to_numpy(), bad)
    return found


def _pattern(comma: bool) -> str:
    mark, group = (",", r"\.") if comma else (r"\.", ",")
    # Groups of two are Indian: 12,34,567.
    groups = rf"(({group}\d\d)*|({group}\d{{3}})*){group}\d{{3}}|({_SPACES}\d{{3}})+"
    fraction = rf"({mark}\d*)?"
    return rf"^[-+]?(\d*{fraction}([eE][-+]?\d+)?|[1-9]\d{{0,2}}({groups}){fraction})$"


def _parse(cells: pl.Series, comma: bool) -> pl.Series:
    plain = cells.cast(pl.Float64, strict=False)
    if not comma and plain.null_count() == cells.null_count():
        return plain
    digits = cells.str.replace_all(rf"{_SPACES}|" + (r"\." if comma else ","), "")
    values = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    sound = cells.str.contains(_pattern(comma) + r"|(?i)^[-+]?inf(inity)?$").fill_null(False)
    return values.set(~sound, None)


def _has_decimal_comma(
    table: Table, texts: dict[str, pl.Series], typed: dict[str, pl.Series]
) -> bool:
    if not texts:
        return False
    cells = pl.concat(texts.values())
    if not table.dots_may_group and not cells.str.contains(",", literal=True).any():
        return False
    marked = cells.filter(cells.str.contains("[.,]") & cells.str.contains(r"\d"))
    either = marked.str.contains(_EITHER)
    doubtful, clear = marked.filter(either), marked.filter(~either)
    points, commas = (clear.str.contains(_pattern(comma)).sum() for comma in (False, True))
    if table.exact is None:
        points += sum(int((values % 1 > 0).sum()) for values in typed.values())
    if doubtful.is_empty() or (points == 0) != (commas == 0):
        return bool(commas > points)
    if not points and "count" in texts:
        # A count is whole, so its mark sets thousands apart, unless only zeros follow.
        counts = texts["count"]
        whole = counts.filter(counts.str.contains(_EITHER) & ~counts.str.ends_with("000"))
        if len(whole):
            return "." in whole[0]
    if not points and (mark := _evident_grouping(table, texts, doubtful)):
        return mark == "."
    example = doubtful[0]
    line = table.lines[int((cells == example).arg_true()[0]) % len(table.lines)]
    small, large = example.replace(",", "."), example.replace(",", "").replace(".", "")
    mark, other = ("comma", "point") if "," in example else ("point", "comma")
    raise Question(
        f"{example!r} on {table.line_word.lower()} {line} could be {small} or {large}. Give "
        f"--decimal {mark} for the first, or --decimal {other} for the second",
        {"decimal": mark},
        {"decimal": other},
    )


def _evident_grouping(table: Table, texts: dict[str, pl.Series], doubtful: pl.Series) -> str | None:
    """The mark that sets thousands apart, where three decimals would make no sense."""
    marks = set(doubtful.str.slice(-4, 1))
    cells = pl.concat([cells for role, cells in texts.items() if role != "count"] or [doubtful])
    if len(marks) > 1 or len(doubtful) < _FEWEST_GROUPED or cells.str.contains(r"^\d{4}").any():
        return None
    # Whoever writes 2.500 with its zeros would not write 900 without them.
    mixed = doubtful.str.ends_with("0").any() and cells.str.contains(r"^[1-9]\d\d$").any()
    units = {unit_of(header.lower().replace("odometer", "km")) for header in table.headers} - {""}
    return marks.pop() if mixed or (units and units <= _WHOLE_UNITS) else None


def or_default(numbers: Numbers, default: float) -> Floats:
    return np.where(np.isnan(numbers.values), default, numbers.values)


@np.errstate(all="ignore")  # the readings have not been checked
def difference(end: Floats, start: Floats) -> Floats:
    """end - start, without the digits that are only the readings' round-off: 400, not 399.99..."""
    plain = end - start
    places = _SURE_DIGITS - np.ceil(np.log10(np.maximum(np.abs(end), np.abs(start))))
    unit = 10.0**places
    is_exact = (places >= 0) & (places <= _LARGEST_EXACT_POWER)
    rounded = np.rint(plain * unit) / unit
    return np.where(is_exact & (rounded != 0), rounded, plain)
