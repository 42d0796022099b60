"""Fit the fleet: ln shape, the typical log rate, ln spread, and the log odds of an outlier."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.models import frailty as pooling
from lotfit.models.frailty import Evidence, Exposure
from lotfit.pipeline.kinds import over_kinds, simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.buckets import is_small
from lotfit.runtime.device import Device
from lotfit.runtime.workers import in_parallel
from lotfit.spec.arrays import Floats

# Weak normal priors on the last two parameters. They matter in a small fleet, and they keep the
# spread of identical lots off 0, where each lot's bounds would have no width.
_PRIOR_MEAN = np.array([0, 0, math.log(0.5), math.log(0.03)])
_PRIOR_WEIGHT = np.array([0, 0, 1.0, 1.0])
_LONGEST_STEP = np.array([1.0, 8.0, 1.0, 2.0])
_SAMPLE = 2000
# How far ln shape may move before the rows are read again: at first, and for the last steps.
_LEEWAY, _LAST_LEEWAY = 1e-4, 1e-8


@dataclass(frozen=True)
class Slab:
    device: Device
    lots: Ragged
    results: ResultBuilder

    @property
    def failures(self) -> Floats:
        return self.results.failures[self.lots.index].astype(np.float64)

    def exposure(self, shape: float) -> Exposure[Floats]:
        if self.lots.kinds.any() or is_small(self.lots.sizes):
            found = over_kinds(self.device, pooling.exposure, self.lots, shape)
        else:  # the rows are read several times, which repays the finer widths
            found = self.device.over_rows(pooling.exposure, simple(self.lots), shape)
        return cast("Exposure[Floats]", found)


class Standing(NamedTuple):
    """Each lot at given parameters. Slopes are in ln shape."""

    y: Floats  # ln of the failures expected at the typical rate
    slope: Floats
    curve: Floats  # beyond `slope` itself
    failure_rise: Floats  # the sum of shape (ln t - centre) over its failures

    def moved(self, by: Floats) -> "Standing":
        """After a change of the parameters, by Taylor series. The shape's must be tiny."""
        turn, bend = by[0], self.slope + self.curve
        return Standing(
            self.y + by[1] + turn * (self.slope + turn * bend / 2),
            self.slope + turn * bend,
            self.curve * math.exp(2 * turn),
            self.failure_rise * math.exp(turn),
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

    def standing(self, slab: Slab) -> Standing:
        at = slab.exposure(self.shape)
        rise = self.shape * (at.log_last - self.centre)
        y = self.parameters[1] + rise + at.log_value
        rest = (rise + at.slope, at.curve, self.shape * at.failure_logs + slab.failures * rise)
        return Standing(np.fmax(y, -1e6), *map(np.nan_to_num, rest))


class Solution(NamedTuple):
    fleet: Fleet
    standings: list[Standing]


def fit_fleet(
    slabs: Sequence[Slab], first: Sequence[Exposure[Floats]], shape: float | None
) -> Solution | None:
    """None if there is no maximum. `first` holds the exposures at shape 1."""
    failures = np.concatenate([slab.failures for slab in slabs])
    last, logs = (
        np.concatenate([getattr(e, name) for e in first]) for name in ("log_last", "failure_logs")
    )
    latest = np.nanmax(last)
    lag = -np.nansum(logs + failures * (last - latest)) / failures.sum()
    if shape is None and lag <= 0:
        return None
    start = _PRIOR_MEAN + np.array([math.log(shape or 1.5 / lag), 0, 0, 0])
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
    """Newton's method, with short steps, and halving those that lose height.

    Slabs that are only a `share` of the fleet get as much of the prior, and a rough answer.
    """
    roughly = share < 1
    free = slice(0 if fleet.fixed_shape is None else 1, 4)
    best, step, first_shape = -math.inf, np.zeros(4), fleet.parameters[0]
    # Only the shape needs the rows, and it settles long before the spread does.
    read_at, read, leeway = fleet.parameters, in_parallel(fleet.standing, slabs), _LEEWAY
    for _ in range(200):
        trial = replace(fleet, parameters=fleet.parameters + step)
        if abs(trial.parameters[0] - read_at[0]) > leeway:
            read_at, read = trial.parameters, in_parallel(trial.standing, slabs)
        standings = [each.moved(trial.parameters - read_at) for each in read]
        value, gradient, hessian = _survey(slabs, standings, trial, share * _PRIOR_WEIGHT)
        if not (value >= best - 1e-9 - 1e-13 * abs(best) and np.isfinite(hessian).all()):
            if leeway == _LAST_LEEWAY:
                step = step / 2
            else:  # the height to beat may be an error of the series: measure it from the rows
                leeway, best, step = _LAST_LEEWAY, -math.inf, np.zeros(4)
            continue
        fleet, best = trial, value
        covariance, concave = _inverse(hessian, free)
        step = covariance @ gradient
        if concave and (
            np.abs(step).max() < 1e-2 if roughly else _settled(step, covariance, value)
        ):
            if roughly or leeway == _LAST_LEEWAY:
                return Solution(replace(fleet, covariance=covariance), standings)
            leeway, best = _LAST_LEEWAY, -math.inf
        if abs(fleet.parameters[0] - first_shape) > 12:
            return None
        step /= max(1, np.max(np.abs(step) / _LONGEST_STEP))
    raise ArithmeticError("the fleet's parameters did not settle")


def _inverse(hessian: Floats, free: slice) -> tuple[Floats, bool]:
    """The covariance, made positive if need be, and whether it was so already."""
    # Scaled first, since the parameters' information may differ by many orders.
    unit = 1 / np.sqrt(np.abs(np.diag(hessian)[free]) + 1e-12)
    units = np.outer(unit, unit)
    sizes, axes = np.linalg.eigh(-hessian[free, free] * units)
    covariance = np.zeros((4, 4))
    covariance[free, free] = (axes / np.maximum(np.abs(sizes), 1e-12)) @ axes.T * units
    return covariance, bool(sizes.min() > 0)


def _settled(step: Floats, covariance: Floats, value: float) -> bool:
    """Whether each step is tiny, or else lost in rounding and well below its standard error."""
    variances = np.diag(covariance)
    rounding = np.minimum(3e-15 * abs(value) * variances.max(), 0.1 * np.sqrt(variances))
    tiny = np.clip(1e-3 * np.sqrt(variances), 1e-13, 1e-9)
    return bool(np.all(np.abs(step) <= np.maximum(tiny, rounding)))


def _survey(
    slabs: Sequence[Slab], standings: Sequence[Standing], fleet: Fleet, prior_weight: Floats
) -> tuple[float, Floats, Floats]:
    """The log posterior, its gradient and its Hessian."""
    log_shape, level, *rest = fleet.parameters

    def survey(place: int) -> tuple[float, Floats, Floats]:
        slab, at, r = slabs[place], standings[place], slabs[place].failures
        e: Evidence[Floats] = slab.device.over_values(pooling.evidence, at.y, r, *rest)
        rise, k = at.failure_rise, at.slope
        upper: list[list[Floats | int]] = [
            [rise + e.y * (k + at.curve) + e.yy * k * k, e.yy * k, e.ys * k, e.yo * k],
            [0, e.yy, e.ys, e.yo],
            [0, 0, e.ss, e.so],
            [0, 0, 0, e.oo],
        ]
        hessian = np.array([[np.sum(entry) for entry in row] for row in upper])
        gradient = np.sum([r + rise + e.y * k, r + e.y, e.s, e.o], axis=1)
        value = np.sum(r * (log_shape + level) + rise + e.value)
        return float(value), gradient, hessian + np.triu(hessian, 1).T

    values, gradients, hessians = zip(*in_parallel(survey, range(len(slabs))), strict=True)
    off = fleet.parameters - _PRIOR_MEAN
    value = sum(values) - prior_weight @ off**2 / 2
    return (value, sum(gradients) - prior_weight * off, sum(hessians) - np.diag(prior_weight))
