"""`model="flexible"`: fit each lot's curve, and read its columns off that."""

import math
from typing import Any

import numpy as np

from lotfit.data import rounding
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.columns import lives, reliabilities, with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import smoothing
from lotfit.inference import curves
from lotfit.inference.forecast import Outlook, Window
from lotfit.models import flexible
from lotfit.models.flexible import Grid
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.estimators.likelihood import by_likelihood
from lotfit.pipeline.forecasts import forecast_each, rows_to_forecast
from lotfit.pipeline.kinds import classify, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place

_MOST_ROUNDS = 150
_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # of Gauss's rule, for the mean
_NEGLIGIBLE = 1e-6  # of the mean. If the last bin adds more, the mean is taken as infinite


def fit_flexible(device: Device, plain: Fitted, options: Options, results: ResultBuilder) -> None:
    """For lots that have a Weibull fit."""
    # The curve would follow the steps of rounded ages, so those become intervals.
    step, ages = rounding.steps(plain.lots)
    tied = (step > 0) & (ages >= rounding.FEWEST_AGES)
    if tied.any():
        lots = classify(rounding.as_intervals(plain.lots[tied], step[tied]))
        again = by_likelihood(device, lots, plain.candidate, options, results)
        tied[tied] = solved = again.estimate.status == int(SolverStatus.SOLVED)
        _describe(device, again.pick(solved), options, results)
    _describe(device, plain.pick(~tied), options, results)


def _describe(device: Device, plain: Fitted, options: Options, results: ResultBuilder) -> None:
    if not len(lots := plain.lots):
        return
    grid, posterior, status = _smooth(device.roomy, plain)
    solved = results.record(lots.index, status)
    lots, (grid, posterior) = lots[solved], pick((grid, posterior), solved)
    if not len(lots):
        return
    curve = device.roomy.over_values(curves.curve, grid, posterior)
    reach = np.multiply.outer([0, *options.z_critical], np.sqrt(curve.variance))
    put_lives(lots.index, curve.log_age, curve.log_hazard - reach, options, results)
    results.put(lots.index, with_bounds("shape"), local_shape(curve, options))

    running = rows_to_forecast(lots, options)

    def look(window: Window[float]) -> Outlook[Floats]:
        ahead = look_ahead(device, running, grid, posterior.mean, 0.0, window)
        variance = device.roomy.over_values(curves.variance, grid, posterior, ahead.gradient)
        return ahead._replace(variance=variance)

    forecast_each(device, lots.index, look, options, results)


def _smooth(
    device: Device, plain: Fitted
) -> tuple[Grid[Floats], smoothing.Posterior[Floats], Floats]:
    lots, (intercept, log_shape) = plain.lots, plain.estimate.parameters
    last, first = over_kinds(device, flexible.span, lots)
    grid = Grid(last, np.exp(log_shape), first)
    level = intercept + grid.shape * (np.log(last) - np.log(plain.estimate.reference_time))
    state = device.over_values(smoothing.start_all, level)
    state, posterior = found = over_kinds(device, smoothing.smooth, lots, grid, state)
    for _ in range(_MOST_ROUNDS):
        going = (state.gain >= smoothing.TOLERANCE).any(axis=1) & np.isfinite(state.value).all(
            axis=1
        )
        if not going.any():
            break
        each = pick((grid, state), going)
        place(found, going, over_kinds(device, smoothing.smooth, lots[going], *each))
    status = np.where(going, SolverStatus.NOT_CONVERGED, SolverStatus.SOLVED)
    usable = np.isfinite(posterior.covariance).all(axis=(1, 2))
    return grid, posterior, np.where(usable, status, SolverStatus.CURVE_OUT_OF_RANGE)


def local_shape(curve: curves.Curve[Floats], options: Options) -> list[Floats]:
    return [curve.shape + z * np.sqrt(curve.shape_variance) for z in (0, *options.z_critical)]


def look_ahead(
    device: Device, lots: Ragged, grid: Grid[Any], f: Floats, level: Any, window: Window[float]
) -> Outlook[Floats]:
    ahead: Outlook[Floats] = device.frugal.over_rows(
        curves.outlook, lots, grid, f, level, window, later=window.start > 0
    )
    return ahead


@np.errstate(over="ignore", divide="ignore", invalid="ignore")
def put_lives(
    index: Ints, log_age: Floats, bands: Floats, options: Options, results: ResultBuilder
) -> None:
    """From ln H at each lot's ages: (3, lots, ages), for the estimate, the worst and the best."""
    # H never falls, so a bound at one age also holds at those on its safe side.
    middle, worst = bands[0], np.minimum.accumulate(bands[1, :, ::-1], axis=1)[:, ::-1]
    best = np.maximum.accumulate(bands[2], axis=1)
    # The first stretch goes on towards age 0, where the bounds must not cross the estimate.
    best[:, 0] = np.minimum(best[:, 0], best[:, 1] - (middle[:, 1] - middle[:, 0]))
    worst[:, 0] = np.maximum(worst[:, 0], worst[:, 1] - (middle[:, 1] - middle[:, 0]))
    three = middle, worst, best
    log_age = np.broadcast_to(log_age, middle.shape)
    for name, hazard in lives(options).items():
        ages = (np.exp(_along(math.log(hazard), each, log_age)) for each in three)
        results.put(index, with_bounds(name), ages)
    for name, age in reliabilities(options).items():
        logs = (_along(np.log(age), log_age, each, each[:, -1]) for each in three)
        results.put(index, with_bounds(name), (np.exp(-np.exp(each)) for each in logs))
    width, rise = np.diff(log_age), np.diff(middle)
    parts = (
        width
        / 2
        * sum(
            np.exp(log_age[:, :-1] + node * width - np.exp(middle[:, :-1] + node * rise))
            for node in _NODES
        )
    )
    mean = np.exp(log_age[:, 0] - np.exp(middle[:, 0]) / 2) + parts.sum(axis=1)
    results.put(index, ["mean"], [np.where(parts[:, -1] > _NEGLIGIBLE * mean, np.inf, mean)])


def _along(at: float, xs: Floats, ys: Floats, beyond: Floats | float = np.inf) -> Floats:
    """Each lot's line through its rising points, which goes on before the first."""
    passed = np.sum(xs < at, axis=1)
    lot, k = np.arange(len(xs)), np.clip(passed, 1, xs.shape[1] - 1)
    share = (at - xs[lot, k - 1]) / (xs[lot, k] - xs[lot, k - 1])
    found = ys[lot, k - 1] + share * np.maximum(ys[lot, k] - ys[lot, k - 1], 1e-300)
    return np.where(passed == xs.shape[1], beyond, found)
