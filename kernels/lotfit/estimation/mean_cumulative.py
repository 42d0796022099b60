"""Nelson's mean cumulative function of repairs, with the variance of Lawless and Nadeau.

At each age of repair, let Y systems be watched, of which system i has d(i) repairs. The function
grows there by m = sum of d(i) / Y. A system's residual is its sum so far of (d(i) - m) / Y, and the
variance is the sum of the squared residuals. That holds however much the systems differ.

Done plainly, this takes systems times ages. But between its own repairs, a residual is a constant
less the lot's running sum of m / Y. So three running sums over the systems give the variance.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Floats, Ints


class Spells(NamedTuple):
    """Stretches of age (begins, ends] in which a system was watched, with the repairs at the end.

    They are in order of system and then of age, and a system's do not overlap.
    """

    lot: Ints
    system: Ints
    begins: Floats
    ends: Floats
    repairs: Floats
    copies: Floats  # of the system, where one row stands for many that were never repaired


class Steps(NamedTuple):
    """One for each distinct age of repair in each lot, in order."""

    lot: Ints
    age: Floats
    mean: Floats
    variance: Floats


def spells_of(rows: pl.DataFrame) -> Spells:
    """The spells of rows that have a lot, a unit, an entry, a time, `repairs` and a count.

    A system is watched wherever any of its rows is. So each row may begin where the system's
    watching did, or where its last repair left off.
    """
    merged = (
        rows.group_by("lot", "unit", "time")
        .agg(pl.col("entry").min(), pl.col("repairs").sum(), pl.col("count").max())
        .sort("lot", "unit", "time")
        .with_columns(system=pl.struct("lot", "unit").rle_id().cast(pl.Int64))
    )
    earliest = pl.col("entry").cum_min(reverse=True).over("system")
    begins = pl.max_horizontal(earliest, pl.col("time").shift().over("system"))
    copies = pl.when(pl.col("repairs").sum().over("system") == 0).then("count").otherwise(1.0)
    table = merged.select("lot", "system", begins, "time", "repairs", copies)
    return Spells(*(column.to_numpy() for column in table))


def mean_cumulative(spells: Spells) -> Steps:
    """The function and its variance at each age of repair."""
    lot, age, first, stop = _ages_covered(spells)
    is_seen = stop > first
    spells, first, last = (
        Spells._make(c[is_seen] for c in spells),
        first[is_seen],
        stop[is_seen] - 1,
    )

    def added_at(steps: Ints, values: Floats) -> Floats:
        return np.bincount(steps, spells.copies * values, len(age) + 1)[:-1].astype(float)

    def while_between_repairs(values: Floats) -> Floats:
        return _running_sums(added_at(first, values) - added_at(last, values), lot)

    ones = np.ones(len(first))
    watched = while_between_repairs(ones) + added_at(last, ones)
    rise = added_at(last, spells.repairs) / watched
    drift = _running_sums(rise / watched, lot)
    drift_before = (drift - rise / watched)[first]
    gains = spells.repairs / watched[last] - (drift[last] - drift_before)
    after = _running_sums(gains, spells.system)
    before = after - gains
    constant = before + drift_before
    moving = (
        while_between_repairs(constant**2)
        - 2 * drift * while_between_repairs(constant)
        + drift**2 * while_between_repairs(ones)
    )
    resting = _running_sums(added_at(last, after**2) - added_at(first, before**2), lot)
    return Steps(lot, age, _running_sums(rise, lot), np.maximum(moving + resting, 0))


def _ages_covered(spells: Spells) -> tuple[Ints, Floats, Ints, Ints]:
    """Each step's lot and age; and for each spell its first step, and the one after its last."""
    ages, ranks = np.unique(np.append(spells.begins, spells.ends), return_inverse=True)
    begins, ends = spells.lot * len(ages) + ranks.reshape(2, -1)
    is_repaired = spells.repairs > 0
    steps = np.unique(ends[is_repaired])
    first, stop = (np.searchsorted(steps, each, "right") for each in (begins, ends))
    # A repair at the very age of entry shows that the system was watched then.
    first = np.where(is_repaired, np.minimum(first, stop - 1), first)
    lot, rank = np.divmod(steps, max(len(ages), 1))
    return lot, ages[rank], first, stop


def _running_sums(values: Floats, groups: Ints) -> Floats:
    """The sums so far within each group, untouched by the round-off of the others."""
    table = pl.DataFrame({"value": values, "group": groups})
    return table.select(pl.col("value").cum_sum().over("group")).to_series().to_numpy()
