"""What can be said of lots without failures."""

import math
import sys

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.inference import wald, zero_failure
from lotfit.inference.quantities import ResidualLife, Scale
from lotfit.pipeline.candidates import Candidate
from lotfit.pipeline.kinds import over_kinds
from lotfit.pipeline.lives import asked_for
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device


def describe_zero_failure(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> None:
    """Refuse these lots, which have no failures, and write lower bounds if the shape is fixed.

    The bounds are read off the line of that shape under which all the units would survive only with
    the probability `options.tail`.
    """
    if options.terms:
        text = "No unit failed, so the effect of the terms cannot be estimated."
        results.refuse(lots.index, Remark.NO_FAILURES, text)
        return
    if options.distribution == "best" or not options.recipe.is_one_line:
        choice = "a distribution" if options.distribution == "best" else "a plain Weibull"
        text = f"No unit failed. For lower bounds on life, choose {choice} and give a `shape`."
        results.refuse(lots.index, Remark.NO_FAILURES, text)
        return
    if candidate.free:
        results.refuse(lots.index, SolverStatus.NO_FAILURES)
        return
    text = "No unit failed, so there is no estimate. Only lower bounds on life can be given."
    results.refuse(lots.index, Remark.LOWER_BOUNDS_ONLY, text)
    z_lower, _ = options.z_critical  # NaN if no lower bound is wanted
    if math.isnan(z_lower) or not len(lots := lots[results.units[lots.index] > 0]):
        return
    model = candidate.model
    line = over_kinds(
        device, zero_failure.shortest_life, lots, candidate.shape, options.tail, model=model
    )
    # The scale ignores its `at`. Only the line's value is wanted, so the critical values are 0.
    for name, quantity, at in (("scale", Scale(), 1.0), *asked_for(options)):
        if quantity != ResidualLife():
            found = device.over_values(
                wald.bounded, line, at, (0, 0), model=model, quantity=quantity
            )
            results.put(
                lots.index, [f"{name}_lower"], [np.minimum(found.value, sys.float_info.max)]
            )
