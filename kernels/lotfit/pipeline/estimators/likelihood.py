"""Find each lot's maximum-likelihood estimate."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.estimation import cohen, line, maximum_likelihood
from lotfit.estimation.cohen import Censoring
from lotfit.estimation.estimate import Estimate, pairs
from lotfit.models.location_scale import LocationScale
from lotfit.models.model import Model
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.estimators.best import solved_by
from lotfit.pipeline.kinds import Kind, fast_over_kinds, over_kinds, simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.rounds import GAVE_UP, best_of_starts, in_rounds, is_climbing
from lotfit.runtime.device import Device
from lotfit.runtime.trees import gather, pick, place

_LINE_ROUNDS, _HELD_ROUNDS, _MOST_ROUNDS = 4, 2, 300
_Found = tuple[Estimate[Floats], Censoring[Floats]]


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Fitted]:
    """The lots that have a maximum, with their estimates, in groups. The others are refused."""

    def fit(candidate: Candidate) -> Fitted:
        """All the lots' fits of one candidate, by the solver that suits its model."""
        if candidate.model.nested is not None:
            return _beyond_nested(device, lots, candidate, options, results)
        if isinstance(candidate.model, LocationScale):
            return by_line(device, lots, candidate)
        return Fitted(lots, candidate, _by_newton(device, lots, candidate))

    return solved_by(fit, options, results)


def by_line(device: Device, lots: Ragged, candidate: Candidate) -> Fitted:
    """The fits of a model that is one straight line, each by the fastest path that suits it."""
    # Other families take the path of inspected lots, whatever their rows.
    # `LocationScale()` is the Weibull, which Cohen's equation solves unless rows are inspected.
    paths = np.where(candidate.model == LocationScale(), lots.kinds, int(Kind.INSPECTED))
    parts = []
    for path in np.flatnonzero(np.bincount(paths)):
        fast = _by_plain_steps if path & Kind.INSPECTED else _by_cohen
        parts.append((paths == path, fast(device, lots[paths == path], candidate)))
    found, censoring = gather(parts)
    # Whatever the fast paths leave, the general solver settles.
    if (left := is_climbing(found)).any():
        place(found, left, _by_newton(device, lots[left], candidate))
    return Fitted(lots, candidate, found, censoring)  # type: ignore[arg-type]


def _unknown(lots: Ragged) -> Censoring[Floats]:
    """NaN for what the bias correction needs to know of each lot's censoring, so none is made."""
    return Censoring(*np.full((2, len(lots)), np.nan))


def _by_plain_steps(device: Device, lots: Ragged, candidate: Candidate) -> _Found:
    """The estimates that Newton's steps reach without safeguards. The rest stay unfinished."""

    def blank() -> Floats:
        return np.full(len(lots), np.nan)

    status = np.full(len(lots), float(SolverStatus.NOT_CONVERGED))
    covariance = {pair: blank() for pair in pairs(2)}
    # NaN parameters make the kernel start afresh. A log-likelihood of 0 lets the first round run.
    found = Estimate(status, blank(), (blank(), blank()), covariance, np.zeros(len(lots)))
    is_truncated = lots.kinds & int(Kind.TRUNCATED) > 0

    def advance(going: Mask, before: Estimate[Floats]) -> Any:
        """The estimates of the lots `going`, one round after `before`."""
        given = before.parameters, candidate.shape_of(lots[going])
        return fast_over_kinds(device, line.solve, lots[going], *given, model=candidate.model)

    def is_hopeful(at: Estimate[Floats]) -> Mask:
        """The unfinished lots that plain steps may yet solve: finite so far, and not truncated."""
        return np.asarray(is_climbing(at) & np.isfinite(at.log_likelihood) & ~is_truncated)

    in_rounds(found, advance, is_hopeful, _LINE_ROUNDS)
    return found, _unknown(lots)


def _has_one_maximum(model: Model, lots: Ragged) -> Mask:
    """The lots for which one start is enough. The list is in the order of `Kind`."""
    by_kind = [
        model.has_one_maximum(inspected, truncated)
        for truncated, inspected in product((False, True), repeat=2)
    ]
    return np.array(by_kind)[lots.kinds]


def _by_cohen(device: Device, lots: Ragged, candidate: Candidate) -> _Found:
    """Weibull fits to lots of one kind: a short round, and a longer one for the few it leaves."""
    # The column of entry ages is kept only if the lots are truncated, as the first one shows.
    entry = ["entry"] * bool(lots.kinds[0] & Kind.TRUNCATED)
    lots = lots.having(*simple(lots).columns, *entry)
    if not candidate.free:
        return device.over_rows(cohen.given_shape, lots, candidate.shape_of(lots)), _unknown(lots)
    counted = lots.having("time", "status", "count", *entry)  # so that one thorough program serves
    found: _Found
    if device.is_small(lots):  # the short round would save less than loading it costs
        found = device.over_rows(cohen.thorough, counted)
    else:
        found = device.over_rows(cohen.quick, lots, counted="count" in lots.columns)
        first_estimates, _ = found
        if (again := is_climbing(first_estimates)).any():
            place(found, again, device.frugal.over_rows(cohen.thorough, counted[again]))
    estimates, censoring = found
    # The bias correction does not hold under truncation.
    return estimates, _unknown(lots) if entry else censoring


def _beyond_nested(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    """The fits of a model that becomes a plain line at an edge, which no climb reaches.

    So the nested line is fitted too. The lots that it fits best get that line as their estimate,
    with the model's own parameters infinite, and a remark.
    """
    model = candidate.model
    assert model.nested is not None
    plain = by_line(device, lots, candidate._replace(model=model.nested))
    found = _by_newton(device, lots, candidate, plain.estimate)
    # Where a climb ended without a maximum, the model may know why.
    if (unsettled := np.isin(found.status, (*GAVE_UP, SolverStatus.LEVEL))).any():
        given = lots[unsettled], pick(found, unsettled)
        found.status[unsettled] = over_kinds(
            device, maximum_likelihood.explain, *given, model=model
        )
    on_edge = found.status == int(SolverStatus.NESTED_FITS_BEST)
    # The threshold model, which starts nested, has its reference time at the first failure. Its
    # likelihood bounds rely on that, so the line is measured from there too.
    line = _moved(plain.estimate, found.reference_time) if model.starts_nested else plain.estimate
    place(found, on_edge, pick(_embedded(line, len(model.parameters)), on_edge))
    text = options.recipe.if_nested.format(family=model.family_name.replace("weibull", "Weibull"))
    # A lot on the edge now has its line's status, and gets the remark only if that was solved.
    is_solved = found.status == int(SolverStatus.SOLVED)
    results.note(lots.index[on_edge & is_solved], Remark.NESTED_FIT, text)
    # The bias correction is a plain line's, so its facts are kept only on the edge.
    facts = (np.where(on_edge, each, np.nan) for each in plain.censoring)
    return Fitted(lots, candidate, found, Censoring(*facts))


@np.errstate(all="ignore")  # an unsolved lot may hold anything
def _moved(line: Estimate[Floats], time: Floats) -> Estimate[Floats]:
    """The same lines, with their intercepts measured at another reference time."""
    (intercept, log_shape), before = line.parameters, line.covariance
    # The intercept (parameter 0) gains `rise`, whose derivative in ln shape (parameter 1) is `rise`
    # again. The delta method then gives cov' = cov + rise var_1, and var_0' = var_0 + rise (cov +
    # cov').
    rise = np.exp(log_shape) * (np.log(time) - np.log(line.reference_time))
    both = before[0, 1] + rise * before[1, 1]
    covariance = before | {(0, 0): before[0, 0] + rise * (before[0, 1] + both), (0, 1): both}
    theta = intercept + rise, log_shape
    return line._replace(reference_time=time, parameters=theta, covariance=covariance)


def _embedded(line: Estimate[Any], size: int) -> Estimate[Any]:
    """A line as an estimate of `size` parameters, whose own ones are infinite and certain."""
    own = (math.inf,) * (size - len(line.parameters))
    covariance = dict.fromkeys(pairs(size), 0.0) | line.covariance
    return line._replace(parameters=(*line.parameters, *own), covariance=covariance)


def _by_newton(
    device: Device, lots: Ragged, candidate: Candidate, nested: Estimate[Floats] | None = None
) -> Estimate[Floats]:
    """The highest of the maxima that the model's starts lead to.

    `nested` is the fit of the simpler model within this one, if there is one. Other starts are
    tried only where the shape is free and the likelihood may have several peaks.
    """
    best = _climb(device, lots, candidate, nested, shape_multiple=1.0)
    has_climbed = (best.log_likelihood > -np.inf) | is_climbing(best)
    which = np.flatnonzero(has_climbed & ~_has_one_maximum(candidate.model, lots) & candidate.free)

    def climb_from(shape_multiple: float) -> Estimate[Floats]:
        """The ends of the climbs of the lots `which`, from this multiple of the usual shape."""
        return _climb(device, lots[which], candidate, pick(nested, which), shape_multiple)

    best_of_starts(best, which, climb_from)
    return best


def _climb(
    device: Device,
    lots: Ragged,
    candidate: Candidate,
    simpler: Estimate[Floats] | None,
    shape_multiple: float,
) -> Estimate[Floats]:
    """The end of one climb for each lot. `simpler` is the nested model's fit, if there is one.

    It starts from `shape_multiple` times the model's usual starting shape.
    """
    model = candidate.model
    state: maximum_likelihood.Climb[Floats] = over_kinds(
        device,
        maximum_likelihood.start,
        lots,
        candidate.shape_of(lots),
        shape_multiple,
        model=model,
    )
    nested: Floats | float = -math.inf  # the nested model's log-likelihood, where there is one
    if simpler is not None:
        nested = np.where(np.isfinite(simpler.log_likelihood), simpler.log_likelihood, -np.inf)
        if model.starts_nested:
            each = state, simpler, candidate.free
            state = over_kinds(device, maximum_likelihood.from_nested, lots, *each, model=model)
    # From another shape, the intercept first settles. Or the climb would slide back to the same
    # peak.
    for _ in range(_HELD_ROUNDS if shape_multiple != 1 else 0):
        # False holds the shape. Only the point is kept, since the real climb has yet to begin.
        held = over_kinds(device, maximum_likelihood.climb, lots, state, False, nested, model=model)
        moved = {
            "reference_time": held.estimate.reference_time,
            "parameters": held.estimate.parameters,
        }
        state = state._replace(estimate=state.estimate._replace(**moved))
    return finish_climb(device, lots, candidate, state, nested)


def finish_climb(
    device: Device,
    lots: Ragged,
    candidate: Candidate,
    state: maximum_likelihood.Climb[Floats],
    nested: Floats | float = -math.inf,
    rounds: int = _MOST_ROUNDS,
) -> Estimate[Floats]:
    """The ends of these climbs, or where they stand after so many rounds.

    `state` is updated in place. `nested` is the nested model's log-likelihood, or -inf without one.
    """

    def advance(going: Mask, before: maximum_likelihood.Climb[Floats]) -> Any:
        """The climbs of the lots `going`, one round after `before`."""
        given = lots[going], before, candidate.free, pick(nested, going)
        return over_kinds(device, maximum_likelihood.climb, *given, model=candidate.model)

    in_rounds(state, advance, lambda at: is_climbing(at.estimate), rounds)
    return state.estimate
