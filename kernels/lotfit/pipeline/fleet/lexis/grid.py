"""Where the age bins and the periods of a Lexis table begin and end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lotfit.data.histories import ROUND_OFF, Histories
from lotfit.declarations.arrays import Floats
from lotfit.models.lexis import Cells

BINS, BINS_BEYOND = 16, 6  # among the ages watched, and up to the oldest that will be reached
STEPS = 12  # periods to a horizon, in the future and in the recent past
# The past has two horizons of short periods, eight of long ones, and one period for all before.
_SHORT_PERIODS, _LONG_PERIODS, _STEPS_IN_LONG = 24, 16, 6
PERIODS = 1 + _LONG_PERIODS + _SHORT_PERIODS
_FIRST_BIN_SHARE = 0.02  # of the failures
_FIRST_BIN_ENDS = (1e-4, 0.25)  # no sooner and no later, in last ages
_LEAST_TIES = 2.0  # failures to a distinct value, from which the values are taken as rounded
_FEWEST_ROUNDED_VALUES = 3


@dataclass(frozen=True)
class Grid:
    """Ages are in the data's unit. So are times, which count from `as_of`."""

    as_of: float
    ages: Floats  # the edges of all the bins, from 0
    past: Floats  # those of the periods, up to 0. The first period also holds all that is older
    future: Floats  # those of the horizon's steps, from 0
    rounding: float  # the step to which failures' ages were rounded, or 0
    shape: float = 1.0  # of the base Weibull

    @classmethod
    def of(cls, fleet: Histories, as_of: float, horizon: float, warranty: float) -> "Grid":
        """The grid for a fleet that has failures."""
        failures = np.flatnonzero(fleet.failed & (fleet.count > 0))
        ages, counts = fleet.upper[failures], fleet.count[failures]
        last = float(fleet.upper[fleet.count > 0].max())
        oldest = as_of + horizon - fleet.start[fleet.running].min(initial=as_of)
        beyond = np.geomspace(last, max(min(oldest, warranty), 1.01 * last), BINS_BEYOND + 1)
        watched, rounded_ages = _age_edges(ages, counts, last), _rounded_values(ages, counts)
        watched[:-1] = _snapped(watched[:-1], rounded_ages)
        lengths = np.repeat([_STEPS_IN_LONG, 1], [1 + _LONG_PERIODS, _SHORT_PERIODS])
        past = (np.append(0, lengths.cumsum()) - lengths.sum()) * horizon / STEPS
        past[1:-1] = on_recording_dates(past[1:-1], fleet.ended[failures] - as_of, counts)
        past[0] = past[1] - _STEPS_IN_LONG * horizon / STEPS
        return cls(
            as_of=as_of,
            ages=np.concatenate([[0], watched, beyond[1:]]),
            past=past,
            future=np.linspace(0, horizon, STEPS + 1),
            rounding=_usual_gap(rounded_ages),
        )

    @property
    def last(self) -> float:
        """The last age watched."""
        return float(self.ages[BINS])

    @property
    def horizon(self) -> float:
        return float(self.future[-1])

    def cells(self, copies: int) -> Cells[Any]:
        """The edges as a kernel takes them, for so many lots."""
        # A failure on an edge belongs to the earlier cell, whatever round-off has done to it.
        tolerance = 4 * ROUND_OFF * (1 + abs(self.as_of) / self.last)
        ages, periods = self.ages[1 : BINS + 1], self.past[1:]
        ages, periods = (
            np.broadcast_to(each / self.last + tolerance, (copies, len(each)))
            for each in (ages, periods)
        )
        return Cells(ages, periods, self.shape)

    def base_hazard(self, ages: Floats) -> Floats:
        """The base Weibull's cumulative hazard at these ages, and 0 before a unit is new."""
        return np.asarray((np.maximum(ages, 0) / self.last) ** self.shape)

    def exposure(self, ages: Floats) -> Floats:
        """(..., bins): a unit's exposure in each bin, from age 0 to each of these."""
        edges = self.base_hazard(self.ages)
        return np.clip(self.base_hazard(ages)[..., None] - edges[:-1], 0, np.diff(edges))

    def log_ages(self) -> Floats:
        """The log of each bin's middle age, by exposure, in units of the last age."""
        edges = self.base_hazard(self.ages)
        middles = np.log((edges[1:] + edges[:-1]) / 2) / self.shape
        middles[0] = (np.log(edges[1]) - 1) / self.shape  # the mean, since the bin has no lower end
        return middles


def on_recording_dates(edges: Floats, dates: Floats, counts: Floats) -> Floats:
    """The edges, moved so that no period splits the time for which one recorded date stands.

    Failures are often recorded by the week or the month. A period that held two such dates, or
    none, would look like a rise or a fall. Edges and `dates` count from today.
    """
    if not len(recorded := _rounded_values(dates, counts)):
        return edges
    # Dates may mark the ends of their stretches or the beginnings. The last one ends today.
    gap = _usual_gap(recorded)
    lead = -recorded[-1] if -recorded[-1] < gap * (1 - 1e-6) else 0.0
    ends = np.concatenate([[recorded[0] - gap], recorded]) + lead
    return np.minimum(_snapped(edges, ends), 0)


def _age_edges(ages: Floats, counts: Floats, last: float) -> Floats:
    """The ends of the watched bins, which are half even in age and half in its logarithm."""
    early = np.quantile(ages, _FIRST_BIN_SHARE, weights=counts, method="inverted_cdf")
    first = last * float(np.clip(early / last, *_FIRST_BIN_ENDS))
    fine = np.geomspace(first, last, 2000)
    progress = (np.linspace(0, 1, len(fine)) + (fine - first) / (last - first)) / 2
    return np.append(np.interp(np.linspace(0, 1, BINS)[:-1], progress, fine), last)


def _rounded_values(values: Floats, counts: Floats) -> Floats:
    """The distinct values in order, if the failures are heaped on them. Otherwise none."""
    values = np.sort(values)
    is_new = np.append(True, np.diff(values) > 1e-6 * np.ptp(values))
    are_heaped = _FEWEST_ROUNDED_VALUES <= is_new.sum() <= counts.sum() / _LEAST_TIES
    return values[is_new] if are_heaped else np.empty(0)


def _usual_gap(values: Floats) -> float:
    """The gap between neighbouring values where none is missing; 0 if there are no values."""
    return float(np.quantile(np.diff(values), 0.25, method="lower")) if len(values) else 0.0


def _snapped(edges: Floats, values: Floats) -> Floats:
    """Each edge at the nearest of the ordered `values`, unless none is within their usual gap."""
    if not len(values):
        return edges
    nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, edges)]
    return np.sort(np.where(np.abs(nearest - edges) <= _usual_gap(values), nearest, edges))
