"""The fleet's shared curve in age bins: the test that it is a Weibull, and its flexible fit.

With E the lots' exposures in the bins and m = exp(f), lot i expects exp(y_i) = E_i m failures at
the typical rate. The fleet's log-likelihood is that of its failures' ages under the curve, and the
sum of the lots' frailty integrals. Its parameters are f, ln spread and the log odds of an outlier.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.declarations.rows import Status
from lotfit.estimation import smoothing
from lotfit.inference import curves
from lotfit.models import flexible, frailty
from lotfit.models.flexible import BINS, Grid
from lotfit.models.frailty import Exposure, Standing
from lotfit.pipeline.fleet.weibull import PRIOR_MEAN, PRIOR_WEIGHT, Slab, Solution
from lotfit.runtime.trees import pick, place
from lotfit.runtime.workers import in_parallel

_MOST_STEPS = 200
_QUIET = np.errstate(all="ignore")  # odd ages may overflow, which shows in the result
_FIRST = 5  # the roughness to begin with
_TOLERANCE = 1e-4  # on the gain that the last step promises. That step is taken unseen
# A roughness is given up if it would be this far behind in log evidence, even with more than the
# gain that it promises.
_HOPELESS, _OPTIMISM = 15.0, 1.1
_SHARED = ((1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 3))  # the level, spread and odds, in pairs


class Bins(NamedTuple):
    """(lots, bins). Failures within intervals are shared out as the curve in hand expects."""

    failures: Floats
    exposure: Floats


class Flexible(NamedTuple):
    """A flexible fit. Slopes and the covariance are in f in all the bins, and the frailty's two."""

    grid: Grid[Any]
    point: Floats
    covariance: Floats
    curve: curves.Curve[Floats]
    slopes: Floats  # of the curve's ln H
    bins: list[Bins]

    def standing(self, k: int) -> tuple[Standing[Floats], Floats]:
        """Of a slab's lots, with each bin's share of their expected failures."""
        at, expected = _standing(self.bins[k], self.point)
        return at, self.bins[k].exposure * np.exp(self.point[:BINS]) / expected[:, None]


class FleetCurve:
    def __init__(
        self, slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], weibull: Solution
    ) -> None:
        fleet, self._slabs, self._device = weibull.fleet, slabs, slabs[0].device
        last = np.nanmax([np.fmax.reduce(each.log_last) for each in first])
        earliest = min(each.log_first.min() for each in first)
        self.grid = Grid(math.exp(last) * (1 + 1e-12), fleet.shape, math.exp(earliest))
        level = fleet.parameters[1] + fleet.shape * (last - fleet.centre)
        self.weibull = np.append(np.full(BINS, level), fleet.parameters[2:])
        self._inspected = any(slab.inspected for slab in slabs)
        self._read(self.weibull, weibull.log_frailties(slabs) if self._inspected else None)

    @cached_property
    def layout(self) -> tuple[Floats, Floats]:
        """The bins' centres, and the walk's steps."""
        centres, bends = self._device.roomy.once(flexible.layout, self.grid)
        return centres[:BINS], np.pad(bends, ((0, 0), (0, 2)))

    @cached_property
    def intervals(self) -> tuple[Floats, Floats]:
        """The fleet's distinct intervals with failures: their units, and their overlaps."""
        if not self._inspected:
            return np.empty(0), np.empty((0, BINS))
        lower, upper, units = _distinct_intervals(self._slabs)
        return units, self._device.over_values(flexible.overlap, (lower, upper), self.grid)

    @_QUIET
    def evaluate(self, point: Floats, complete: bool = False) -> tuple[float, Floats, Floats]:
        """The log posterior, its score and its information; if `complete`, that of exact ages."""
        parts = in_parallel(lambda k: self._frailties(k, point), range(len(self._slabs)))
        value, score, information = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        (units, overlaps), m = self.intervals, np.exp(point[:BINS])
        shares = overlaps * m / (overlaps @ m)[:, None]
        off = point[BINS:] - PRIOR_MEAN[2:]
        value += self.exact @ point[:BINS] + units @ np.log(overlaps @ m)
        value -= PRIOR_WEIGHT[2:] @ off**2 / 2
        diagonal = -score[:BINS]
        if not complete:
            information[:BINS, :BINS] += (shares.T * units) @ shares
            diagonal -= units @ shares
        score += np.append(self.exact + units @ shares, -PRIOR_WEIGHT[2:] * off)
        return value, score, information + np.diag(np.append(diagonal, PRIOR_WEIGHT[2:]))

    def smooth(self) -> Flexible | None:
        """None if the curve is beyond float64."""
        posterior = self._smoothed(self.weibull)
        if self._inspected:  # how much of its interval a failed unit lasted depends on the curve

            def median(k: int) -> Any:
                each = _standing(self.bins[k], posterior.mean)[0], (0, 0, *posterior.mean[BINS:])
                return self._slabs[k].device.over_values(frailty.posterior, *each).median

            self._read(posterior.mean, in_parallel(median, range(len(self._slabs))))
            posterior = self._smoothed(posterior.mean)
        shared = self._device.roomy.once(curves.shared, self.grid, posterior)
        covariance, curve, slopes = shared
        if not (np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
            return None
        return Flexible(self.grid, posterior.mean, covariance, curve, slopes, self.bins)

    @_QUIET
    def _read(self, point: Floats, log_frailties: list[Floats] | None) -> None:
        def of_slab(k: int) -> Bins:
            slab, level = self._slabs[k], 0.0 if log_frailties is None else log_frailties[k]
            f = np.broadcast_to(point[:BINS], (len(slab.lots), BINS)) if self._inspected else None
            found = slab.over_rows(flexible.as_if_exact, self.grid, f, level)
            return Bins(*found)

        self.bins = in_parallel(of_slab, range(len(self._slabs)))
        (units, overlaps), m = self.intervals, np.exp(point[:BINS])
        shared_out = m * ((units / (overlaps @ m)) @ overlaps)
        self.exact = sum(each.failures.sum(axis=0) for each in self.bins) - shared_out

    @_QUIET
    def _frailties(self, k: int, point: Floats) -> tuple[float, Floats, Floats]:
        """One slab's sum. Its information lacks the diagonal that goes with the score."""
        at, expected = _standing(self.bins[k], point)
        exposure, m = self.bins[k].exposure, np.exp(point[:BINS])
        lots = self._slabs[k].device.over_values(
            frailty.marginal_log_likelihood, at, (0.0, 0.0, *point[BINS:])
        )
        by_y = lots.gradient[1] - at.failures
        yy, ys, yo, ss, so, oo = (lots.hessian[pair] for pair in _SHARED)
        by_f, *across = m * ((np.array([by_y, ys, yo]) / expected) @ exposure)
        within = (exposure.T * ((yy - by_y) / expected / expected)) @ exposure * np.outer(m, m)
        own = np.array([[ss.sum(), so.sum()], [so.sum(), oo.sum()]])
        hessian = np.block([[within, np.transpose(across)], [np.array(across), own]])
        score = np.append(by_f, [lots.gradient[2].sum(), lots.gradient[3].sum()])
        return lots.value.sum(), score, -hessian

    def _smoothed(self, start: Floats) -> smoothing.Posterior[Floats]:
        """A middling roughness goes first. From its curve, the others have little way to go."""
        start = self._climbed(start, smoothing.ROUGHNESS[[_FIRST]])[0][0]
        found = self._climbed(start, smoothing.ROUGHNESS)
        failures = sum(each.failures.sum() for each in self.bins)
        return smoothing.Posterior(*self._device.roomy.once(smoothing.average, *found, failures))

    @_QUIET
    def _climbed(self, start: Floats, roughness: Floats) -> tuple[Floats, Floats, Floats]:
        """The curve, covariance and log evidence of each, as a lot of the solver."""
        device, count, size = self._device.roomy, len(roughness), len(start)
        state = device.over_values(smoothing.start, np.tile(start, (count, 1)))
        covariances, evidence = np.zeros((count, size, size)), np.zeros(count)
        going, bends = np.arange(count), np.tile(self.layout[1], (count, 1, 1))
        for _ in range(_MOST_STEPS):
            trials = smoothing.trial_of(state)[going]
            distinct, back = np.unique(trials, axis=0, return_inverse=True)
            found = zip(*map(self.evaluate, distinct), strict=True)
            here = tuple(np.array(each)[back.ravel()] for each in found)  # 2-D in NumPy 2.0.0
            each = pick(state, going), here, bends[going], roughness[going]
            place((state, covariances, evidence), going, device.over_values(smoothing.step, *each))
            behind = evidence + _OPTIMISM * state.gain < np.fmax.reduce(evidence) - _HOPELESS
            stands = (state.point[going] == trials).all(axis=1) & behind[going]
            stands |= ~np.isfinite(state.value[going])
            if not len(going := going[(state.gain[going] >= _TOLERANCE) & ~stands]):
                return (
                    state.point + state.step * (state.gain < _TOLERANCE)[:, None],
                    covariances,
                    evidence,
                )
        raise ArithmeticError("the fleet's curve did not settle")


@_QUIET
def _standing(bins: Bins, point: Floats) -> tuple[Standing[Floats], Floats]:
    expected = np.maximum(bins.exposure @ np.exp(point[:BINS]), 1e-300)
    at: Standing[Any] = Standing(bins.failures.sum(axis=1), np.log(expected), 0, 0, (0, 0, 0))
    return at, expected


def _distinct_intervals(slabs: Sequence[Slab]) -> Floats:
    import polars

    parts = []
    for slab in slabs:
        lots = slab.lots.compacted()
        left, count = lots.status == int(Status.LEFT), lots.filled("count")
        used = (left | (lots.status == int(Status.INTERVAL))) & (count > 0)
        lower = np.fmax(np.where(left, 0, lots.time), np.fmax(lots.filled("entry"), 0))
        upper = np.where(left, lots.time, lots.filled("time_upper"))
        parts.append(polars.DataFrame({"a": lower[used], "b": upper[used], "n": count[used]}))
    return polars.concat(parts).group_by("a", "b").sum().sort("a", "b").to_numpy().T
