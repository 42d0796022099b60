"""Each lot's results, given the fleet's model."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lotfit.estimation.estimate import Estimate
from lotfit.inference import forecast
from lotfit.models import frailty
from lotfit.models.frailty import Standing
from lotfit.models.location_scale import LocationScale
from lotfit.numerics import cumulant_mixture
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.describe import describe
from lotfit.pipeline.forecasts import look_ahead
from lotfit.pipeline.pooling.fleet import Fleet, Slab
from lotfit.spec.arrays import Floats
from lotfit.spec.columns import lives, reliabilities, with_bounds
from lotfit.spec.options import Options

# The slopes of ln shape, and of the typical log rate.
_OF_LOG_SHAPE, _OF_LEVEL = np.eye(4)[:2, :, None]


class Share(NamedTuple):
    """What some lots add to the fleet's forecast."""

    running: float
    expected: float
    variance: float  # from each lot's own rate
    slopes: Floats  # in the fleet's parameters, whose errors all lots share


class Members:
    """The lots of one slab. Slopes are in the fleet's four parameters, with a column per lot."""

    def __init__(self, slab: Slab, fleet: Fleet, at: Standing[Floats], options: Options) -> None:
        self._slab, self._fleet, self._at, self._options = slab, fleet, at, options
        self._frailty, self._median, variance, *gradients = slab.device.over_values(
            frailty.posterior, at, slab.failures, tuple(fleet.parameters)
        )
        # How the lot's log frailty, and its intercept at the fleet's centre, follow the fleet's
        # errors.
        self._of_frailty, self._of_mean = map(np.array, gradients)
        self._of_intercept = self._of_frailty + _OF_LEVEL
        self._intercept = fleet.parameters[1] + self._median
        covariance = {
            (0, 0): variance + self._shared(self._of_intercept),
            (0, 1): np.sum(fleet.covariance[0][:, None] * self._of_intercept, axis=0),
            (1, 1): fleet.covariance[0, 0],
        }
        solved, theta = np.zeros_like(variance), (self._intercept, fleet.parameters[0])
        estimate: Estimate[Any] = Estimate(
            solved, math.exp(fleet.centre), theta, covariance, math.nan
        )
        candidate = Candidate("weibull", LocationScale(), fleet.fixed_shape or math.nan)
        self._fitted = Fitted(slab.lots, candidate, estimate)

    def describe(self) -> Share | None:
        """Fill in the results. With a horizon, return these lots' share of the fleet's forecast."""
        describe(self._slab.device, self._fitted, self._options, self._slab.results)
        with np.errstate(over="ignore"):
            self._bound_lives()
            self._compare()
        return None if self._options.horizon is None else self._forecast()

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

    def _compare(self) -> None:
        """Each lot against the typical one."""
        ends = self._frailty_bounds(self._of_frailty, self._options.z_critical)
        self._put(with_bounds("hazard_ratio"), np.exp([self._median, *ends]))
        shared, level = self._shared(self._of_frailty), math.log(self._options.worse_than)
        worse = self._slab.device.over_values(frailty.chance_above, self._frailty, shared, level)
        self._put(("expected_failures", "p_worse"), (np.exp(self._at.y), worse))

    def _forecast(self) -> Share:
        slab, options = self._slab, self._options
        ahead = look_ahead(slab.device, self._fitted, options)
        (a, by_shape), running = ahead.gradient, ahead.running
        slopes = a * self._of_intercept + by_shape * _OF_LOG_SHAPE
        hazard = tuple(
            Part(weight, ahead.log_hazard + a * (mean - self._median), a**2 * second, a**3 * third)
            for weight, mean, second, third in self._frailty
        )
        expected, slope, variance = slab.device.over_values(forecast.averaged, running, hazard)
        wider = cumulant_mixture.widened(hazard, self._shared(slopes))  # type: ignore[arg-type]
        bounds = slab.device.over_values(forecast.interval, running, wider, options.z_critical)
        self._put(with_bounds("forecast"), (expected, *bounds))
        slopes = slopes + a * (self._of_mean - self._of_frailty)
        return Share(running.sum(), expected.sum(), variance.sum(), np.sum(slope * slopes, axis=1))

    def _frailty_bounds(self, slopes: Floats, z_critical: tuple[float, float]) -> list[Floats]:
        shared = self._shared(slopes)
        return list(
            self._slab.device.over_values(frailty.bounds, self._frailty, shared, z_critical)
        )

    def _shared(self, slopes: Floats) -> Floats:
        """The variance that the fleet's own errors give a number with these slopes."""
        turned = np.einsum("ij,jk->ik", self._fleet.covariance, slopes)
        return np.asarray(np.sum(slopes * turned, axis=0))

    def _put(self, names: Iterable[str], columns: Iterable[Floats]) -> None:
        self._slab.results.put(self._slab.lots.index, names, columns)
