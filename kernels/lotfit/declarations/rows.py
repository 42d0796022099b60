"""The one declaration of a row: its columns, and what its status says about its units."""

import math
from enum import IntEnum
from typing import NamedTuple

from lotfit.declarations.arrays import Bytes, Mask


class RowColumn(NamedTuple):
    dtype: str  # in memory and on the wire
    default: float | None  # what every row holds if the column is left out; None if it may not be
    holds: str


ROW_COLUMNS = {
    "time": RowColumn("<f8", None, "ages"),
    "status": RowColumn("u1", None, "statuses"),
    "count": RowColumn("<f8", 1.0, "units in each row"),
    "time_upper": RowColumn("<f8", math.nan, "the upper ends of intervals"),
    "entry": RowColumn("<f8", 0.0, "ages at which observation began"),
}
DEFAULTS = {name: c.default for name, c in ROW_COLUMNS.items() if c.default is not None}
# Columns of text, which no kernel reads. Left out, every row holds "".
LABELS = {"mode": "failure modes"}
# Columns on the calendar, which only `forecast` reads. Left out, every row holds NaN.
CLOCK = {"start": "when the units were new", "reported": "when a failure became known"}
# Before the name of a column that takes the place of the plain one in `forecast`. A reader adds
# such columns where a fit reads the file otherwise, as it does units that are yet to be shipped.
# Whatever changes the rows of `Lots` must change these too.
FOR_FORECAST = "forecast:"
# Each row's unit, such as its serial number, which no fit reads. It stays the polars Series that
# it came as, since making a Python string of every name would take longer than the fit.
UNIT = "unit"
RENEWED_AT = f"{UNIT}:renewed_at"  # the system's age when the row's life began; by default 0
TODAY = "today"  # a column of true ages, where `observed_until` has cut `time` short
# Before the name of a covariate's column, which holds numbers or text; and before the number of a
# coefficient, for the column that it multiplies.
COVARIATE, TERM = "covariate:", "term:"
_DAY = 86400.0
# In each unit of age into which a duration can be turned.
SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}


class Status(IntEnum):
    """The numbers are those on the wire. Odd ones are failures; 0 is a missing status."""

    FAILED = 1
    RIGHT = 2
    LEFT = 3
    REMOVED = 4
    INTERVAL = 5


MISSING = 0
WORDS = {status.name.lower(): int(status) for status in Status}


def is_failure(status: Bytes) -> Mask:
    """Which rows failed, at a known age or not."""
    return (status & 1).view(bool)
