"""What the calendar did in the past, and whether the latest periods stand out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotfit.data.faults import MOST_COUNTED
from lotfit.data.histories import Histories
from lotfit.declarations.arrays import Column, Floats
from lotfit.declarations.columns import with_bounds
from lotfit.pipeline.fleet.lexis.counts import quantiles
from lotfit.pipeline.fleet.lexis.grid import BINS, PERIODS, STEPS
from lotfit.pipeline.fleet.lexis.posterior import Draws, Posterior
from lotfit.pipeline.fleet.lexis.reporting import Reporting
from lotfit.pipeline.fleet.lexis.table import table_of
from lotfit.runtime.device import Device

_LATEST_STEPS = (1, 2, 4, 6, 12, 24)  # the stretches that are set against the time before them
# One stands out if, with this posterior chance, it differs from that time by more than this factor.
_CERTAINTY, _LEAST_CHANGE = 0.99, 1.1
_LEAST_EARLIER_FAILURES = 5.0  # with fewer there is nothing to stand out from
_TINY = 1e-300


class Change(NamedTuple):
    """How the hazard of the latest stretch compares with that of the time before."""

    ratio: float
    length: float


class Past:
    """The draws of the past periods' calendar factors, relative to their mean."""

    def __init__(self, posterior: Posterior, reporting: Reporting, draws: Draws) -> None:
        self._posterior, self._reporting, at = posterior, reporting, posterior.at
        effects, log_shares = draws.calendar[:, :PERIODS], reporting.log_shares[draws.scenario]
        # The failures that age and the lots alone explain in each period, up to a common factor.
        self._explained = at.by_cell.sum(axis=0) * np.exp(-at.point[BINS:])
        if reporting.is_dated:
            self._explained *= np.exp(reporting.log_shares[0])
        else:  # a shortfall that is only guessed to be late claims must still be shown
            effects = effects + log_shares
        factors = np.exp(effects - effects.max(axis=1, keepdims=True))
        self._factors = factors / (factors @ self._explained / self._explained.sum())[:, None]

    def latest_change(self) -> Change | None:
        """The clearest change among the latest stretches; None if none stands out."""
        at, grid = self._posterior.at, self._posterior.grid
        found, clearest = None, math.log(_LEAST_CHANGE)
        for steps in _LATEST_STEPS:
            is_latest = np.arange(PERIODS) >= PERIODS - steps
            latest, earlier = self._explained * is_latest, self._explained * ~is_latest
            if not latest.any() or at.by_cell[:, ~is_latest].sum() < _LEAST_EARLIER_FAILURES:
                continue
            means = (self._factors @ each / each.sum() + _TINY for each in (latest, earlier))
            ends = np.quantile(np.log(np.divide(*means)), [1 - _CERTAINTY, 0.5, _CERTAINTY])
            if (margin := max(ends[0], -ends[2])) > clearest:
                found, clearest = Change(math.exp(ends[1]), -grid.past[-1 - steps]), margin
                if steps >= STEPS // 2:  # a longer stretch would no longer tell of the present
                    break
        return found

    def table(
        self,
        devices: Sequence[Device],
        fleet: Histories,
        began: float,
        periods: int,
        z_critical: tuple[float, float],
    ) -> dict[str, Column]:
        """The columns of `history`, in periods as long as the forecast's, if there is room.

        `began` is when the first unit was watched, counted from today like `begins` and `ends`.
        """
        grid = self._posterior.grid
        length = grid.horizon / periods * math.ceil(periods / (PERIODS - 1))
        edges: Floats = length * np.arange(-PERIODS, 1.0)
        expected = self._expected(devices, fleet, edges)
        failures = failures_between(fleet, grid.as_of + edges[1:])
        first = int(np.argmax((edges[1:] > began + fleet.tolerance) | (failures > 0)))
        edges = np.append(began if first == 0 else edges[first], edges[first + 1 :])
        # Each period's factor is the mean of the model's periods that overlap it.
        own = np.append(min(began, grid.past[0]), grid.past[1:])
        overlaps = np.diff(np.clip(own, edges[:-1, None], edges[1:, None]), axis=1)
        density = self._explained / np.maximum(np.diff(own), _TINY)
        weights = overlaps * (density + 1e-9 * density.max())
        factors = self._factors @ (weights / weights.sum(axis=1, keepdims=True)).T
        return {
            "begins": edges[:-1],
            "ends": edges[1:],
            "failures": failures[first:],
            "expected": expected[first:] * failures.sum() / expected.sum(),
            **dict(
                zip(with_bounds("calendar_factor"), quantiles(factors, z_critical), strict=True)
            ),
        }

    def _expected(self, devices: Sequence[Device], fleet: Histories, edges: Floats) -> Floats:
        """The known failures that age and the lots explain in these periods, up to a factor."""
        at, grid = self._posterior.at, replace(self._posterior.grid, past=edges)
        # The lots' ratios go into the counts, so that the fleet's table is that of one lot.
        merged = replace(fleet, lots=1, lot=0 * fleet.lot, count=fleet.count * at.ratios[fleet.lot])
        table = table_of(devices, merged, grid)
        exposure = table.exposure[0]
        if table.intervals is not None:  # a unit that failed within one lasted about half of it
            crossed = table.intervals.units @ table.intervals.crossings
            exposure = exposure + crossed.reshape(exposure.shape) / 2
        reported = self._reporting.delay.share_within(-edges[1:], -edges[:-1])
        return np.asarray(np.exp(at.point[:BINS]) @ exposure * reported)


def failures_between(fleet: Histories, ends: Floats) -> Column:
    """The failures in each of the periods with these ends. The first has no beginning.

    Those of an interval are spread evenly over it, and the running total is rounded.
    """
    exact, ends = fleet.failed & (fleet.upper == fleet.time), ends + fleet.tolerance
    places = ends.searchsorted(fleet.ended[exact])
    so_far = np.bincount(places, fleet.count[exact], len(ends) + 1)[:-1].cumsum(dtype=float)
    rows = fleet.failed & ~exact
    last, width, count = fleet.ended[rows], (fleet.upper - fleet.time)[rows], fleet.count[rows]
    so_far += [count @ np.clip(1 - (last - end) / width, 0, 1) for end in ends]
    whole = np.round(np.minimum(so_far, MOST_COUNTED)).astype(np.int64)
    return np.asarray(np.diff(whole, prepend=0))
