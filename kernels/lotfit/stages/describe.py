"""Turn estimates into result columns."""

import math

import numpy as np

from lotfit.batch.device import Device
from lotfit.columns import COVARIANCE, named, with_bounds
from lotfit.core import derived
from lotfit.core.line import Estimate
from lotfit.options import Options
from lotfit.sheet import Sheet
from lotfit.types import Floats, Ints


def describe(
    device: Device, lots: Ints, estimate: Estimate[Floats], options: Options, sheet: Sheet
) -> None:
    reach = options.reach
    counts = sheet.failures[lots], sheet.units[lots]
    heights = [math.log(-math.log1p(-percent / 100)) for percent in options.b_life]
    basics = device.over_values(derived.basics, estimate, *counts, heights[0], reach)
    sheet.put(lots, with_bounds("shape"), basics.shape)
    sheet.put(lots, with_bounds("scale"), basics.scale)
    sheet.put(lots, COVARIANCE, basics.covariance)
    sheet.put(lots, ("mean", "log_likelihood"), (basics.mean, estimate.log_likelihood))
    if options.correction == "auto":
        sheet.put(lots, ["shape_corrected"], [basics.shape_corrected])
    for k, (percent, z) in enumerate(zip(options.b_life, heights, strict=True)):
        life = device.over_values(derived.life, estimate.line, z, reach) if k else basics.b_life
        sheet.put(lots, with_bounds(named("b", percent)), life)


def note_overflows(sheet: Sheet) -> None:
    """Say so where a derived value has left the range of float64."""
    sheet.note(
        np.flatnonzero(np.isinf(sheet.numbers).any(axis=0) | (sheet.column("var_scale") == 0)),
        "Some derived values are beyond the range of float64, and are given as infinity or 0.",
    )
