"""The product-limit estimate (Kaplan and Meier, 1958), with Greenwood's (1926) variance.

    S(t) = product of (1 - d / n),    var(ln S) = sum of d / (n (n - d))

over the ages up to t at which d of the n units at risk failed. The bounds are symmetric in
ln(-ln S), which keeps them between 0 and 1.
"""

from typing import NamedTuple

import numpy as np

from lotfit.data.ordering import places, running
from lotfit.data.ragged import Ragged, rows_of
from lotfit.data.ties import with_ties_restored
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.rows import is_failure


class RiskSets(NamedTuple):
    """At each age at which some of a lot's units failed, in order."""

    lot: Ints
    age: Floats
    failures: Floats
    at_risk: Floats


def risk_sets(lots: Ragged) -> RiskSets:
    """For exact and right-censored rows. A unit is at risk in (entry, time]."""
    lots = with_ties_restored(lots)
    rows, lot = rows_of(lots.starts, lots.sizes), lots.index.repeat(lots.sizes)
    present = lots.filled("count")[rows] > 0
    rows, lot = rows[present], lot[present]
    age, leaving = lots.time[rows], lots.filled("count")[rows]
    failures = leaving * is_failure(lots.status[rows])
    entry = lots.filled("entry")[rows]
    # A unit that failed as it entered was at risk for that instant.
    entry = np.where((failures > 0) & (entry == age), np.nextafter(age, 0), entry)
    late = entry > 0
    lot, age = np.append(lot, lot[late]), np.append(age, entry[late])
    leaving, failures = (
        np.append(leaving, -leaving[late]),
        np.append(failures, 0 * age[len(rows) :]),
    )
    order = np.lexsort((age, lot))
    lot, age = lot[order], age[order]
    heads = np.flatnonzero((np.diff(lot, prepend=-1) != 0) | (np.diff(age, prepend=-1) != 0))
    leaving, failures = (np.add.reduceat(each[order], heads) for each in (leaving, failures))
    lot, age = lot[heads], age[heads]
    at_risk = running(np.add, leaving[::-1], places(np.bincount(lot)[::-1]))[::-1]
    failing = failures > 0
    return RiskSets(lot[failing], age[failing], failures[failing], at_risk[failing])


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # once no unit is left
def product_limit(sets: RiskSets, z_critical: tuple[float, float]) -> list[Floats]:
    """The estimate and its bounds, of which an estimate of 0 has none."""
    place, hazard = places(np.bincount(sets.lot)), sets.failures / sets.at_risk
    log_alive = running(np.add, np.log1p(-hazard), place)
    error = np.sqrt(running(np.add, hazard / (sets.at_risk - sets.failures), place)) / log_alive
    return [np.exp(log_alive), *(np.exp(log_alive * np.exp(z * error)) for z in z_critical)]
