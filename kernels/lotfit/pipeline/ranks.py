"""Estimates by rank regression."""

import numpy as np

from lotfit.data.cost import MOST_RANKED_FAILURES
from lotfit.data.ordering import each_failure, in_order, median_ranks
from lotfit.data.ragged import Ragged, runs
from lotfit.estimation import ranks
from lotfit.estimation.estimate import Estimate
from lotfit.pipeline.candidates import Model
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import gather
from lotfit.spec.arrays import Floats
from lotfit.spec.options import Options
from lotfit.spec.outcomes import Outcome, SolverStatus


def rankable(lots: Ragged, results: ResultBuilder) -> Ragged:
    """Every failure gets a rank of its own, so counts are expanded, up to a limit."""
    many = results.failures[lots.index] > np.maximum(MOST_RANKED_FAILURES, lots.sizes)
    text = (
        f"Rank regression expands counts to at most {MOST_RANKED_FAILURES:,} failures. Use `mle`."
    )
    results.refuse(lots.index[many], Outcome.UNSUPPORTED, text)
    return lots[~many]


def by_ranks(
    device: Device, lots: Ragged, model: Model, options: Options, results: ResultBuilder
) -> Estimate[Floats]:
    parts = []
    for start, stop in runs(results.failures[lots.index], device.plan.slab_rows):
        which = np.zeros(len(lots), bool)
        which[start:stop] = True
        parts.append((which, _regress(device, lots[which], model, options, results)))
    fitted = gather(parts)
    results.put(lots.index, ["plot_correlation"], [fitted.correlation])
    if options.threshold:
        results.put(lots.index, ["threshold"], [fitted.threshold])
        solved = fitted.estimate.status == int(SolverStatus.SOLVED)
        results.note(
            lots.index[solved & (fitted.edge < 0)],
            "The best threshold lies at the edge, 0: these failures show no minimum life.",
        )
        results.note(
            lots.index[solved & (fitted.edge > 0)],
            "The best threshold lies at the edge, just below the first failure, so the shape says "
            "little. Fit without `threshold`.",
        )
    return fitted.estimate


def _regress(
    device: Device, lots: Ragged, model: Model, options: Options, results: ResultBuilder
) -> ranks.Regression[Floats]:
    rows = in_order(lots)
    row, at_risk = each_failure(rows)
    columns = {"time": rows.time[row], "median_rank": median_ranks(rows, row, at_risk)}
    failures = Ragged.of(results.failures[lots.index], **columns)
    fitted: ranks.Regression[Floats] = device.frugal.over_rows(
        ranks.regress,
        failures,
        options.method == "rank-y",
        family=model.family,
        threshold=options.threshold,
    )
    ages = rows.per_lot(rows.failed, len(lots))
    fitted.estimate.status[ages < 2] = SolverStatus.NO_SPREAD
    if options.threshold:
        fitted.estimate.status[ages < 3] = SolverStatus.TOO_FEW_FOR_THRESHOLD
    return fitted
