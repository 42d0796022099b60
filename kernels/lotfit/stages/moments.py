"""Estimates by moments."""

from lotfit.batch.device import Device
from lotfit.core import moments
from lotfit.core.line import Estimate
from lotfit.options import Options
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import simple
from lotfit.types import Floats


def by_moments(device: Device, lots: Ragged, options: Options, sheet: Sheet) -> Estimate[Floats]:
    estimate: Estimate[Floats]
    if options.method == "menon":
        estimate = device.over_rows(moments.menon, simple(lots))
    else:
        summary = device.over_rows(moments.variation, simple(lots))
        units = sheet.units[lots.index]
        estimate, *bounds = device.over_values(moments.by_variation, *summary, units, options.reach)
        sheet.put(lots.index, ("shape_lower", "shape_upper"), bounds)
    return estimate  # type: ignore[no-any-return]
