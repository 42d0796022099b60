"""Fit the frailty model: ln shape, the typical log rate, ln spread and an outlier's log odds."""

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
_LONGEST_STEPS = (1.0, math.inf, 1.0, 2.0)
_MOST_STEPS = 400
# So many steps that gain less than this between them are creeping towards a limit.
_IDLE_STEPS, _CREEPING = 30, 1e-5
_FARTHEST_LOG_SHAPE = 12.0  # from its start: a shape that gets so far is running to 0 or infinity
# With intervals the fleet is fitted again from its own answer, until that moves by less than this.
# An answer that is still drifting at the end is running off.
_MOST_ANCHORS, _ANCHORED, _DRIFTING = 60, 1e-9, 1e-4
_SAMPLE, _ROUGH_STEP = 2000, 1e-2
# How far ln shape may move before the rows are read again: at first, and once steps are short.
_LEEWAY, _LAST_LEEWAY, _SHORT_STEP = 1e-6, 1e-10, 1e-4


@dataclass(frozen=True)
class Slab:
    device: Device
    lots: Ragged
    results: ResultBuilder
    anchor: tuple[Floats | float, float] = (-100.0, 1.0)  # at first, no interval holds much hazard

    @property
    def failures(self) -> Floats:
        return self.results.failures[self.lots.index].astype(np.float64)

    @property
    def inspected(self) -> bool:
        return bool((self.lots.kinds & int(Kind.INSPECTED)).any())

    def over_rows(self, kernel: Callable[..., Any], *each: Any) -> Any:
        """The rows are read several times, which repays the finer widths."""
        if self.device.is_small(self.lots):
            return over_kinds(self.device, kernel, self.lots, *each)
        return fast_over_kinds(self.device, kernel, self.lots, *each)

    def exposure(self, shape: float) -> Exposure[Floats]:
        return cast("Exposure[Floats]", self.over_rows(frailty.exposure, shape, self.anchor))


def _moved(at: Standing[Floats], by: Floats) -> Standing[Floats]:
    """After a change of the parameters, by Taylor series. The shape's must be tiny."""
    turn, bend, (rise, steep, bent) = by[0], at.slope + at.curve, at.rise
    return Standing(
        at.failures,
        at.y + by[1] + turn * (at.slope + turn * bend / 2),
        at.slope + turn * bend,
        at.curve * math.exp(2 * turn),
        (rise + turn * (steep + turn * bent / 2), steep + turn * bent, bent * math.exp(turn)),
    )


@dataclass(frozen=True)
class Fleet:
    """The typical lot has the cumulative hazard exp(parameters[1] + shape (ln t - centre))."""

    centre: float
    parameters: Floats
    covariance: Floats
    fixed_shape: float | None

    @property
    def shape(self) -> float:
        return self.fixed_shape or math.exp(self.parameters[0])

    def standing(self, slab: Slab) -> Standing[Floats]:
        at = slab.exposure(self.shape)
        rise = self.shape * (at.log_last - self.centre)
        y = self.parameters[1] + rise + at.log_value
        rises = tuple(np.nan_to_num(each + at.failures * rise) for each in at.rise)
        slope, curve = np.nan_to_num(rise + at.slope), np.nan_to_num(at.curve)
        return Standing(at.failures, np.fmax(y, -1e6), slope, curve, rises)


class Solution(NamedTuple):
    fleet: Fleet
    standings: list[Standing[Floats]]

    def log_frailties(self, slabs: Sequence[Slab]) -> list[Floats]:
        def median(k: int) -> Floats:
            each = self.standings[k], tuple(self.fleet.parameters)
            return np.asarray(slabs[k].device.over_values(frailty.posterior, *each).median)

        return in_parallel(median, range(len(slabs)))


def fit_fleet(
    slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], shape: float | None
) -> Solution | None:
    """None if there is no maximum. `first` holds the exposures at shape 1."""
    found = _from_scratch(slabs, first, shape)
    if not any(slab.inspected for slab in slabs):
        return found
    for _ in range(_MOST_ANCHORS):
        if found is None:
            return None
        fleet, anchored = found.fleet, []
        for slab, at, log_frailty in zip(slabs, first, found.log_frailties(slabs), strict=True):
            level = fleet.parameters[1] + log_frailty + fleet.shape * (at.log_last - fleet.centre)
            anchored.append(replace(slab, anchor=(level, fleet.shape)))
        if found := _maximise(anchored, fleet):
            change = np.abs(found.fleet.parameters - fleet.parameters).max()
            if change < _ANCHORED:
                return found
    return found if found and change < _DRIFTING else None


def _from_scratch(
    slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], shape: float | None
) -> Solution | None:
    failures, last, logs = map(
        np.concatenate, zip(*((e.failures, e.log_last, e.rise[1]) for e in first), strict=True)
    )
    latest = np.nanmax(last)
    lag = -np.nansum(logs + failures * (last - latest)) / failures.sum()
    if shape is None and lag <= 0:
        return None
    start = PRIOR_MEAN + np.array([math.log(shape or 1.5 / lag), 0, 0, 0])
    fleet = Fleet(float(latest - lag), start, np.zeros((4, 4)), shape)
    if len(failures) > 4 * _SAMPLE:  # a sample leaves the whole fleet only the last few steps
        some = np.arange(0, len(slabs[0].lots), max(1, len(slabs[0].lots) // _SAMPLE))
        sample = replace(slabs[0], lots=slabs[0].lots[some].compacted())
        if sample.failures.sum() > 100:
            rough = _maximise([sample], _levelled([sample], fleet), len(some) / len(failures))
            if rough and (found := _maximise(slabs, rough.fleet)):
                return found
    return _maximise(slabs, _levelled(slabs, fleet))


def _levelled(slabs: Sequence[Slab], fleet: Fleet) -> Fleet:
    """With the typical rate at which the fleet would have as many failures as it has."""
    y = np.concatenate(in_parallel(lambda slab: fleet.standing(slab).y, slabs))
    level = math.log(sum(slab.failures.sum() for slab in slabs)) - np.logaddexp.reduce(y)
    return replace(fleet, parameters=fleet.parameters + np.array([0, level, 0, 0]))


def _maximise(slabs: Sequence[Slab], fleet: Fleet, share: float = 1.0) -> Solution | None:
    """Slabs that are only a `share` of the fleet get as much of the prior, and a rough answer."""
    device, free_shape = slabs[0].device, fleet.fixed_shape is None
    read_at, read = fleet.parameters, in_parallel(fleet.standing, slabs)

    def standings(trial: Fleet) -> list[Standing[Floats]]:
        """Only the shape needs the rows, and it settles long before the spread does."""
        nonlocal read_at, read
        leeway = _LEEWAY if np.abs(solver.best.steps).max() > _SHORT_STEP else _LAST_LEEWAY
        if abs(trial.parameters[0] - read_at[0]) > leeway:
            read_at, read = trial.parameters, in_parallel(trial.standing, slabs)
        return [_moved(each, trial.parameters - read_at) for each in read]

    solver = device.over_values(newton.start, tuple(fleet.parameters[:, None]))
    values = [-math.inf] * _IDLE_STEPS
    for _ in range(_MOST_STEPS):
        trial = replace(fleet, parameters=np.ravel(solver.trial))
        here = _log_posterior(slabs, standings(trial), trial, share * PRIOR_WEIGHT)
        solver, point, triangle = device.over_values(_newton_step, solver, here, free_shape)
        found = replace(fleet, parameters=np.ravel(point), covariance=np.empty((4, 4)))
        for (i, j), entry in triangle.items():
            found.covariance[i, j] = found.covariance[j, i] = entry[0]
        runs_off = abs(found.parameters[0] - fleet.parameters[0]) > _FARTHEST_LOG_SHAPE
        values.append(float(solver.best.value[0]))
        runs_off |= values[-1] - values[-_IDLE_STEPS] < _CREEPING
        if runs_off or solver.status == int(SolverStatus.LEVEL):
            return None
        rough = share < 1 and np.abs(solver.best.steps).max() < _ROUGH_STEP
        if rough or solver.status == int(SolverStatus.SOLVED):
            return Solution(found, standings(found))
    if abs(found.parameters[0] - fleet.parameters[0]) > _FARTHEST_LOG_SHAPE / 3:
        return None  # still climbing, up a ridge that leads ever further
    raise ArithmeticError("the fleet's parameters did not settle")


def _newton_step(solver: newton.Newton[Array], here: Jet, free_shape: Array) -> tuple[Any, ...]:
    """A kernel: the solver's next state, its best point and the covariance there."""
    free: list[Array | bool] = [free_shape > 0, True, True, True]
    solver = newton.step(solver, newton.quadratic(solver.trial, here, free), _LONGEST_STEPS)
    return solver, newton.solution(solver.best), newton.covariance(solver.best, free)


def _log_posterior(
    slabs: Sequence[Slab], standings: Sequence[Standing[Floats]], fleet: Fleet, prior_weight: Floats
) -> Jet:
    """The sum over the lots, and the prior. Its entries are plain numbers."""

    def of_slab(k: int) -> Jet:
        each = standings[k], tuple(fleet.parameters)
        lots: Jet = slabs[k].device.over_values(frailty.marginal_log_likelihood, *each)
        return lots.map(np.sum)

    off = fleet.parameters - PRIOR_MEAN
    curves = {(k, k): -weight for k, weight in enumerate(prior_weight)}
    prior = Jet(-prior_weight @ off**2 / 2, dict(enumerate(-prior_weight * off)), curves)
    return sum(in_parallel(of_slab, range(len(slabs))), prior)
