"""Whether samples share a shape, and a scale: lots that are compared, or stress levels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.rows import is_failure
from lotfit.inference.likelihood_ratio import chi_square_tail, shape_profile
from lotfit.numerics import roots
from lotfit.pipeline.candidates import Candidate
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.kinds import over_kinds
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place

_MOST_ROUNDS, _TOLERANCE = 40, 1e-6  # on ln shape; the last step is added unseen
_SOLVED = int(SolverStatus.SOLVED)
# With r failures, a sample's share of the statistic for one shape is about 1 + this / (r - 1). That
# is exact to 4% for a test that ends at a failure under heavy censoring, and otherwise too much.
_BARTLETT = 2.2
_NEGLIGIBLE = 0.02  # expected failures


class Ratio(NamedTuple):
    """A likelihood-ratio test for each family of samples."""

    statistic: Floats
    freedom: Floats
    expected: Floats  # of the statistic if the samples are alike: more than `freedom` in small ones

    def __add__(self, other: "Ratio") -> "Ratio":  # type: ignore[override]
        return Ratio(*map(np.add, self, other))

    def p(self, device: Device, corrected: bool) -> Floats:
        factor = self.freedom / np.maximum(self.expected, 1) if corrected else 1.0
        return np.asarray(
            device.over_values(chi_square_tail, self.statistic * factor, self.freedom)
        )


class Tests(NamedTuple):
    one_shape: Ratio
    scales: Ratio  # of a scale for each sample, given one shape, against the narrower model
    shape: Floats  # that one shape
    shaped: Floats  # how many samples have a shape of their own


def homogeneity(
    device: Device,
    samples: Ragged,
    family: Ints,
    candidate: Candidate,
    narrower: tuple[Floats, Floats, Floats],
) -> Tests:
    """For compact samples, each in a family numbered from 0.

    `narrower` has each family's log-likelihood, shape and number of scale parameters under a model
    that ties its samples' scales together.
    """
    (value, shape, parameters), size = narrower, len(narrower[0])
    failures = samples.total(samples.filled("count") * is_failure(samples.status))

    def each_family(values: Floats | None, which: Ints) -> Floats:
        return np.asarray(np.bincount(family[which], values, size), float)

    # A sample without failures has a likelihood that rises to 1 with its scale, at any shape.
    failing = np.flatnonzero(failures > 0)
    tied, shape = _one_shape(device, samples[failing], family[failing], candidate, shape)
    total = each_family(failures[failing], failing)
    idle = _are_idle(samples, family, narrower[1], failures == 0, total)
    groups = each_family(None, np.flatnonzero(~idle))
    inflation = total / np.maximum(
        total - (groups + parameters + 2 * candidate.free) / 2, total / 4
    )
    freedom = groups - parameters
    scales = Ratio(np.maximum(2 * (tied - value), 0), freedom, freedom * inflation**candidate.free)
    if not candidate.free:
        return Tests(Ratio(*np.zeros((3, size))), scales, shape, np.zeros(size))

    # Only the samples that have a shape of their own can differ in it.
    own = by_line(device, samples[failing], candidate).estimate
    solved = failing[own.status == _SOLVED]
    if 0 < len(solved) < len(failing):
        start = np.where(np.isnan(shape), narrower[1], shape)
        tied = _one_shape(device, samples[solved], family[solved], candidate, start)[0]
    apart, groups = (
        each_family(own.log_likelihood[own.status == _SOLVED], solved),
        each_family(None, solved),
    )
    excess = each_family(_BARTLETT / np.maximum(failures[solved] - 1, 1), solved) / np.maximum(
        groups, 1
    )
    statistic, freedom = np.maximum(2 * (apart - tied), 0), np.maximum(groups - 1, 0)
    one_shape = Ratio(np.where(freedom > 0, statistic, 0.0), freedom, freedom * (1 + excess))
    return Tests(one_shape, scales, shape, groups)


@np.errstate(all="ignore")
def _are_idle(
    samples: Ragged, family: Ints, shape: Floats, unfailed: Mask, failures: Floats
) -> Mask:
    """The unfailed samples that were hardly at risk: they would only add degrees of freedom.

    Those dropped must be negligible together, since any of them would count had it failed.
    """
    latest, owner = np.zeros(len(shape)), np.repeat(family, samples.sizes)
    counts = samples.filled("count")
    ages = np.where(counts > 0, samples.time, 0.0)
    np.maximum.at(latest, owner, ages)
    exposure = samples.total(counts * (ages / latest[owner]) ** shape[owner])
    expected = exposure * (failures / np.bincount(family, exposure, len(shape)))[family]
    slight = unfailed & (expected < _NEGLIGIBLE)
    together = np.bincount(family, np.where(slight, expected, 0), len(shape))
    return np.asarray(slight & ((together < _NEGLIGIBLE)[family] | (expected == 0)))


def _one_shape(
    device: Device, samples: Ragged, family: Ints, candidate: Candidate, start: Floats
) -> tuple[Floats, Floats]:
    """Each family's highest log-likelihood with a scale for each sample, and the shape there."""
    size, samples = len(start), replace(samples, index=family)
    search: roots.Search[Floats] = device.over_values(roots.begin, np.log(start))
    going, (value, shape) = np.ones(size, bool), np.full((2, size), np.nan)
    for _ in range(_MOST_ROUNDS):
        if not len(some := samples[going[family]]):
            break
        estimate = by_line(device, some, candidate._replace(shape=np.exp(search.x))).estimate
        profile = over_kinds(device, shape_profile, some, estimate, model=candidate.model)
        # Where every unit had failed when first seen, the likelihood rises to 1 as the scale falls.
        certain = estimate.status == int(SolverStatus.NO_SURVIVAL)
        known = np.isin(estimate.status, (_SOLVED, SolverStatus.SCALE_OUT_OF_RANGE))
        height, slope, curvature = (
            np.asarray(
                np.bincount(some.index, np.where(known, each, np.where(certain, 0, np.nan)), size)
            )
            for each in (estimate.log_likelihood, *profile)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            step = (
                np.where(curvature < 0, -slope / curvature, np.inf)
                if candidate.free
                else 0 * height
            )
        ends = going & (np.abs(step) < _TOLERANCE)
        value[ends] = height[ends] + slope[ends] * step[ends] / 2
        shape[ends] = np.exp(search.x[ends] + step[ends])
        if (going := going & ~ends & np.isfinite(height)).any():
            place(
                search,
                going,
                device.over_values(roots.advance, *pick((search, slope, curvature), going), 1.0),
            )
    return value, shape
