"""The `forecast` columns of separate fits."""

import math

from lotfit.data.ragged import Ragged
from lotfit.data.running import MANY_PERIODS, running_units
from lotfit.declarations.arrays import Floats
from lotfit.declarations.columns import forecasts, with_bounds
from lotfit.declarations.options import Options
from lotfit.inference import forecast
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.forecast import Outlook, Window
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device


def windows(options: Options) -> dict[str, Window[float]]:
    """The window of each forecast, by its column."""
    warranty = options.warranty or math.inf
    # A span is the two times from now at which a forecast starts and ends.
    return {name: Window(*span, warranty) for name, span in forecasts(options).items()}


def rows_to_forecast(lots: Ragged, options: Options) -> Ragged:
    """The rows that forecasts must read, without their interval ends or entry ages.

    Each forecast period reads the rows again. With many periods, it pays to reduce them first to
    the units still running, although that takes a sort.
    """
    lots = simple(lots)
    return running_units(lots) if options.periods >= MANY_PERIODS else lots


def look_ahead(
    device: Device, rows: Ragged, life: FittedLife, window: Window[float]
) -> Outlook[Floats]:
    """Each lot's running units, the failures expected of them in one window, and a variance.

    The variance is that of the log hazard over the window, by the delta method. `life` holds each
    lot's fitted distribution, and `window` the two times from now between which failures count.
    """
    # A flexible curve may come with a covariance matrix over its age bins, one for each lot.
    has_matrices = isinstance(life, BinnedLife) and life.posterior.covariance is not None
    # Both are the same device, set to pad to fewer widths, so that fewer programs are compiled.
    # `roomy` also takes fewer lots at a time, which bounds the memory that the matrices need.
    runner = device.roomy if has_matrices else device.frugal
    # This is fixed at compile time, so a window that starts now skips the hazard before it.
    starts_later = window.start > 0
    ahead: Outlook[Floats] = runner.over_rows(
        forecast.outlook, rows, life, window, later=starts_later
    )
    return ahead


def put_forecasts(
    device: Device, lots: Ragged, life: FittedLife, options: Options, results: ResultBuilder
) -> None:
    """Write each forecast, with its prediction interval."""
    rows = rows_to_forecast(lots, options)
    for name, window in windows(options).items():
        ahead = look_ahead(device, rows, life, window)
        # The log hazard is taken as normal: a mixture of one part, with no third cumulant.
        hazard = (Part(weight=1.0, mean=ahead.log_hazard, variance=ahead.variance, third=0.0),)
        bounds = device.over_values(forecast.interval, ahead.running, hazard, options.z_critical)
        results.put(lots.index, with_bounds(name), (ahead.expected, *bounds))
