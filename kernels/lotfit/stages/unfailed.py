"""What can be said of lots without failures."""

import math

import numpy as np

from lotfit.batch.device import Device
from lotfit.columns import (
    lives,
    reliabilities,
)
from lotfit.core import derived, unfailed
from lotfit.models import Model
from lotfit.options import Options
from lotfit.outcomes import EXPLANATIONS, Outcome, Verdict
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import over_kinds


def describe_unfailed(
    device: Device, lots: Ragged, model: Model, options: Options, sheet: Sheet
) -> None:
    """Lots without failures have no estimates, but with a fixed shape they have lower bounds."""
    if options.distribution == "best":
        text = "No unit failed. For lower bounds on life, choose a distribution and give a `shape`."
        sheet.refuse(lots.index, Outcome.NO_FAILURES, text)
        return
    if model.free:
        sheet.refuse(lots.index, *EXPLANATIONS[Verdict.NO_FAILURES])
        return
    text = "No unit failed, so there is no estimate. Only lower bounds on life can be given."
    sheet.refuse(lots.index, Outcome.NO_FAILURES, text)
    if math.isnan(options.reach[0]) or not len(lots := lots[sheet.units[lots.index] > 0]):
        return
    family, exact = model.family, (0.0, 0.0)
    line = over_kinds(
        device, unfailed.shortest_life, lots, model.shape, options.tail, family=family
    )
    columns = {"scale": np.exp(np.minimum(line.centre - line.height / line.shape, 709.78))}
    for kernel, wanted in (
        (derived.life, lives(options)),
        (derived.reliability, reliabilities(options)),
    ):
        for name, at in wanted.items():
            columns[name] = device.over_values(kernel, line, at, exact, family=family).value
    sheet.put(lots.index, [f"{name}_lower" for name in columns], columns.values())
