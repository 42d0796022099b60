"""Each lot's results, given the fleet's model."""

import math
from typing import NamedTuple

import numpy as np

from lotfit.columns import lives, reliabilities, with_bounds
from lotfit.core import forecast, pooling
from lotfit.core.blur import Part
from lotfit.core.line import Estimate, Line
from lotfit.fleet.model import Fleet, Slab, Standing
from lotfit.models import Model
from lotfit.options import Options
from lotfit.stages.describe import describe
from lotfit.stages.forecasts import look_ahead
from lotfit.types import Floats


class Share(NamedTuple):
    """What some lots add to the fleet's forecast."""

    running: float
    expected: float
    variance: float  # from each lot's own rate
    slopes: Floats  # in the fleet's parameters, whose errors all lots share


def describe_members(slab: Slab, fleet: Fleet, at: Standing, options: Options) -> Share | None:
    device, index, sheet, shape = slab.device, slab.lots.index, slab.sheet, fleet.shape
    offset, median, own, *gradients = device.over_values(
        pooling.posterior, at.y, slab.failures, *fleet.parameters[2:]
    )
    # How the lot's offset, and its line's height at the fleet's centre, follow the fleet's errors.
    of_offset, of_mean = (np.array([by[0] * at.slope, *by]) for by in gradients)
    of_height = of_offset + np.array([[0], [1], [0], [0]])
    turn = np.array([[1], [0], [0], [0]])

    def shared(slopes: Floats) -> Floats:
        return np.asarray(np.sum(slopes * np.einsum("ij,jk->ik", fleet.covariance, slopes), axis=0))

    height, var_log_shape = fleet.parameters[1] + median, fleet.covariance[0, 0]
    rise = -np.sum(fleet.covariance[0][:, None] * of_height, axis=0) / (var_log_shape or 1)
    of_centre = of_height + rise * turn
    same = np.ones(len(index))
    line = Line(
        shape * same,
        fleet.centre + rise / shape,
        height + rise,
        var_log_shape * same,
        own + shared(of_centre),
    )
    absent = np.nan * same
    model = Model("weibull", "weibull", fleet.fixed_shape or math.nan)
    describe(
        device, slab.lots, model, Estimate(0 * same, line, absent, absent, absent), options, sheet
    )

    # A lot with few failures has a lopsided rate, which Wald bounds would miss.
    with np.errstate(over="ignore"):
        for name, level in {"scale": 1.0, **lives(options)}.items():
            to_life = math.log(level) - height
            # A higher hazard is a shorter life, so the sides swap.
            ends = device.over_values(
                pooling.bounds, offset, shared(of_height + to_life * turn), _swapped(options)
            )
            ages = [np.exp(fleet.centre + (to_life - end + median) / shape) for end in ends]
            sheet.put(index, with_bounds(name)[1:], ages)
        for name, age in reliabilities(options).items():
            if age > 0:
                to_age = shape * (math.log(age) - fleet.centre)
                ends = device.over_values(
                    pooling.bounds, offset, shared(of_height + to_age * turn), _swapped(options)
                )
                sheet.put(
                    index,
                    with_bounds(name)[1:],
                    [np.exp(-np.exp(fleet.parameters[1] + end + to_age)) for end in ends],
                )
        ends = device.over_values(pooling.bounds, offset, shared(of_offset), options.reach)
        sheet.put(index, with_bounds("hazard_ratio"), np.exp([median, *ends]))
        worse = device.over_values(
            pooling.chance_above, offset, shared(of_offset), math.log(options.worse_than)
        )
        sheet.put(index, ("expected_failures", "p_worse"), (np.exp(at.y), worse))
    if options.horizon is None:
        return None

    ahead = look_ahead(device, slab.lots, line, "weibull", options, sheet)
    a, slopes = ahead.by_height, ahead.by_height * of_centre + ahead.by_shape * turn
    hazard = tuple(
        Part(
            part.weight,
            ahead.log_hazard + a * (part.mean - median),
            a**2 * part.variance,
            a**3 * part.third,
        )
        for part in offset
    )
    expected, slope, variance = device.over_values(forecast.averaged, ahead.running, hazard)
    wider = tuple(part._replace(variance=part.variance + shared(slopes)) for part in hazard)
    bounds = device.over_values(forecast.interval, ahead.running, wider, options.reach)
    sheet.put(index, with_bounds("forecast"), (expected, *bounds))
    slopes = slopes + a * (of_mean - of_offset)
    return Share(
        ahead.running.sum(), expected.sum(), variance.sum(), np.sum(slope * slopes, axis=1)
    )


def _swapped(options: Options) -> tuple[float, float]:
    return -options.reach[0], -options.reach[1]
