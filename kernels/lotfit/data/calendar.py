"""The calendar of a fleet, on which a date is a number in the unit of the ages.

Dates count from 1970. Months and years are those of the calendar, whatever their lengths, so that
the first of every month is a whole number of months.
"""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Column, Floats
from lotfit.declarations.rows import SECONDS

_MONTHS_IN = {"months": 1, "quarters": 3, "years": 12}
UNITS = SECONDS | {"quarters": 3 * SECONDS["months"]}  # which a chart may have
MIXED = "mixed"  # in place of a unit, for files whose starts are not on one clock
_DAY = SECONDS["days"]
_SHORTEST_DATED_PERIOD = 7 * _DAY  # shorter periods keep their times of day
_LONGEST_MONTH = 31
_FURTHEST_SECONDS = 2.5e11  # from 1970, which is the year 9892. Python has no dates much later


class Shipment(NamedTuple):
    """Units that are yet to be shipped."""

    lot: str
    start: float
    units: float


class Calendar(NamedTuple):
    """What is known of a fleet's dates beside its rows."""

    unit: str = ""  # of the ages, if the starts were dates. Otherwise they are plain numbers
    as_of: float | None = None  # the day to which the reader brought the rows
    observed_until: float | None = None  # the age at which a chart stops recording
    dated_until: float | None = None  # the same as a forecast reads the chart
    planned: tuple[Shipment, ...] = ()  # beside any that are rows
    unshipped: float = 0.0  # the units of those rows, to which the reader gave a count of 0

    @property
    def year(self) -> float | None:
        """Its length in the unit of the ages; None without dates."""
        return SECONDS["years"] / UNITS[self.unit] if self.unit else None

    @classmethod
    def joined(cls, parts: Sequence["Calendar"]) -> "Calendar":
        """The calendar of several files together."""
        return cls(
            parts[0].unit if len({part.unit for part in parts}) == 1 else MIXED,
            max((part.as_of for part in parts if part.as_of is not None), default=None),
            min(filter(None, (part.observed_until for part in parts)), default=None),
            min(filter(None, (part.dated_until for part in parts)), default=None),
            tuple(shipment for part in parts for shipment in part.planned),
            sum(part.unshipped for part in parts),
        )

    def number_of(self, moment: float | str) -> float:
        """The number of a date in ISO form. A number is returned as it is."""
        if not isinstance(moment, str):
            return moment
        if not self.unit:
            raise ValueError(f"as_of is the date {moment}, but the starts are numbers: give one")
        seconds = (datetime.fromisoformat(moment) - datetime(1970, 1, 1)).total_seconds()
        return float(from_seconds(np.array([seconds]), self.unit)[0])

    def labels(self, as_of: float, offsets: Floats, period: float) -> Column:
        """The moments that lie so far from `as_of`: dates if the starts were, or else numbers.

        `period` is the usual gap between them, which decides whether times of day matter.
        """
        if not self.unit:
            return as_of + offsets
        seconds = np.round(to_seconds(as_of + offsets, self.unit), 3)
        months = offsets * _MONTHS_IN.get(self.unit, np.nan)
        if (whole := np.abs(months - np.round(months)) < 1e-9).any():
            seconds[whole] = _months_later(self._seconds(as_of), np.round(months[whole]))
        seconds = np.clip(seconds, -_FURTHEST_SECONDS / 5, _FURTHEST_SECONDS)
        if period * UNITS[self.unit] >= _SHORTEST_DATED_PERIOD or not (seconds % _DAY).any():
            today = self._seconds(as_of)
            days = today // _DAY + np.round((seconds - today) / _DAY)
            return days.astype(np.int64).astype("M8[D]")
        return np.round(1000 * seconds).astype(np.int64).astype("M8[ms]")

    def _seconds(self, moment: float) -> float:
        return round(float(to_seconds(np.array([moment]), self.unit)[0]), 3)


def from_seconds(seconds: Floats, unit: str) -> Floats:
    """The numbers of moments that are given in seconds since 1970. NaN stays NaN."""
    if unit not in _MONTHS_IN:
        return seconds / UNITS[unit]
    known = np.where(np.isfinite(seconds), seconds, 0.0)
    month = np.floor(known).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64)
    begins, ends = _month_begins(month), _month_begins(month + 1)
    return (month + (seconds - begins) / (ends - begins)) / _MONTHS_IN[unit]


def starts_of(began: Floats, lived: Floats, unit: str) -> Floats:
    """The starts of units that began so many seconds after 1970, and lived so many.

    An age is in months of the mean length, and a date in the calendar's. So the start gives way, by
    two days at most, and adding the age gives the very date on which the unit was last seen.
    """
    lived = np.nan_to_num(lived, posinf=0, neginf=0)
    return from_seconds(began + lived, unit) - lived / UNITS[unit]


def to_seconds(moments: Floats, unit: str) -> Floats:
    """The reverse of `from_seconds`, for finite numbers."""
    furthest = _FURTHEST_SECONDS / UNITS[unit]
    moments = np.clip(moments, -furthest, furthest)
    if unit not in _MONTHS_IN:
        return moments * UNITS[unit]
    month, part = np.divmod(moments * _MONTHS_IN[unit], 1)
    begins, ends = _month_begins(month), _month_begins(month + 1)
    return np.asarray(begins + part * (ends - begins))


def _month_begins(months: Column) -> Floats:
    """The seconds since 1970 at which the months with these numbers begin."""
    return months.astype(np.int64).astype("M8[M]").astype("M8[s]").astype(np.float64)


def _months_later(seconds: float, months: Floats) -> Floats:
    """The same day of later or earlier months. A month's last day stays the last."""
    month = np.floor(from_seconds(np.array([seconds]), "months"))
    day, time = divmod(seconds - _month_begins(month)[0], _DAY)
    if seconds - time + _DAY == _month_begins(month + 1)[0]:
        day = _LONGEST_MONTH
    last_days = _month_begins(month + months + 1) - _DAY
    return np.asarray(np.minimum(_month_begins(month + months) + day * _DAY, last_days) + time)
