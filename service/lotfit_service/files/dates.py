"""Dates as people write them."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import polars as pl

from lotfit_service.files.numbers import BLANKS, Numbers

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"[t ,:]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([-+])(\d\d):?(\d\d)?)?$"
)
_DAY = re.compile(r"(\d+|[a-z]+)[-/. ]+(\d+|[a-z]+)[-/., ]+(\d+)|(\d\d)([a-z]{3})(\d{4})")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")


class _Date(NamedTuple):
    parts: tuple[str, ...]  # numbers, as they were written
    order: str | None  # where the spelling shows it
    seconds: float  # into the day


def read_dates(columns: list[pl.Series], order: str | None) -> tuple[list[Numbers], str | None]:
    """Columns of text as seconds since 1970, and the order of day and month if it mattered."""
    texts = [cells.str.strip_chars().str.to_lowercase().fill_null("") for cells in columns]
    dates = {t: date for t in pl.concat(texts).unique(maintain_order=True) if (date := _split(t))}
    unordered = {text: date for text, date in dates.items() if date.order is None}
    order = (order or _find_order(unordered)) if unordered else None
    seconds = {text: _seconds(date, order) for text, date in dates.items()}
    known = pl.Series(list(seconds), dtype=pl.String), pl.Series(seconds.values(), dtype=pl.Float64)
    found = []
    for cells in texts:
        values = cells.replace_strict(*known, default=None, return_dtype=pl.Float64)
        found.append(
            Numbers(values.to_numpy(), (values.is_null() & ~cells.is_in(BLANKS)).to_numpy())
        )
    return found, order


def are_dates(cells: pl.Series) -> bool:
    """By the first few. Digits alone, such as 20240131, could as well be an age."""
    texts = [text for cell in cells[:20].drop_nulls() if (text := str(cell).strip().lower())]
    spelled = [text for text in texts if re.search(r"[-/a-z]|\.\d\d?\.", text) and _split(text)]
    return 2 * len(spelled) > len(texts)


def read_as_of(text: str, order: str | None) -> float:
    date = _split(text.strip().lower())
    if date is None or (seconds := _seconds(date, order)) is None:
        raise ValueError(f"--as-of must be a date such as 2024-03-31; got {text!r}")
    return seconds


def _split(text: str) -> _Date | None:
    seconds = 0.0
    if clock := _CLOCK.search(text):
        text, hour = text[: clock.start()], int(clock[1])
        if hour > (12 if clock[4] else 24) or int(clock[2]) > 59 or float(clock[3] or 0) >= 61:
            return None
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        seconds = 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
        if clock[5]:
            seconds -= int(clock[5] + "60") * (60 * int(clock[6]) + int(clock[7] or 0))
    if not (match := _COMPACT.fullmatch(text) or _DAY.fullmatch(text)):
        return None
    parts = [part for part in match.groups() if part]
    order = "ymd" if parts[0].isdecimal() and len(parts[0]) == 4 else None
    for k, part in enumerate(parts):
        if part.isalpha():
            months = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(part)]
            if len(months) != 1:
                return None
            parts[k], order = str(months[0]), order or ("dmy" if k else "mdy")
    return _Date(tuple(parts), order, seconds)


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
    readable = [any(s is not None for s in each) for each in zip(*readings.values(), strict=True)]
    fitting = [o for o, read in readings.items() if [s is not None for s in read] == readable]
    if fitting and all(readings[order] == readings[fitting[0]] for order in fitting):
        return fitting[0]
    rivals = fitting or list(readings)
    example = next(t for k, t in enumerate(dates) if len({readings[o][k] for o in rivals}) > 1)
    raise ValueError(
        f"the order of day and month is unclear in dates such as {example!r}. Give --date-order "
        + " or ".join(fitting or ["dmy", "mdy"])
    )
