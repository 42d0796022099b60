"""`iterate`: the textbook solvers, for study. To get estimates, use `fit`."""

from collections.abc import Sequence

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import moments, textbook
from lotfit.models.model import LOG_SHAPE
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.pipeline.suitability import only_simple
from lotfit.runtime.device import Device
from lotfit.runtime.workers import over_slabs


def iterate_lots(
    devices: Sequence[Device], lots: Ragged, start: str | float, newton: bool, *stop: float
) -> ResultBuilder:
    """Each lot's Weibull shape and scale by a textbook iteration, and the steps that it took.

    `start` is the first shape, or the name of an estimate of it. `newton` chooses Newton's steps
    over those of the simple fixed-point procedure. `stop` is the tolerance and the most steps.
    """
    whole = ResultBuilder.allocate(
        ("units", "failures", "shape", "scale", "steps", "message"), len(lots)
    )

    def task(device: Device, begin: int, end: int) -> None:
        """Write the results of the lots from `begin` to `end`."""
        results = whole.part(begin, end)
        rows = screen(lots.span(begin, end), Options(), results)
        rows = simple(only_simple(rows, "`iterate`", "Use `fit`.", results))
        failing = results.failures[rows.index] > 0
        results.refuse(rows.index[~failing], SolverStatus.NO_FAILURES)
        if len(rows := rows[failing]):
            first = _first_shape(device, rows, start)
            status, *estimates, steps = device.over_rows(
                textbook.iterate, rows, first, newton, *stop
            )
            results.put(rows.index, ("shape", "scale"), estimates)
            results.column("steps")[rows.index] = steps
            results.record(rows.index, status)

    # `list` runs the tasks. A row costs about four times as much as in a plain fit.
    list(over_slabs(task, lots, devices, row_cost=4))
    return whole


def _first_shape(device: Device, lots: Ragged, start: str | float) -> Floats | float:
    """The shape at which each lot's iteration starts: a given number, or an estimate.

    "menon" takes it from the variance of the log ages, and any other word from the ages'
    coefficient of variation.
    """
    if not isinstance(start, str):
        return start
    if start == "menon":
        estimate = device.over_rows(moments.menon, lots)
    else:
        summary = device.over_rows(moments.variation, lots)
        # The number of units and the critical values matter only to the bounds, which are unused.
        estimate, _, _ = device.over_values(moments.by_variation, *summary, 1, (0.0, 0.0))
    return np.asarray(np.exp(estimate.parameters[LOG_SHAPE]))
