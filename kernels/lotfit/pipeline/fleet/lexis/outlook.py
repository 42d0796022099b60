"""One forecast of a fleet, from one date: the steps of this folder, joined up."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lotfit.data.cost import forecast_draws
from lotfit.data.histories import Histories
from lotfit.declarations.arrays import Floats
from lotfit.declarations.options import Options
from lotfit.pipeline.fleet.lexis import counts
from lotfit.pipeline.fleet.lexis.counts import Counts
from lotfit.pipeline.fleet.lexis.grid import Grid
from lotfit.pipeline.fleet.lexis.history import Past
from lotfit.pipeline.fleet.lexis.posterior import fit_posterior
from lotfit.pipeline.fleet.lexis.priors import calendar_process
from lotfit.pipeline.fleet.lexis.projection import Classes, Projection
from lotfit.pipeline.fleet.lexis.reporting import reporting_of
from lotfit.runtime.device import Device


class FleetOutlook:
    """The forecast from `as_of`, for histories as they were known then.

    They must have a failure that `observed_until` does not hide. Raises ArithmeticError if the
    model cannot be fitted.
    """

    def __init__(
        self, devices: Sequence[Device], fleet: Histories, options: Options, year: float | None
    ) -> None:
        assert isinstance(options.as_of, float)
        assert options.horizon is not None
        as_of, horizon, warranty = options.as_of, options.horizon, options.warranty or math.inf
        self._devices, self._options = devices, options
        self.recorded = recorded = fleet.recorded_until(options.observed_until)
        was_watched = (recorded.upper > recorded.entry) & (recorded.count > 0)
        if not was_watched.any():
            raise ArithmeticError("no unit was seen running")
        # How long the fleet has been watched.
        self.history = as_of - float((recorded.start + recorded.entry)[was_watched].min())
        grid = Grid.of(recorded, as_of, horizon, warranty)
        reporting = reporting_of(recorded, grid, self.history, are_claims=warranty < math.inf)
        calendar = calendar_process(
            grid, year, self.history, reporting.log_shares, reporting.errors
        )
        posterior = fit_posterior(devices, recorded, grid, calendar, reporting.chances)

        self._random = np.random.default_rng(0)  # so that the same input gives the same answer
        draws = posterior.draw(forecast_draws(options), self._random)
        classes = Classes.of(fleet, as_of, horizon, warranty)
        self._projection = Projection(
            posterior, reporting, draws, classes, warranty, options.repair, devices[0]
        )
        self.edges = horizon * (np.arange(options.periods + 1) / options.periods)
        expected = self._projection.fleet(self.edges[1:], self._random)
        if not np.isfinite(expected.cumulative).all():
            raise ArithmeticError("the expected failures are beyond float64")
        self.unreported = float(expected.unreported.mean()) if reporting.is_dated else math.nan
        # A unit that is thought to be running may be one whose failure is yet to be reported.
        self._most: Floats = (
            fleet.by_lot(fleet.running) if reporting.is_dated else (classes.units.sum(axis=1))
        )
        if options.repair != "none":
            self._most = np.full(fleet.lots, np.inf)
        self.by_period, self.cumulative = counts.fleet_counts(
            expected, float(self._most.sum().round()), options.z_critical, self._random
        )

    @property
    def total(self) -> Counts:
        """The fleet's counts over the whole horizon."""
        return Counts(*(each[-1] for each in self.cumulative))

    @cached_property
    def past(self) -> Past:
        projection = self._projection
        return Past(projection.posterior, projection.reporting, projection.draws)

    def hazard_ratios(self) -> Floats:
        """(3, lots): each lot's against the typical lot, with its bounds."""
        return self._projection.posterior.hazard_ratios(self._options.z_critical)

    def by_lot(self) -> Counts:
        """Each lot's counts over the whole horizon. Their means add up to the fleet's."""
        found = counts.lot_counts(
            self._devices[0], self._projection, self._most, self._options.z_critical
        )
        if np.count_nonzero(can_fail := found.mean > 0) <= 1:  # then its draws are the fleet's
            return Counts(*(can_fail * each for each in self.total))
        return found._replace(mean=found.mean * self.total.mean / found.mean.sum())
