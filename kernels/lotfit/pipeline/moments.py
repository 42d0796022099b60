"""Estimates by moments."""

from lotfit.data.ragged import Ragged
from lotfit.estimation import moments
from lotfit.estimation.estimate import Estimate
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.spec.arrays import Floats
from lotfit.spec.options import Options


def by_moments(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Estimate[Floats]:
    estimate: Estimate[Floats]
    if options.method == "menon":
        estimate = device.over_rows(moments.menon, simple(lots))
    else:
        summary = device.over_rows(moments.variation, simple(lots))
        units = results.units[lots.index]
        estimate, *bounds = device.over_values(
            moments.by_variation, *summary, units, options.z_critical
        )
        results.put(lots.index, ("shape_lower", "shape_upper"), bounds)
    return estimate  # type: ignore[no-any-return]
