"""A flexible curve's bounds, which take the place of Wald's at each age alone.

H never falls, so a bound at one age also holds at all the ages on its safe side. That keeps the
bounds on lives finite and in order, where the pointwise ones fan out beyond the data.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.inference.curves import Curve

_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # of Gauss's rule, for the mean
_NEGLIGIBLE = 1e-6  # of the mean. If the last bin adds more, the mean is taken as infinite
_TINY_RISE = 1e-300
_QUIET = np.errstate(over="ignore", divide="ignore", invalid="ignore")


class Bands(NamedTuple):
    """Each is (lots, ends of bins). All but the first hold ln H, the log cumulative hazard.

    `middle` is the estimate. `worst` is its upper bound, and so gives the lower bounds on life and
    reliability. `best` is its lower bound.
    """

    log_age: Floats
    middle: Floats
    worst: Floats
    best: Floats

    @classmethod
    @_QUIET
    def of(cls, log_age: Floats, middle: Floats, worst: Floats, best: Floats) -> Self:
        """The bands that follow from these pointwise bounds."""
        # An upper bound on H holds at all earlier ages too, and a lower bound at all later ones.
        worst = np.minimum.accumulate(worst[:, ::-1], axis=1)[:, ::-1]
        best = np.maximum.accumulate(best, axis=1)
        # The line through the first two points is extended towards age 0. So that no bound crosses
        # the estimate there, `best` must be at least as steep as it, and `worst` at most.
        first_rise = middle[:, 1] - middle[:, 0]
        best[:, 0] = np.minimum(best[:, 0], best[:, 1] - first_rise)
        worst[:, 0] = np.maximum(worst[:, 0], worst[:, 1] - first_rise)
        return cls(np.broadcast_to(log_age, middle.shape), middle, worst, best)

    @classmethod
    def around(cls, curve: Curve[Floats], z_critical: tuple[float, float]) -> Self:
        """The bands that follow from the curve's own variance."""
        # z is negative for the lower bound on life, which is the upper bound on H.
        worst, best = (curve.log_hazard - z * np.sqrt(curve.variance) for z in z_critical)
        return cls.of(curve.log_age, curve.log_hazard, worst, best)

    @_QUIET
    def life(self, cumulative_hazard: float) -> Floats:
        """(3, lots): a B-life, its lower bound and its upper.

        It is the age at which H reaches `cumulative_hazard`, and is infinite if no bin gets there.
        """
        level = math.log(cumulative_hazard)
        bands = self.middle, self.worst, self.best
        return np.exp([_along(level, band, self.log_age) for band in bands])

    @_QUIET
    def reliability(self, age: float) -> Floats:
        """(3, lots): the share that survives, its lower bound and its upper."""
        bands = self.middle, self.worst, self.best
        # Beyond the last bin, ln H keeps its last value.
        logs = [_along(np.log(age), self.log_age, band, beyond=band[:, -1]) for band in bands]
        return np.exp(-np.exp(logs))

    @_QUIET
    def mean(self) -> Floats:
        """Each lot's mean life: the integral of t R(t) over log age, R being the reliability.

        It is infinite if the integral has not died away by the last bin.
        """
        # Each bin but the first runs from the end of the one before. These are the values there.
        log_age, log_hazard = self.log_age[:, :-1], self.middle[:, :-1]
        width, rise = np.diff(self.log_age), np.diff(self.middle)
        # t R(t) = exp(ln t - H) at each bin's two Gauss nodes. In a bin ln H is straight in ln t.
        heights = [np.exp(log_age + at * width - np.exp(log_hazard + at * rise)) for at in _NODES]
        by_bin = width * np.mean(heights, axis=0)
        # The first bin starts at age 0, so it is endless in log age. Its part is taken as its
        # length in age, times R at half its cumulative hazard.
        in_first_bin = np.exp(log_age[:, 0] - np.exp(log_hazard[:, 0]) / 2)
        mean = in_first_bin + by_bin.sum(axis=1)
        tail_still_counts = by_bin[:, -1] > _NEGLIGIBLE * mean
        return np.where(tail_still_counts, np.inf, mean)


def _along(at: float, xs: Floats, ys: Floats, beyond: Floats | float = np.inf) -> Floats:
    """The y at x = `at` on each line through rising points, or `beyond` after the last of them.

    `xs` and `ys` are (lots, points). Before the first point, the first stretch is extended.
    """
    passed = np.sum(xs < at, axis=1)
    # The stretch from point k - 1 to point k is the one to use.
    lot, k = np.arange(len(xs)), np.clip(passed, 1, xs.shape[1] - 1)
    share = (at - xs[lot, k - 1]) / (xs[lot, k] - xs[lot, k - 1])
    # A flat stretch is given a tiny rise, since an infinite share times 0 would be NaN.
    found = ys[lot, k - 1] + share * np.maximum(ys[lot, k] - ys[lot, k - 1], _TINY_RISE)
    return np.where(passed == xs.shape[1], beyond, found)
