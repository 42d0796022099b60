"""`compare`: whether the lots' lives differ."""

import math
from typing import Any

import numpy as np

from lotfit.data.names import Names
from lotfit.data.ragged import Ragged
from lotfit.declarations.columns import COMPARISON
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import TOO_LOW, Outcome, explained
from lotfit.estimation.log_rank import log_rank
from lotfit.pipeline.candidates import candidates
from lotfit.pipeline.checks.shapes import Ratio, homogeneity
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.kinds import Kind, classify
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.runtime.device import Device
from lotfit.runtime.interruptions import checkpoint

_SIGNIFICANT, _MISLEADING = 0.05, 2.0  # a factor by which a low p-value may be too low unremarked
_LOG_RANK_UNSETTLED = (
    "The log-rank test did not converge, and is left out: too many lots are at risk at different "
    "ages. Compare fewer lots at a time."
)


def screened(lots: Ragged, options: Options) -> tuple[Ragged, ResultBuilder]:
    """The lots that can be compared, and what is wrong with the others."""
    results = ResultBuilder.allocate(("units", "failures", "message"), len(lots)).part(0, len(lots))
    valid = screen(lots, options, results)
    results.refuse(
        valid.index[results.units[valid.index] == 0], Outcome.NO_FAILURES, "It is empty."
    )
    return valid[results.ok[valid.index]], results


def compare_lots(
    device: Device, lots: Ragged, names: Names, results: ResultBuilder, options: Options
) -> dict[str, Any]:
    """From what `screened` gives."""
    found: dict[str, Any] = dict.fromkeys(COMPARISON, math.nan)
    found |= {"lots": len(names), "lots_compared": len(lots)}
    found |= {
        name: sum(results.column(name)[lots.index].tolist()) for name in ("units", "failures")
    }
    outcome, said = Outcome.OK, []
    if len(left_out := np.flatnonzero(~results.ok)):
        first, more = left_out[0], f" and {len(left_out) - 1:,} more" * (len(left_out) > 1)
        said.append(f"Left out {str(names[first])!r:.80}{more}. {results.column('message')[first]}")
    if len(lots) < 2:
        outcome = Outcome.INVALID
    elif found["failures"] == 0:
        outcome = Outcome.NO_FAILURES
        said.append("No unit failed, so the lots cannot be told apart.")
    else:
        outcome = _test(device, classify(lots.compacted()), options, found, said)
    return found | {"outcome": outcome.name.lower(), "message": " ".join(said)}


def _test(
    device: Device, lots: Ragged, options: Options, found: dict[str, Any], said: list[str]
) -> Outcome:
    def put(name: str, test: Ratio) -> None:
        if test.freedom[0] > 0 and np.isfinite(test.statistic[0]):
            found[f"p_{name}"] = float(test.p(device, corrected=False)[0])
            found[f"statistic_{name}"], found[f"df_{name}"] = (
                float(test.statistic[0]),
                int(test.freedom[0]),
            )

    if not (lots.kinds & int(Kind.INSPECTED)).any():
        statistic, freedom = log_rank(lots, checkpoint)
        if math.isnan(statistic):
            said.append(_LOG_RANK_UNSETTLED)
        put("log_rank", Ratio(*np.array([[statistic], [freedom], [freedom]], float)))
    (candidate,) = candidates(options)
    as_one = classify(Ragged.of(np.array([lots.length]), **lots.columns))
    pooled = by_line(device, as_one, candidate).estimate
    outcome, cause = explained(pooled.status[0])
    if outcome != Outcome.OK:
        said.append(f"Taken as one, the lots have no fit to be tested against. {cause}")
        return outcome
    narrower = pooled.log_likelihood, np.exp(pooled.parameters[1]), np.ones(1)
    one_shape, scales, shape, shaped = homogeneity(
        device, lots, np.zeros(len(lots), np.int64), candidate, narrower
    )
    if np.isnan(shape[0]):
        said.append("With a scale for each lot, the likelihood has no maximum. Fix the `shape`.")
        return Outcome.NO_MAXIMUM
    found["shape"] = float(shape[0])
    tests = {"same_distribution": one_shape + scales, "same_shape": one_shape, "same_scale": scales}
    for name, test in tests.items():
        put(name, test)
        fairer = float(test.p(device, corrected=True)[0])
        if found[f"p_{name}"] < _SIGNIFICANT and fairer > max(
            _MISLEADING * found[f"p_{name}"], 1e-3
        ):
            said.append(f"{TOO_LOW} p_{name}: it is nearer {fairer:.2g}.")
    if candidate.free and (without := len(lots) - int(shaped[0])):
        said.append(f"Lots with too few failures for a shape of their own: {without:,}.")
    return Outcome.OK
