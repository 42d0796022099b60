"""From the failures expected to whole numbers: medians and prediction bounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from lotfit.declarations.arrays import Column, Floats, Ints
from lotfit.inference.renewal import ENDLESS
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.fleet.lexis.projection import FleetDraws, Projection
from lotfit.pipeline.outlooks import count_bounds
from lotfit.runtime.device import Device

# Real lots change beside the fleet as a whole. This is the standard deviation of that change in a
# lot's log hazard over a horizon, chosen on the backtest in docs/accuracy.md.
_LOT_SHOCK = 0.3
_MOST_COUNTED = 2.0**61
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)  # for means over a standard normal
_NEAREST_Z = 0.1  # a bound nearer to the median than this takes the width that it has here
_TINY, _NOTHING = 1e-300, 1e-250  # a mean below the second is only the first, added up


class Counts(NamedTuple):
    """A bound that is not wanted is NaN."""

    median: Floats
    lower: Floats
    upper: Floats
    mean: Floats


def fleet_counts(
    expected: FleetDraws, most: float, z_critical: tuple[float, float], random: np.random.Generator
) -> tuple[Counts, Counts]:
    """The fleet's counts within each period, and up to its end. No total exceeds `most`."""
    cumulative = np.minimum(np.maximum.accumulate(expected.cumulative, axis=1), _MOST_COUNTED)
    means, total = np.diff(cumulative, prepend=0), cumulative[:, -1]
    # The total is drawn first, so that it is the same however the horizon is divided.
    totals = _with_moments(np.minimum(total, most), expected.variance, most, random)
    drawn = random.multinomial(totals, means / (total[:, None] * (1 + 1e-12) + _TINY))

    def counts(draws: Ints, mean: Floats) -> Counts:
        median, lower, upper = quantiles(draws, z_critical)
        return Counts(
            median, lower, upper, np.where(mean.max(axis=0) > _NOTHING, mean.mean(axis=0), 0.0)
        )

    return counts(drawn, means), counts(drawn.cumsum(axis=1), cumulative)


def quantiles(draws: Column, z_critical: tuple[float, float]) -> Floats:
    """The median of each column of draws, and its two bounds."""
    chances = ndtr(np.array([0, *z_critical]))
    found = np.quantile(draws, np.nan_to_num(chances), axis=0, method="inverted_cdf")
    return np.where(np.isnan(chances)[:, None], np.nan, found)


def _with_moments(mean: Floats, variance: Floats, most: float, random: np.random.Generator) -> Ints:
    """A count for each mean and variance: binomial, or negative binomial if it is overdispersed."""
    # Overdispersion is a mean that itself varies, as a gamma.
    excess = np.maximum(variance / (mean + _TINY) - 1, 1e-9)
    varied = np.where(variance > mean, random.gamma(mean / excess + _TINY, excess), mean)
    # A binomial has the variance mean (1 - mean / trials). Endless trials make it a Poisson.
    trials = mean**2 / np.maximum(mean - variance, mean**2 / ENDLESS + _TINY)
    trials = np.minimum(np.ceil(np.maximum(trials, varied) * (1 - 1e-6)), min(most, _MOST_COUNTED))
    chance = np.minimum(varied / np.maximum(trials, 1), 1)
    return np.asarray(random.binomial(trials.astype(np.int64), chance))


def lot_counts(
    device: Device, projection: Projection, most: Floats, z_critical: tuple[float, float]
) -> Counts:
    """Each lot's counts over the horizon. `most` holds the most failures that each can have.

    A lot's shift is in doubt by a normal part and by its own gamma posterior, which is lopsided. So
    each bound is found as if the shift were normal, with the width that it has on that side.
    """
    centre, variance = projection.lot_shifts()
    # What the fleet's lots do together is already in the calendar.
    shares = projection.lot_shares
    shock = _LOT_SHOCK**2 * np.maximum(1 - 2 * shares + shares @ shares, 0)
    centre, variance = centre - shock / 2, variance + shock
    shapes, which = np.unique(projection.posterior.at.lot_information, return_inverse=True)

    def own_shift(z: float) -> Floats:
        """Each lot's log ratio at this normal quantile of its posterior, less that of the mean."""
        return np.asarray(np.log(gammaincinv(shapes, ndtr(z)) / shapes + _TINY)[which])

    median = own_shift(0)

    def bound(z: float, side: float) -> Floats:
        """The count at the normal quantile z, with the width that the shift has at `side`."""
        if np.isnan(z):
            return np.full(len(most), np.nan)
        # How far the shift reaches on that side. The two parts of its doubt add as squares.
        side = np.copysign(max(abs(side), _NEAREST_Z), side)
        reach = np.sign(side) * np.sqrt((own_shift(side) - median) ** 2 + side**2 * variance)
        mean, chance = projection.lots(centre + median + np.array([0 * reach, reach]))
        dispersion = chance[0] / (mean[0] + _TINY)
        units = np.minimum(np.ceil(most * (1 - 1e-9)), ENDLESS) * (mean[0] > 0)
        # The one log hazard that would fail so many of the units, at the median and at that reach.
        failing = np.clip(mean / np.maximum(units, 1), _TINY, 1 - 1e-15)
        here, there = np.log(-np.log1p(-failing))
        hazard = (Part(1.0, here, ((there - here) / side) ** 2, 0.0),)
        are_repaired = np.isinf(most).all()
        return count_bounds(device, units, hazard, (z,), dispersion if are_repaired else None)[0]

    lower, upper = z_critical
    # A normal part that is only stretched to the gamma's variance would misplace the mean.
    own = np.log1p(1 / shapes)[which]
    nodes = centre - own / 2 + np.sqrt(variance + own) * _NODES[:, None]
    mean = _WEIGHTS @ projection.lots(nodes).mean / _WEIGHTS.sum()
    return Counts(bound(0, 1), bound(lower, lower), bound(upper, upper), mean)
