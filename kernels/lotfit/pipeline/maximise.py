"""Find each lot's maximum-likelihood estimate."""

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.estimation import cohen
from lotfit.estimation import maximum_likelihood as climb
from lotfit.estimation.estimate import Estimate
from lotfit.estimation.existence import Survey, survey
from lotfit.pipeline.candidates import Model
from lotfit.pipeline.kinds import Kind, over_kinds, simple
from lotfit.runtime.buckets import is_small
from lotfit.runtime.device import Device
from lotfit.runtime.trees import gather, pick, place
from lotfit.spec.arrays import Floats
from lotfit.spec.outcomes import SolverStatus

_HASTY_ROUNDS = 2
_MOST_ROUNDS = 300
# A likelihood that need not be concave is climbed again from these multiples of the first shape.
_OTHER_STARTS = (1 / 8, 8.0, 1 / 200, 200.0)


def maximise(device: Device, lots: Ragged, model: Model) -> Estimate[Floats]:
    """For lots with failures."""
    fast = (lots.kinds == int(Kind.SIMPLE)) & (model.family == "weibull" and model.free)
    parts = []
    if fast.any():
        parts.append((fast, _by_cohen(device, simple(lots[fast]))))
    if not fast.all():
        parts.append((~fast, _by_climbing(device, lots[~fast], model)))
    estimate = gather(parts)
    # No lot is known to need this, but the fast path's steps are counted and the climb's are not.
    if (again := fast & (estimate.status == int(SolverStatus.NOT_CONVERGED))).any():
        place(estimate, again, _by_climbing(device, lots[again], model))
    return estimate


def _by_cohen(device: Device, lots: Ragged) -> Estimate[Floats]:
    """A short round for all lots, and a longer one for the few that fail the residual test."""

    def thorough(lots: Ragged) -> Estimate[Floats]:
        counted = lots.having("time", "status", "count")  # so that one program serves
        estimate: Estimate[Floats] = device.over_rows(cohen.thorough, counted)
        return estimate

    # In a small job the short round would save less than loading it costs.
    if is_small(lots.sizes):
        return thorough(lots)
    estimate: Estimate[Floats] = device.over_rows(
        cohen.quick, lots, counted="count" in lots.columns
    )
    if (again := estimate.status == int(SolverStatus.NOT_CONVERGED)).any():
        place(estimate, again, thorough(lots[again]))
    return estimate


def _by_climbing(device: Device, lots: Ragged, model: Model) -> Estimate[Floats]:
    is_weibull = model.family == "weibull"
    rough = over_kinds(device, survey, lots, model.shape, is_weibull)
    best = _climb(device, lots, model, rough, 1.0)
    # Under truncation, only a Weibull with exact failures is known to have a single summit.
    rugged = lots.kinds >= int(Kind.BOTH if is_weibull else Kind.TRUNCATED)
    which = np.flatnonzero(rugged & (rough.status == int(SolverStatus.NOT_CONVERGED)))
    for stretch in _OTHER_STARTS if model.free and len(which) else ():
        other = _climb(device, lots[which], model, pick(rough, which), stretch)
        margin = 1e-11 + 1e-13 * np.abs(np.nan_to_num(other.log_likelihood))
        # On a tie, a climb that ended beats one that did not.
        margin[best.status[which] == int(SolverStatus.NOT_CONVERGED)] *= -1
        higher = other.log_likelihood > best.log_likelihood[which] + margin
        place(best, which[higher], pick(other, higher))
    estimate: Estimate[Floats] = device.over_values(climb.finish, best, model.shape)
    return estimate


def _climb(
    device: Device, lots: Ragged, model: Model, rough: Survey[Floats], stretch: float
) -> climb.Climb[Floats]:
    state: climb.Climb[Floats] = device.over_values(
        climb.start, rough, stretch, model.free, family=model.family
    )
    for done in range(_MOST_ROUNDS):
        if not (going := state.status == int(SolverStatus.NOT_CONVERGED)).any():
            break
        each = (*pick((state, rough.limits), going), model.free, done < _HASTY_ROUNDS)
        place(
            state, going, over_kinds(device, climb.climb, lots[going], *each, family=model.family)
        )
    return state
