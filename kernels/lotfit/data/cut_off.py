"""Failures that go unrecorded after some age, as they do once a warranty has ended."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import ROW_COLUMNS, TODAY, Status, is_failure

FEWEST_FAILURES = 40
# The latest failures are so many, or this share of all; and so many times as many come before them.
_LATEST, _LATEST_SHARE, _BEFORE = 20, 0.2, 4
_LOOK_BEYOND = 1.5  # times the age of the last failure
_GAP_P = 1e-5  # the chance of no failure beyond that age, below which they have stopped
_MOST_STRAYS = 0.15  # of the failures that units just beyond a warranty would have had
_MANY_ROWS, _SAMPLED, _LATE_QUANTILE = 500_000, 50_000, 0.99
_LEAST_KEPT_RATE = 0.35  # a hazard that has already fallen to less is dying away by itself


def recorded_until(lots: Ragged, age: float) -> Ragged:
    """Valid lots with nothing seen beyond this age. The column `TODAY` keeps the true ages."""
    time, status = lots.time, lots.status
    is_interval = status == int(Status.INTERVAL)
    too_late = np.where(is_interval, time >= age, (status == int(Status.FAILED)) & (time > age))
    columns = {TODAY: time, "time": np.minimum(time, age)}
    if "time_upper" in lots.columns:
        columns["time_upper"] = np.minimum(lots.columns["time_upper"], age)
    if "entry" in lots.columns:
        columns["entry"] = np.minimum(lots.columns["entry"], age)
        too_late |= is_failure(status) & (lots.columns["entry"] > age * (1 - 1e-15))
    columns["status"] = np.where(too_late, np.uint8(Status.REMOVED), status)
    return replace(lots, columns=lots.columns | columns)


@np.errstate(all="ignore")  # the rows may be impossible, and are then passed over
def cut_off_warning(lots: Ragged) -> str:
    """What to say if the failures of these compact lots, together, stop abruptly; or else ""."""
    lots = _oldest(lots)
    ends, count, failed = _last_ages(lots), lots.filled("count"), _are_failures(lots)
    last = float(ends.max(where=failed, initial=0))
    if not (ends > last).any() or (failures := count[failed].sum()) < FEWEST_FAILURES:
        return ""
    # Three stretches of age: before the latest failures, among them, and beyond them.
    latest = min(_LATEST, _LATEST_SHARE * failures)
    ages, later = _from_the_last(ends[failed], count[failed])
    near = int(later.searchsorted(latest))
    far = int(later.searchsorted(later[near] + min(_BEFORE * latest, failures - later[near])))
    edges = [ages[far], ages[near], last, _LOOK_BEYOND * last]
    lots = _rows_at(lots, np.flatnonzero(ends > edges[0]))  # no others were watched at those ages
    before, among, beyond = (_exposure(lots, low, high) for low, high in pairwise(edges))
    is_abrupt = later[near] / among > _LEAST_KEPT_RATE * (later[far] - later[near]) / before
    if not (is_abrupt and (among / (among + beyond)) ** later[near] < _GAP_P):
        return ""
    return (
        f"Failures stop abruptly at the age of {last:,.6g}, though many units are older. If later "
        "ones go unrecorded, as after a warranty, give that age as `observed_until`. Otherwise the "
        "shape is too low, and lives and forecasts are far too good."
    )


@np.errstate(all="ignore")
def ends_with_warranty(lots: Ragged, warranty: float) -> bool:
    """Whether the records stop at this age: no failure is older, or only a stray few are.

    Such are claims that were met out of goodwill, or on the very day that the cover ended.
    """
    failing = np.where(is_failure(lots.status), np.fmax(lots.filled("count"), 0), 0)
    is_older = (lots.time >= warranty) & (_last_ages(lots) > warranty)
    if not (older := failing @ is_older):
        return True
    low, high = warranty / _LOOK_BEYOND, warranty * _LOOK_BEYOND
    rate = failing @ (~is_older & (_last_ages(lots) > low)) / _exposure(lots, low, warranty)
    expected = rate * _exposure(lots, warranty, high)
    return bool(expected >= _LATEST and older < _MOST_STRAYS * expected)


def _last_ages(lots: Ragged) -> Floats:
    """The age at which each row was last seen, or by which it had failed."""
    if "time_upper" not in lots.columns:
        return lots.time
    return np.where(lots.status == int(Status.INTERVAL), lots.columns["time_upper"], lots.time)


def _exposure(lots: Ragged, low: float, high: float) -> np.float64:
    """The time for which the units were watched between two ages."""
    entry = np.fmax(lots.filled("entry"), 0)
    watched = np.clip(_last_ages(lots), low, high) - np.clip(entry, low, high)
    return np.float64(np.nansum(lots.filled("count") * watched))


def _from_the_last(ages: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The distinct ages from the greatest down to 0, and the failures later than each."""
    ages, place = np.unique(ages, return_inverse=True)
    return np.append(ages[::-1], 0), np.append(0, np.bincount(place, counts)[::-1].cumsum())


def _oldest(lots: Ragged) -> Ragged:
    """Of many rows, only the oldest, if those hold far more failures than the test looks at."""
    if lots.length < _MANY_ROWS:
        return lots
    sample = _rows_at(lots, np.arange(0, lots.length, lots.length // _SAMPLED))
    if not len(ages := _last_ages(sample)[_are_failures(sample)]):
        return lots
    oldest = _rows_at(lots, np.flatnonzero(_last_ages(lots) >= np.quantile(ages, _LATE_QUANTILE)))
    distinct = len(np.unique(_last_ages(oldest)[_are_failures(oldest)]))
    return oldest if distinct > 2 * (1 + _BEFORE) * _LATEST else lots


def _are_failures(lots: Ragged) -> Mask:
    return is_failure(lots.status) & (lots.filled("count") > 0) & np.isfinite(_last_ages(lots))


def _rows_at(lots: Ragged, rows: Ints) -> Ragged:
    """These rows, as one lot."""
    columns = {name: lots.columns[name][rows] for name in ROW_COLUMNS if name in lots.columns}
    return Ragged.of(np.array([len(rows)]), **columns)
