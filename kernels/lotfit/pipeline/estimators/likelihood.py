"""Find each lot's maximum-likelihood estimate."""

import math
from itertools import product

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import cohen, line, maximum_likelihood
from lotfit.estimation.cohen import Censoring
from lotfit.estimation.estimate import Estimate, pairs
from lotfit.models.location_scale import LocationScale
from lotfit.models.model import Model
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.kinds import Kind, fast_over_kinds, over_kinds, simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import gather, pick, place

_LINE_ROUNDS, _HELD_ROUNDS, _MOST_ROUNDS = 4, 2, 300
_GOING = int(SolverStatus.NOT_CONVERGED)
GAVE_UP = SolverStatus.NOT_CONVERGED, SolverStatus.STALLED
_Found = tuple[Estimate[Floats], Censoring[Floats]]


def by_likelihood(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    """For lots with failures."""
    if (nested := candidate.model.nested) is not None:
        simpler = by_likelihood(device, lots, candidate._replace(model=nested), options, results)
        return _beyond_nested(device, simpler, candidate, options, results)
    return by_line(device, lots, candidate)


def by_line(device: Device, lots: Ragged, candidate: Candidate) -> Fitted:
    """For a model that is one straight line."""
    # Other families take the path of inspected lots, whatever their rows.
    paths = np.where(candidate.model == LocationScale(), lots.kinds, int(Kind.INSPECTED))
    parts = []
    for path in np.flatnonzero(np.bincount(paths)):
        fast = _by_plain_steps if path & Kind.INSPECTED else _by_cohen
        parts.append((paths == path, fast(device, lots[paths == path], candidate)))
    estimate, censoring = gather(parts)
    # Whatever the fast paths leave, the general solver settles.
    if (left := estimate.status == _GOING).any():
        place(estimate, left, _by_newton(device, lots[left], candidate))
    return Fitted(lots, candidate, estimate, censoring)  # type: ignore[arg-type]


def _unknown(lots: Ragged) -> Censoring[Floats]:
    return Censoring(*np.full((2, len(lots)), np.nan))


def _by_plain_steps(device: Device, lots: Ragged, candidate: Candidate) -> _Found:
    model, blank = candidate.model, np.full((8, len(lots)), np.nan)
    estimate = Estimate(
        blank[0],
        blank[1],
        tuple(blank[2:4]),
        dict(zip(pairs(2), blank[4:7], strict=True)),
        blank[7],
    )
    estimate.status[:] = _GOING
    going = lots.kinds & int(Kind.TRUNCATED) == 0
    for _ in range(_LINE_ROUNDS):
        if going.any():
            before = pick(estimate.parameters, going)
            found = fast_over_kinds(
                device,
                line.solve,
                lots[going],
                before,
                candidate.shape_of(lots[going]),
                model=model,
            )
            place(estimate, going, found)
            going &= (estimate.status == _GOING) & np.isfinite(estimate.log_likelihood)
    return estimate, _unknown(lots)


def _has_one_maximum(model: Model, lots: Ragged) -> Mask:
    by_kind = [model.has_one_maximum(i, t) for t, i in product((False, True), repeat=2)]
    return np.array(by_kind)[lots.kinds]


def _by_cohen(device: Device, lots: Ragged, candidate: Candidate) -> _Found:
    """A short round for lots of one kind, and a longer one for the few that it leaves."""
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
        if (again := found[0].status == _GOING).any():
            place(found, again, device.frugal.over_rows(cohen.thorough, counted[again]))
    return found[0], _unknown(lots) if entry else found[1]


def _beyond_nested(
    device: Device, simpler: Fitted, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    """The maximum may lie at the edge where the model is its nested one, beyond Newton's reach."""
    lots, plain = simpler.lots, simpler.estimate
    estimate = _by_newton(device, lots, candidate, plain)
    if (unsettled := np.isin(estimate.status, (*GAVE_UP, SolverStatus.LEVEL))).any():
        each = lots[unsettled], pick(estimate, unsettled)
        estimate.status[unsettled] = over_kinds(
            device, maximum_likelihood.explain, *each, model=candidate.model
        )
    edge = estimate.status == int(SolverStatus.NESTED_FITS_BEST)
    own = (math.inf,) * len(candidate.model.own_parameters)
    covariance = dict.fromkeys(pairs(len(estimate.parameters)), 0.0) | plain.covariance
    embedded = plain._replace(parameters=(*plain.parameters, *own), covariance=covariance)  # type: ignore[arg-type]
    place(estimate, edge, pick(embedded, edge))
    solved = estimate.status == int(SolverStatus.SOLVED)
    results.note(lots.index[edge & solved], options.model_facts.if_nested)
    facts = (np.where(edge, each, np.nan) for each in simpler.censoring)
    return Fitted(lots, candidate, estimate, Censoring(*facts))


def _by_newton(
    device: Device, lots: Ragged, candidate: Candidate, nested: Estimate[Floats] | None = None
) -> Estimate[Floats]:
    """The highest of the maxima that the model's starts lead to."""
    model = candidate.model
    best = _climb(device, lots, candidate, nested, 1.0)
    which = np.flatnonzero(
        ~_has_one_maximum(model, lots) & ((best.log_likelihood > -np.inf) | (best.status == _GOING))
    )
    for shape_multiple in model.other_starts if candidate.free and len(which) else ():
        other = _climb(device, lots[which], candidate, pick(nested, which), shape_multiple)
        margin = 1e-11 + 1e-13 * np.abs(np.nan_to_num(other.log_likelihood))
        # On a tie, a climb that ended beats one that did not.
        margin[np.isin(best.status[which], GAVE_UP)] *= -1
        higher = other.log_likelihood > best.log_likelihood[which] + margin
        place(best, which[higher], pick(other, higher))
    return best


def _climb(
    device: Device,
    lots: Ragged,
    candidate: Candidate,
    simpler: Estimate[Floats] | None,
    shape_multiple: float,
) -> Estimate[Floats]:
    model = candidate.model
    state: maximum_likelihood.Climb[Floats] = over_kinds(
        device,
        maximum_likelihood.start,
        lots,
        candidate.shape_of(lots),
        shape_multiple,
        model=model,
    )
    nested: Floats | float = -math.inf
    if simpler is not None:
        nested = np.where(np.isfinite(simpler.log_likelihood), simpler.log_likelihood, -np.inf)
        if model.starts_nested:
            each = state, simpler, candidate.free
            state = over_kinds(device, maximum_likelihood.from_nested, lots, *each, model=model)
    # From another shape, the intercept first settles. Or the climb would slide back to the same
    # peak.
    for _ in range(_HELD_ROUNDS if shape_multiple != 1 else 0):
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
    model = candidate.model
    for _ in range(rounds):
        if not (going := state.estimate.status == _GOING).any():
            break
        each = pick((state, candidate.free, nested), going)
        place(
            state,
            going,
            over_kinds(device, maximum_likelihood.climb, lots[going], *each, model=model),
        )
    return state.estimate
