"""The `forecast` columns of separate fits."""

from lotfit.batch.device import Device
from lotfit.columns import with_bounds
from lotfit.core import forecast
from lotfit.core.blur import Part
from lotfit.core.line import Line
from lotfit.options import Options
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import simple
from lotfit.types import Floats


def look_ahead(
    device: Device, lots: Ragged, line: Line[Floats], family: str, options: Options, sheet: Sheet
) -> forecast.Outlook[Floats]:
    minimum = sheet.column("threshold")[lots.index] if options.threshold else 0.0
    ahead: forecast.Outlook[Floats] = device.frugal.over_rows(
        forecast.outlook, simple(lots), line, options.horizon, minimum, family=family
    )
    return ahead


def forecast_each(
    device: Device, lots: Ragged, line: Line[Floats], family: str, options: Options, sheet: Sheet
) -> None:
    ahead = look_ahead(device, lots, line, family, options, sheet)
    variance = ahead.by_height**2 * line.var_height + ahead.by_shape**2 * line.var_log_shape
    hazard = (Part(1.0, ahead.log_hazard, variance, 0.0),)
    bounds = device.over_values(forecast.interval, ahead.running, hazard, options.reach)
    sheet.put(lots.index, with_bounds("forecast"), (ahead.expected, *bounds))
