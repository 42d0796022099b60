"""Estimates by rank regression."""

import numpy as np

from lotfit.batch.device import Device
from lotfit.core import ranks
from lotfit.core.line import Estimate
from lotfit.effort import MOST_RANKED_FAILURES
from lotfit.models import Model
from lotfit.options import Options
from lotfit.outcomes import Outcome, Verdict
from lotfit.ragged import Ragged, runs
from lotfit.sheet import Sheet
from lotfit.stages.ordering import each_failure, in_order
from lotfit.stages.trees import gather
from lotfit.types import Floats


def rankable(lots: Ragged, sheet: Sheet) -> Ragged:
    """Every failure gets a rank of its own, so counts are expanded, up to a limit."""
    many = sheet.failures[lots.index] > np.maximum(MOST_RANKED_FAILURES, lots.sizes)
    text = (
        f"Rank regression expands counts to at most {MOST_RANKED_FAILURES:,} failures. Use `mle`."
    )
    sheet.refuse(lots.index[many], Outcome.UNSUPPORTED, text)
    return lots[~many]


def by_ranks(
    device: Device, lots: Ragged, model: Model, options: Options, sheet: Sheet
) -> Estimate[Floats]:
    parts = []
    for start, stop in runs(sheet.failures[lots.index], device.plan.slab_rows):
        which = np.zeros(len(lots), bool)
        which[start:stop] = True
        parts.append((which, _regress(device, lots[which], model, options, sheet)))
    fitted = gather(parts)
    sheet.put(lots.index, ["plot_correlation"], [fitted.correlation])
    if options.threshold:
        sheet.put(lots.index, ["threshold"], [fitted.threshold])
        solved = fitted.estimate.verdict == int(Verdict.SOLVED)
        sheet.note(
            lots.index[solved & (fitted.edge < 0)],
            "The best threshold lies at the edge, 0: these failures show no minimum life.",
        )
        sheet.note(
            lots.index[solved & (fitted.edge > 0)],
            "The best threshold lies at the edge, just below the first failure, so the shape says "
            "little. Fit without `threshold`.",
        )
    return fitted.estimate


def _regress(
    device: Device, lots: Ragged, model: Model, options: Options, sheet: Sheet
) -> ranks.Regression[Floats]:
    rows = in_order(lots)
    row, at_risk = each_failure(rows)
    status = np.zeros(len(row), np.uint8)
    failures = Ragged.of(
        sheet.failures[lots.index], time=rows.time[row], status=status, time_upper=at_risk
    )
    each = sheet.units[lots.index], options.method == "rank-y"
    fitted: ranks.Regression[Floats] = device.frugal.over_rows(
        ranks.regress, failures, *each, family=model.family, threshold=options.threshold
    )
    ages = rows.per_lot(rows.failed, len(lots))
    fitted.estimate.verdict[ages < 2] = Verdict.NO_SPREAD
    if options.threshold:
        fitted.estimate.verdict[ages < 3] = Verdict.TOO_FEW_FOR_THRESHOLD
    return fitted
