"""Ages that differ only by round-off, which methods that rest on their order must take as tied.

An age that is the difference of two readings is seldom exact: 4102.3 - 3702.3 is not 400. If one
such unit failed and another was suspended, their order would be decided by the last bit.
"""

from dataclasses import replace

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import Status

ROUND_OFF = 1e-10  # relative: enough for readings 100,000 times the size of their difference
_AGES = ("time", "time_upper", "entry")


def are_tied(earlier: Floats, later: Floats) -> Mask:
    return np.asarray(later - earlier <= ROUND_OFF * later)


def with_ties_restored(lots: Ragged, across_lots: bool = False) -> Ragged:
    """Compact copies of valid lots, in which ages that are tied but for round-off are equal."""
    lots = lots.compacted()
    names = [name for name in _AGES if name in lots.columns]
    ages = np.array([lots.columns[name] for name in names])
    is_age = (lots.filled("count") > 0) & (ages > 0)
    if "time_upper" in names:
        is_age[names.index("time_upper")] &= lots.status == int(Status.INTERVAL)
    group = np.repeat(np.arange(len(lots)) * (not across_lots), lots.sizes)
    ages[is_age] = _least_of_tie(ages[is_age], np.broadcast_to(group, ages.shape)[is_age])
    restored = replace(lots, columns=lots.columns | dict(zip(names, ages, strict=True)))
    keeps = _has_no_width(restored)
    columns = {name: np.where(keeps, lots.columns[name], restored.columns[name]) for name in names}
    return replace(lots, columns=lots.columns | columns)


def _least_of_tie(ages: Floats, group: Ints) -> Floats:
    """For each age, the least in its group with which it is tied."""
    order = np.lexsort((ages, group))
    rising, group = ages[order], group[order]
    begins = np.ones(len(ages), bool)
    begins[1:] = (group[1:] != group[:-1]) | ~are_tied(rising[:-1], rising[1:])
    run = begins.cumsum() - 1
    first, last = rising[begins][run], rising[np.roll(begins, -1)][run]
    least = np.empty_like(ages)
    # A long chain of ages, each close to the next, comes from a fine clock and not from round-off.
    least[order] = np.where(are_tied(first, last), first, rising)
    return least


def _has_no_width(lots: Ragged) -> Mask:
    """The left and interval rows whose ends are one age, which must keep their own ends."""
    is_interval, is_left = lots.status == int(Status.INTERVAL), lots.status == int(Status.LEFT)
    upper = np.where(is_left, lots.time, lots.filled("time_upper"))
    lower = np.fmax(np.where(is_left, 0.0, lots.time), lots.filled("entry"))
    return np.asarray((is_interval | is_left) & (upper <= lower))
