"""Estimates by rank regression."""

from collections.abc import Iterator

import numpy as np

from lotfit.data.ordering import each_failure, in_order, median_ranks
from lotfit.data.ragged import Ragged, runs
from lotfit.declarations.arrays import Floats
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.estimation import ranks
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.estimators.best import solved_by
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import gather


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Fitted]:
    """The lots that have an estimate by rank regression, in groups. The others are refused."""
    return solved_by(lambda each: _by_ranks(device, lots, each, options, results), options, results)


def _by_ranks(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    """The lines through each lot's median ranks. It also writes the columns of this method."""
    y_on_x = options.method == "rank-y"
    static = {"family": candidate.model.family_name, "threshold": options.threshold}
    parts = []
    # Every failed unit gets a row of its own, so the lots are taken a slab of failures at a time.
    for start, stop in runs(results.failures[lots.index], device.plan.slab_rows):
        which = np.zeros(len(lots), bool)
        which[start:stop] = True
        parts.append((which, _regress(device, lots[which], results, y_on_x, **static)))
    fitted = gather(parts)
    results.put(lots.index, ["plot_correlation"], [fitted.correlation])
    if options.threshold:
        results.put(lots.index, ["threshold"], [fitted.threshold])
        # `edge` is -1 where the best threshold is 0, and 1 where it runs up to the first failure.
        solved = fitted.estimate.status == int(SolverStatus.SOLVED)
        results.note(
            lots.index[solved & (fitted.edge < 0)],
            Remark.NESTED_FIT,
            "The best threshold lies at the edge, 0: these failures show no minimum life.",
        )
        results.note(
            lots.index[solved & (fitted.edge > 0)],
            Remark.THRESHOLD_AT_FIRST_FAILURE,
            "The best threshold lies at the edge, just below the first failure, so the shape says "
            "little. Fit without `threshold`.",
        )
    return Fitted(lots, candidate, fitted.estimate, threshold=fitted.threshold)


def _regress(
    device: Device, lots: Ragged, results: ResultBuilder, y_on_x: bool, **static: object
) -> ranks.Regression[Floats]:
    """The regressions of some lots, on a row for each failed unit.

    `y_on_x` regresses the plotted rank on log age, and not the reverse. `static` has the kernel's
    `family`, and whether it fits a `threshold`.
    """
    rows = in_order(lots)
    row, at_risk = each_failure(rows)
    columns = {"time": rows.time[row], "median_rank": median_ranks(rows, row, at_risk)}
    failures = Ragged.of(results.failures[lots.index], **columns)
    fitted: ranks.Regression[Floats] = device.frugal.over_rows(
        ranks.regress, failures, y_on_x, **static
    )
    # Equal rows are merged, so this counts different failure ages. A line needs two of them, and
    # one with a threshold three.
    ages = rows.per_lot(rows.failed, len(lots))
    fitted.estimate.status[ages < 2] = SolverStatus.NO_SPREAD
    if static["threshold"]:
        fitted.estimate.status[ages < 3] = SolverStatus.TOO_FEW_FOR_THRESHOLD
    return fitted
