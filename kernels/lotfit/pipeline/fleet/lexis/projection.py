"""Carry the posterior forward: the failures to expect of the units that run or are to be shipped.

Neither the draws nor the lots meet each other one by one. Units are sorted into a few *classes* by
age. Each class has a central cumulative hazard over the horizon, and the failures that it expects
are tabulated for every *shift*: a log multiple of that hazard. A lot is a shift, and so is a draw.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lotfit.data.histories import Histories
from lotfit.declarations.arrays import Floats, Ints
from lotfit.inference.renewal import HAZARD_TIMES, RENEWAL_TIMES, renewal_moments
from lotfit.pipeline.fleet.lexis.grid import BINS, PERIODS, STEPS
from lotfit.pipeline.fleet.lexis.posterior import Draws, Posterior
from lotfit.pipeline.fleet.lexis.reporting import Reporting
from lotfit.runtime.device import Device

_MOST_CLASSES = 64
# A lot's shift and a draw's each lie on the first of these grids, and their sum on the second.
_SHIFT_STEP, _FURTHEST_SHIFT = 0.25, 9.0
_SHIFTS = np.arange(-_FURTHEST_SHIFT, _FURTHEST_SHIFT + _SHIFT_STEP / 2, _SHIFT_STEP)
_SUMS = _SHIFT_STEP * np.arange(1 - len(_SHIFTS), len(_SHIFTS))
_PARTS_OF_A_STEP = 8  # within which failures are taken to come evenly
_DRAWS_AT_ONCE = 250  # whose arrays stay in the cache
_LARGEST_EFFECT = 200.0  # on the log scale, so that products of a few stay finite
_TINY = 1e-300


class Moments(NamedTuple):
    """Of a number of failures, by chance alone."""

    mean: Floats
    variance: Floats


class Classes(NamedTuple):
    """The units that may fail within the horizon, by their ages today."""

    ages: Floats  # negative for units yet to be shipped
    units: Floats  # (lots, classes). A unit between two ages is shared between them

    @classmethod
    def of(cls, fleet: Histories, as_of: float, horizon: float, warranty: float) -> "Classes":
        today = as_of - fleet.start
        rows = fleet.running & (today < warranty - fleet.tolerance) & (today > -horizon)
        today, lot, count = today[rows], fleet.lot[rows], fleet.count[rows]
        ages = np.unique(today)
        if len(ages) > _MOST_CLASSES:
            # Half follow the data and half are even. Two stand where the failures bend sharply.
            shares = np.linspace(0, 1, _MOST_CLASSES // 2 - 1)
            bends = np.clip([0, warranty - horizon], ages[0], ages[-1])
            even = ages[0] + shares * (ages[-1] - ages[0])
            ages = np.unique([*np.quantile(ages, shares, method="nearest"), *even, *bends])
        ages = ages if len(ages) else np.zeros(1)
        below, beyond = _between(np.interp(today, ages, np.arange(len(ages))), len(ages))
        cells, size = lot * len(ages) + below, fleet.lots * len(ages)
        units = np.bincount(cells, count * (1 - beyond), size + 1)
        units = units + np.bincount(cells + 1, count * beyond, size + 1)
        return cls(ages, units[:-1].reshape(fleet.lots, -1).astype(float))


class FleetDraws(NamedTuple):
    """What each draw expects of the whole fleet."""

    cumulative: Floats  # (draws, edges): the failures counted by each of the times asked for
    variance: Floats  # of the count at the last of them, by chance alone
    unreported: Floats  # failures that have happened, and are not yet known


@dataclass(frozen=True)
class Projection:
    posterior: Posterior
    reporting: Reporting
    draws: Draws
    classes: Classes
    warranty: float
    repair: str
    device: Device

    def fleet(self, edges: Floats, random: np.random.Generator) -> FleetDraws:
        """The fleet's expected counts up to these times from today, the last being the horizon."""
        # The doubt about each lot's own ratio mostly averages out. What is left moves the total.
        own = np.sqrt(self._common_variance) * random.standard_normal(len(self.draws.age))
        own -= self._common_variance / 2
        by_step, variance = [], []
        for first in range(0, len(own), _DRAWS_AT_ONCE):
            some = slice(first, first + _DRAWS_AT_ONCE)
            of_lots = self.draws.departures[some] @ self._class_slopes.T + own[some, None]
            shifts = self._shifts(some) + of_lots[:, :, None]
            so_far = np.exp(_looked_up(self._log_fleet_table.mean, shifts)).sum(axis=1)
            by_step.append(np.diff(np.maximum.accumulate(so_far, axis=1), prepend=0))
            at_end = self._log_fleet_table.variance[:, -1:], shifts[:, :, -1:]
            variance.append(np.exp(_looked_up(*at_end)).sum(axis=(1, 2)))
        failures, unreported = np.concatenate(by_step), self._unreported
        counted = failures @ self._counted_of_steps(edges)
        # Counting only a share q of the failures leaves q^2 of their departure from a Poisson's.
        total = failures.sum(axis=1)
        departure = (np.concatenate(variance) - total) * (counted[:, -1] / (total + _TINY)) ** 2
        counted += unreported @ self._counted_of_unreported(edges)
        return FleetDraws(counted, counted[:, -1] + departure, unreported.sum(axis=1))

    def lots(self, shifts: Floats) -> Moments:
        """Each lot's count by the horizon, at `shifts` (..., lots) from its own ratio."""
        means, dispersions = self._lot_tables
        place = (shifts + np.log(self.posterior.at.ratios) - _SUMS[0]) / _SHIFT_STEP
        (below, beyond), lot = _between(place, len(_SUMS)), np.arange(len(means))
        lower, upper = (np.log(means[lot, below + k] + _TINY) for k in (0, 1))
        mean = np.where(means[:, -1] > 0, np.exp(lower + beyond * (upper - lower)), 0.0)
        late = self._late_by_lot * np.exp(shifts)
        return Moments(mean + late, mean * dispersions[lot, below] + late)

    def lot_shifts(self) -> tuple[Floats, Floats]:
        """The mean and variance of each lot's shift, by the doubt that all the lots share."""
        shared = np.hstack([self._shifts(slice(None), to_the_end=True), self.draws.departures])
        weights = self.classes.units * self._central[:, -1]
        weights /= weights.sum(axis=1, keepdims=True) + _TINY
        slopes = np.hstack([weights, self.posterior.at.lot_slopes])
        variance = np.sum((slopes @ np.cov(shared.T)) * slopes, axis=1)
        return slopes @ shared.mean(axis=0), np.maximum(variance, 0)

    @cached_property
    def lot_shares(self) -> Floats:
        """Each lot's share of the running units' hazard."""
        hazards = self.posterior.at.ratios * (self.classes.units @ self._central[:, -1])
        return np.asarray(hazards / (hazards.sum() + _TINY))

    @cached_property
    def _common_variance(self) -> float:
        """Of the log of the fleet's hazard, from the doubt about each lot's own ratio."""
        return float(np.log1p(np.sum(self.lot_shares**2 / self.posterior.at.lot_information)))

    @cached_property
    def _class_slopes(self) -> Floats:
        """(classes, effects): how the log ratio of each class's lots follows the point."""
        weights = self.classes.units.T * self.posterior.at.ratios
        total = weights.sum(axis=1, keepdims=True)
        return np.asarray(weights @ self.posterior.at.lot_slopes / (total + _TINY))

    def _exposure(self, times: Floats) -> Floats:
        """(classes, times - 1, bins): a unit's exposure under warranty between these times."""
        ages = np.minimum(self.classes.ages[:, None] + times, self.warranty)
        return np.diff(self.posterior.grid.exposure(ages), axis=1)

    @cached_property
    def _step_exposure(self) -> Floats:
        return self._exposure(self.posterior.grid.future)

    @cached_property
    def _central_rates(self) -> tuple[Floats, Floats]:
        """The multiples of the base hazard in each bin and in each step, at the mean effects."""
        age, calendar = self.draws.age.mean(axis=0), self.draws.calendar[:, PERIODS:].mean(axis=0)
        return _rates(age), _rates(calendar)

    @cached_property
    def _central(self) -> Floats:
        """(classes, steps): the central cumulative hazard from today to the end of each step."""
        by_age, by_step = self._central_rates
        return np.cumsum(self._step_exposure @ by_age * by_step, axis=1)

    def _shifts(self, some: slice, to_the_end: bool = False) -> Floats:
        """(draws, classes, steps): some draws' log cumulative hazards, less the central ones.

        With `to_the_end` there is no axis of steps, and they are those of the whole horizon.
        """
        by_age, by_step = _rates(self.draws.age[some]), _rates(self.draws.calendar[some, PERIODS:])
        if to_the_end:
            rates = (by_step[:, :, None] * by_age[:, None]).reshape(len(by_age), -1)
            hazards = rates @ self._step_exposure.reshape(len(self._central), -1).T
            return np.asarray(np.log((hazards + _TINY) / (self._central[:, -1] + _TINY)))
        hazards = by_age @ self._step_exposure.reshape(-1, by_age.shape[1]).T
        hazards = hazards.reshape(len(by_age), -1, STEPS) * by_step[:, None]
        return np.asarray(np.log((hazards.cumsum(axis=2) + _TINY) / (self._central + _TINY)))

    @cached_property
    def _times(self) -> Floats:
        """The ends of the steps' parts, from 0."""
        return np.linspace(0, self.posterior.grid.horizon, STEPS * _PARTS_OF_A_STEP + 1)

    def _failures(self, shifts: Floats, ends: slice) -> Moments:
        """(classes, ends, shifts): one unit's failures by the ends of some of the steps' parts.

        `shifts` has a row for each class.
        """
        by_age, by_step = self._central_rates
        by_part = self._exposure(self._times) @ by_age * by_step.repeat(_PARTS_OF_A_STEP)
        hazards = by_part.cumsum(axis=1)[:, :, None] * np.exp(shifts)[:, None]
        if self.repair == "minimal":
            return Moments(hazards[:, ends], hazards[:, ends])
        if self.repair == "none":
            failing = -np.expm1(-hazards[:, ends])
            return Moments(failing, failing * (1 - failing))
        # The first failure comes in the middle of its part. Those of its replacements count until
        # the end asked for, or until the first unit's warranty would have run out.
        first = np.diff(-np.expm1(-hazards), axis=1, prepend=0)
        middles = (self._times[1:] + self._times[:-1]) / 2
        nearest = np.clip(np.rint((shifts - _SUMS[0]) / _SHIFT_STEP), 0, len(_SUMS) - 1).astype(int)
        means, variances = [], []
        for end in self._times[1:][ends]:
            left = np.minimum(end, self.warranty - self.classes.ages)[:, None] - middles
            place = np.interp(left / self._times[-1], RENEWAL_TIMES, range(len(RENEWAL_TIMES)))
            below, beyond = _between(place[:, :, None], len(RENEWAL_TIMES))
            later, squares = (
                table[below, nearest[:, None]] * (1 - beyond)
                + table[below + 1, nearest[:, None]] * beyond
                for table in self._renewals
            )
            so_far = first * (middles < end)[:, None]
            means.append(np.sum(so_far * (1 + later), axis=1))
            variances.append(np.sum(so_far * (1 + 2 * later + squares), axis=1) - means[-1] ** 2)
        return Moments(np.stack(means, axis=1), np.maximum(np.stack(variances, axis=1), 0))

    @cached_property
    def _renewals(self) -> list[Floats]:
        """(times, sums): the mean and mean square of a new unit's failures and its successors'."""
        (by_age, by_step), grid = self._central_rates, self.posterior.grid
        hazards = grid.exposure(grid.horizon * HAZARD_TIMES) @ by_age * by_step.mean()
        found = self.device.roomy.over_values(renewal_moments, np.outer(np.exp(_SUMS), hazards))
        return [np.maximum(each.T, 0) for each in found]

    @cached_property
    def _unit_table(self) -> Moments:
        """(classes, steps, sums): one unit's failures by the end of each step, at each shift."""
        shifts = np.broadcast_to(_SUMS, (len(self.classes.ages), len(_SUMS)))
        return self._failures(shifts, slice(_PARTS_OF_A_STEP - 1, None, _PARTS_OF_A_STEP))

    @cached_property
    def _log_fleet_table(self) -> Moments:
        """(classes, steps, shifts): the logs of the same for all the lots' units, at each shift."""
        at = self.posterior.at
        # Each lot stands at the two nodes of Gauss's rule for its gamma posterior, less the part of
        # the variance that the draws carry.
        variance = np.maximum((1 + 1 / at.lot_information) / np.exp(self._common_variance) - 1, 0)
        weights, lot = np.zeros((len(at.ratios), len(_SHIFTS))), np.arange(len(at.ratios))
        for sign in (-1, 1):
            node = at.ratios * (1 + variance + sign * np.sqrt(variance * (1 + variance)))
            chance = (1 - sign * np.sqrt(variance / (1 + variance))) / 2
            below, beyond = _between((np.log(node) - _SHIFTS[0]) / _SHIFT_STEP, len(_SHIFTS))
            beyond = np.expm1(_SHIFT_STEP * beyond) / np.expm1(_SHIFT_STEP)  # keeps the mean ratio
            weights[lot, below] += chance * (1 - beyond)
            weights[lot, below + 1] += chance * beyond
        units = self.classes.units.T @ weights
        windows = (sliding_window_view(each, len(_SHIFTS), axis=2) for each in self._unit_table)
        return Moments(*(np.log(np.einsum("jsxu,ju->jsx", w, units) + _TINY) for w in windows))

    @cached_property
    def _lot_tables(self) -> tuple[Floats, Floats]:
        """(lots, sums): each lot's count by the horizon, and its variance over its mean."""
        counted = self._counted_of_steps(self.posterior.grid.future[-1:])[:, 0]
        mean, variance = self._unit_table
        by_class = np.einsum("jsx,s->jx", np.diff(mean, axis=1, prepend=0), counted)
        departure = (variance - mean)[:, -1] * (by_class / (mean[:, -1] + _TINY)) ** 2
        means = self.classes.units @ by_class
        return means, 1 + self.classes.units @ departure / (means + _TINY)

    @cached_property
    def _shares_of_parts(self) -> Floats:
        """(steps, parts): how each step's failures are spread over it, at the classes' ratios."""
        units = self.classes.units.sum(axis=0)
        ratios = self.posterior.at.ratios @ self.classes.units / (units + _TINY)
        central = self._failures(np.log(ratios + _TINY)[:, None], slice(None)).mean[:, :, 0]
        failures = np.maximum(np.diff(units @ central, prepend=0), 0).reshape(STEPS, -1) + _TINY
        return np.asarray(failures / failures.sum(axis=1, keepdims=True))

    def _counted_of_steps(self, edges: Floats) -> Floats:
        """(steps, edges): the share of each step's failures that is counted by each time."""
        waits = edges - self._times[1:, None], edges - self._times[:-1, None]
        counted = self.reporting.delay.share_within(*waits).reshape(STEPS, _PARTS_OF_A_STEP, -1)
        return np.asarray(np.einsum("sp,spe->se", self._shares_of_parts, counted))

    def _counted_of_unreported(self, edges: Floats) -> Floats:
        """(periods, edges): the same for the past periods' failures that are not yet known."""
        past, share_within = self.posterior.grid.past[:, None], self.reporting.delay.share_within
        before, after = (share_within(t - past[1:], t - past[:-1]) for t in (0 * edges, edges))
        return np.clip((after - before) / np.maximum(1 - before, _TINY), 0, 1)

    @cached_property
    def _unreported(self) -> Floats:
        """(draws, periods): the failures under warranty that are expected not to be known yet."""
        at, draws = self.posterior.at, self.draws
        if not self.reporting.is_dated:
            return np.zeros((len(draws.age), PERIODS))
        is_covered = self.posterior.grid.ages[:BINS] < self.warranty
        known = (_rates(draws.age[:, :BINS] - at.point[:BINS]) * is_covered) @ at.by_cell
        by_lot = at.expected[:, BINS:]
        slopes = by_lot.T @ at.lot_slopes / (by_lot.sum(axis=0)[:, None] + _TINY)
        # The point's period effects are those of the failures known, and the calendar's of all.
        of_all = draws.calendar[:, :PERIODS] - at.point[BINS:] + draws.departures @ slopes.T
        return np.asarray(known * _rates(of_all) * -np.expm1(self.reporting.log_shares[0]))

    @cached_property
    def _late_by_lot(self) -> Floats:
        """Each lot's unreported failures that are expected to be known by the horizon."""
        counted = self._counted_of_unreported(self.posterior.grid.future[-1:])[:, 0]
        by_lot = self.posterior.at.expected[:, BINS:]
        late = self._unreported.mean(axis=0) * counted
        return np.asarray(by_lot @ (late / (by_lot.sum(axis=0) + _TINY)))


def _rates(effects: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(effects, -_LARGEST_EFFECT, _LARGEST_EFFECT)))


def _between(places: Floats, size: int) -> tuple[Ints, Floats]:
    """The entry of a grid that lies below each place, and how far beyond that the place is."""
    places = np.clip(places, 0, size - 1)
    below = np.minimum(places.astype(np.int64), max(size - 2, 0))
    return below, places - below


def _looked_up(table: Floats, shifts: Floats) -> Floats:
    """A table of (classes, steps, shifts), read at shifts of (draws, classes, steps)."""
    below, beyond = _between((shifts - _SHIFTS[0]) / _SHIFT_STEP, len(_SHIFTS))
    below += len(_SHIFTS) * np.arange(table[..., 0].size).reshape(table.shape[:2])
    flat = table.ravel()
    return np.asarray(flat.take(below) + beyond * np.diff(flat).take(below))
