"""Test each lot's fit, and warn of the lots that clearly fail.

A lot that fails the quick score test gets a second look, and keeps the higher p-value.
"""

from typing import Any

import numpy as np

from lotfit.data import cut_off, rounding
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import MISFIT
from lotfit.declarations.remarks import Remark
from lotfit.inference import goodness_of_fit
from lotfit.inference.goodness_of_fit import RatioTest
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.kinds import Kind, classify, fast_over_kinds, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.rounds import in_rounds
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick

FEWEST_FAILURES = 5
SUSPECT = 0.06  # below this, rounded ages are allowed for
_CLEAR = 5e-4  # below this a p-value is confirmed, and then warned of
_MOST_ROUNDS = 10


def check(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """Test the fit of each lot that has enough failures, and write what comes of that."""
    if (enough := results.failures[fitted.lots.index] >= FEWEST_FAILURES).any():
        p = p_values(device, fitted.pick(enough), options.estimator.likelihood)
        put(fitted.lots[enough], p, options, results)


def put(lots: Ragged, p: Floats, options: Options, results: ResultBuilder) -> None:
    """Write the lots' p-values as `p_fit` if asked to, and warn of a clear misfit in any case."""
    if options.check:
        results.put(lots.index, ["p_fit"], [p])
    misfits = lots[p < _CLEAR]
    warnings = np.full(len(misfits), "", object)
    if options.observed_until is None:  # the records may be to blame, and not the distribution
        for k in np.flatnonzero(results.failures[misfits.index] >= cut_off.FEWEST_FAILURES):
            warnings[k] = cut_off.cut_off_warning(misfits[np.array([k])].compacted())
    results.note(misfits.index[warnings != ""], Remark.CUT_OFF, warnings[warnings != ""].tolist())
    results.note(misfits.index[warnings == ""], Remark.MISFIT, MISFIT)


def p_values(device: Device, fitted: Fitted, by_likelihood: bool) -> Floats:
    """Each lot's p-value. The score test needs exact ages, and the likelihood's own estimate.

    `by_likelihood` says whether the estimates are that. Other lots take the slower likelihood-ratio
    test, as do those that clearly fail the score test.
    """
    lots, p = fitted.lots, np.full(len(fitted.lots), np.nan)
    quick = (lots.kinds & int(Kind.INSPECTED) == 0) & by_likelihood
    if quick.any():
        some, model = fitted.pick(quick), fitted.candidate.model
        each = some.estimate, some.threshold, some.candidate.free
        p[quick] = fast_over_kinds(
            device, goodness_of_fit.score_test, some.lots, *each, model=model
        )
    if not quick.all():
        p[~quick] = _ratio_test(device, fitted.pick(~quick))
    _allow_for_rounding(device, fitted, p)
    if len(far := np.flatnonzero(quick & (p < _CLEAR))):
        p[far] = np.fmax(p[far], _ratio_test(device, fitted.pick(far)))
    return p


def need_second_look(lots: Ragged, p: Floats) -> Ints:
    """The positions of the lots whose p-value `p`, from the score test, may not stand.

    Those are the lots that clearly fail, and the suspect ones whose ages may have been rounded.
    """
    which = np.flatnonzero(p < SUSPECT)
    # The second result of `steps` counts the failure ages, but is 0 unless some failures tie.
    return np.extract((p[which] < _CLEAR) | (rounding.steps(lots[which])[1] > 0), which)


def _allow_for_rounding(device: Device, fitted: Fitted, p: Floats) -> None:
    """Raise, in place, each suspect p-value in `p` that rounded ages may explain.

    Tied failures are tested as intervals, under each way in which they may have been rounded, and
    the highest p-value stands. With too few different ages there is no test, and it becomes NaN.
    """
    if not len(which := np.flatnonzero(p < SUSPECT)):
        return
    # The step of the rounding and the number of failure ages. Both are 0 without ties.
    step, ages = rounding.steps(fitted.lots[which])
    p[which[(ages > 0) & (ages < rounding.FEWEST_AGES)]] = np.nan
    for way in rounding.ROUNDINGS:
        if (going := (step > 0) & (p[which] < SUSPECT)).any():
            some = fitted.pick(which[going])
            lots = classify(rounding.as_intervals(some.lots, step[going], way))
            p[which[going]] = np.fmax(
                p[which[going]], _ratio_test(device, some._replace(lots=lots))
            )


def _ratio_test(device: Device, fitted: Fitted) -> Floats:
    """The likelihood-ratio p-values. That of an unfinished climb is too high, which is safe."""
    lots, candidate = fitted.lots, fitted.candidate

    def advance(going: Mask, state: RatioTest[Floats]) -> Any:
        """The tests of the lots `going`, one round after `state`."""
        given = pick((fitted.estimate, fitted.threshold, candidate.free), going)
        kernel = goodness_of_fit.ratio_test
        return over_kinds(device, kernel, lots[going], state, *given, model=candidate.model)

    state = device.over_values(goodness_of_fit.start_ratio_test, np.zeros(len(lots)))
    in_rounds(state, advance, lambda state: state.done == 0, _MOST_ROUNDS)
    return np.asarray(state.p)
