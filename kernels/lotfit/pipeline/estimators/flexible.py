"""`model="flexible"`: fit each lot's curve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lotfit.data import rounding
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import smoothing
from lotfit.inference import curves
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.models import flexible
from lotfit.models.flexible import Grid
from lotfit.pipeline.bands import Bands
from lotfit.pipeline.candidates import Fitted, Living
from lotfit.pipeline.estimators.best import solved_by
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.kept_lives import keep_curves
from lotfit.pipeline.kinds import classify, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.rounds import in_rounds
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick

_MOST_ROUNDS = 150


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Living]:
    """The lots that have a curve. Each starts from its Weibull fit."""
    for plain in solved_by(lambda weibull: by_line(device, lots, weibull), options, results):
        # The curve would follow the steps of rounded ages, so those become intervals.
        # `step` is the unit that they were rounded to, or 0, and `ages` counts the different ones.
        step, ages = rounding.steps(plain.lots)
        is_rounded = (step > 0) & (ages >= rounding.FEWEST_AGES)
        if is_rounded.any():
            intervals = classify(rounding.as_intervals(plain.lots[is_rounded], step[is_rounded]))
            again = by_line(device, intervals, plain.candidate)
            # A lot whose intervals have no fit keeps its ages as they were given.
            is_rounded[is_rounded] = solved = again.estimate.status == int(SolverStatus.SOLVED)
            yield from _curves(device, again.pick(solved), options, results)
        yield from _curves(device, plain.pick(~is_rounded), options, results)


def local_shape(curve: curves.Curve[Floats], options: Options) -> list[Floats]:
    """The shape at the last age watched, and its bounds."""
    # The shape is the slope of ln H against ln age. z = 0 gives the estimate itself.
    return [curve.shape + z * np.sqrt(curve.shape_variance) for z in (0, *options.z_critical)]


def _curves(
    device: Device, plain: Fitted, options: Options, results: ResultBuilder
) -> Iterator[Living]:
    """The lots whose curves settle, once their shapes and means are written.

    `plain` holds their Weibull fits, from which the curves start. The other lots are refused.
    """
    if not len(plain.lots):
        return
    life, status = _smooth(device.roomy, plain)
    if not (solved := results.record(plain.lots.index, status)).any():
        return
    lots, life = plain.lots[solved], pick(life, solved)
    keep_curves(lots.index, life, results)
    curve = device.roomy.over_values(curves.curve, life.grid, life.posterior)
    bands = Bands.around(curve, options.z_critical)
    results.put(lots.index, with_bounds("shape"), local_shape(curve, options))
    results.put(lots.index, ["mean"], [bands.mean()])
    yield Living(lots, life, bands)


def _smooth(device: Device, plain: Fitted) -> tuple[BinnedLife, Floats]:
    """Each lot's curve, and its solver's status.

    From the Weibull fit in `plain`, a penalised likelihood is climbed under each of several
    roughnesses. The curve is an average over those.
    """
    lots, (intercept, log_shape) = plain.lots, plain.estimate.parameters
    # The last age watched, and the first by which a unit had failed.
    last, first = over_kinds(device, flexible.span, lots)
    grid = Grid(last, np.exp(log_shape), first)
    # The Weibull's log cumulative hazard at the last age, where the curve starts in every bin.
    level = intercept + grid.shape * (np.log(last) - np.log(plain.estimate.reference_time))

    def advance(going: Mask, before: tuple[Any, Any]) -> Any:
        """The climbs and the posterior of the lots `going`, one round after `before`."""
        climbs, _ = before
        return over_kinds(device, smoothing.smooth, lots[going], pick(grid, going), climbs)

    def can_gain(found: tuple[Any, Any]) -> Mask:
        """Where the climb of some roughness goes on, and none has overflowed."""
        climbs, _ = found
        goes_on = (climbs.gain >= smoothing.TOLERANCE).any(axis=1)
        return np.asarray(goes_on & np.isfinite(climbs.value).all(axis=1))

    start = device.over_values(smoothing.start_all, level)
    # The further rounds update `found`, and so `posterior`, in place.
    _, posterior = found = advance(np.ones(len(lots), bool), (start, None))
    is_unfinished = in_rounds(found, advance, can_gain, _MOST_ROUNDS)
    status = np.where(is_unfinished, SolverStatus.NOT_CONVERGED, SolverStatus.SOLVED)
    is_usable = np.isfinite(posterior.covariance).all(axis=(1, 2))
    return BinnedLife(grid, posterior), np.where(is_usable, status, SolverStatus.CURVE_OUT_OF_RANGE)
