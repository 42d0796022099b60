"""The likelihood of a Lexis table, with the lots' effects eliminated.

A *point* holds the age effects and then the period effects. A lot's hazard ratio z = exp(u) has a
gamma prior with mean 1 and variance 1 / precision. Given the point, a lot with d failures, where a
ratio of 1 would expect mu, has its maximum at

    z = (d + precision) / (mu + precision)

which is also its posterior mean. The lots' block of the information is diagonal, so the information
in the point alone is the Schur complement, a sum over the lots.
"""

from typing import Any, NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.pipeline.fleet.lexis.table import Intervals, Table

_MOST_STEPS, _STEP_TOLERANCE = 50, 1e-10  # of Newton's method for u, where there are intervals
_HAZARD_RANGE = (1e-200, 500.0)  # within an interval, so that its chance has a finite logarithm


class Expansion(NamedTuple):
    """The log-likelihood about a point, to second order, and the lots' effects there."""

    point: Floats
    value: float
    score: Floats
    information: Floats
    precision: float
    ratios: Floats  # z
    lot_information: Floats  # in u, which is also the shape of z's gamma posterior
    lot_slopes: Floats  # (lots, effects): how u follows the point
    expected: Floats  # (lots, effects): each lot's failures in each bin, and in each period
    by_cell: Floats  # (bins, periods): all the lots' expected failures


def expand(table: Table, point: Floats, precision: float) -> Expansion:
    """The expansion of the table's log-likelihood about this point."""
    lots, bins, _ = table.exposure.shape
    by_age, by_period = np.exp(point[:bins]), np.exp(point[bins:])
    rates = np.outer(by_age, by_period)
    lot_by_age = (table.exposure.reshape(lots * bins, -1) @ by_period).reshape(lots, bins) * by_age
    typical = lot_by_age.sum(axis=1)  # mu
    ratios = (table.failures + precision) / (typical + precision)
    within = None if table.intervals is None else _Within(table.intervals, rates, lots)
    if within is not None:
        ratios = within.best_ratios(table.by_lot + precision, typical + precision, ratios)
    expected = np.hstack([lot_by_age, (by_age @ table.exposure) * by_period]) * ratios[:, None]
    by_cell = (ratios @ table.exposure.reshape(lots, -1)).reshape(rates.shape) * rates

    log_ratios = np.log(ratios)
    value = table.by_effect @ point + table.by_lot @ log_ratios - ratios @ typical
    value += precision * np.sum(log_ratios - ratios + 1)
    score = table.by_effect - _margins(by_cell)
    information = _spread_over_effects(by_cell)
    mixed, lot_information = expected, ratios * (typical + precision)
    if within is not None:
        more = within.terms(ratios)
        value, score = value + more.value, score + more.score
        information, mixed = information + more.information, mixed + more.mixed
        lot_information = lot_information + more.lot_information
    lot_slopes = -mixed / lot_information[:, None]
    return Expansion(
        point=point,
        value=float(value),
        score=score,
        information=information + mixed.T @ lot_slopes,
        precision=precision,
        ratios=ratios,
        lot_information=lot_information,
        lot_slopes=lot_slopes,
        expected=expected,
        by_cell=by_cell,
    )


def _margins(by_cell: Floats) -> Floats:
    """The totals in each bin, and then in each period."""
    return np.append(by_cell.sum(axis=1), by_cell.sum(axis=0))


def _spread_over_effects(by_cell: Floats) -> Floats:
    """X' diag(by_cell) X, where each cell's row of X marks its bin and its period."""
    bins = len(by_cell)
    matrix = np.diag(_margins(by_cell))
    matrix[:bins, bins:], matrix[bins:, :bins] = by_cell, by_cell.T
    return matrix


class _Terms(NamedTuple):
    """What the intervals add. `mixed` is the information in u and the point, for each lot."""

    value: float
    score: Floats
    information: Floats
    mixed: Floats
    lot_information: Floats


class _Within:
    """The failures within intervals. Each adds ln(1 - exp(-D)), for the hazard D in its own."""

    def __init__(self, intervals: Intervals, rates: Floats, lots: int) -> None:
        self._intervals, self._rates, self._lots = intervals, rates, lots
        self._typical = np.maximum(intervals.crossings @ rates.ravel(), _HAZARD_RANGE[0])

    def best_ratios(self, failures: Floats, expected: Floats, start: Floats) -> Floats:
        """Each lot's z at the maximum. Its other terms are `failures` ln z - `expected` z."""
        ratios = start
        for _ in range(_MOST_STEPS):
            _, first, second = self._derivatives(ratios)
            score = failures - expected * ratios + self._by_lot(first)
            step = np.clip(score / (expected * ratios - self._by_lot(second)), -1, 1)
            ratios = ratios * np.exp(step)
            if not np.abs(step).max() > _STEP_TOLERANCE:
                break
        return ratios

    def terms(self, ratios: Floats) -> _Terms:
        """The intervals' log-likelihood and its derivatives, at these ratios."""
        from scipy import sparse

        values, first, second = self._derivatives(ratios)
        (bins, periods), (lot, _, crossings) = self._rates.shape, self._intervals
        # Each cell's share of an interval's hazard. Summed by bin and by period, those shares are
        # the slopes of ln D in the point.
        shares = (
            crossings.multiply(self._rates.ravel()).multiply(1 / self._typical[:, None]).tocsr()
        )
        of_bin, of_period = np.repeat(np.eye(bins), periods, 0), np.tile(np.eye(periods), (bins, 1))
        slopes = shares @ sparse.csr_array(np.hstack([of_bin, of_period]))
        by_cell = (first @ shares).reshape(bins, periods)
        # The Hessian of ln D is X' diag(shares) X, less the outer product of its slopes.
        outer = (slopes.T @ slopes.multiply((first - second)[:, None])).toarray()
        to_lots = sparse.csr_array((second, (lot, np.arange(len(lot)))), (self._lots, len(lot)))
        return _Terms(
            value=float(values.sum()),
            score=_margins(by_cell),
            information=outer - _spread_over_effects(by_cell),
            mixed=-(to_lots @ slopes).toarray(),
            lot_information=-self._by_lot(second),
        )

    def _derivatives(self, ratios: Floats) -> tuple[Floats, Floats, Floats]:
        """Each interval's log-likelihood, and its first two derivatives in ln D."""
        lot, units, _ = self._intervals
        hazard = np.clip(ratios[lot] * self._typical, *_HAZARD_RANGE)
        first = hazard / np.expm1(hazard)
        second = first * (1 - hazard - first)
        return units * np.log(-np.expm1(-hazard)), units * first, units * second

    def _by_lot(self, values: Any) -> Floats:
        return np.bincount(self._intervals.lot, values, self._lots).astype(float)
