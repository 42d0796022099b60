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
    """The failures and the units at risk, at each age at which a lot had failures, in order."""

    lot: Ints
    age: Floats
    failures: Floats
    at_risk: Floats


def risk_sets(lots: Ragged) -> RiskSets:
    """The risk sets of every lot, from exact and right-censored rows.

    A unit is at risk in (entry, time].
    """
    lot, age, leaving, failures = _exits_and_entries(with_ties_restored(lots))

    # Sort by lot and age, and merge the changes that a lot has at one age.
    order = np.lexsort((age, lot))
    lot, age = lot[order], age[order]
    new_lot, new_age = np.diff(lot, prepend=-1) != 0, np.diff(age, prepend=-1) != 0
    first_of_ties = np.flatnonzero(new_lot | new_age)
    leaving = np.add.reduceat(leaving[order], first_of_ties)
    failures = np.add.reduceat(failures[order], first_of_ties)
    lot, age = lot[first_of_ties], age[first_of_ties]

    # Those at risk at an age are those that leave then or later, less those still to enter. That
    # is a running sum from each lot's last age backwards, which begins again at each place 0.
    place_from_end = places(np.bincount(lot)[::-1])
    at_risk = running(np.add, leaving[::-1], place_from_end)[::-1]
    failing = failures > 0
    return RiskSets(lot[failing], age[failing], failures[failing], at_risk[failing])


def _exits_and_entries(lots: Ragged) -> tuple[Ints, Floats, Floats, Floats]:
    """The lot, the age, the units leaving and the failures, at each change of a risk set.

    A late entry counts as a negative number of units leaving.
    """
    rows, lot = rows_of(lots.starts, lots.sizes), lots.index.repeat(lots.sizes)
    present = lots.filled("count")[rows] > 0
    rows, lot = rows[present], lot[present]
    age, leaving = lots.time[rows], lots.filled("count")[rows]
    failures = leaving * is_failure(lots.status[rows])
    entry = lots.filled("entry")[rows]
    # A unit that failed as it entered was at risk for that instant.
    failed_on_entry = (failures > 0) & (entry == age)
    entry = np.where(failed_on_entry, np.nextafter(age, 0), entry)
    late = entry > 0
    return (
        np.append(lot, lot[late]),
        np.append(age, entry[late]),
        np.append(leaving, -leaving[late]),
        np.append(failures, 0 * entry[late]),
    )


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # once no unit is left
def product_limit(sets: RiskSets, z_critical: tuple[float, float]) -> list[Floats]:
    """The estimate of S at each risk set, and its two bounds. An estimate of 0 has no bounds.

    `z_critical` holds the lower and the upper bound, in standard errors from the estimate.
    """
    place = places(np.bincount(sets.lot))  # within its lot: running sums begin again at 0
    hazard = sets.failures / sets.at_risk
    log_survival = running(np.add, np.log1p(-hazard), place)
    greenwood_variance = running(np.add, hazard / (sets.at_risk - sets.failures), place)
    # The standard error of ln(-ln S), made negative because S falls as that rises.
    error = np.sqrt(greenwood_variance) / log_survival
    survival = np.exp(log_survival)
    bounds = [np.exp(log_survival * np.exp(z * error)) for z in z_critical]
    return [survival, *bounds]
