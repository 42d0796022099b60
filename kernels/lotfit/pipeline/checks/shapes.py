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
_LONGEST_STEP = 1.0  # in ln shape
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
        """The joint test of two nested ones: each field is the sum of theirs."""
        return Ratio(*map(np.add, self, other))

    def p(self, device: Device, corrected: bool) -> Floats:
        """Each family's p-value, from chi-square.

        If `corrected`, the statistic is first scaled so that its expected value is its degrees of
        freedom. That is Bartlett's correction for small samples.
        """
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
    """Each family's likelihood-ratio tests of one shape, and of tied scales, among its samples.

    `samples` are compact, and `family` gives each one's family, numbered from 0. `narrower` has
    each family's log-likelihood, shape and number of scale parameters under a model that ties its
    samples' scales together. That is tested against one shape with a scale for each sample, and
    that in turn against a shape and a scale for each.
    """
    narrower_value, narrower_shape, parameters = narrower
    size = len(narrower_value)
    failures = samples.total(samples.filled("count") * is_failure(samples.status))

    def each_family(values: Floats | None, which: Ints) -> Floats:
        """Each family's sum of the `values` of the samples `which`; with None, their count."""
        return np.asarray(np.bincount(family[which], values, size), float)

    # A sample without failures has a likelihood that rises to 1 with its scale, at any shape.
    failing = np.flatnonzero(failures > 0)
    with_one_shape, shape = _one_shape(
        device, samples[failing], family[failing], candidate, narrower_shape
    )
    total = each_family(failures[failing], failing)
    idle = _are_idle(samples, family, narrower_shape, failures == 0, total)
    groups = each_family(None, np.flatnonzero(~idle))
    # Bartlett's factor as in a normal linear model, with failures for observations, and at most 4.
    # The power below applies it only if the shape is free.
    inflation = total / np.maximum(
        total - (groups + parameters + 2 * candidate.free) / 2, total / 4
    )
    freedom = groups - parameters
    scales = Ratio(
        np.maximum(2 * (with_one_shape - narrower_value), 0),
        freedom,
        freedom * inflation**candidate.free,
    )
    if not candidate.free:
        return Tests(Ratio(*np.zeros((3, size))), scales, shape, np.zeros(size))

    # Only the samples that have a shape of their own can differ in it.
    own = by_line(device, samples[failing], candidate).estimate
    solved = failing[own.status == _SOLVED]
    # Both sides of the ratio must cover the same samples, so fit the one shape to these alone.
    if 0 < len(solved) < len(failing):
        start = np.where(np.isnan(shape), narrower_shape, shape)
        with_one_shape, _ = _one_shape(device, samples[solved], family[solved], candidate, start)
    apart, groups = (
        each_family(own.log_likelihood[own.status == _SOLVED], solved),
        each_family(None, solved),
    )
    # The mean share by which small samples raise the statistic above its degrees of freedom.
    excess = each_family(_BARTLETT / np.maximum(failures[solved] - 1, 1), solved) / np.maximum(
        groups, 1
    )
    statistic, freedom = np.maximum(2 * (apart - with_one_shape), 0), np.maximum(groups - 1, 0)
    one_shape = Ratio(np.where(freedom > 0, statistic, 0.0), freedom, freedom * (1 + excess))
    return Tests(one_shape, scales, shape, groups)


@np.errstate(all="ignore")
def _are_idle(
    samples: Ragged, family: Ints, shape: Floats, unfailed: Mask, failures: Floats
) -> Mask:
    """The unfailed samples that were hardly at risk: they would only add degrees of freedom.

    Those dropped must be negligible together, since any of them would count had it failed.

    `family` and `unfailed` have an entry for each sample; `shape` and `failures` for each family.
    """
    latest, owner = np.zeros(len(shape)), np.repeat(family, samples.sizes)
    counts = samples.filled("count")
    ages = np.where(counts > 0, samples.time, 0.0)
    np.maximum.at(latest, owner, ages)
    # Under one Weibull, a family's failures fall to its samples in proportion to their sums of
    # age^shape. Ages are taken over the family's latest, so that the power cannot overflow.
    exposure = samples.total(counts * (ages / latest[owner]) ** shape[owner])
    expected = exposure * (failures / np.bincount(family, exposure, len(shape)))[family]
    slight = unfailed & (expected < _NEGLIGIBLE)
    together = np.bincount(family, np.where(slight, expected, 0), len(shape))
    return np.asarray(slight & ((together < _NEGLIGIBLE)[family] | (expected == 0)))


def _one_shape(
    device: Device, samples: Ragged, family: Ints, candidate: Candidate, start: Floats
) -> tuple[Floats, Floats]:
    """Each family's highest log-likelihood with a scale for each sample, and the shape there.

    Newton's method runs on ln shape, from each family's shape in `start`. In each round every
    sample is fitted at its family's trial shape. Both results are NaN where no maximum is found.
    """
    # With its family as its `index`, each sample picks that family's entry of a fixed shape.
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
        # Each family's log-likelihood and its two derivatives in ln shape: sums over its samples.
        height, slope, curvature = (
            np.asarray(
                np.bincount(some.index, np.where(known, each, np.where(certain, 0, np.nan)), size)
            )
            for each in (estimate.log_likelihood, *profile)
        )
        # Newton's step. A fixed shape takes none, and so ends at once, unless its height is NaN.
        with np.errstate(divide="ignore", invalid="ignore"):
            step = (
                np.where(curvature < 0, -slope / curvature, np.inf)
                if candidate.free
                else 0 * height
            )
        ends = going & (np.abs(step) < _TOLERANCE)
        # The top of the parabola, a step away.
        value[ends] = height[ends] + slope[ends] * step[ends] / 2
        shape[ends] = np.exp(search.x[ends] + step[ends])
        if (going := going & ~ends & np.isfinite(height)).any():
            place(
                search,
                going,
                device.over_values(
                    roots.advance, *pick((search, slope, curvature), going), _LONGEST_STEP
                ),
            )
    return value, shape
