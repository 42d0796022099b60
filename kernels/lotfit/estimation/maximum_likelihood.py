"""Maximum likelihood for any model and any rows, in rounds of a fixed number of Newton steps.

The estimate solves score = 0, and its covariance is the inverse of the observed information there
(Meeker and Escobar, 1998, appendix B).
Most lots need one round. The host sends the rest round again.

A climb is one lot's search. The parameters begin with the intercept and ln shape of a line,
z = intercept + shape ln(t / reference time). The likelihood may have no maximum, and rise instead
towards a limit: the steep one as the shape grows, the flat one as the hazard loses its trend, or
the fit of a nested model, which this one becomes when its own parameters are infinite.
"""

import math
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import newton
from lotfit.estimation.estimate import Estimate, checked, pairs
from lotfit.models.existence import Limits, first_that_holds, is_extreme
from lotfit.models.likelihood import log_likelihood
from lotfit.models.location_scale import rescaled
from lotfit.models.model import INTERCEPT, LOG_SHAPE, Model, Start
from lotfit.models.risk_intervals import moved_by, risk_intervals
from lotfit.numerics import jet
from lotfit.numerics.elementary import log_ratio
from lotfit.numerics.masked import Rows, T
from lotfit.numerics.roots import choose

STEPS = 6
# A solution stands if a better reference time would save fewer digits of its covariance than this.
_MOST_CANCELLATION, _LARGEST_INTERCEPT = 100.0, 1e4
# A climb that gains less than this in a round, and is this close to a limit, has reached it.
_IDLE_RISE = 1e-6
_IDLE_RISE_GROWTH = 1e-3  # relative, for each unit of the log-likelihood's size
# The log odds at which the slope at a model's edge is taken, and the least that counts, per odds.
_NEAR_EDGE, _CLEAR_FALL = 14.0, 0.05
_MOST_IDLE = 12  # after so many such rounds without a maximum, the likelihood is level
_PROMISING = 0.005  # in log-likelihood: a maximum would be a tenth of a standard error away
_FAR_BEYOND = 15.0  # past the highest intercept, where rounding hides what is left to gain


class Climb(NamedTuple, Generic[T]):
    """One lot's search, as it is handed from round to round."""

    estimate: Estimate[T]  # the best point so far, while its status is NOT_CONVERGED
    limits: Limits[T]
    radius: T  # the solver's trust radius
    idle: T  # rounds in a row that gained next to nothing


def start(rows: Rows, fixed_shape: Array, shape_multiple: Array, *, model: Model) -> Climb[Array]:
    """A climb that stands at the model's own start.

    `fixed_shape` is NaN for a free shape, which starts at `shape_multiple` times the model's guess.
    """
    status, limits, reference_time, theta = model.start(rows, fixed_shape, shape_multiple)
    unknown = dict.fromkeys(pairs(len(theta)), jnp.array(jnp.nan))
    estimate = Estimate(status, reference_time, theta, unknown, jnp.array(-jnp.inf))
    return Climb(estimate, limits, jnp.array(newton.FIRST_RADIUS), idle=jnp.zeros(()))


def from_nested(
    rows: Rows, state: Climb[Array], nested: Estimate[Array], free_shape: Array, *, model: Model
) -> Climb[Array]:
    """The climb, moved beside the nested model's fit; or ended, if the likelihood falls from it.

    The model's last parameter is a log odds, at whose infinite edge it becomes the nested model.
    Without a `nested` fit the climb stays where it is.
    """
    own_start = _as_start(state.estimate, state.limits)
    # The parameters that the two models share, and a start for the log odds, away from the edge.
    beside_nested = model.from_nested(own_start, _as_start(nested, state.limits))
    *shared, start_log_odds = beside_nested.parameters
    near_edge = *shared, 0 * start_log_odds + _NEAR_EDGE
    lot = risk_intervals(rows, own_start.reference_time)
    free = free_parameters(model, free_shape)
    # `pulls[-1]` is the score of the log odds, with the other parameters following their maximum.
    # Near the edge it fades as exp(-log odds), so the least that counts is scaled likewise.
    factorised = newton.quadratic(near_edge, log_likelihood(model, lot, near_edge), free)
    slope_outwards = factorised.pulls[-1]
    has_nested_fit = nested.status == int(SolverStatus.SOLVED)
    # The likelihood rises towards the edge, and so falls on the way in from the nested fit.
    falls = has_nested_fit & (slope_outwards > _CLEAR_FALL * math.exp(-_NEAR_EDGE))
    status = first_that_holds((falls, SolverStatus.NESTED_FITS_BEST), otherwise=own_start.status)
    theta = choose(has_nested_fit, (*shared, start_log_odds), own_start.parameters)
    return state._replace(estimate=state.estimate._replace(status=status, parameters=theta))


def free_parameters(model: Model, free_shape: Array) -> list[Array | bool]:
    """For each working parameter, whether it may move. Only the shape can be fixed."""
    return [free_shape > 0 if k == LOG_SHAPE else True for k in range(len(model.parameters))]


def climb(
    rows: Rows, state: Climb[Array], free_shape: Array, nested: Array, *, model: Model
) -> Climb[Array]:
    """The climb after one more round of `STEPS` Newton steps, whose status says if it is over.

    It is over at a maximum, at a limit of the likelihood, or after many idle rounds in a row: those
    that gain next to nothing. `free_shape` is 0 if the shape was given. `nested` is the nested
    model's log-likelihood, or -inf.
    """
    reference_time, free = state.estimate.reference_time, free_parameters(model, free_shape)
    lot = risk_intervals(rows, reference_time)
    longest_steps = [each.longest_step for each in model.parameters]

    def step(_: int, solver: newton.Newton[Array]) -> newton.Newton[Array]:
        """The solver's next state, once the likelihood has been evaluated at its trial."""
        here = newton.quadratic(solver.trial, log_likelihood(model, lot, solver.trial), free)
        return newton.step(solver, here, longest_steps)

    solver = lax.fori_loop(0, STEPS, step, newton.start(state.estimate.parameters, state.radius))
    best = solver.best
    theta, covariance = newton.solution(best), newton.covariance(best, free)
    found = Estimate(solver.status, reference_time, theta, covariance, best.value)
    # Move the reference time to where the parameters are uncorrelated, if the model allows that.
    # Then undo any leap to so high an intercept that the likelihood is level.
    found = _recentred(found, best, free_shape > 0) if model.recentres else found
    found = _within_reach(model, state, found)

    rise = found.log_likelihood - state.estimate.log_likelihood
    has_idled = rise < _least_rise(found.log_likelihood)
    idle = jnp.where(has_idled, state.idle + 1, 0.0)
    is_stuck = (idle >= _MOST_IDLE) & (found.status == int(SolverStatus.NOT_CONVERGED))
    # A climb that cannot go on, although a step promises much, has not found the likelihood level.
    # It has stalled, unless its shape is as good as 0 or infinity.
    has_extreme_shape = (free_shape > 0) & is_extreme(found.parameters[LOG_SHAPE], state.limits)
    has_stalled = is_stuck & (newton.gain(best) > _PROMISING) & ~has_extreme_shape
    status = first_that_holds(
        (has_stalled, SolverStatus.STALLED), (is_stuck, SolverStatus.LEVEL), otherwise=found.status
    )
    found = found._replace(status=status)
    found = _against_limits(model, state.limits, found, nested, free_shape > 0, has_idled)
    return Climb(checked(found, model), state.limits, solver.radius, idle)


def explain(rows: Rows, estimate: Estimate[Array], *, model: Model) -> Array:
    """The status of a climb that found no maximum: its own, or a more exact one from the model.

    A threshold model, for example, may report a corner. The limits are not read, so they are NaN.
    """
    unknown = Limits(*[jnp.array(jnp.nan)] * len(Limits._fields))
    return model.unsettled(rows, _as_start(estimate, unknown))


def _least_rise(log_likelihood: Array) -> Array:
    """The least rise in a round that counts as progress."""
    return _IDLE_RISE * (1 + _IDLE_RISE_GROWTH * jnp.abs(log_likelihood))


def _recentred(
    found: Estimate[Array], at: newton.Quadratic[Array], free_shape: Array
) -> Estimate[Array]:
    """The estimate, with its reference time where the intercept and the shape are uncorrelated.

    That straightens the ridge of the likelihood. A solution that was far from there is found again.
    `at` holds the information at the estimate, as L D L', with D its `pivots`.
    """
    intercept, shape = found.parameters[INTERCEPT], jnp.exp(found.parameters[LOG_SHAPE])
    # With a fixed shape any time will do, unless the intercept is so large that it loses digits.
    to_zero_intercept = jnp.where(jnp.abs(intercept) > _LARGEST_INTERCEPT, -intercept, 0.0)
    # What the move adds to the intercept. L's entry is the information that it shares with ln
    # shape, over its own: after that change they share none.
    intercept_change = jnp.where(free_shape, at.lower[INTERCEPT, LOG_SHAPE], to_zero_intercept)
    time = moved_by(found.reference_time, intercept_change / shape)
    x = log_ratio(time, found.reference_time)
    # The information on ln shape is `cancelled` plus its pivot, so the pivot came by subtraction.
    # A finished climb stands as it is, unless that lost too many digits.
    cancelled = (shape * x) ** 2 * jnp.abs(at.pivots[INTERCEPT])
    stands = cancelled <= _MOST_CANCELLATION * jnp.abs(at.pivots[LOG_SHAPE])
    stands &= found.status != int(SolverStatus.NOT_CONVERGED)
    # The same curve, with its intercept at the new time.
    theta = tuple(each.value for each in rescaled(jet.variables(found.parameters), x))
    recentred = found._replace(
        status=jnp.array(float(SolverStatus.NOT_CONVERGED)), reference_time=time, parameters=theta
    )
    return choose(stands, found, recentred)


def _within_reach(model: Model, before: Climb[Array], found: Estimate[Array]) -> Estimate[Array]:
    """The estimate, brought back if it has leapt onto the level stretch of high intercepts.

    That stretch begins at the model's `highest_intercept`. Newton's method has no slope to follow
    there. A climb that goes there again, from nearby, is heading for the flat limit, and is over.
    """
    # How far the intercept lies beyond the start of that stretch, before this round and after it.
    # Within 1 of the start counts as near.
    excess_before, excess = (
        each.parameters[INTERCEPT] - model.highest_intercept(_as_start(each, before.limits))
        for each in (before.estimate, found)
    )
    # Its log-likelihood is unknown at the edge of the stretch, so that any next round is progress.
    brought_back = found._replace(
        status=jnp.array(float(SolverStatus.NOT_CONVERGED)),
        parameters=(found.parameters[INTERCEPT] - excess, *found.parameters[LOG_SHAPE:]),
        log_likelihood=jnp.array(-jnp.inf),
    )
    was_near = excess_before >= -1
    has_leapt = ~was_near & (excess > 1)
    rests_there = (excess > 0) & (found.status == int(SolverStatus.LEVEL))
    goes_further = was_near & (excess > excess_before + 1) & (excess > _FAR_BEYOND)
    status = first_that_holds(
        (rests_there | goes_further, SolverStatus.FLAT_LIMIT), otherwise=found.status
    )
    return choose(has_leapt, brought_back, found._replace(status=status))


def _against_limits(
    model: Model,
    limits: Limits[Array],
    found: Estimate[Array],
    nested: Array,
    free_shape: Array,
    has_idled: Array,
) -> Estimate[Array]:
    """The estimate, with the status of a limit of the likelihood that it fails to beat.

    A peak no higher than a limit is no maximum, and a climb that reaches a limit is over.
    `nested` is the nested model's log-likelihood, and a limit that does not apply is -inf.
    `has_idled` says that the last round gained next to nothing.
    """
    value, noise = found.log_likelihood, newton.rounding(found.log_likelihood)
    limit_values = [
        (nested, SolverStatus.NESTED_FITS_BEST),
        (limits.steep, SolverStatus.STEEP_LIMIT),
        (limits.flat, SolverStatus.FLAT_LIMIT),
    ]
    # `runs_off` lists the model's own ways to have no maximum, as pairs of condition and status.
    status = first_that_holds(
        *model.runs_off(_as_start(found, limits), free_shape), otherwise=found.status
    )
    # A climb is over if it has stopped, if its shape is as good as 0 or infinity, or if it is at a
    # limit: to within rounding or, once it idles, to within a rise that would not count.
    is_over = status != int(SolverStatus.NOT_CONVERGED)
    is_over |= free_shape & is_extreme(found.parameters[LOG_SHAPE], limits)
    highest = jnp.array(-jnp.inf)
    for limit, _ in limit_values:
        is_over |= jnp.abs(value - limit) <= jnp.where(has_idled, _least_rise(value), noise)
        highest = jnp.maximum(highest, limit)
    # If it then stands no higher than the highest limit, it takes that one's status and value.
    is_beaten = is_over & (value > -jnp.inf) & (value <= highest + noise)
    cases = ((is_beaten & (limit == highest), case) for limit, case in limit_values)
    status = first_that_holds(*cases, otherwise=status)
    return found._replace(status=status, log_likelihood=jnp.where(is_beaten, highest, value))


def _as_start(estimate: Estimate[Array], limits: Limits[Array]) -> Start[Array]:
    """The estimate's point and the limits, in the form that a model's methods take."""
    return Start(estimate.status, limits, estimate.reference_time, estimate.parameters)
