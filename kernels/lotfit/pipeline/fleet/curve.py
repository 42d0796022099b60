"""The fleet's curve in age bins, which tests that it is a Weibull and gives its flexible fit.

The curve's parameters are f: in each bin, the hazard is m = exp(f) times the fitted Weibull's. With
E a lot's exposures in the bins, it expects exp(y) = E m failures.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.declarations.rows import Status
from lotfit.estimation import smoothing
from lotfit.estimation.dense import Local
from lotfit.inference import curves
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.models import flexible
from lotfit.models.flexible import BINS, Grid
from lotfit.models.frailty import Exposure
from lotfit.pipeline.fleet.engine import Expected, Fit, Slab
from lotfit.pipeline.fleet.weibull import curve_of
from lotfit.runtime.trees import pick, place
from lotfit.runtime.workers import in_parallel

_MOST_STEPS = 200
_FIRST_ROUGHNESS = 5  # the place in `smoothing.ROUGHNESS` of the one to begin with
_GAIN_TOLERANCE = 1e-4  # on the gain that the last step promises. That step is taken unseen
# A roughness is given up if it would be this far behind in log evidence, even with this multiple of
# the gain that it promises.
_MOST_EVIDENCE_DEFICIT, _GAIN_MULTIPLE = 15.0, 1.1

_LAST_AGE_MARGIN = 1e-12  # relative: keeps the last age within the last bin, despite round-off
_LEAST_EXPECTED = 1e-300  # of a lot's failures, so that they have a logarithm
_QUIET = np.errstate(all="ignore")  # odd ages may overflow, which shows in the result


class Bins(NamedTuple):
    """A slab's failures and exposure, each as an array of (lots, bins).

    Failures within intervals are shared out as the curve in hand expects.
    """

    failures: Floats
    exposure: Floats


class Flexible(NamedTuple):
    """A flexible fit. Its covariance and slopes have as many bins again, beyond the data."""

    fit: Fit
    life: BinnedLife  # of the typical lot
    curve: curves.Curve[Floats]
    slopes: Floats  # of the curve's ln H


class BinnedCurve:
    """A fleet's rows in age bins. `weibull` is the Weibull fit, as a point of this `fleet`."""

    size = BINS

    def __init__(self, plain: Fit, first: Sequence[Exposure[Floats]]) -> None:
        """`first` holds each slab's exposures, which give each lot's first failure and last age."""
        self.fleet, self._slabs = plain.fleet._replace(curve=self), plain.fleet.slabs
        self._device, shape = self._slabs[0].device, curve_of(plain).shape(plain.point)
        log_last = np.nanmax([np.fmax.reduce(each.log_last) for each in first])
        log_first = min(each.log_first.min() for each in first)
        self.grid = Grid(math.exp(log_last) * (1 + _LAST_AGE_MARGIN), shape, math.exp(log_first))
        # Exposure in the bins is measured from the last age, so the Weibull's f is its ln H there.
        level = plain.point[1] + shape * (log_last - curve_of(plain).centre)
        self.weibull = np.append(np.full(BINS, level), plain.point[2:])
        self._inspected = any(slab.inspected for slab in self._slabs)
        self._bin_rows(
            self.weibull, plain.fleet.log_ratios(plain.point) if self._inspected else None
        )

    @cached_property
    def layout(self) -> tuple[Floats, Floats]:
        """The bins' centres in ln(t / last age), and the matrix that takes a point to its bends.

        The bends are the changes in the slope of f, which the prior takes as a random walk's steps.
        """
        centres, bends = self._device.roomy.once(flexible.layout, self.grid)
        # Bins beyond the data are dropped, and the parameters after f get columns of 0.
        return centres[:BINS], np.pad(bends, ((0, 0), (0, len(self.weibull) - BINS)))

    @cached_property
    def intervals(self) -> tuple[Floats, Floats]:
        """The units that failed in each distinct interval, and its overlap with each bin."""
        if not self._inspected:
            return np.empty(0), np.empty((0, BINS))
        lower, upper, units = _distinct_intervals(self._slabs)
        return units, self._device.over_values(flexible.overlap, (lower, upper), self.grid)

    @_QUIET
    def expected(self, k: int, parameters: Floats) -> Expected:
        """What the curve says of slab k's lots. `evaluate` adds the hazards at their failures."""
        failures = self.bins[k].failures.sum(axis=1)
        shares = self.bins[k].exposure.T * np.exp(parameters)[:, None]
        expected = np.maximum(shares.sum(axis=0), _LEAST_EXPECTED)
        shares /= expected
        y = np.log(expected)

        def hessian(weights: Floats) -> Floats:
            weighted = shares * (weights - failures)
            return np.asarray(np.diag(weighted.sum(axis=1)) - weighted @ shares.T)

        return Expected(failures, y, shares, -failures @ y, -shares @ failures, hessian)

    @_QUIET
    def evaluate(self, point: Floats, complete: bool = False) -> Local:
        """The log posterior near `point`, without the prior of f.

        If `complete`, the information is what it would be if every failure's age were exact.
        """
        value, score, information = self.fleet.log_posterior(point)
        (units, overlaps), m = self.intervals, np.exp(point[:BINS])
        shares = overlaps * m / (overlaps @ m)[:, None]  # of each interval's failures, by bin
        # An exact failure adds its bin's f, and one in an interval ln(overlaps m).
        value += float(self.exact @ point[:BINS] + units @ np.log(overlaps @ m))
        score[:BINS] += self.exact + units @ shares
        if not complete:  # less what is lost by not knowing the bin of a failure in an interval
            information[:BINS, :BINS] += (shares.T * units) @ shares - np.diag(units @ shares)
        return Local(value, score, information)

    def smooth(self) -> Flexible | None:
        """The flexible fit of the fleet's curve; None if that is beyond float64."""
        posterior = self._posterior(self.weibull)
        if self._inspected:  # how much of its interval a failed unit lasted depends on the curve
            self._bin_rows(posterior.mean, self.fleet.log_ratios(posterior.mean))
            posterior = self._posterior(posterior.mean)
        # With f carried on into the bins beyond the data: the covariance, ln H, and its slopes.
        covariance, curve, slopes = self._device.roomy.once(curves.shared, self.grid, posterior)
        usable = np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()
        if not usable:
            return None
        # The posterior of f alone, among the ages watched.
        own = smoothing.Posterior(posterior.mean[:BINS], covariance[:BINS, :BINS], posterior.walk)
        fit = Fit(self.fleet, posterior.mean, covariance)
        return Flexible(fit, BinnedLife(self.grid, own), curve, slopes)

    @_QUIET
    def _bin_rows(self, point: Floats, log_ratios: list[Floats] | None) -> None:
        """Set `bins` from the rows, and `exact` to the fleet's exact failures in each bin.

        The curve at `point` and the lots' ratios only matter for failures within intervals.
        """

        def of_slab(k: int) -> Bins:
            slab = self._slabs[k]
            level = 0.0 if log_ratios is None else log_ratios[k]
            f = np.broadcast_to(point[:BINS], (len(slab.lots), BINS)) if self._inspected else None
            return Bins(*slab.over_rows(flexible.as_if_exact, self.grid, f, level))

        self.bins = in_parallel(of_slab, range(len(self._slabs)))
        (units, overlaps), m = self.intervals, np.exp(point[:BINS])
        # The bins also hold the intervals' failures, shared out by the curve. Take those off again.
        shared_out = m * ((units / (overlaps @ m)) @ overlaps)
        self.exact = sum(each.failures.sum(axis=0) for each in self.bins) - shared_out

    def _posterior(self, start: Floats) -> smoothing.Posterior[Floats]:
        """The posterior of the parameters, averaged over the roughnesses.

        A middling roughness goes first. From its curve, the others have little way to go.
        """
        points, _, _ = self._maxima(start, smoothing.ROUGHNESS[[_FIRST_ROUGHNESS]])
        # For each roughness: the point of the maximum, its covariance and the log evidence.
        maxima = self._maxima(points[0], smoothing.ROUGHNESS)
        # The number of failures sets the prior odds that the average gives to the Weibull.
        failures = sum(each.failures.sum() for each in self.bins)
        # The kernel takes the whole fleet as one lot. It holds matrices, which `roomy` allows for.
        return smoothing.Posterior(*self._device.roomy.once(smoothing.average, *maxima, failures))

    @_QUIET
    def _maxima(self, start: Floats, roughness: Floats) -> tuple[Floats, Floats, Floats]:
        """The penalised maximum under each roughness, with its covariance and its log evidence.

        The device takes each roughness as if it were a lot.
        """
        device, count, size = self._device.roomy, len(roughness), len(start)
        state = device.over_values(smoothing.start, np.tile(start, (count, 1)))
        covariances, evidence = np.zeros((count, size, size)), np.zeros(count)
        # `going` lists the roughnesses that are still climbing.
        going, bends = np.arange(count), np.tile(self.layout[1], (count, 1, 1))
        for _ in range(_MOST_STEPS):
            trials = smoothing.trial_of(state)[going]
            here = self._evaluate_each(trials)
            stepped = device.over_values(
                smoothing.step, pick(state, going), here, bends[going], roughness[going]
            )
            place((state, covariances, evidence), going, stepped)  # overwrites those rows

            hoped_for = evidence + _GAIN_MULTIPLE * state.gain
            far_behind = hoped_for < np.fmax.reduce(evidence) - _MOST_EVIDENCE_DEFICIT
            # The evidence is the trial's, so it only tells if the trial was accepted.
            accepted = (state.point[going] == trials).all(axis=1)
            overflowed = ~np.isfinite(state.value[going])
            given_up = (accepted & far_behind[going]) | overflowed
            still_climbing = state.gain[going] >= _GAIN_TOLERANCE
            going = going[still_climbing & ~given_up]
            if not len(going):
                converged = state.gain < _GAIN_TOLERANCE
                # Those that converged take their last, short step without its being checked.
                return state.point + state.step * converged[:, None], covariances, evidence
        raise ArithmeticError("the fleet's curve did not settle")

    def _evaluate_each(self, points: Floats) -> tuple[Floats, ...]:
        """The values, scores and informations at these points. Equal points are evaluated once."""
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        found = zip(*map(self.evaluate, distinct), strict=True)
        return tuple(np.array(each)[which.ravel()] for each in found)  # 2-D in NumPy 2.0.0


def _distinct_intervals(slabs: Sequence[Slab]) -> Floats:
    """The lower ends, upper ends and failed units of the fleet's distinct intervals, in order."""
    import polars

    parts = []
    for slab in slabs:
        lots = slab.lots.compacted()
        left, count = lots.status == int(Status.LEFT), lots.filled("count")
        used = (left | (lots.status == int(Status.INTERVAL))) & (count > 0)
        # A left row failed by its `time`, and an interval row after it. Neither did before its
        # entry, which `fmax` takes as 0 where it is NaN.
        lower = np.fmax(np.where(left, 0, lots.time), np.fmax(lots.filled("entry"), 0))
        upper = np.where(left, lots.time, lots.filled("time_upper"))
        columns = {"lower": lower[used], "upper": upper[used], "units": count[used]}
        parts.append(polars.DataFrame(columns))
    merged = polars.concat(parts).group_by("lower", "upper").sum()
    return merged.sort("lower", "upper").to_numpy().T
