"""Each lot's results, given the fleet's model.

    ln H(t) of a lot = ln H(t) of the typical lot + u

Here u is the lot's whole log ratio: what its terms explain, and its log frailty, whose posterior is
a mixture of two skewed parts. A result is in doubt for two reasons: the lot's own frailty, and the
errors in the fleet's parameters, which all lots share. The delta method gives the second a
variance, slopes' C slopes, from the result's slopes in those parameters and their covariance C.
`z_critical` holds the lower and the upper bound, in standard errors from the estimate.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.columns import lives, reliabilities, with_bounds
from lotfit.declarations.options import Options
from lotfit.estimation.estimate import Estimate
from lotfit.estimation.smoothing import Posterior
from lotfit.inference import forecast
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.forecast import Window
from lotfit.inference.quantities import ResidualLife
from lotfit.models import frailty
from lotfit.models.flexible import BINS
from lotfit.models.location_scale import LocationScale
from lotfit.numerics import cumulant_mixture
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.bands import Bands
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.describe import describe
from lotfit.pipeline.estimators import flexible
from lotfit.pipeline.fleet.curve import Flexible
from lotfit.pipeline.fleet.engine import Fit
from lotfit.pipeline.fleet.weibull import curve_of
from lotfit.pipeline.kept_lives import keep_curves, keep_frailties, keep_mixtures, recall
from lotfit.pipeline.lives import Lives, asked_for
from lotfit.pipeline.outlooks import (
    count_bounds,
    look_ahead,
    note_too_many,
    over_frailties,
    rows_to_forecast,
    windows,
)


class Share(NamedTuple):
    """What some lots add to the fleet's forecast."""

    running: float
    expected: float
    variance: float  # from each lot's own rate
    slopes: Floats  # in the fleet's parameters, whose errors all lots share
    by_chance: float  # the variance of repaired units' failures; 0 without repairs


class Members(ABC):
    """The lots of one slab. Slopes are in the fleet's parameters, with a column per lot."""

    def __init__(self, fit: Fit, k: int, options: Options) -> None:
        """Find the posterior of each lot in slab k."""
        self._slab, self._covariance, self._options = fit.fleet.slabs[k], fit.covariance, options
        own, y, slopes = fit.fleet.frailties(k, fit.point)
        size, terms = fit.fleet.curve.size, self._slab.terms
        explained = fit.point[size:-2] @ terms
        beyond = np.zeros((len(fit.covariance) - len(fit.point), len(y)))  # a curve's further bins

        def in_all(gradient: list[Floats]) -> Floats:
            """The slopes in the fleet's parameters, from those in y, ln spread and the log odds."""
            by_y = gradient[0] * slopes
            return np.vstack([by_y[:size], beyond, by_y[size:], *gradient[1:]])

        # How the lot's mean u follows the fleet's errors: with the weights of the mixture's parts
        # held, which serves for its own bounds, and with those moving too.
        self._of_frailty, self._of_mean = in_all(own.of_parts), in_all(own.of_mean)
        self._frailty, self._median, self._variance = own.mixture, own.median, own.variance
        self._typical = np.exp(y - explained)
        if len(terms):
            self._put_ratio("unexplained_ratio")
            self._of_frailty[-2 - len(terms) : -2] += terms
            self._of_mean[-2 - len(terms) : -2] += terms
            self._frailty = tuple(part._replace(mean=part.mean + explained) for part in own.mixture)
            self._median = own.median + explained

    @cached_property
    def _running(self) -> Ragged:
        """The rows that hold the units still running, for the forecasts to read."""
        return rows_to_forecast(self._slab.lots, self._options)

    def describe(self) -> dict[str, Share]:
        """Fill in the results, and return these lots' share of each of the fleet's forecasts."""
        with np.errstate(over="ignore"):
            self._describe_lives()
            self._compare()
        return {name: self._forecast(name, each) for name, each in windows(self._options).items()}

    @abstractmethod
    def _describe_lives(self) -> None:
        """Write each lot's shape, lives and reliabilities, with their bounds."""

    @abstractmethod
    def _life(self) -> FittedLife:
        """Each lot's life at its median u."""

    @abstractmethod
    def _slopes(self, gradient: Any) -> Floats:
        """The slopes in the curve's parameters, from a gradient in those of `_life`."""

    def _compare(self) -> None:
        """Write how each lot compares with the typical one, and keep its posterior."""
        self._put_ratio("hazard_ratio")
        shared, level = self._shared(self._of_frailty), math.log(self._options.worse_than)
        worse = self._slab.device.over_values(frailty.chance_above, self._frailty, shared, level)
        self._put(("expected_failures", "p_worse"), (self._typical, worse))
        keep_mixtures(self._slab.lots.index, self._about_median(), self._slab.results)

    @np.errstate(over="ignore")
    def _put_ratio(self, name: str) -> None:
        ends = self._frailty_bounds(self._of_frailty, self._options.z_critical)
        self._put(with_bounds(name), np.exp([self._median, *ends]))

    def _about_median(self) -> tuple[Part[Floats], ...]:
        return tuple(part._replace(mean=part.mean - self._median) for part in self._frailty)

    def _forecast(self, name: str, window: Window[float]) -> Share:
        """Write each lot's forecast and its bounds, and return their share of the fleet's.

        A lot's forecast is summed up by g, the log of the one cumulative hazard under which its
        running units would expect as many failures in the window.
        """
        device = self._slab.device
        ahead = look_ahead(device, self._running, self._life(), window, self._options.repair)
        per_u, hazard = over_frailties(ahead, self._about_median())
        # The fleet's parameters move g directly, and also through the lot's u.
        direct = self._slopes(ahead.gradient)
        direct = np.pad(direct, ((0, len(self._covariance) - len(direct)), (0, 0)))
        running, slopes = ahead.running, direct + per_u * self._of_frailty
        expected, failures_per_g, variance = device.over_values(forecast.averaged, running, hazard)
        # A lot's bounds also allow for the fleet's errors.
        wider = cumulant_mixture.widened(hazard, self._shared(slopes))  # type: ignore[arg-type]
        bounds = count_bounds(device, running, wider, self._options.z_critical, ahead.dispersion)
        if ahead.dispersion is not None:
            expected[np.isnan(ahead.expected)] = np.nan
        if self._options.repair == "replace" and name == "forecast":
            note_too_many(self._slab.lots.index, ahead, self._slab.results)
        self._put(with_bounds(name), (expected, *bounds))
        # Those errors are common to the lots, so their slopes add up, and not their variances.
        slopes_of_total = (direct + per_u * self._of_mean) @ failures_per_g
        by_chance = 0.0 if ahead.dispersion is None else ahead.dispersion @ expected
        return Share(running.sum(), expected.sum(), variance.sum(), slopes_of_total, by_chance)

    def _frailty_bounds(self, slopes: Floats, z_critical: tuple[float, float]) -> list[Floats]:
        """Each lot's log frailty at the two quantiles that `z_critical` marks.

        Its posterior is first widened by the fleet's errors, as they affect a number with `slopes`.
        """
        shared = self._shared(slopes)
        return list(
            self._slab.device.over_values(frailty.bounds, self._frailty, shared, z_critical)
        )

    def _shared(self, slopes: Floats) -> Floats:
        """The variance that the fleet's own errors give a number with these slopes."""
        return np.asarray(np.einsum("ij,ij->j", slopes, self._covariance @ slopes))

    def _put(self, names: Iterable[str], columns: Iterable[Floats]) -> None:
        """Write these lots' values into the named columns of the results."""
        self._slab.results.put(self._slab.lots.index, names, columns)


class WeibullMembers(Members):
    """Lots that share a Weibull shape: ln H(t) = level + u + shape (ln t - centre)."""

    def __init__(self, fit: Fit, k: int, options: Options) -> None:
        """Express each lot as an ordinary Weibull estimate, whose intercept is level + median u."""
        super().__init__(fit, k, options)
        self._curve, self._point = curve_of(fit), fit.point
        self._of_log_shape, of_level = np.eye(len(fit.point))[:2, :, None]
        self._intercept, self._of_intercept = (
            fit.point[1] + self._median,
            self._of_frailty + of_level,
        )
        # Of the intercept (0) and ln shape (1). Among the fleet's parameters, ln shape comes first.
        covariance = {
            (0, 0): self._variance + self._shared(self._of_intercept),
            (0, 1): fit.covariance[0] @ self._of_intercept,
            (1, 1): fit.covariance[0, 0],
        }
        solved = np.zeros_like(self._median)  # `SolverStatus.SOLVED` is 0
        theta = self._intercept, fit.point[0]
        estimate: Estimate[Any] = Estimate(
            solved, math.exp(self._curve.centre), theta, covariance, log_likelihood=math.nan
        )
        # A candidate marks a free shape by NaN, and a fleet by None.
        candidate = Candidate("weibull", LocationScale(), self._curve.fixed_shape or math.nan)
        self._fitted = Fitted(self._slab.lots, candidate, estimate)

    def _life(self) -> FittedLife:
        return self._fitted.life

    def _slopes(self, gradient: Any) -> Floats:
        return np.array(gradient[::-1])  # a life has its intercept first

    def _describe_lives(self) -> None:
        """Write the columns of any Weibull fit, and then replace some of their bounds."""
        describe(self._slab.device, self._fitted, self._options, self._slab.results)
        self._bound_lives()

    def _bound_lives(self) -> None:
        """Write bounds on the scale, the B-lives and the reliabilities, from the lot's posterior.

        They replace Wald bounds, which miss that a lot with few failures has a lopsided rate.
        """
        shape, centre = self._curve.shape(self._point), self._curve.centre
        lower, upper = self._options.z_critical

        def log_frailties(rise: Floats | float) -> list[Floats]:
            """The u at the lower and the upper bound of life, where ln H is intercept + `rise`.

            The rise is shape (ln t - centre), so it is also the slope of ln H in ln shape.
            """
            # A higher hazard is a shorter life, so the sides swap.
            return self._frailty_bounds(
                self._of_intercept + rise * self._of_log_shape, (-lower, -upper)
            )

        # Each life is the age at which H reaches some value: 1 for the scale.
        for name, hazard in {"scale": 1.0, **lives(self._options)}.items():
            rise = math.log(hazard) - self._intercept
            # With u in place of its median, ln H has that much less to rise from the centre.
            log_ages = [(rise - u + self._median) / shape for u in log_frailties(rise)]
            self._put(with_bounds(name)[1:], np.exp(centre + np.array(log_ages)))
        for name, age in reliabilities(self._options).items():
            if age > 0:  # age 0 has no logarithm, and no unit has failed by then
                to_age = shape * (math.log(age) - centre)
                hazards = np.exp(self._point[1] + np.array(log_frailties(to_age)) + to_age)
                self._put(with_bounds(name)[1:], np.exp(-hazards))


class FlexibleMembers(Members):
    """Lots that share a flexible curve."""

    def __init__(self, fleet: Flexible, k: int, options: Options) -> None:
        super().__init__(fleet.fit, k, options)
        self._fleet = fleet

    def _life(self) -> FittedLife:
        """Each lot's own curve. It needs no covariance: `_forecast` adds the doubt."""
        f = self._fleet.fit.point[:BINS] + self._median[:, None]
        return BinnedLife(self._fleet.life.grid, Posterior(f, covariance=None, walk=None))

    def _slopes(self, gradient: Any) -> Floats:
        return np.asarray(gradient.T)

    def _describe_lives(self) -> None:
        """Write each lot's lives, reliabilities, mean and shape, from bands about its ln H.

        That is the curve's ln H plus the lot's u. The doubt about u is lopsided, and the curve's is
        normal, so on each side their distances from the estimate are added as squares.
        """
        curve, (lower, upper) = self._fleet.curve, self._options.z_critical
        # A higher hazard is a shorter life, so a lower bound on life takes an upper one on u.
        ends = self._frailty_bounds(self._of_frailty, (-lower, -upper))
        # var(ln H + u) = var(u) + var(ln H) + 2 cov(u, ln H). `ends` allow for the first term, and
        # these are the others, as (lots, ends of bins). Their sum may be negative.
        from_curve = curve.variance + self._of_frailty.T @ (
            2 * self._covariance @ self._fleet.slopes.T
        )
        bands = [curve.log_hazard + self._median[:, None]]  # the estimate; then the worst and best
        for z, end in zip((-lower, -upper), ends, strict=True):
            squares = np.maximum((end - self._median)[:, None] ** 2 + z**2 * from_curve, 0)
            bands.append(bands[0] + np.sign(z) * np.sqrt(squares))
        pooled = Bands.of(curve.log_age, *bands)
        for name, hazard in lives(self._options).items():
            self._put(with_bounds(name), pooled.life(hazard))
        for name, age in reliabilities(self._options).items():
            self._put(with_bounds(name), pooled.reliability(age))
        self._put(["mean"], [pooled.mean()])
        self._put(with_bounds("shape"), flexible.local_shape(curve, self._options))
        self._keep_lives()
        self._describe_residual_lives()

    def _keep_lives(self) -> None:
        """Store the curve and each lot's frailty in the results, so that lives can be rebuilt."""
        index, results = self._slab.lots.index, self._slab.results
        as_one_row = jax.tree.map(lambda leaf: np.asarray(leaf)[None], self._fleet.life)
        keep_curves(index, as_one_row, results)
        # The variance of u is the lot's own, plus slopes' C slopes from the fleet's errors.
        variance = self._variance + self._shared(self._of_frailty)
        covariance_with_f = (self._covariance @ self._of_frailty)[:BINS].T  # of u: (lots, bins)
        keep_frailties(index, self._median, variance, covariance_with_f, results)

    def _describe_residual_lives(self) -> None:
        """Write any residual lives asked for, with Wald bounds, as for a Weibull fleet.

        They come from the lives that `_keep_lives` has stored.
        """
        device, results, options = self._slab.device, self._slab.results, self._options
        # Each request is a column's name, a quantity and its argument.
        if asked := [each for each in asked_for(options) if each[1] == ResidualLife()]:
            for index, life in recall(device, results.extras, options, self._slab.lots.index):
                Lives(device, life, options.z_critical).describe(index, asked, results)
