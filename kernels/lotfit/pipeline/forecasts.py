"""The `forecast` columns of separate fits."""

from lotfit.inference import forecast
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.spec.arrays import Floats
from lotfit.spec.columns import with_bounds
from lotfit.spec.options import Options


def look_ahead(device: Device, fitted: Fitted, options: Options) -> forecast.Outlook[Floats]:
    each = fitted.estimate, options.horizon, fitted.threshold
    ahead: forecast.Outlook[Floats] = device.frugal.over_rows(
        forecast.outlook, simple(fitted.lots), *each, model=fitted.candidate.model
    )
    return ahead


def forecast_each(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    ahead = look_ahead(device, fitted, options)
    hazard = (Part(1.0, ahead.log_hazard, ahead.variance, 0.0),)
    bounds = device.over_values(forecast.interval, ahead.running, hazard, options.z_critical)
    results.put(fitted.lots.index, with_bounds("forecast"), (ahead.expected, *bounds))
