"""Failure ages that were rounded, to days or months, and the intervals that they stand for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged, rows_of
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import Status

FEWEST_AGES = 4  # with fewer, the intervals would say nothing of the curve's form
_FIRST_LOTS = 100
_UNEVEN = 0.12  # how much steps may differ: months have 28 to 31 days
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # spreads the lots' numbers over all 64 bits


class Rounding(NamedTuple):
    below: float  # the share of a step that lies below the recorded age
    suspensions: bool = False  # whether their ages were rounded in the same way


UP = Rounding(1.0)
# The rows do not say which of these was used.
ROUNDINGS = (UP, Rounding(0.5), Rounding(1.0, True), Rounding(0.0), Rounding(0.0, True))


@np.errstate(all="ignore")  # gaps may be beyond float64 apart
def steps(lots: Ragged) -> tuple[Floats, Ints]:
    """The least gap between each lot's failure ages, and how many ages there are.

    Both are 0 unless some failures tie, and the gap is also 0 unless the ages lie on its steps.
    """
    rows, lot = rows_of(lots.starts, lots.sizes), np.repeat(np.arange(len(lots)), lots.sizes)
    count = lots.filled("count")[rows]
    failed = np.flatnonzero((lots.status[rows] == int(Status.FAILED)) & (count > 0))
    time, lot, tied = lots.time[rows[failed]], lot[failed], np.zeros(len(lots), bool)
    tied[lot[count[failed] > 1]] = True
    # Most lots have no ties, and one plain sort shows that far sooner than ordering each lot.
    keys = time.view(np.uint64) + lot.astype(np.uint64) * _MIXER
    ordered = np.sort(keys)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        tied[lot[np.isin(keys, repeated)]] = True
    time, lot = time[tied[lot]], lot[tied[lot]]
    order = np.lexsort((time, lot))
    gaps, lot = np.diff(time[order]), lot[order]
    within = (gaps > 0) & (lot[1:] == lot[:-1])
    step = np.where(tied, np.inf, 0.0)
    np.minimum.at(step, lot[1:][within], gaps[within])
    ages = np.bincount(lot[1:][within], minlength=len(lots)) + tied
    step[lot[1:][within][_off_steps(gaps[within] / step[lot[1:][within]])]] = 0
    return step, ages


def _off_steps(multiples: Floats) -> Mask:
    return np.asarray(np.abs(multiples / np.rint(multiples) - 1) > _UNEVEN)


@np.errstate(all="ignore")
def common_step(parts: Sequence[Ragged], finest: float) -> float:
    """The least gap between all their failure ages; 0 unless many are tied, and on its steps.

    It is 0 too unless it is wider than `finest`, which a few lots are usually enough to rule out.
    """
    ages, failures = [], 0.0
    few = parts[0][np.arange(min(len(parts[0]), _FIRST_LOTS))]
    for lots in map(Ragged.compacted, (few, *parts)):
        failed = (lots.status == int(Status.FAILED)) & (lots.filled("count") > 0)
        ages.append(np.unique(lots.time[failed]))
        if (np.diff(ages[-1]) <= finest).any():
            return 0.0
        failures += lots.filled("count")[failed].sum() if len(ages) > 1 else 0
    distinct = np.unique(np.concatenate(ages))
    if not FEWEST_AGES <= len(distinct) < 0.9 * failures:
        return 0.0
    gaps = np.diff(distinct)
    return 0.0 if gaps.min() <= finest or _off_steps(gaps / gaps.min()).any() else float(gaps.min())


def as_intervals(lots: Ragged, step: Floats, rounding: Rounding = UP) -> Ragged:
    """Compact lots in which each exact failure has become its step's interval."""
    lots = lots.compacted()
    time, status, step = lots.time, lots.status, np.repeat(step, lots.sizes)
    entry, counted = np.fmax(lots.filled("entry"), 0), lots.filled("count") > 0
    # An age is never rounded to 0, and no failure comes after the watch has ended.
    lower = np.maximum(np.where(time > 1.01 * step, time - rounding.below * step, 0), entry)
    upper = time + (1 - rounding.below) * step
    if rounding.below == 0.5:
        latest = np.maximum.reduceat(np.where(counted, time, 0), lots.starts)
        upper = np.minimum(upper, np.repeat(latest, lots.sizes))
    widened = (status == int(Status.FAILED)) & (upper > lower)
    if rounding.suspensions:
        running = (status == int(Status.RIGHT)) | (status == int(Status.REMOVED))
        time = np.where(running, np.maximum(time + (0.5 - rounding.below) * step, entry), time)
    columns = {
        "time": np.where(widened, lower, time),
        "time_upper": np.where(widened, upper, lots.filled("time_upper")),
        "status": np.where(widened, np.uint8(Status.INTERVAL), status),
    }
    return replace(lots, columns=lots.columns | columns)
