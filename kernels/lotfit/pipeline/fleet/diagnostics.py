"""Whether the pooled model suits the fleet: one Weibull curve, and one shape for every lot."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.inference.goodness_of_fit import chi_square_tail
from lotfit.models.flexible import BINS
from lotfit.models.frailty import Standing
from lotfit.pipeline.fleet.curve import Bins, FleetCurve
from lotfit.runtime.device import Device

# A monitor looks every week, so one look must seldom raise a false alarm.
_CLEAR = 3e-4
_FEWEST_FAILURES, _FEWEST_INTERVALS = 10, 3
_HEAVY_TAIL = 25.0  # with about so few failures, the far tail is twice as long as chi-square's
_DISTINCT = 1e-9  # a term adds something if the others leave this much of its information
_LEAST_DEPARTURE = 0.03  # of the log hazard, as a root mean square over the failures
_FITTING_ROUNDS = 10
_LEAST_SPREAD = 0.15  # of the log shape
_MOST_PER_LOT = 9.0  # of chi-square, so that a few odd failures do not condemn the fleet


class Verdict(NamedTuple):
    p: float = math.nan
    size: float = math.nan  # of the departure
    clear: bool = False  # whether to warn


@np.errstate(all="ignore")
def one_curve(device: Device, curve: FleetCurve, free_shape: bool) -> Verdict:
    """The score test for a cubic in the share of the failures that have come by each age.

    It is that of the fleet's whole likelihood, so it holds however the lots were censored.
    """
    _, score, information = curve.evaluate(curve.weibull, complete=True)
    failures = sum(each.failures.sum(axis=0) for each in curve.bins)
    coarse = len(curve.intervals[0]) < _FEWEST_INTERVALS and curve.exact.sum() < 0.5
    if (total := np.sum(failures)) < _FEWEST_FAILURES - 0.5 or coarse:
        return Verdict()
    expected = failures - score[:BINS]
    share = (np.cumsum(expected) - expected / 2) / total - 0.5
    terms = np.pad([share**0, curve.layout[0], share, share**2, share**3], ((0, 0), (0, 2)))
    terms = np.vstack([np.eye(BINS + 2)[BINS:], terms])
    fitted = 3 + free_shape
    terms = terms[: fitted + 3]
    terms /= np.sqrt(np.abs(np.diag(terms @ information @ terms.T)) + 1e-300)[:, None]
    if not np.isfinite(terms @ information @ terms.T + score.sum()).all():
        return Verdict()
    across = terms @ information @ terms[:fitted].T
    rest = terms[fitted:] - across[fitted:] @ np.linalg.pinv(across[:fitted]) @ terms[:fitted]
    variances, axes = np.linalg.eigh(rest @ information @ rest.T)
    used = variances > _DISTINCT
    statistic = np.sum((score @ rest.T @ axes)[used] ** 2 / variances[used])
    statistics = statistic / np.array([1, 1 + _HEAVY_TAIL / total])
    p, cautious = device.over_values(chi_square_tail, statistics, used.sum()).tolist()
    size = math.sqrt(statistic / total)
    return Verdict(p, size, cautious < _CLEAR and size > _LEAST_DEPARTURE)


def one_shape(standings: Sequence[Standing[Floats]], free_shape: bool) -> Verdict:
    """Whether the lots' scores for the shape scatter more than their information allows."""
    each = [
        (
            at.failures,
            at.failures + at.rise[1] - at.failures * at.slope,
            at.failures * (1 + at.curve),
        )
        for at in standings
    ]
    return _scatter(*np.concatenate(each, axis=1), free_shape=free_shape)


@np.errstate(all="ignore")
def one_shape_about_any_curve(curve: FleetCurve) -> Verdict:
    """The same with a free hazard in each bin, so that no lot is blamed for what they all do."""
    by_lot = [each.failures.sum(axis=1) for each in curve.bins]
    by_bin, m = sum(each.failures.sum(axis=0) for each in curve.bins), np.ones(BINS)

    def rates() -> Iterator[tuple[Bins, Floats, Floats]]:
        for bins, failures in zip(curve.bins, by_lot, strict=True):
            yield bins, failures, failures / np.maximum(bins.exposure @ m, 1e-300)

    for _ in range(_FITTING_ROUNDS):  # the lots' rates and the bins', in turn
        m = by_bin / np.maximum(sum(rate @ bins.exposure for bins, _, rate in rates()), 1e-300)
    x, each = curve.grid.shape * curve.layout[0], []
    for bins, failures, rate in rates():
        first, second = (rate * (bins.exposure @ (m * x**k)) for k in (1, 2))
        each.append((failures, bins.failures @ x - first, second - first**2 / np.fmax(failures, 1)))
    return _scatter(*np.concatenate(each, axis=1), free_shape=True)


def _scatter(failures: Floats, score: Floats, information: Floats, *, free_shape: bool) -> Verdict:
    used = (failures > 1.5) & (information > 1e-3)
    if (freedom := int(used.sum()) - free_shape) < 1:
        return Verdict()
    squares = score[used] ** 2 / information[used]
    # Few failures give a score heavy tails, so this is a chi-square with fewer degrees of freedom.
    cube = np.mean(2 + 6 / failures[used]) / (9 * freedom)

    def tail(statistic: float) -> float:
        return NormalDist().cdf(-((statistic / freedom) ** (1 / 3) - 1 + cube) / math.sqrt(cube))

    spread = math.sqrt(max(squares.sum() - freedom, 0) / information[used].sum())
    capped = np.minimum(squares, np.maximum(_MOST_PER_LOT, failures[used] / 2)).sum()
    return Verdict(tail(squares.sum()), spread, tail(capped) < _CLEAR and spread > _LEAST_SPREAD)
