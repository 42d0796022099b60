"""Fit the frailty model: ln shape, the typical log rate, ln spread and an outlier's log odds.

    a lot's cumulative hazard H(t) = exp(u + level + shape (ln t - centre))

`parameters` holds those four in that order, and the level is the typical log rate. u is the lot's
log frailty, which varies among the lots by the spread, and much more among the outliers.

A lot's rows are summed up in two forms (see `models.frailty`). Its `Exposure` is measured from its
own last age, and its `Standing` from the fleet's centre. A standing holds:

    y        ln of the failures that the lot expects at the typical rate
    slope    the derivative of y in ln shape
    curve    its second derivative, less `slope`
    rise     the failures' sum of shape (ln t - centre), and its two derivatives in ln shape

Throughout, `first` holds each slab's exposures at shape 1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from jax import Array

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import newton
from lotfit.models import frailty
from lotfit.models.frailty import Exposure, Standing
from lotfit.numerics.jet import Jet
from lotfit.pipeline.kinds import Kind, fast_over_kinds, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.workers import in_parallel

# Weak normal priors on the last two parameters. They matter in a small fleet, and they keep the
# spread of identical lots off 0, where each lot's bounds would have no width.
PRIOR_MEAN = np.array([0, 0, math.log(0.5), math.log(0.03)])
PRIOR_WEIGHT = np.array([0, 0, 1.0, 1.0])
_LOWEST_LOG_EXPECTED = -1e6  # the y of a lot without exposure

# The start.
_FIRST_SHAPE_TIMES_LAG = 1.5  # the b of `estimation.cohen`
# A large fleet is first fitted roughly on a sample of its lots, if those have enough failures.
_SAMPLE_LOTS = 2000
_MOST_UNSAMPLED_LOTS, _FEWEST_SAMPLE_FAILURES = 4 * _SAMPLE_LOTS, 100
_SAMPLE_STEP_TOLERANCE = 1e-2

# Newton's method.
_LONGEST_STEPS = (1.0, math.inf, 1.0, 2.0)
_MOST_STEPS = 400
# So many steps that gain less than this between them are creeping towards a limit.
_IDLE_STEPS, _LEAST_GAIN = 30, 1e-5
_FARTHEST_LOG_SHAPE = 12.0  # from its start: a shape that gets so far is running to 0 or infinity
_FARTHEST_UNSETTLED_LOG_SHAPE = _FARTHEST_LOG_SHAPE / 3  # the same, once the steps have run out
# How far ln shape may move before the rows are read again: at first, and once steps are short.
_LEEWAY, _LAST_LEEWAY, _SHORT_STEP = 1e-6, 1e-10, 1e-4

# With intervals the fleet is fitted again from its own answer, until that moves by less than the
# tolerance. An answer that still moves by more than the last of these at the end is running off.
_MOST_REFITS, _REFIT_TOLERANCE, _MOST_FINAL_CHANGE = 60, 1e-9, 1e-4


@dataclass(frozen=True)
class Slab:
    """A part of the fleet's lots, and the device that works on it.

    `anchor` is a guess at each lot's ln H(last) and at the shape. The likelihood of a failure
    within an interval is approximated about it: see `frailty.exposure`.
    """

    device: Device
    lots: Ragged
    results: ResultBuilder
    anchor: tuple[Floats | float, float] = (-100.0, 1.0)  # at first, no interval holds much hazard

    @property
    def failures(self) -> Floats:
        """The number of failures in each lot."""
        return self.results.failures[self.lots.index].astype(np.float64)

    @property
    def inspected(self) -> bool:
        """Whether any of its lots has left or interval rows."""
        return bool((self.lots.kinds & int(Kind.INSPECTED)).any())

    def over_rows(self, kernel: Callable[..., Any], *each: Any) -> Any:
        """The kernel's result for each lot, given its rows and `each`.

        The rows are read several times, which repays compiling for more padded widths, unless the
        rows are few.
        """
        if self.device.is_small(self.lots):
            return over_kinds(self.device, kernel, self.lots, *each)
        return fast_over_kinds(self.device, kernel, self.lots, *each)

    def exposure(self, shape: float) -> Exposure[Floats]:
        """Each lot's exposure at this shape, from one pass over the rows."""
        return cast("Exposure[Floats]", self.over_rows(frailty.exposure, shape, self.anchor))


def _moved(at: Standing[Floats], change: Floats) -> Standing[Floats]:
    """The lots' standing after a change of the fleet's parameters, without reading the rows.

    It comes by Taylor series, so the change of ln shape must be tiny.
    """
    step, level_step = change[0], change[1]  # of ln shape, and of the level
    second_derivative = at.slope + at.curve  # of y, in ln shape
    y = at.y + level_step + step * (at.slope + step * second_derivative / 2)
    slope = at.slope + step * second_derivative
    curve = at.curve * math.exp(2 * step)  # a variance of log ages, times the shape squared
    # The failures' sum of shape ln(t / centre), and its two derivatives in ln shape.
    value, first, second = at.rise
    failure_sums = (
        value + step * (first + step * second / 2),
        first + step * second,
        second * math.exp(step),
    )
    return Standing(at.failures, y, slope, curve, failure_sums)


@dataclass(frozen=True)
class Fleet:
    """The typical lot has the cumulative hazard exp(parameters[1] + shape (ln t - centre))."""

    centre: float
    parameters: Floats
    covariance: Floats
    fixed_shape: float | None

    @property
    def shape(self) -> float:
        """The shape: exactly as it was given, if it is fixed."""
        return self.fixed_shape or math.exp(self.parameters[0])

    def standing(self, slab: Slab) -> Standing[Floats]:
        """The standing of the slab's lots at these parameters, from one pass over the rows."""
        at = slab.exposure(self.shape)
        # An exposure is measured from its lot's last age, and a standing from the fleet's centre.
        # The shift is in proportion to the shape, so it is its own derivative in ln shape.
        shift = self.shape * (at.log_last - self.centre)
        y = self.parameters[1] + shift + at.log_value
        # A lot without any age has NaN here, and is to add nothing.
        failure_sums = tuple(np.nan_to_num(each + at.failures * shift) for each in at.rise)
        slope, curve = np.nan_to_num(shift + at.slope), np.nan_to_num(at.curve)
        return Standing(at.failures, np.fmax(y, _LOWEST_LOG_EXPECTED), slope, curve, failure_sums)


class Solution(NamedTuple):
    """The fitted fleet, and the standing of each slab's lots in it."""

    fleet: Fleet
    standings: list[Standing[Floats]]

    def log_frailties(self, slabs: Sequence[Slab]) -> list[Floats]:
        """Each lot's posterior median log frailty, slab by slab."""

        def of_slab(k: int) -> Floats:
            at, parameters = self.standings[k], tuple(self.fleet.parameters)
            return np.asarray(slabs[k].device.over_values(frailty.posterior, at, parameters).median)

        return in_parallel(of_slab, range(len(slabs)))


def fit_fleet(
    slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], shape: float | None
) -> Solution | None:
    """The fleet at the maximum of its posterior; None if there is no maximum.

    `first` holds the exposures at shape 1, and `shape` is None for a free shape.
    """
    found = _from_scratch(slabs, first, shape)
    if not any(slab.inspected for slab in slabs):
        return found
    # The likelihood of an interval is only right near its anchor, which has to follow the answer.
    for _ in range(_MOST_REFITS):
        if found is None:
            return None
        before = found.fleet
        found = _maximise(_anchored(slabs, first, found), before)
        if found:
            change = np.abs(found.fleet.parameters - before.parameters).max()
            if change < _REFIT_TOLERANCE:
                return found
    # The refits have run out.
    return found if found and change < _MOST_FINAL_CHANGE else None


def _anchored(
    slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], solution: Solution
) -> list[Slab]:
    """The slabs, with each lot anchored at its own ln H(last age) and shape under the solution."""
    fleet, anchored = solution.fleet, []
    for slab, at, log_frailty in zip(slabs, first, solution.log_frailties(slabs), strict=True):
        level = fleet.parameters[1] + log_frailty + fleet.shape * (at.log_last - fleet.centre)
        anchored.append(replace(slab, anchor=(level, fleet.shape)))
    return anchored


def _from_scratch(
    slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], shape: float | None
) -> Solution | None:
    """The maximum under the slabs' own anchors, from a rough start; None if there is none."""
    failures = np.concatenate([each.failures for each in first])
    log_last = np.concatenate([each.log_last for each in first])
    # At shape 1 this is each lot's sum of ln(t / last) over its failures.
    failure_log_ages = np.concatenate([each.rise[1] for each in first])
    # The lag is how far the failures' mean log age falls short of the fleet's latest.
    log_latest = np.nanmax(log_last)
    lag = -np.nansum(failure_log_ages + failures * (log_last - log_latest)) / failures.sum()
    if shape is None and lag <= 0:  # the likelihood rises with the shape for ever
        return None
    first_shape = shape or _FIRST_SHAPE_TIMES_LAG / lag
    start = PRIOR_MEAN + np.array([math.log(first_shape), 0, 0, 0])
    # The centre is the failures' mean log age. The level and the covariance are still to be found.
    fleet = Fleet(float(log_latest - lag), start, np.zeros((4, 4)), shape)

    lots = len(failures)
    if lots > _MOST_UNSAMPLED_LOTS:  # a sample leaves the whole fleet only the last few steps
        rough = _fit_sample(slabs[0], fleet, lots)
        if rough and (found := _maximise(slabs, rough.fleet)):
            return found
    return _maximise(slabs, _levelled(slabs, fleet))


def _fit_sample(slab: Slab, fleet: Fleet, lots_in_fleet: int) -> Solution | None:
    """A rough maximum from evenly spaced lots of the slab; None if they cannot give one."""
    stride = max(1, len(slab.lots) // _SAMPLE_LOTS)
    chosen = np.arange(0, len(slab.lots), stride)
    sample = replace(slab, lots=slab.lots[chosen].compacted())
    if sample.failures.sum() > _FEWEST_SAMPLE_FAILURES:
        # Start at the typical rate at which the sample expects as many failures as it has.
        start = _levelled([sample], fleet)
        # The sample gets only its share of the prior, which so weighs as it does in the fleet.
        return _maximise([sample], start, share=len(chosen) / lots_in_fleet)
    return None


def _levelled(slabs: Sequence[Slab], fleet: Fleet) -> Fleet:
    """The fleet with the typical rate at which it would expect as many failures as it has."""
    log_expected = np.concatenate(in_parallel(lambda slab: fleet.standing(slab).y, slabs))
    failures = sum(slab.failures.sum() for slab in slabs)
    level_step = math.log(failures) - np.logaddexp.reduce(log_expected)
    return replace(fleet, parameters=fleet.parameters + np.array([0, level_step, 0, 0]))


def _maximise(slabs: Sequence[Slab], fleet: Fleet, share: float = 1.0) -> Solution | None:
    """The maximum that Newton's method reaches from `fleet`; None if it runs off or is level.

    Slabs that are only a `share` of the fleet get as much of the prior, and a rough answer.
    """
    device, free_shape = slabs[0].device, fleet.fixed_shape is None
    # The parameters at which the rows were last read, and the standings that they gave.
    read_at, as_read = fleet.parameters, in_parallel(fleet.standing, slabs)

    def standings(trial: Fleet) -> list[Standing[Floats]]:
        """The lots' standings at the trial, for which the rows are read only if the shape moved.

        Only the shape needs the rows, and it settles long before the spread does.
        """
        nonlocal read_at, as_read
        leeway = _LEEWAY if _step_length(solver) > _SHORT_STEP else _LAST_LEEWAY
        if abs(trial.parameters[0] - read_at[0]) > leeway:
            read_at, as_read = trial.parameters, in_parallel(trial.standing, slabs)
        return [_moved(each, trial.parameters - read_at) for each in as_read]

    # The device takes the fleet as if it were one lot, so each number is a column of length 1.
    solver = device.over_values(newton.start, tuple(fleet.parameters[:, None]))
    best_values = [-math.inf] * _IDLE_STEPS  # padded, so that the first steps cannot seem idle
    for _ in range(_MOST_STEPS):
        trial = replace(fleet, parameters=np.ravel(solver.trial))
        here = _log_posterior(slabs, standings(trial), trial, share * PRIOR_WEIGHT)
        solver, point, triangle = device.over_values(_newton_step, solver, here, free_shape)
        found = replace(fleet, parameters=np.ravel(point), covariance=_symmetric(triangle))
        best_values.append(float(solver.best.value[0]))

        log_shape_moved = abs(found.parameters[0] - fleet.parameters[0])
        runs_off = log_shape_moved > _FARTHEST_LOG_SHAPE
        creeps = best_values[-1] - best_values[-_IDLE_STEPS] < _LEAST_GAIN
        if runs_off or creeps or solver.status == int(SolverStatus.LEVEL):
            return None
        will_do_for_sample = share < 1 and _step_length(solver) < _SAMPLE_STEP_TOLERANCE
        if will_do_for_sample or solver.status == int(SolverStatus.SOLVED):
            return Solution(found, standings(found))
    if log_shape_moved > _FARTHEST_UNSETTLED_LOG_SHAPE:
        return None  # still climbing, up a ridge that leads ever further
    raise ArithmeticError("the fleet's parameters did not settle")


def _step_length(solver: newton.Newton[Floats]) -> float:
    """The longest of Newton's steps from the best point, in uncorrelated coordinates."""
    return float(np.abs(solver.best.steps).max())


def _symmetric(triangle: dict[tuple[int, int], Floats]) -> Floats:
    """The covariance matrix, from its upper triangle as the device gives it for a single lot."""
    matrix = np.empty((4, 4))
    for (i, j), entry in triangle.items():
        matrix[i, j] = matrix[j, i] = entry[0]
    return matrix


def _newton_step(solver: newton.Newton[Array], here: Jet, free_shape: Array) -> tuple[Any, ...]:
    """The solver's next state, its best point and the covariance there.

    `here` is the log posterior at the solver's trial. This is a kernel, which the device compiles.
    """
    free: list[Array | bool] = [free_shape > 0, True, True, True]
    solver = newton.step(solver, newton.quadratic(solver.trial, here, free), _LONGEST_STEPS)
    return solver, newton.solution(solver.best), newton.covariance(solver.best, free)


def _log_posterior(
    slabs: Sequence[Slab], standings: Sequence[Standing[Floats]], fleet: Fleet, prior_weight: Floats
) -> Jet:
    """The lots' marginal log-likelihoods plus the log prior, as a jet of plain numbers.

    A jet is a value with its gradient and Hessian. The priors are normal and independent, and
    `prior_weight` holds 1 / variance for each.
    """

    def of_slab(k: int) -> Jet:
        """The sum of the marginal log-likelihoods of slab k's lots."""
        at, parameters = standings[k], tuple(fleet.parameters)
        lots: Jet = slabs[k].device.over_values(frailty.marginal_log_likelihood, at, parameters)
        return lots.map(np.sum)

    from_prior = fleet.parameters - PRIOR_MEAN
    hessian = {(k, k): -weight for k, weight in enumerate(prior_weight)}
    gradient = dict(enumerate(-prior_weight * from_prior))
    log_prior = Jet(-prior_weight @ from_prior**2 / 2, gradient, hessian)
    return sum(in_parallel(of_slab, range(len(slabs))), log_prior)
