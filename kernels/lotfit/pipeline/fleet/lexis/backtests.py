"""Repeat a forecast at earlier dates, and count what followed."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotfit.data.histories import Histories
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.options import Options
from lotfit.pipeline.fleet.lexis.counts import Counts
from lotfit.pipeline.fleet.lexis.grid import on_recording_dates
from lotfit.pipeline.fleet.lexis.history import failures_between
from lotfit.pipeline.fleet.lexis.outlook import FleetOutlook
from lotfit.runtime.device import Device


def record_of(
    devices: Sequence[Device], fleet: Histories, options: Options, year: float | None
) -> tuple[Floats, Counts, Ints]:
    """The backtests' dates, earliest first, with their forecasts and the failures that followed.

    Their horizons do not overlap, and the last ends at `as_of`. A forecast is NaN where none could
    have been made.
    """
    assert isinstance(options.as_of, float)
    assert options.horizon is not None
    as_of, horizon = options.as_of, options.horizon
    is_repaired = options.repair != "none"
    fleet = fleet.known_at(as_of, is_repaired)
    offsets = horizon * np.arange(-options.backtests, 1.0)
    if options.backtests:
        failed_on, count = fleet.ended[fleet.failed] - as_of, fleet.count[fleet.failed]
        moved = on_recording_dates(offsets[:-1], failed_on, count)
        if (np.diff(moved, append=0) > 0).all():
            offsets[:-1] = moved
    # Only failures that the data record can be checked.
    warranty = min(options.warranty or math.inf, options.observed_until or math.inf)
    options = replace(options, warranty=None if math.isinf(warranty) else warranty, periods=1)
    if options.repair == "replace":  # the replacements are rows, and so among the later shipments
        options = replace(options, repair="none")
    dates, counts = as_of + offsets, np.full((4, options.backtests), np.nan)
    followed = np.zeros(options.backtests, np.int64)
    for k in range(options.backtests):
        then = fleet.known_at(dates[k], is_repaired)
        # A unit that was first watched later was not forecast, but a repaired one's next row was.
        counted = fleet if options.repair == "minimal" else replace(fleet, count=then.count)
        followed[k] = _followed(counted.recorded_until(options.warranty), dates[k : k + 2])
        if then.recorded_until(options.observed_until).failed.any():
            earlier = replace(options, as_of=float(dates[k]), horizon=dates[k + 1] - dates[k])
            with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
                counts[:, k] = FleetOutlook(devices, then, earlier, year).total
    return dates[:-1], Counts(*counts), followed


def _followed(fleet: Histories, dates: Floats) -> int:
    """The failures that became known between two dates."""
    if fleet.reported is None:
        return int(failures_between(fleet, dates)[1])
    place = (dates + fleet.tolerance).searchsorted(fleet.known)
    return int(fleet.count @ (fleet.failed & (place == 1)))
