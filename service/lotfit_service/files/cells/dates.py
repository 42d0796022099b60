"""Dates as people write them."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.data.calendar import from_seconds, to_seconds
from lotfit.declarations.arrays import Floats
from lotfit.declarations.rows import SECONDS
from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import says
from lotfit_service.files.cells.numbers import Numbers
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import headers
from lotfit_service.files.table import Table

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janner - mrz",
)
YEARS, DAY_NUMBERS = (1900, 2098), (15_000, 73_000)  # Excel's, from 1941 to 2099
_LIKELY_DAYS = 30_000, 55_000
_EXCEL_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_YEAR = r"((?:19|20)\d\d)"
_MONTH = re.compile(
    rf"{_YEAR}(?:[-/. m]?(\d\d)|[-/ m](\d)|[-/. ]+([a-z]+))|"
    rf"(\d\d?)[-/.]{_YEAR}|([a-z]+)[-/.' ]*({_YEAR[1:-1]}|\d\d)"
)
_PART = re.compile(rf"{_YEAR}[- ]?(q|w|kw)(\d\d?)|(q|w|kw) ?(\d\d?)[-/ ']+({_YEAR[1:-1]}|\d\d)")
# How people and databases write that there is no end yet: in words, with a year that never comes,
# or with the first or last moment that some program can hold.
_OPEN = re.compile(
    r"[0./ -]+|2262-04-11|1677-09-21|"
    r"(still )?(running|in (service|use|operation)|active|open|ongoing|working|not returned)"
)
_NO_YEAR = re.compile("[2-9]999|2099|2100|1899|1900|1753|0000|0001|2958465|99991231")
_CLOCK = re.compile(
    r"[t ,:]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?"
    r"(?:([-+])(\d\d):?(\d\d)?(?: utc)?)?$"
)
_DAY = re.compile(r"(\d+|[a-z]+)[-/. ]+(\d+|[a-z]+)[-/., ]+(\d+)|(\d\d)([a-z]{3})(\d{4})")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


class _Date(NamedTuple):
    parts: tuple[str, ...]  # numbers, as they were written
    order: str | None  # where the spelling shows it
    seconds: float  # into the day
    days: float = 0.0  # the length of the period that it names, if that is more than a day


class Dates(NamedTuple):
    columns: list[Numbers]  # in seconds since 1970
    order: str | None  # of day and month, if it mattered
    days: float  # the length of the periods that they name; 0 if any is a day


def read_dates(columns: list[pl.Series], order: str | None) -> Dates:
    """A month or a year means its first day. A placeholder for "no date" is a blank."""
    texts = [cells.str.strip_chars().str.to_lowercase().fill_null("") for cells in columns]
    distinct = pl.concat(texts).unique(maintain_order=True).to_list()
    blanks = set(filter(_is_no_date, distinct))
    dates = {text: date for text in distinct if text not in blanks and (date := _split(text))}
    unordered = {text: date for text, date in dates.items() if date.order is None}
    order = (order or _find_order(unordered)) if unordered else None
    seconds = {text: _seconds(date, order) for text, date in dates.items()}
    known = pl.Series(list(seconds), dtype=pl.String), pl.Series(seconds.values(), dtype=pl.Float64)
    found = []
    for cells in texts:
        values = cells.replace_strict(*known, default=None, return_dtype=pl.Float64)
        is_bad = values.is_null() & ~cells.is_in([*blanks, ""])
        found.append(Numbers(values.to_numpy(), is_bad.to_numpy()))
    return Dates(found, order, min((date.days for date in dates.values()), default=0.0))


def _is_no_date(text: str) -> bool:
    """Whether it is a blank or a placeholder. A time of day, a zone or a fraction cannot tell."""
    day = re.sub(r"^(\d{5,})[.,]\d+$", r"\1", _CLOCK.sub("", text))
    parts = re.split(r"[-/., ]+", day)
    has_no_year = len(parts) <= 3 and any(map(_NO_YEAR.fullmatch, parts))
    return text in BLANKS or has_no_year or _OPEN.fullmatch(day) is not None


def are_dates(cells: pl.Series) -> bool:
    """By the first few. Digits alone, such as 20240131, could as well be an age."""
    texts = [
        str(cell).strip().lower()
        for cell in cells[:2000].drop_nulls().unique(maintain_order=True)[:20]
    ]
    texts = [text for text in texts if not _is_no_date(text)]
    spelled = [
        text
        for text in texts
        if re.search(r"[-/a-z]|\.\d\d?\.|^\d\d\.(19|20)\d\d$", text) and _split(text)
    ]
    return 2 * len(spelled) > len(texts)


def could_be_dates(table: Table, column: int) -> bool:
    """Whether its numbers are all years, all Excel's day numbers, or all such as 20240131."""
    if (figures := table.figures(column)) is None:
        return False
    figures = figures[np.isfinite(figures) & ~np.isin(figures, (0, 9999, 2958465, 99991231))]
    ranges = YEARS, _LIKELY_DAYS, (190_001, 209_812), (19_000_101, 20_981_231)
    if not len(figures) or (figures % 1).any():
        return False
    return any(low <= figures.min() and figures.max() <= high for low, high in ranges)


def holds_dates(table: Table, column: int) -> bool:
    """By its cells, or for mere numbers by its header too."""
    if are_dates(table.columns[column]):
        return True
    name = table.headers[column]
    if says(r"\bdate\b", name) and (figures := table.figures(column)) is not None:
        days = figures[figures > 0]  # whose fractions are times of day
        if len(days) and ((days > _LIKELY_DAYS[0]) & (days < _LIKELY_DAYS[1])).all():
            return True
    return headers.speaks_of_dates(name) and could_be_dates(table, column)


def month_named(word: str) -> int | None:
    word = (
        unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode().rstrip(".")
    )
    months = {
        n for names in _MONTHS for n, name in enumerate(names.split(), 1) if name.startswith(word)
    }
    return months.pop() if len(months) == 1 and len(word) > 2 else None


def read_as_of(text: str, order: str | None) -> float:
    date = _split(text.strip().lower())
    if date is None or (seconds := _seconds(date, order)) is None:
        raise ValueError(f"--as-of must be a date such as 2024-03-31; got {text!r}")
    return seconds


def days_named(text: str) -> float:
    """The length of the day, month or other period that a date names."""
    date = _split(text.strip().lower())
    return (date.days if date else 0.0) or 1.0


def period_ends(begins: Floats, days: float) -> Floats:
    """The seconds at which periods of about so many days end. Months end with the calendar's."""
    months = round(days * SECONDS["days"] / SECONDS["months"])
    if not months:
        return begins + days * SECONDS["days"]
    ends = to_seconds(np.nan_to_num(from_seconds(begins, "months")) + months, "months")
    return np.where(np.isnan(begins), np.nan, ends)


def _split(text: str) -> _Date | None:
    seconds, text = 0.0, unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    if clock := _CLOCK.search(text):
        text, seconds = text[: clock.start()], _time_of_day(clock)
    if np.isnan(seconds):
        return None
    if not (match := _COMPACT.fullmatch(text) or _DAY.fullmatch(text)):
        return _period(text)
    parts = [part for part in match.groups() if part]
    order = "ymd" if parts[0].isdecimal() and len(parts[0]) == 4 else None
    for k, part in enumerate(parts):
        if part.isalpha():
            if (month := month_named(part)) is None:
                return None
            parts[k], order = str(month), order or ("dmy" if k else "mdy")
    return _Date(tuple(parts), order, seconds)


def _time_of_day(clock: re.Match[str]) -> float:
    """The seconds since midnight at Greenwich; NaN if there is no such time."""
    hour, minute, second = int(clock[1]), int(clock[2]), float(clock[3] or 0)
    if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
        return np.nan
    hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
    offset = int(clock[5] + "60") * (60 * int(clock[6]) + int(clock[7] or 0)) if clock[5] else 0
    return 3600 * hour + 60 * minute + second - offset


def _period(text: str) -> _Date | None:
    """A year, quarter, month or week; or one of Excel's day numbers."""
    if re.fullmatch(_YEAR, text):
        return _Date((text, "1", "1"), "ymd", 0.0, 365.25)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        if not DAY_NUMBERS[0] < (number := float(text.replace(",", "."))) < DAY_NUMBERS[1]:
            return None
        day = _EXCEL_EPOCH + timedelta(int(number))
        return _Date((str(day.year), str(day.month), str(day.day)), "ymd", 86400 * (number % 1))
    if match := _PART.fullmatch(text):
        year, kind, nth = match.group(1, 2, 3) if match[1] else match.group(6, 4, 5)
        if kind == "q":
            return _Date((year, str(3 * int(nth) - 2), "1"), "ymd", 0.0, 365.25 / 4)
        fourth = datetime(int(year) + 2000 * (len(year) == 2), 1, 4)  # is always in week 1
        day = fourth + timedelta(7 * int(nth) - 7 - fourth.weekday())
        return _Date((str(day.year), str(day.month), str(day.day)), "ymd", 0.0, 7.0)
    if match := _MONTH.fullmatch(text):
        first, second = (part for part in match.groups() if part)
        year, name = (first, second) if match[1] else (second, first)
        if (month := int(name) if name.isdecimal() else month_named(name)) and month <= 12:
            return _Date((year, str(month), "1"), "ymd", 0.0, 365.25 / 12)
    return None


def _seconds(date: _Date, order: str | None) -> float | None:
    if not (order := date.order or order):
        return None
    year, month, day = (date.parts[order.index(letter)] for letter in "ymd")
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    # Databases write 1900-01-01 and 9999-12-31 for "no date".
    if len(year) not in (2, 4) or not 1900 < century + int(year) < 2200:
        return None
    try:
        midnight = datetime(century + int(year), int(month), int(day), tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    return midnight.timestamp() + date.seconds


def _find_order(dates: dict[str, _Date]) -> str:
    """The one order that reads every date which any order can read."""
    readings = {
        order: [_seconds(date, order) for date in dates.values()] for order in ("dmy", "mdy", "ymd")
    }
    known = {order: ~np.isnan(np.array(read, float)) for order, read in readings.items()}
    readable = np.any(list(known.values()), axis=0)
    fitting = [order for order in readings if (known[order] == readable).all()]
    if fitting and all(readings[order] == readings[fitting[0]] for order in fitting):
        return fitting[0]
    rivals = fitting or list(readings)
    example = next(t for k, t in enumerate(dates) if len({readings[o][k] for o in rivals}) > 1)
    raise Question(
        f"the order of day and month is unclear in dates such as {example!r}. Give --date-order "
        + " or ".join(fitting or ["dmy", "mdy"]),
        *({"date_order": order} for order in fitting),
    )
