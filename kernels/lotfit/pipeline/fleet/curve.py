"""The fleet's shared curve in age bins: the test that it is a Weibull, and its flexible fit.

With E the lots' exposures in the bins and m = exp(f), lot i expects exp(y_i) = E_i m failures at
the typical rate. The fleet's log-likelihood is that of its failures' ages under the curve, and the
sum of the lots' frailty integrals. Its parameters are f, ln spread and the log odds of an outlier.

So a point holds f in its first `BINS` places, and then those two. m multiplies the hazard of the
fitted Weibull, and a lot's frailty multiplies its hazard at every age. A lot's standing is its
failures with its y, and a slab is a part of the fleet's lots.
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
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.models import flexible, frailty
from lotfit.models.flexible import BINS, Grid
from lotfit.models.frailty import Exposure, Standing
from lotfit.pipeline.fleet.weibull import PRIOR_MEAN, PRIOR_WEIGHT, Slab, Solution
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
# The level, ln spread and the log odds, in pairs.
_HESSIAN_PAIRS = ((1, 1), (1, 2), (1, 3), (2, 2), (2, 3), (3, 3))


class Bins(NamedTuple):
    """A slab's failures and exposure, each as an array of (lots, bins).

    Failures within intervals are shared out as the curve in hand expects.
    """

    failures: Floats
    exposure: Floats


class Flexible(NamedTuple):
    """A flexible fit. Slopes and the covariance are in f in all the bins, and the frailty's two."""

    life: BinnedLife  # of the typical lot
    point: Floats
    covariance: Floats
    curve: curves.Curve[Floats]
    slopes: Floats  # of the curve's ln H
    bins: list[Bins]

    def standing(self, k: int) -> tuple[Standing[Floats], Floats]:
        """The standing of slab k's lots, and each bin's share of their expected failures."""
        at, expected = _standing(self.bins[k], self.point)
        return at, self.bins[k].exposure * np.exp(self.point[:BINS]) / expected[:, None]


class FleetCurve:
    """A fleet's rows in age bins, and its log posterior as a function of the curve in them.

    A point holds f in each bin, ln spread and the log odds. `weibull` is the Weibull fit's point.
    """

    def __init__(
        self, slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], weibull: Solution
    ) -> None:
        """Lay the bins over all the fleet's ages, and sort its rows into them.

        `first` holds each slab's exposures, which give each lot's first failure and last age.
        """
        fleet, self._slabs, self._device = weibull.fleet, slabs, slabs[0].device
        log_last = np.nanmax([np.fmax.reduce(each.log_last) for each in first])
        log_first = min(each.log_first.min() for each in first)
        last_age = math.exp(log_last) * (1 + _LAST_AGE_MARGIN)
        self.grid = Grid(last_age, fleet.shape, math.exp(log_first))
        # Exposure in the bins is measured from the last age, so the Weibull's f is its ln H there.
        # The fleet's parameters are ln shape, ln H at its centre, ln spread and the log odds.
        level = fleet.parameters[1] + fleet.shape * (log_last - fleet.centre)
        self.weibull = np.append(np.full(BINS, level), fleet.parameters[2:])
        self._inspected = any(slab.inspected for slab in slabs)
        self._bin_rows(self.weibull, weibull.log_frailties(slabs) if self._inspected else None)

    @cached_property
    def layout(self) -> tuple[Floats, Floats]:
        """The bins' centres in ln(t / last age), and the matrix that takes a point to its bends.

        The bends are the changes in the slope of f, which the prior takes as a random walk's steps.
        """
        centres, bends = self._device.roomy.once(flexible.layout, self.grid)
        # Bins beyond the data are dropped, and ln spread and the log odds get columns of 0.
        return centres[:BINS], np.pad(bends, ((0, 0), (0, 2)))

    @cached_property
    def intervals(self) -> tuple[Floats, Floats]:
        """The units that failed in each distinct interval, and its overlap with each bin."""
        if not self._inspected:
            return np.empty(0), np.empty((0, BINS))
        lower, upper, units = _distinct_intervals(self._slabs)
        return units, self._device.over_values(flexible.overlap, (lower, upper), self.grid)

    @_QUIET
    def evaluate(self, point: Floats, complete: bool = False) -> tuple[float, Floats, Floats]:
        """The log posterior at `point`, its score and its information.

        If `complete`, the information is what it would be if every failure's age were exact.
        """
        parts = in_parallel(lambda k: self._frailty_terms(k, point), range(len(self._slabs)))
        value, score, information = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
        (units, overlaps), m = self.intervals, np.exp(point[:BINS])
        shares = overlaps * m / (overlaps @ m)[:, None]  # of each interval's failures, by bin
        from_prior = point[BINS:] - PRIOR_MEAN[2:]
        # An exact failure adds its bin's f, and one in an interval ln(overlaps m). The last two
        # parameters have the normal priors of the Weibull fleet's last two.
        value += self.exact @ point[:BINS] + units @ np.log(overlaps @ m)
        value -= PRIOR_WEIGHT[2:] @ from_prior**2 / 2
        diagonal = -score[:BINS]  # the part that `_frailty_terms` leaves out
        if not complete:  # less what is lost by not knowing the bin of a failure in an interval
            information[:BINS, :BINS] += (shares.T * units) @ shares
            diagonal -= units @ shares
        score += np.append(self.exact + units @ shares, -PRIOR_WEIGHT[2:] * from_prior)
        return value, score, information + np.diag(np.append(diagonal, PRIOR_WEIGHT[2:]))

    def smooth(self) -> Flexible | None:
        """The flexible fit of the fleet's curve; None if that is beyond float64."""
        posterior = self._posterior(self.weibull)
        if self._inspected:  # how much of its interval a failed unit lasted depends on the curve
            self._bin_rows(posterior.mean, self._median_log_frailties(posterior.mean))
            posterior = self._posterior(posterior.mean)
        # With f carried on into the bins beyond the data: the covariance, ln H, and its slopes.
        covariance, curve, slopes = self._device.roomy.once(curves.shared, self.grid, posterior)
        usable = np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()
        if not usable:
            return None
        # The posterior of f alone, among the ages watched.
        own = smoothing.Posterior(posterior.mean[:BINS], covariance[:BINS, :BINS], posterior.walk)
        return Flexible(
            BinnedLife(self.grid, own), posterior.mean, covariance, curve, slopes, self.bins
        )

    def _median_log_frailties(self, point: Floats) -> list[Floats]:
        """Each lot's posterior median log frailty under the curve at `point`, slab by slab."""

        def of_slab(k: int) -> Any:
            at, _ = _standing(self.bins[k], point)
            parameters = (0, 0, *point[BINS:])  # the shape and the level are already within f
            return self._slabs[k].device.over_values(frailty.posterior, at, parameters).median

        return in_parallel(of_slab, range(len(self._slabs)))

    @_QUIET
    def _bin_rows(self, point: Floats, log_frailties: list[Floats] | None) -> None:
        """Set `bins` from the rows, and `exact` to the fleet's exact failures in each bin.

        The curve at `point` and the lots' frailties only matter for failures within intervals.
        """

        def of_slab(k: int) -> Bins:
            slab = self._slabs[k]
            level = 0.0 if log_frailties is None else log_frailties[k]
            f = np.broadcast_to(point[:BINS], (len(slab.lots), BINS)) if self._inspected else None
            return Bins(*slab.over_rows(flexible.as_if_exact, self.grid, f, level))

        self.bins = in_parallel(of_slab, range(len(self._slabs)))
        (units, overlaps), m = self.intervals, np.exp(point[:BINS])
        # The bins also hold the intervals' failures, shared out by the curve. Take those off again.
        shared_out = m * ((units / (overlaps @ m)) @ overlaps)
        self.exact = sum(each.failures.sum(axis=0) for each in self.bins) - shared_out

    @_QUIET
    def _frailty_terms(self, k: int, point: Floats) -> tuple[float, Floats, Floats]:
        """The sum of slab k's log frailty integrals, with its score and its information.

        The information lacks a diagonal in f, which is minus the score there.
        """
        at, expected = _standing(self.bins[k], point)
        exposure, m = self.bins[k].exposure, np.exp(point[:BINS])
        # The parameters are ln shape and the level, which are within f, ln spread and the log odds.
        lots = self._slabs[k].device.over_values(
            frailty.marginal_log_likelihood, at, (0.0, 0.0, *point[BINS:])
        )
        # Each lot's derivatives in its y, in ln spread (s) and in the log odds (o). The level moves
        # y, and also the hazards at the failures, which are no part of the integral.
        score_y = lots.gradient[1] - at.failures
        yy, ys, yo, ss, so, oo = (lots.hessian[pair] for pair in _HESSIAN_PAIRS)

        # By the chain rule, with dy / df = exposure * m / expected. `mixed` holds the derivatives
        # in f and s, and in f and o. The second derivative of y is diag(dy / df) less the outer
        # product of dy / df, whence the missing diagonal and the -score_y.
        score_f, *mixed = m * ((np.array([score_y, ys, yo]) / expected) @ exposure)
        lot_weights = (yy - score_y) / expected / expected
        curve_block = (exposure.T * lot_weights) @ exposure * np.outer(m, m)
        frailty_block = np.array([[ss.sum(), so.sum()], [so.sum(), oo.sum()]])
        hessian = np.block([[curve_block, np.transpose(mixed)], [np.array(mixed), frailty_block]])
        score = np.append(score_f, [lots.gradient[2].sum(), lots.gradient[3].sum()])
        return lots.value.sum(), score, -hessian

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


@_QUIET
def _standing(bins: Bins, point: Floats) -> tuple[Standing[Floats], Floats]:
    """The lots' standing under the curve at `point`, and the failures expected at the typical rate.

    The curve stands in for the shape, so every term in the shape is 0.
    """
    expected = np.maximum(bins.exposure @ np.exp(point[:BINS]), _LEAST_EXPECTED)
    at: Standing[Any] = Standing(
        bins.failures.sum(axis=1), y=np.log(expected), slope=0, curve=0, rise=(0, 0, 0)
    )
    return at, expected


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
