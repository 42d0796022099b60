"""`compare`: whether the lots' lives differ."""

import math
from typing import Any

import numpy as np

from lotfit.data.names import Names
from lotfit.data.ragged import Ragged
from lotfit.declarations.columns import COMPARISON
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import Outcome, SolverStatus, explained
from lotfit.declarations.remarks import Cause, Remark, with_remark
from lotfit.estimation.log_rank import log_rank
from lotfit.pipeline.checks.shapes import Ratio, homogeneity
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.kinds import Kind, classify
from lotfit.pipeline.recipes import candidates
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.runtime.device import Device
from lotfit.runtime.interruptions import checkpoint

_SIGNIFICANT = 0.05
_MISLEADING = 2.0  # a factor by which a low p-value may be too low unremarked
_CLEAR = 1e-3  # a p-value that needs no such remark
_LOG_RANK_UNSETTLED = (
    "The log-rank test did not converge, and is left out: too many lots are at risk at different "
    "ages. Compare fewer lots at a time."
)


def screened(lots: Ragged, options: Options) -> tuple[Ragged, ResultBuilder]:
    """The lots that can be compared, and what is wrong with the others."""
    results = ResultBuilder.allocate(("units", "failures", "message"), len(lots)).part(0, len(lots))
    valid = screen(lots, options, results)
    results.refuse(valid.index[results.units[valid.index] == 0], Remark.EMPTY, "It is empty.")
    return valid[results.ok[valid.index]], results


def compare_lots(
    device: Device, lots: Ragged, names: Names, results: ResultBuilder, options: Options
) -> dict[str, Any]:
    """The comparison's fields: counts, test results, outcome and message.

    `lots` and `results` are what `screened` gives. `names` covers every lot, those left out too.
    """
    found: dict[str, Any] = dict.fromkeys(COMPARISON, math.nan)
    found |= {"lots": len(names), "lots_compared": len(lots)}
    found |= {
        name: sum(results.column(name)[lots.index].tolist()) for name in ("units", "failures")
    }
    found |= {"message": "", "remarks": ""}
    outcome = Outcome.OK
    if len(left_out := np.flatnonzero(~results.ok)):
        # Only the first is named, in at most 80 characters. `more` is empty if it is the only one.
        first, more = left_out[0], f" and {len(left_out) - 1:,} more" * (len(left_out) > 1)
        text = f"Left out {str(names[first])!r:.80}{more}. {results.column('message')[first]}"
        _say(found, Remark.LOTS_LEFT_OUT, text)
    if len(lots) < 2:
        outcome = Outcome.INVALID
    elif found["failures"] == 0:
        outcome = Outcome.NO_FAILURES
        _say(found, Remark.NO_FAILURES, "No unit failed, so the lots cannot be told apart.")
    else:
        outcome = _test(device, classify(lots.compacted()), options, found)
    return found | {"outcome": outcome.name.lower()}


def _say(found: dict[str, Any], cause: Cause, text: str) -> None:
    """Add a sentence to the message in `found`, and its cause to the remarks there."""
    found |= with_remark(found, cause, text)


def _test(device: Device, lots: Ragged, options: Options, found: dict[str, Any]) -> Outcome:
    """The outcome of the tests, whose results are put into `found`.

    The log-rank test assumes no distribution. The others are likelihood-ratio tests between one fit
    for all lots, a scale for each lot, and a scale and a shape for each.
    """

    def put(name: str, test: Ratio) -> None:
        """Write a test's p-value, statistic and degrees of freedom, if it could be made."""
        # A `Ratio` has an entry for each family of samples. These lots are one family: entry 0.
        if test.freedom[0] > 0 and np.isfinite(test.statistic[0]):
            found[f"p_{name}"] = float(test.p(device, corrected=False)[0])
            found[f"statistic_{name}"], found[f"df_{name}"] = (
                float(test.statistic[0]),
                int(test.freedom[0]),
            )

    # The log-rank test needs exact failure ages.
    if not (lots.kinds & int(Kind.INSPECTED)).any():
        statistic, freedom = log_rank(lots, checkpoint)
        if math.isnan(statistic):
            _say(found, Remark.LOG_RANK_UNSETTLED, _LOG_RANK_UNSETTLED)
        # The statistic's expected value is its degrees of freedom: it gets no correction.
        # The three rows are the statistic, its degrees of freedom and that expected value.
        put("log_rank", Ratio(*np.array([[statistic], [freedom], [freedom]], float)))
    (candidate,) = candidates(options)
    # One fit to all the rows, as if they were a single lot.
    as_one = classify(Ragged.of(np.array([lots.length]), **lots.columns))
    pooled = by_line(device, as_one, candidate).estimate
    outcome, cause = explained(pooled.status[0])
    if outcome != Outcome.OK:
        text = f"Taken as one, the lots have no fit to be tested against. {cause}"
        _say(found, SolverStatus(int(pooled.status[0])), text)
        return outcome
    # The model to test against: its log-likelihood, its shape, and its single scale parameter.
    _, log_shape, *_ = pooled.parameters
    pooled_model = pooled.log_likelihood, np.exp(log_shape), np.ones(1)
    # `shape_test` sets a shape for each lot against a common one, and `scale_test` a scale for each
    # against the pooled model. The zeros put every lot in one family, so each result has one entry.
    shape_test, scale_test, common_shape, lots_with_shape = homogeneity(
        device, lots, np.zeros(len(lots), np.int64), candidate, pooled_model
    )
    if np.isnan(common_shape[0]):
        text = "With a scale for each lot, the likelihood has no maximum. Fix the `shape`."
        _say(found, Remark.NO_COMMON_SHAPE, text)
        return Outcome.NO_MAXIMUM
    found["shape"] = float(common_shape[0])
    # The two tests are nested, so their statistics and degrees of freedom add up.
    tests = {
        "same_distribution": shape_test + scale_test,
        "same_shape": shape_test,
        "same_scale": scale_test,
    }
    for name, test in tests.items():
        put(name, test)
        _warn_if_too_low(found, name, float(test.p(device, corrected=True)[0]), options)
    if candidate.free and (without_shape := len(lots) - int(lots_with_shape[0])):
        text = f"Lots with too few failures for a shape of their own: {without_shape:,}."
        _say(found, Remark.LOTS_WITHOUT_SHAPE, text)
    return Outcome.OK


def _warn_if_too_low(found: dict[str, Any], test: str, fairer: float, options: Options) -> None:
    """Remark in `found` if the significant p-value of the named `test` is far below `fairer`.

    `fairer` is the same test's p-value once few failures are allowed for.
    """
    p = found[f"p_{test}"]
    # A `fairer` that is itself tiny leads to the same conclusion, however far above p it is.
    misleads = p < _SIGNIFICANT and fairer > max(_MISLEADING * p, _CLEAR)
    if not misleads:
        return
    text = f"With so few failures in each lot, allow for a low p_{test}: it is nearer {fairer:.2g}."
    _say(found, Remark.P_TOO_LOW, text)
    # This test answers whether the lots differ at all. If `fairer` overturns that answer, a second
    # remark says so: as a code for reports to read, with no sentence of its own.
    overturns_verdict = test == "same_distribution" and fairer >= 1 - options.confidence
    if overturns_verdict:
        _say(found, Remark.DIFFERENCE_IN_DOUBT, "")
