"""What can be said of lots without failures."""

import math

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.inference import wald as derived
from lotfit.inference import zero_failure as unfailed
from lotfit.pipeline.candidates import Model
from lotfit.pipeline.kinds import over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.spec.columns import (
    lives,
    reliabilities,
)
from lotfit.spec.options import Options
from lotfit.spec.outcomes import EXPLANATIONS, Outcome, SolverStatus


def describe_unfailed(
    device: Device, lots: Ragged, model: Model, options: Options, results: ResultBuilder
) -> None:
    """Lots without failures have no estimates, but with a fixed shape they have lower bounds."""
    if options.distribution == "best":
        text = "No unit failed. For lower bounds on life, choose a distribution and give a `shape`."
        results.refuse(lots.index, Outcome.NO_FAILURES, text)
        return
    if model.free:
        results.refuse(lots.index, *EXPLANATIONS[SolverStatus.NO_FAILURES])
        return
    text = "No unit failed, so there is no estimate. Only lower bounds on life can be given."
    results.refuse(lots.index, Outcome.NO_FAILURES, text)
    if math.isnan(options.z_critical[0]) or not len(lots := lots[results.units[lots.index] > 0]):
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
    results.put(lots.index, [f"{name}_lower" for name in columns], columns.values())
