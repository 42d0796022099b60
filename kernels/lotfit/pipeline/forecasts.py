"""The `forecast` columns of separate fits."""

import math
from collections.abc import Callable
from functools import partial

from lotfit.data.ragged import Ragged
from lotfit.data.running import MANY_PERIODS, running_units
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.columns import forecasts, with_bounds
from lotfit.declarations.options import Options
from lotfit.inference import forecast
from lotfit.inference.forecast import Outlook, Window
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device

LookAhead = Callable[[Window[float]], Outlook[Floats]]


def windows(options: Options) -> dict[str, Window[float]]:
    warranty = options.warranty or math.inf
    return {name: Window(*span, warranty) for name, span in forecasts(options).items()}


def rows_to_forecast(lots: Ragged, options: Options) -> Ragged:
    """The rows that forecasts must read. Each period reads them again, so many repay a sort."""
    lots = simple(lots)
    return running_units(lots) if options.periods >= MANY_PERIODS else lots


def look_ahead(device: Device, fitted: Fitted, options: Options) -> LookAhead:
    rows = rows_to_forecast(fitted.lots, options)
    run = partial(device.frugal.over_rows, forecast.outlook, rows, fitted.estimate)
    model = fitted.candidate.model
    return lambda window: run(window, fitted.threshold, model=model, later=window.start > 0)


def forecast_each(
    device: Device, index: Ints, look: LookAhead, options: Options, results: ResultBuilder
) -> None:
    for name, window in windows(options).items():
        ahead = look(window)
        hazard = (Part(1.0, ahead.log_hazard, ahead.variance, 0.0),)
        bounds = device.over_values(forecast.interval, ahead.running, hazard, options.z_critical)
        results.put(index, with_bounds(name), (ahead.expected, *bounds))
