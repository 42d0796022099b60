"""The `forecast` columns of separate fits."""

from lotfit.data.ragged import Ragged
from lotfit.estimation.estimate import Line
from lotfit.inference import forecast
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.spec.arrays import Floats
from lotfit.spec.columns import with_bounds
from lotfit.spec.options import Options


def look_ahead(
    device: Device,
    lots: Ragged,
    line: Line[Floats],
    family: str,
    options: Options,
    results: ResultBuilder,
) -> forecast.Outlook[Floats]:
    minimum = results.column("threshold")[lots.index] if options.threshold else 0.0
    ahead: forecast.Outlook[Floats] = device.frugal.over_rows(
        forecast.outlook, simple(lots), line, options.horizon, minimum, family=family
    )
    return ahead


def forecast_each(
    device: Device,
    lots: Ragged,
    line: Line[Floats],
    family: str,
    options: Options,
    results: ResultBuilder,
) -> None:
    ahead = look_ahead(device, lots, line, family, options, results)
    variance = ahead.by_height**2 * line.var_height + ahead.by_shape**2 * line.var_log_shape
    hazard = (Part(1.0, ahead.log_hazard, variance, 0.0),)
    bounds = device.over_values(forecast.interval, ahead.running, hazard, options.z_critical)
    results.put(lots.index, with_bounds("forecast"), (ahead.expected, *bounds))
