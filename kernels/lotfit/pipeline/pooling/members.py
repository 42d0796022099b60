"""Each lot's results, given the fleet's model."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lotfit.estimation.estimate import Estimate, Line
from lotfit.inference import forecast
from lotfit.models import frailty as pooling
from lotfit.numerics import cumulant_mixture as blur
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.candidates import Model
from lotfit.pipeline.describe import describe
from lotfit.pipeline.forecasts import look_ahead
from lotfit.pipeline.pooling.fleet import Fleet, Slab, Standing
from lotfit.spec.arrays import Floats
from lotfit.spec.columns import lives, reliabilities, with_bounds
from lotfit.spec.options import Options

# The slopes of ln shape, and of the typical log rate.
_TURN, _LIFT = np.eye(4)[:2, :, None]


class Share(NamedTuple):
    """What some lots add to the fleet's forecast."""

    running: float
    expected: float
    variance: float  # from each lot's own rate
    slopes: Floats  # in the fleet's parameters, whose errors all lots share


class Members:
    """The lots of one slab. Slopes are in the fleet's four parameters, with a column per lot."""

    def __init__(self, slab: Slab, fleet: Fleet, at: Standing, options: Options) -> None:
        self._slab, self._fleet, self._at, self._options = slab, fleet, at, options
        self._offset, self._median, variance, *gradients = slab.device.over_values(
            pooling.posterior, at.y, slab.failures, *fleet.parameters[2:]
        )
        # How the lot's offset, and its height at the fleet's centre, follow the fleet's errors.
        self._of_offset, self._of_mean = (np.array([by[0] * at.slope, *by]) for by in gradients)
        self._of_height = self._of_offset + _LIFT
        self._height, var_log_shape = fleet.parameters[1] + self._median, fleet.covariance[0, 0]
        # The lot's own centre is where its height and the shape are uncorrelated.
        rise = -np.sum(fleet.covariance[0][:, None] * self._of_height, axis=0) / (
            var_log_shape or 1
        )
        self._of_centre = self._of_height + rise * _TURN
        self._line = Line(
            shape=np.full_like(rise, fleet.shape),
            centre=fleet.centre + rise / fleet.shape,
            height=self._height + rise,
            var_log_shape=np.full_like(rise, var_log_shape),
            var_height=variance + self._shared(self._of_centre),
        )

    def describe(self) -> Share | None:
        """Fill in the results. With a horizon, return these lots' share of the fleet's forecast."""
        slab, absent = self._slab, np.full_like(self._median, np.nan)
        model = Model("weibull", "weibull", self._fleet.fixed_shape or math.nan)
        estimate = Estimate(np.zeros_like(absent), self._line, absent, absent, absent)
        describe(slab.device, slab.lots, model, estimate, self._options, slab.results)
        with np.errstate(over="ignore"):
            self._bound_lives()
            self._compare()
        return None if self._options.horizon is None else self._forecast()

    def _bound_lives(self) -> None:
        """In place of Wald bounds, which miss that a lot with few failures has a lopsided rate."""
        fleet, (lower, upper) = self._fleet, self._options.z_critical

        def offsets(rise: Floats | float) -> list[Floats]:
            # A higher hazard is a shorter life, so the sides swap.
            return self._offset_bounds(self._of_height + rise * _TURN, (-lower, -upper))

        for name, hazard in {"scale": 1.0, **lives(self._options)}.items():
            rise = math.log(hazard) - self._height
            logs = [(rise - end + self._median) / fleet.shape for end in offsets(rise)]
            self._put(with_bounds(name)[1:], np.exp(fleet.centre + np.array(logs)))
        for name, age in reliabilities(self._options).items():
            if age > 0:
                to_age = fleet.shape * (math.log(age) - fleet.centre)
                hazards = np.exp(fleet.parameters[1] + np.array(offsets(to_age)) + to_age)
                self._put(with_bounds(name)[1:], np.exp(-hazards))

    def _compare(self) -> None:
        """Each lot against the typical one."""
        ends = self._offset_bounds(self._of_offset, self._options.z_critical)
        self._put(with_bounds("hazard_ratio"), np.exp([self._median, *ends]))
        shared, level = self._shared(self._of_offset), math.log(self._options.worse_than)
        worse = self._slab.device.over_values(pooling.chance_above, self._offset, shared, level)
        self._put(("expected_failures", "p_worse"), (np.exp(self._at.y), worse))

    def _forecast(self) -> Share:
        slab, options = self._slab, self._options
        ahead = look_ahead(slab.device, slab.lots, self._line, "weibull", options, slab.results)
        a, running = ahead.by_height, ahead.running
        slopes = a * self._of_centre + ahead.by_shape * _TURN
        hazard = tuple(
            Part(weight, ahead.log_hazard + a * (mean - self._median), a**2 * second, a**3 * third)
            for weight, mean, second, third in self._offset
        )
        expected, slope, variance = slab.device.over_values(forecast.averaged, running, hazard)
        wider = blur.widened(hazard, self._shared(slopes))  # type: ignore[arg-type]
        bounds = slab.device.over_values(forecast.interval, running, wider, options.z_critical)
        self._put(with_bounds("forecast"), (expected, *bounds))
        slopes = slopes + a * (self._of_mean - self._of_offset)
        return Share(running.sum(), expected.sum(), variance.sum(), np.sum(slope * slopes, axis=1))

    def _offset_bounds(self, slopes: Floats, reach: tuple[float, float]) -> list[Floats]:
        shared = self._shared(slopes)
        return list(self._slab.device.over_values(pooling.bounds, self._offset, shared, reach))

    def _shared(self, slopes: Floats) -> Floats:
        """The variance that the fleet's own errors give a number with these slopes."""
        turned = np.einsum("ij,jk->ik", self._fleet.covariance, slopes)
        return np.asarray(np.sum(slopes * turned, axis=0))

    def _put(self, names: Iterable[str], columns: Iterable[Floats]) -> None:
        self._slab.results.put(self._slab.lots.index, names, columns)
