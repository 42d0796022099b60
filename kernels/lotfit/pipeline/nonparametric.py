"""`nonparametric`: each lot's reliability as steps, with no distribution assumed."""

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.estimation.kaplan_meier import RiskSets, product_limit, risk_sets
from lotfit.estimation.turnbull import censoring_intervals, turnbull
from lotfit.pipeline.kinds import Kind
from lotfit.pipeline.results import ResultBuilder

_TOLERANCE = 1e-9
_LEAST_FAILURES = 1e-6  # less of a unit is what the iteration leaves behind
_Steps = tuple[Ints, Floats, Floats, Floats, Floats]  # lot, age, reliability and its bounds


def steps_of(lots: Ragged, options: Options, results: ResultBuilder) -> _Steps:
    """The lot, age, reliability, lower bound and upper bound of every step, in order of lot.

    `lots` are the screened ones. Exact failures give the Kaplan-Meier estimate, and intervals give
    Turnbull's. Every lot has a row or more: a refused one has a row of NaN.
    """
    failing, inspected = results.failures[lots.index] > 0, lots.kinds & int(Kind.INSPECTED) > 0
    parts = []
    if len(exact := lots[failing & ~inspected]):
        sets = risk_sets(exact)
        parts.append((sets.lot, sets.age, *product_limit(sets, options.z_critical)))
    parts += [
        _by_turnbull(lots[np.array([k])], options, results) for k in np.flatnonzero(inspected)
    ]
    parts += [_without_failures(lots[~failing]), _absent(np.flatnonzero(~results.ok))]
    # Each part has the same five columns. Join them column by column.
    lot, *numbers = map(np.concatenate, zip(*parts, strict=True))
    if "entry" in lots.columns:
        age, reliability, *_ = numbers
        _warn_of_emptied(lots, lot[reliability == 0], age[reliability == 0], results)
    # A stable sort keeps each lot's steps in order of age.
    order = np.argsort(lot, kind="stable")
    return lot[order], *(each[order] for each in numbers)  # type: ignore[return-value]


def _warn_of_emptied(lots: Ragged, lot: Ints, age: Floats, results: ResultBuilder) -> None:
    """Warn of the lots in which units entered after the estimate had fallen to 0.

    `lot` and `age` list the steps at which an estimate is 0.
    """
    emptied_at, lots = np.full(len(results.outcomes), np.inf), lots.compacted()
    # Each lot's first such age, and then the rows that entered at or after it.
    np.minimum.at(emptied_at, lot, age)
    entered_later = lots.columns["entry"] >= emptied_at[lots.index].repeat(lots.sizes)
    text = "All the units at risk failed before others entered, so the estimate stays at 0 wrongly."
    results.note(
        lots.index[lots.total(entered_later & (lots.filled("count") > 0)) > 0],
        Remark.RISK_SET_EMPTIED,
        text,
    )


def _by_turnbull(lot: Ragged, options: Options, results: ResultBuilder) -> _Steps:
    """Turnbull's estimate for one lot with left or interval rows, in the columns of `_Steps`.

    It has no bounds if some row's interval holds several steps.
    """
    # 0 is the position of the only lot.
    steps = turnbull(*censoring_intervals(lot, 0), tolerance=_TOLERANCE)
    if not steps.settled:
        results.note(
            lot.index,
            Remark.STEPS_APPROXIMATE,
            "Turnbull's iteration did not settle, so its steps are approximate.",
        )
    has_failures = steps.failures > _LEAST_FAILURES
    failures, hazard = steps.failures[has_failures], steps.hazard[has_failures]
    # As risk sets of a lot numbered 0, for Kaplan-Meier's formulas: hazard = failures / at risk.
    sets = RiskSets(
        np.zeros(len(hazard), int), steps.age[has_failures], failures, failures / hazard
    )
    # A hazard that is 1 but for round-off must leave no survivors at all.
    all_fail = hazard > 1 - _TOLERANCE
    sets.at_risk[all_fail] = failures[all_fail]
    # Greenwood's formula needs to know at which step each unit failed.
    z_critical = (np.nan, np.nan) if steps.overlap else options.z_critical
    # `sets.lot` is all 0, so the sum repeats the lot's own index for each step.
    return sets.lot + lot.index, sets.age, *product_limit(sets, z_critical)  # type: ignore[return-value]


def _without_failures(lots: Ragged) -> _Steps:
    """One step for each lot: reliability 1 at the last age seen, with NaN for its bounds.

    A lot without units has NaN throughout.
    """
    lots = lots.compacted()
    seen, last = lots.filled("count") > 0, np.full(len(lots), np.nan)
    # The greatest age among each lot's rows that have units.
    np.fmax.at(last, np.arange(len(lots)).repeat(lots.sizes)[seen], lots.time[seen])
    return lots.index, last, np.where(np.isnan(last), np.nan, 1.0), last + np.nan, last + np.nan


def _absent(index: Ints) -> _Steps:
    """One step of NaN for each of these lots, so that they still have a row."""
    nothing = np.full(len(index), np.nan)
    return index, nothing, nothing, nothing, nothing
