"""`iterate`: the textbook solvers, for study. To get estimates, use `fit`."""

import numpy as np

from lotfit.batch.device import Device, find_devices
from lotfit.batch.workers import over_slabs
from lotfit.core import moments, textbook
from lotfit.fits import Fits
from lotfit.lots import Lots, require_lots
from lotfit.options import Choice, Number, Options, Whole
from lotfit.outcomes import EXPLANATIONS, Verdict
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import simple
from lotfit.stages.screen import screen
from lotfit.stages.suitability import only_simple
from lotfit.types import Floats


def iterate(
    lots: Lots,
    *,
    solver: str = "newton",
    start: str | float = "menon",
    tolerance: float = 1e-3,
    max_steps: int = 100,
    device: str = "auto",
) -> Fits:
    """Solve the Weibull shape equation as Wang, Keats and Leu do, without safeguards.

    Args:
        lots: Exact and right-censored rows.
        solver: "newton", or "sip" for the simple iterative procedure.
        start: The first shape, or "menon" or "moments" for that estimate from the failure times.
        tolerance: Stop at, and count, the first step that moves the shape by less than this.
        max_steps: A lot that needs more, or whose shape turns negative, is "not_converged".
        device: "auto", "cpu" or "gpu".

    Returns:
        The columns lot, outcome, units, failures, shape, scale, steps and message.
    """
    require_lots(lots)
    newton = Choice(("newton", "sip")).check("solver", solver) == "newton"
    (Choice(("menon", "moments")) if isinstance(start, str) else Number()).check("start", start)
    stop = Number().check("tolerance", tolerance), Whole(1, 10**6).check("max_steps", max_steps)
    whole = Sheet.allocate(("units", "failures", "shape", "scale", "steps", "message"), len(lots))

    def task(device: Device, begin: int, end: int) -> None:
        sheet = whole.part(begin, end)
        rows = screen(lots._rows.span(begin, end), Options(), sheet)
        rows = simple(only_simple(rows, "`iterate`", "Use `fit`.", sheet))
        failing = sheet.failures[rows.index] > 0
        sheet.refuse(rows.index[~failing], *EXPLANATIONS[Verdict.NO_FAILURES])
        if len(rows := rows[failing]):
            first = _first_shape(device, rows, start)
            verdict, *estimates, steps = device.over_rows(
                textbook.iterate, rows, first, newton, *stop
            )
            sheet.put(rows.index, ("shape", "scale"), estimates)
            sheet.column("steps")[rows.index] = steps
            sheet.record(rows.index, verdict)

    list(over_slabs(task, lots._rows, find_devices(device), effort=4))
    return lots._located(whole.to_fits(lots._names))


def _first_shape(device: Device, lots: Ragged, start: str | float) -> Floats | float:
    if not isinstance(start, str):
        return start
    if start == "menon":
        estimate = device.over_rows(moments.menon, lots)
    else:
        summary = device.over_rows(moments.variation, lots)
        estimate = device.over_values(moments.by_variation, *summary, 1, (0.0, 0.0))[0]
    return np.asarray(estimate.line.shape)
