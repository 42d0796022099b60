"""Whether the pooled model suits the fleet: one Weibull curve, and one shape for every lot.

The fleet's curve has the parameters f, the log of a multiple of the Weibull's hazard in each of
`BINS` age bins, and then those that say how the lots' rates vary. Under a Weibull, f is the same
in every bin.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.inference.goodness_of_fit import chi_square_tail
from lotfit.models.flexible import BINS
from lotfit.pipeline.fleet.curve import BinnedCurve, Bins
from lotfit.pipeline.fleet.engine import Fit
from lotfit.pipeline.fleet.weibull import curve_of
from lotfit.runtime.device import Device

# A monitor looks every week, so one look must seldom raise a false alarm.
_ALARM_P = 3e-4
_LEAST_DIVISOR = 1e-300

# The test of the curve.
_FEWEST_FAILURES, _FEWEST_INTERVALS = 10, 3
_TESTED_TERMS = 3
_HEAVY_TAIL_FAILURES = 25.0  # with about so few, the far tail is twice as long as chi-square's
_RANK_TOLERANCE = 1e-9  # a term adds something if the others leave this much of its information
_LEAST_DEPARTURE = 0.03  # of the log hazard, as a root mean square over the failures

# The tests of the shapes.
_FITTING_ROUNDS = 10
_FEWEST_LOT_FAILURES, _LEAST_LOT_INFORMATION = 2, 1e-3  # of a lot that takes part
_LEAST_SPREAD = 0.15  # of the log shape
_MOST_PER_LOT = 9.0  # of chi-square, so that a few odd failures do not condemn the fleet

# Failures that are shared out among bins are not whole, so counts are compared with this slack.
_HALF_A_FAILURE = 0.5


class Verdict(NamedTuple):
    """The result of a test. Its defaults say that the test could not be made."""

    p: float = math.nan
    size: float = math.nan  # of the departure
    clear: bool = False  # whether to warn


@np.errstate(all="ignore")
def one_curve(device: Device, curve: BinnedCurve, free_shape: bool) -> Verdict:
    """The verdict on whether the fleet's shared curve is a Weibull.

    It is the score test for a cubic in the share of the failures that have come by each age. That
    is from the fleet's whole likelihood, so it holds however the lots were censored.
    """
    _, score, information = curve.evaluate(curve.weibull, complete=True)
    failures = sum(each.failures.sum(axis=0) for each in curve.bins)
    units_by_interval, _ = curve.intervals
    few_intervals = len(units_by_interval) < _FEWEST_INTERVALS
    too_coarse = few_intervals and curve.exact.sum() < _HALF_A_FAILURE
    total = np.sum(failures)
    too_few_failures = total < _FEWEST_FAILURES - _HALF_A_FAILURE
    if too_few_failures or too_coarse:
        return Verdict()

    expected = failures - score[:BINS]  # a bin's score is its failures less those expected
    # The share of the failures expected by the middle of each bin, less a half.
    centred_share = (np.cumsum(expected) - expected / 2) / total - 0.5
    others = len(score) - BINS
    fitted = others + (2 if free_shape else 1)  # with the level, and perhaps the shape
    log_ages, _ = curve.layout
    # With a fixed shape the log age is a tested term, and the cube is left out.
    terms = _terms(log_ages, centred_share, others)[: fitted + _TESTED_TERMS]
    # Each term is scaled to information 1, so that one tolerance serves them all.
    terms /= np.sqrt(np.abs(np.diag(terms @ information @ terms.T)) + _LEAST_DIVISOR)[:, None]
    if not np.isfinite(terms @ information @ terms.T + score.sum()).all():
        return Verdict()

    statistic, freedom = _score_statistic(terms, fitted, score, information)
    # Few failures give the statistic a long tail, so a warning goes by a deflated copy of it.
    statistics = statistic / np.array([1, 1 + _HEAVY_TAIL_FAILURES / total])
    p, cautious_p = device.over_values(chi_square_tail, statistics, freedom).tolist()
    size = math.sqrt(statistic / total)  # about the root mean square departure of the log hazard
    return Verdict(p, size, cautious_p < _ALARM_P and size > _LEAST_DEPARTURE)


def _terms(log_age: Floats, share: Floats, others: int) -> Floats:
    """The directions in which the fleet's parameters may move, one in each row.

    They are the `others` after f, and for f: a constant, the log age and a cubic in `share`.
    """
    of_curve = np.pad([share**0, log_age, share, share**2, share**3], ((0, 0), (0, others)))
    return np.vstack([np.eye(BINS + others)[BINS:], of_curve])


def _score_statistic(
    terms: Floats, fitted: int, score: Floats, information: Floats
) -> tuple[float, int]:
    """The score statistic of the terms after the first `fitted`, and its degrees of freedom.

    Each row of `terms` is a direction among the parameters that `score` and `information` are in.
    """
    # Only the part of a tested term that the fitted ones cannot mimic counts.
    with_fitted = terms @ information @ terms[:fitted].T
    regression = with_fitted[fitted:] @ np.linalg.pinv(with_fitted[:fitted])
    tested = terms[fitted:] - regression @ terms[:fitted]
    # Along the eigenvectors the scores are uncorrelated, so each adds its square over its variance.
    variances, axes = np.linalg.eigh(tested @ information @ tested.T)
    used = variances > _RANK_TOLERANCE
    return np.sum((score @ tested.T @ axes)[used] ** 2 / variances[used]), used.sum()


def one_shape(fit: Fit) -> Verdict:
    """The verdict on whether the lots share one Weibull shape.

    They do not if their scores for ln shape, each at the lot's own rate, scatter more than their
    information allows.
    """
    by_slab, curve = [], curve_of(fit)
    for at in (curve.exposure(k, fit.point) for k in range(len(fit.fleet.slabs))):
        # A lot with r failures has the profile log-likelihood r ln shape + rise - r y, where rise
        # is the failures' sum of shape * log age, and exp(y) the failures expected. In ln shape,
        # their derivatives are `rise[1]` and `slope`. `curve` is a variance of shape * log age.
        score = at.failures + at.rise[1] - at.failures * at.slope
        information = at.failures * (1 + at.curve)
        by_slab.append((at.failures, score, information))
    return _scatter_test(*np.concatenate(by_slab, axis=1), free_shape=curve.fixed_shape is None)


@np.errstate(all="ignore")
def one_shape_about_any_curve(curve: BinnedCurve) -> Verdict:
    """The verdict on whether the lots share one shape, about a free hazard in each age bin.

    A lot expects its own rate times the bin's rate times its exposure there. Unlike in `one_shape`
    the common curve need not be a Weibull, so no lot is blamed for what they all do.
    """
    failures_by_lot = [each.failures.sum(axis=1) for each in curve.bins]
    failures_by_bin = sum(each.failures.sum(axis=0) for each in curve.bins)

    def lot_rates(bin_rates: Floats) -> Iterator[tuple[Bins, Floats, Floats]]:
        """Each slab's bins, its lots' failures, and the rates at which they would expect those."""
        for bins, failures in zip(curve.bins, failures_by_lot, strict=True):
            yield bins, failures, failures / np.maximum(bins.exposure @ bin_rates, _LEAST_DIVISOR)

    bin_rates = np.ones(BINS)
    for _ in range(_FITTING_ROUNDS):  # the lots' rates and the bins', in turn
        exposure = sum(rate @ bins.exposure for bins, _, rate in lot_rates(bin_rates))
        bin_rates = failures_by_bin / np.maximum(exposure, _LEAST_DIVISOR)

    # A change of a lot's ln shape tilts its log hazard in proportion to x.
    log_ages, _ = curve.layout
    x = curve.grid.shape * log_ages
    by_slab = []
    for bins, failures, rate in lot_rates(bin_rates):
        # The sums of x and x^2 over each lot's expected failures. The score is the observed sum of
        # x less that, and the information the sum of squares about the mean.
        expected_x, expected_xx = (rate * (bins.exposure @ (bin_rates * x**k)) for k in (1, 2))
        score = bins.failures @ x - expected_x
        information = expected_xx - expected_x**2 / np.fmax(failures, 1)
        by_slab.append((failures, score, information))
    return _scatter_test(*np.concatenate(by_slab, axis=1), free_shape=True)


def _scatter_test(
    failures: Floats, score: Floats, information: Floats, *, free_shape: bool
) -> Verdict:
    """The verdict of a chi-square test that the lots' scores for ln shape all have mean 0.

    Its size is the standard deviation of ln shape among the lots.
    """
    enough_failures = failures > _FEWEST_LOT_FAILURES - _HALF_A_FAILURE
    used = enough_failures & (information > _LEAST_LOT_INFORMATION)
    freedom = int(used.sum())
    if free_shape:  # the common shape was fitted to these lots
        freedom -= 1
    if freedom < 1:
        return Verdict()
    squares = score[used] ** 2 / information[used]
    # Few failures give a score heavy tails, so this is a chi-square with fewer degrees of freedom.
    variance_of_square = np.mean(2 + 6 / failures[used])
    # Wilson and Hilferty: the mean square's cube root has this variance, and a mean of 1 less it.
    variance_of_root = variance_of_square / (9 * freedom)

    def upper_tail(statistic: float) -> float:
        """The p-value, from the cube root of the mean square, which is nearly normal."""
        cube_root = (statistic / freedom) ** (1 / 3)
        return NormalDist().cdf(-(cube_root - 1 + variance_of_root) / math.sqrt(variance_of_root))

    # If ln shape varies among the lots, each square has the mean 1 + information * spread^2.
    spread = math.sqrt(max(squares.sum() - freedom, 0) / information[used].sum())
    # A warning goes by capped squares, so that no lot with a few odd failures can raise it alone.
    capped = np.minimum(squares, np.maximum(_MOST_PER_LOT, failures[used] / 2)).sum()
    p = upper_tail(squares.sum())
    return Verdict(p, spread, upper_tail(capped) < _ALARM_P and spread > _LEAST_SPREAD)
