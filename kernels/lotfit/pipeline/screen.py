"""Count each lot's units, and turn away the lots that have an impossible row."""

import numpy as np

from lotfit.data.covariates import with_terms
from lotfit.data.cut_off import recorded_until
from lotfit.data.faults import LARGEST_COUNT, MOST_COUNTED, find_faults, row_in_lot, without_zeros
from lotfit.data.ragged import Ragged
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.declarations.rows import is_failure
from lotfit.pipeline.kinds import classify
from lotfit.pipeline.results import ResultBuilder


def screen(lots: Ragged, options: Options, results: ResultBuilder) -> Ragged:
    """The valid lots, marked with their kinds of row. The others are refused in `results`.

    `lots` must be compact: their rows follow one another and fill the columns. Every lot's `units`
    and `failures` are written.
    """
    # `dropped` maps each lot that lost failures at age 0 to a sentence that says so.
    lots, dropped = without_zeros(lots) if options.drop_zeros else (lots, {})
    _count_units(lots, results)
    invalid, rows, causes = find_faults(lots, options.regressors)
    messages = [f"{row_in_lot(k)}: {cause}" for k, cause in zip(rows, causes, strict=True)]
    results.refuse(invalid, Remark.BAD_ROW, messages)
    results.note(np.fromiter(dropped, np.int64), Remark.ZEROS_DROPPED, list(dropped.values()))
    if options.observed_until is not None:
        lots = recorded_until(lots, options.observed_until)
        _count_units(lots, results)
    # Only competing modes need the column of modes, and only a regression needs covariates.
    if not options.recipe.by_mode:
        lots = with_terms(lots, options.regressors) if options.is_regression else lots.unlabelled()
    return classify(lots)[results.ok]


@np.errstate(invalid="ignore")  # the rows have not been checked yet
def _count_units(lots: Ragged, results: ResultBuilder) -> None:
    """Write `units` and `failures`. An impossible count adds nothing."""
    failed = is_failure(lots.status)
    if (count := lots.columns.get("count")) is None:
        results.units[:], results.failures[:] = lots.sizes, lots.total(failed)
        return
    count = np.where((count >= 0) & (count <= LARGEST_COUNT), count, 0.0)
    results.units[:] = np.minimum(lots.total(count), MOST_COUNTED)
    results.failures[:] = np.minimum(lots.total(count * failed), MOST_COUNTED)
