"""Each lot's results, given the fleet's model."""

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
from lotfit.inference.forecast import Outlook, Window
from lotfit.inference.quantities import ResidualLife
from lotfit.models import frailty
from lotfit.models.flexible import BINS
from lotfit.models.frailty import Standing
from lotfit.models.location_scale import LocationScale
from lotfit.numerics import cumulant_mixture
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.bands import Bands
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.describe import describe
from lotfit.pipeline.estimators import flexible
from lotfit.pipeline.fleet.curve import Flexible
from lotfit.pipeline.fleet.weibull import Fleet, Slab
from lotfit.pipeline.forecasts import look_ahead, rows_to_forecast, windows
from lotfit.pipeline.kept_lives import keep_curves, keep_frailties, recall
from lotfit.pipeline.lives import Lives, asked_for

# The slopes of ln shape, and of the typical log rate.
_OF_LOG_SHAPE, _OF_LEVEL = np.eye(4)[:2, :, None]


class Share(NamedTuple):
    """What some lots add to the fleet's forecast."""

    running: float
    expected: float
    variance: float  # from each lot's own rate
    slopes: Floats  # in the fleet's parameters, whose errors all lots share


class Members(ABC):
    """The lots of one slab. Slopes are in the fleet's parameters, with a column per lot."""

    def __init__(
        self, slab: Slab, at: Standing[Floats], fleet: Floats, covariance: Floats, options: Options
    ) -> None:
        self._slab, self._at, self._covariance, self._options = slab, at, covariance, options
        self._frailty, self._median, self._variance, *gradients = slab.device.over_values(
            frailty.posterior, at, tuple(fleet)
        )
        # How the lot's log frailty follows the fleet's errors.
        self._of_frailty, self._of_mean = (self._slopes(np.array(each)) for each in gradients)

    @cached_property
    def _running(self) -> Ragged:
        return rows_to_forecast(self._slab.lots, self._options)

    def describe(self) -> dict[str, Share]:
        """Fill in the results, and return these lots' share of each of the fleet's forecasts."""
        with np.errstate(over="ignore"):
            self._describe_lives()
            self._compare()
        return {name: self._forecast(name, each) for name, each in windows(self._options).items()}

    @abstractmethod
    def _slopes(self, gradient: Floats) -> Floats:
        """From those in the frailty model's four parameters."""

    @abstractmethod
    def _describe_lives(self) -> None: ...

    @abstractmethod
    def _look_ahead(self, window: Window[float]) -> tuple[Outlook[Floats], Floats, Floats]:
        """With its slope in the lot's log frailty, and its slopes with that held."""

    def _compare(self) -> None:
        """Each lot against the typical one."""
        ends = self._frailty_bounds(self._of_frailty, self._options.z_critical)
        self._put(with_bounds("hazard_ratio"), np.exp([self._median, *ends]))
        shared, level = self._shared(self._of_frailty), math.log(self._options.worse_than)
        worse = self._slab.device.over_values(frailty.chance_above, self._frailty, shared, level)
        self._put(("expected_failures", "p_worse"), (np.exp(self._at.y), worse))

    def _forecast(self, name: str, window: Window[float]) -> Share:
        (ahead, a, direct), device = self._look_ahead(window), self._slab.device
        running, slopes = ahead.running, direct + a * self._of_frailty
        hazard = tuple(
            Part(weight, ahead.log_hazard + a * (mean - self._median), a**2 * second, a**3 * third)
            for weight, mean, second, third in self._frailty
        )
        expected, slope, variance = device.over_values(forecast.averaged, running, hazard)
        wider = cumulant_mixture.widened(hazard, self._shared(slopes))  # type: ignore[arg-type]
        bounds = device.over_values(forecast.interval, running, wider, self._options.z_critical)
        self._put(with_bounds(name), (expected, *bounds))
        slopes = (direct + a * self._of_mean) @ slope
        return Share(running.sum(), expected.sum(), variance.sum(), slopes)

    def _frailty_bounds(self, slopes: Floats, z_critical: tuple[float, float]) -> list[Floats]:
        shared = self._shared(slopes)
        return list(
            self._slab.device.over_values(frailty.bounds, self._frailty, shared, z_critical)
        )

    def _shared(self, slopes: Floats) -> Floats:
        """The variance that the fleet's own errors give a number with these slopes."""
        return np.asarray(np.einsum("ij,ij->j", slopes, self._covariance @ slopes))

    def _put(self, names: Iterable[str], columns: Iterable[Floats]) -> None:
        self._slab.results.put(self._slab.lots.index, names, columns)


class WeibullMembers(Members):
    def __init__(self, slab: Slab, fleet: Fleet, at: Standing[Floats], options: Options) -> None:
        super().__init__(slab, at, fleet.parameters, fleet.covariance, options)
        self._fleet, self._of_intercept = fleet, self._of_frailty + _OF_LEVEL
        self._intercept = fleet.parameters[1] + self._median  # at the fleet's centre
        covariance = {
            (0, 0): self._variance + self._shared(self._of_intercept),
            (0, 1): fleet.covariance[0] @ self._of_intercept,
            (1, 1): fleet.covariance[0, 0],
        }
        solved, theta = np.zeros_like(self._median), (self._intercept, fleet.parameters[0])
        estimate: Estimate[Any] = Estimate(
            solved, math.exp(fleet.centre), theta, covariance, math.nan
        )
        candidate = Candidate("weibull", LocationScale(), fleet.fixed_shape or math.nan)
        self._fitted = Fitted(slab.lots, candidate, estimate)

    def _slopes(self, gradient: Floats) -> Floats:
        return gradient

    def _describe_lives(self) -> None:
        describe(self._slab.device, self._fitted, self._options, self._slab.results)
        self._bound_lives()

    def _bound_lives(self) -> None:
        """In place of Wald bounds, which miss that a lot with few failures has a lopsided rate."""
        fleet, (lower, upper) = self._fleet, self._options.z_critical

        def log_frailties(rise: Floats | float) -> list[Floats]:
            # A higher hazard is a shorter life, so the sides swap.
            return self._frailty_bounds(self._of_intercept + rise * _OF_LOG_SHAPE, (-lower, -upper))

        for name, hazard in {"scale": 1.0, **lives(self._options)}.items():
            rise = math.log(hazard) - self._intercept
            logs = [(rise - end + self._median) / fleet.shape for end in log_frailties(rise)]
            self._put(with_bounds(name)[1:], np.exp(fleet.centre + np.array(logs)))
        for name, age in reliabilities(self._options).items():
            if age > 0:
                to_age = fleet.shape * (math.log(age) - fleet.centre)
                hazards = np.exp(fleet.parameters[1] + np.array(log_frailties(to_age)) + to_age)
                self._put(with_bounds(name)[1:], np.exp(-hazards))

    def _look_ahead(self, window: Window[float]) -> tuple[Outlook[Floats], Floats, Floats]:
        ahead = look_ahead(self._slab.device, self._running, self._fitted.life, window)
        a, by_shape = ahead.gradient
        return ahead, a, a * _OF_LEVEL + by_shape * _OF_LOG_SHAPE


class FlexibleMembers(Members):
    def __init__(self, slab: Slab, fleet: Flexible, k: int, options: Options) -> None:
        (at, self._shares), self._fleet = fleet.standing(k), fleet
        super().__init__(slab, at, np.append([0, 0], fleet.point[BINS:]), fleet.covariance, options)

    def _slopes(self, gradient: Floats) -> Floats:
        beyond = np.zeros_like(self._shares.T)
        return np.vstack([gradient[1] * self._shares.T, beyond, gradient[2:]])

    def _describe_lives(self) -> None:
        """The lot's own lopsided doubt and the curve's are added as squares."""
        curve, (lower, upper) = self._fleet.curve, self._options.z_critical
        ends = self._frailty_bounds(self._of_frailty, (-lower, -upper))
        shared = curve.variance + self._of_frailty.T @ (2 * self._covariance @ self._fleet.slopes.T)
        bands = [curve.log_hazard + self._median[:, None]]
        for z, end in zip((-lower, -upper), ends, strict=True):
            squares = np.maximum((end - self._median)[:, None] ** 2 + z**2 * shared, 0)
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
        index, results = self._slab.lots.index, self._slab.results
        as_one_row = jax.tree.map(lambda leaf: np.asarray(leaf)[None], self._fleet.life)
        keep_curves(index, as_one_row, results)
        variance = self._variance + self._shared(self._of_frailty)
        with_f = (self._covariance @ self._of_frailty)[:BINS].T
        keep_frailties(index, self._median, variance, with_f, results)

    def _describe_residual_lives(self) -> None:
        """With Wald bounds, as for a Weibull fleet."""
        device, results, options = self._slab.device, self._slab.results, self._options
        if asked := [each for each in asked_for(options) if each[1] == ResidualLife()]:
            for index, life in recall(device, results.extras, options, self._slab.lots.index):
                Lives(device, life, options.z_critical).describe(index, asked, results)

    def _look_ahead(self, window: Window[float]) -> tuple[Outlook[Floats], Floats, Floats]:
        f = self._fleet.point[:BINS] + self._median[:, None]
        life = BinnedLife(self._fleet.life.grid, Posterior(f, None, None))
        ahead = look_ahead(self._slab.device, self._running, life, window)
        return ahead, ahead.gradient.sum(axis=1), np.pad(ahead.gradient.T, ((0, 2), (0, 0)))
