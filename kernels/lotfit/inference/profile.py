"""Profile likelihood bounds, for any quantity of any model, in rounds of a fixed number of steps.

The profile likelihood of a quantity psi is the highest log-likelihood with psi held. A bound is
where

    sqrt(2 (maximum - profile(psi))) = z_critical

(Meeker and Escobar, 1998, chapter 8). Two solvers are nested: Newton's for the other parameters,
the nuisance, and a root search for psi. Each step costs one pass over the rows, and moves psi as
soon as the nuisance is close enough to say on which side of the bound it lies.

A spike is a place where the likelihood grows without limit, as a threshold model's does at the
first failure. The profile is then that of the local maximum beside it, and ends where that maximum
does. A search that passes the end steps back. If it reaches the end before the level, the data rule
out no value on that side, and the bound is endless.

psi is on its link scale. The search runs over x = side * psi, with side = 1 or -1, so that x always
grows from the estimate towards the bound. An endless bound has an infinite x.

A straight line's bounds are first sought by the faster method in `tangents`.
"""

import math
from functools import reduce
from itertools import repeat
from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import newton
from lotfit.estimation.estimate import Estimate
from lotfit.estimation.maximum_likelihood import free_parameters
from lotfit.inference.quantities import Constraint, Life, Quantity, Reliability, parameters_of
from lotfit.inference.wald import delta_method, evaluate
from lotfit.models.likelihood import log_likelihood
from lotfit.models.location_scale import rescaled
from lotfit.models.model import INTERCEPT, LOG_SHAPE, Model, Parameters, ProfiledModel
from lotfit.models.risk_intervals import risk_intervals
from lotfit.numerics import jet, roots
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T, materialise
from lotfit.numerics.roots import Search, choose

STEPS = 5
# The search's last step is taken unseen, and leaves an error of about the square of these.
_TOLERANCE, _LAST_MOVE = 1e-6, 1e-5
_SETTLED_GAIN = 1e-10  # in log-likelihood: what the nuisance may still promise at the end
_CLOSE_GAIN = 0.1  # and before, as a share of the distance to the bound's log-likelihood
_MOST_TRUSTED_GAIN = 1  # in log-likelihood: a step that promises less is counted as if taken
_RESOLUTION, _FINEST = 1e-12, 1e-15  # of a bracket: relative, and at 0
_LONGEST_LEAP = 2.0  # in ln shape or a model's own parameter: the quadratic is trusted no further
_INSIDE, _EDGE = 3.0, 1e30  # the two starts of a parameter whose estimate is infinite
_TO_THE_END = 1 / 256  # of the first move: how closely the end of a profile is sought
_FAR_OUT = 10.0  # a nuisance beyond this lies where the likelihood is too level to climb back from
_FIRST_Z = -5.0  # for a reliability that is 1 at the estimate
FOUND, TOO_FLAT = 1.0, 2.0  # how a search may be done


class ProfileTarget(NamedTuple, Generic[T]):
    """The search runs over side * psi, which grows away from the estimate."""

    constraint: Constraint[T]
    side: T  # 1 if the bound's psi lies above the estimate's, and -1 if below
    z_critical: T  # without its sign
    maximum: T  # of the log-likelihood
    reference_time: T


class Foothold(NamedTuple, Generic[T]):
    """What a search needs to step back from a spike."""

    nuisance: tuple[T, ...]  # at the farthest value known to lie within the bound
    least_move: T  # with less room than this to step back in, the profile has ended


class Profile(NamedTuple, Generic[T]):
    """The state of the search for one bound."""

    done: T  # 0 while it runs, and then `FOUND` or `TOO_FLAT`
    search: Search[T]
    nuisance: newton.Newton[T]
    foothold: Foothold[T] | None = None  # only for a model that has a spike


def profiled(model: Model) -> tuple[Quantity, ...]:
    """The quantities that have a profile. One program serves all, told which by its place here."""
    return *parameters_of(model).values(), Life(), Reliability()


def aim(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, model: Model
) -> tuple[ProfileTarget[Array], Jet]:
    """What to search for, and the quantity at the estimate, on its link scale.

    `which` is the quantity's index in `profiled(model)`. `at` is the cumulative hazard of a B-life
    or the age of a reliability, and a parameter ignores it. `z` is the normal critical value:
    negative for a lower bound, and positive for an upper.
    """
    # `which` is only known on the device, so every quantity is evaluated, and one is kept.
    quantities, psi = profiled(model), Jet(jnp.zeros(()))
    for k, each in enumerate(quantities):
        psi = jet.where(which == k, evaluate(estimate, at, model, each), psi)
    constraint = _chosen(which, [each.constraint(model, estimate, at) for each in quantities])
    # A quantity that falls as psi rises, such as a reliability, has its upper bound at a lower psi.
    side = jnp.sign(z) * _chosen(which, [jnp.array(1.0 if q.rises else -1.0) for q in quantities])
    maximum, time = estimate.log_likelihood, estimate.reference_time
    return ProfileTarget(constraint, side, jnp.abs(z), maximum, time), psi


def start(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, *, model: ProfiledModel
) -> tuple[ProfileTarget[Array], Profile[Array]]:
    """What to search for, and the search's first state, which stands at about Wald's bound.

    `which` is the quantity's index in `profiled(model)`. `at` is the cumulative hazard of a B-life
    or the age of a reliability, and a parameter ignores it. `z` is the normal critical value:
    negative for a lower bound, and positive for an upper.
    """
    target, fitted_psi = aim(estimate, which, at, z, model)
    constraint, side = target.constraint, target.side
    error = materialise(jnp.sqrt(delta_method(estimate, fitted_psi, fitted_psi)))
    # The parameters at Wald's bound, and psi there.
    theta = _walds_point(estimate, fitted_psi, jnp.where(error > 0, side * jnp.abs(z) / error, 0.0))
    time = estimate.reference_time
    psi = _chosen(which, [q.on_link_scale(model, theta, time, at).value for q in profiled(model)])
    # In the search's x: the estimate, the first value to try, and the end of the range.
    x_fitted, first_x, far = side * fitted_psi.value, side * psi, ends_of(constraint, side)[1]
    # An infinite estimate gives nothing to step out from, so its fallback is a fixed x. In a model
    # with a spike, a reliability estimated at 1 starts from `_FIRST_Z`, where few have failed.
    fixed_x = jnp.where(model.has_spike & (constraint.held == INTERCEPT), _FIRST_Z, 0.0)
    # Any other falls back on one standard error out, or on 1 if it has none.
    fallback = jnp.where(
        jnp.isfinite(x_fitted), x_fitted + jnp.where(error > 0, error, 1.0), fixed_x
    )
    # Wald's point is of no use if the quantity is infinite there, or has not moved outward, as when
    # it does not follow the parameters that have a variance.
    wald_is_usable = (first_x > x_fitted) & (first_x < jnp.inf)
    first_x = jnp.where(wald_is_usable, first_x, fallback)
    first_x = materialise(jnp.minimum(first_x, far))

    def nuisance_at(theta: Parameters, outward: Array) -> tuple[Array, ...]:
        """The nuisance of the parameters `theta`, when the search's x is `outward`.

        A parameter whose estimate is infinite starts at `_EDGE`, a finite stand-in for that.
        """
        found = _reparametrised(model, constraint, theta, outward * side)
        on_edge = (jnp.isinf(each) for each in estimate.parameters)
        return tuple(_without(constraint.held, list(map(jnp.where, on_edge, repeat(_EDGE), found))))

    # The search's first step may be up to twice as long as the way from the estimate.
    search = roots.begin(first_x, jnp.nan_to_num(2 * (first_x - x_fitted), posinf=1.0))
    is_certain = (fitted_psi.value == -jnp.inf) & (at == 0)  # no reliability at age 0 is below 1
    # In two cases there is nothing to search for: an estimate at the end of its range has an
    # endless bound, and a certain one is its own bound.
    x = jnp.where(x_fitted >= far, jnp.inf, jnp.where(is_certain, x_fitted, first_x))
    search, foothold = search._replace(x=x, low=x_fitted), None
    if model.has_spike:
        # The foothold is where a search steps back to if it passes the end of the profile. The
        # first is the estimate itself, with the moderate value `_INSIDE` for an infinite parameter.
        inside = tuple(Jet(jnp.nan_to_num(each, posinf=_INSIDE)) for each in estimate.parameters)
        # With less room than this to step back in, a search takes the profile to have ended. It is
        # a small share of the first move, so that it suits the quantity's scale.
        least_move = _TO_THE_END * jnp.nan_to_num(first_x - x_fitted, posinf=1.0)
        foothold = Foothold(nuisance_at(inside, x_fitted), least_move)
    nuisance = newton.start(nuisance_at(theta, first_x))
    is_done = (x_fitted >= far) | is_certain
    return target, Profile(is_done, search, nuisance, foothold)


def _walds_point(estimate: Estimate[Array], psi: Jet, multiple: Array) -> Parameters:
    """The parameters at psi's Wald bound, or as far towards it as a leap is trusted.

    Under a quadratic log-likelihood, the likeliest way to change psi is to move each parameter by
    one `multiple` of its covariance with psi. For z standard errors, that is z / psi's error. A
    parameter whose estimate is +inf is put at `_INSIDE`.
    """
    variables = jet.variables(estimate.parameters)
    moves = [multiple * delta_method(estimate, each, psi) for each in variables]
    # All the moves shrink together if one is longer than `_LONGEST_LEAP`. The slice leaves out the
    # intercept, which has no such limit.
    excess = materialise(reduce(jnp.maximum, map(jnp.abs, moves[LOG_SHAPE:])) / _LONGEST_LEAP)
    return tuple(
        Jet(jnp.nan_to_num(each + move / jnp.maximum(excess, 1), posinf=_INSIDE))
        for each, move in zip(estimate.parameters, moves, strict=True)
    )


def is_on_edge(nuisance: tuple[T, ...], model: ProfiledModel) -> Any:
    """Whether the last nuisance parameter is so high that only a new start can bring it back.

    The likelihood is level out there. The numbers may be on the host or on the device.
    """
    return nuisance[-1] > (_FAR_OUT if model.has_spike else _EDGE / 2)  # type: ignore[operator]


def again(
    state: Profile[Array], shifts: tuple[Array, ...], *, model: ProfiledModel
) -> Profile[Array]:
    """A search that goes on from a bound, in case another start finds a higher peak there.

    `state` is the search that found the bound. Each nuisance parameter starts anew, moved by its
    entry in `shifts`. If the last one had run off towards infinity, where the likelihood is level,
    it is first put back at `_INSIDE`. An endless bound is done at once.
    """
    x, (*others, last) = state.search.x, state.nuisance.trial
    inside = *others, jnp.where(is_on_edge(state.nuisance.trial, model), _INSIDE, last)
    nuisance = newton.start(tuple(map(jnp.add, inside, shifts)))
    # The first move may be up to `_LONGEST_LEAP` times |x|.
    # A higher peak can only move the bound outward, so the old one is the bracket's low end.
    search = roots.begin(x, _LONGEST_LEAP * jnp.abs(x))._replace(low=x)
    return Profile(done=jnp.isinf(x), search=search, nuisance=nuisance, foothold=state.foothold)


def profile_round(
    rows: Rows,
    target: ProfileTarget[Array],
    state: Profile[Array],
    free_shape: Array,
    *,
    model: ProfiledModel,
) -> Profile[Array]:
    """The search's state after one round of `STEPS` passes over the rows.

    `free_shape` is 0 if the shape was given. A search that is done stays as it is.
    """
    # Whether the lot has only exact and right-censored rows, without late entry.
    is_simple = jnp.array("time_upper" not in rows and "entry" not in rows)
    lot, held = risk_intervals(rows, target.reference_time), target.constraint.held
    # The ln(age / reference time) at which the quantity is held; NaN if that is psi itself.
    held_log_age = target.constraint.x
    # For each nuisance parameter: whether it may move, and how far in one step.
    free = _without(held, [jnp.asarray(each) for each in free_parameters(model, free_shape)])
    longest = _without(held, [jnp.asarray(each.longest_step) for each in model.parameters])

    def step(_: int, state: Profile[Array]) -> Profile[Array]:
        """The search's state after one pass over the rows."""
        # The log-likelihood, with its derivatives in the nuisance and in the search's x
        # (`outward`), by the chain rule through the working parameters theta.
        *nuisance, outward = jet.variables((*state.nuisance.trial, state.search.x))
        theta = materialise(_constrained(model, target.constraint, nuisance, outward * target.side))
        point = tuple(each.value for each in theta)
        here = materialise(jet.compose(log_likelihood(model, lot, point), theta))
        onward = _profile_step(target, state, here, free, longest)
        if state.foothold is not None:
            # A trial that climbs onto the spike has lost the local maximum. NaN counts as a rise.
            has_risen = ~(here.value < state.nuisance.best.value)
            is_lost = has_risen & model.is_unbounded(point, is_simple)
            # The spike is where the threshold meets the first failure, the reference time. To hold
            # a life or a reliability at an earlier age keeps the threshold short of that.
            log_age = jnp.where(jnp.isnan(held_log_age), outward.value * target.side, held_log_age)
            holds_life_or_reliability = target.constraint.anchored > 0
            is_lost &= ~(holds_life_or_reliability & (log_age < 0))
            onward = choose(is_lost, _step_back(target, state, state.foothold), onward)
        return choose(state.done > 0, state, onward)

    advanced: Profile[Array] = lax.fori_loop(0, STEPS, step, state)
    return advanced


def finish(
    target: ProfileTarget[Array], done: Array, x: Array, which: Array, *, model: Model
) -> Array:
    """The bound on the quantity's own scale; NaN if the search has not ended.

    `done` and `x` are the search's, and `which` is the quantity's index in `profiled(model)`.
    """
    psi = target.side * x
    bounds = [each.inverse_link(model, psi, target.reference_time) for each in profiled(model)]
    return jnp.where(done > 0, _chosen(which, bounds), jnp.nan)


def _constrained(
    model: ProfiledModel, constraint: Constraint[Array], nuisance: list[Jet], psi: Jet
) -> Parameters:
    """The working parameters at which the quantity is psi, and the others are the `nuisance`.

    The constraint holds one parameter at a level, measured at the log age x. Whichever of those two
    is NaN stands for psi.
    """
    level, x = (jet.where(jnp.isnan(each), psi, each) for each in (constraint.level, constraint.x))
    # Insert the level among the nuisance, at the index `held`. So entry k is nuisance[k - 1]
    # (`before`) beyond that index, and nuisance[k] (`after`) short of it.
    reparametrised = tuple(
        jet.where(constraint.held == k, level, jet.where(constraint.held < k, before, after))
        for k, (before, after) in enumerate(
            zip([level, *nuisance], [*nuisance, level], strict=True)
        )
    )
    # Holding the scale, the intercept is the line's z at x, and -x takes it back to the reference
    # time. Holding a parameter, x is 0 and nothing changes. Holding a life or a reliability, the
    # intercept is the population's z at x, which the model undoes by `unanchored`.
    line = rescaled(reparametrised, -x)
    plain = _either(constraint.held == INTERCEPT, model.from_line(line), line)
    return _either(constraint.anchored > 0, model.unanchored(reparametrised, x), plain)


def _reparametrised(
    model: ProfiledModel, constraint: Constraint[Array], theta: Parameters, psi: Array
) -> list[Array]:
    """The model's parameters `theta`, rewritten so that to hold one of them holds the quantity.

    The new intercept is z, the share failed on the axis of the probability paper, at the
    constraint's log age x. For a life or a reliability (an `anchored` constraint) it is the z of
    the whole population. For the scale it is that of the model's straight line, which has z = 0 at
    the scale. To hold any other parameter, theta stays as it is. This undoes `_constrained`.
    """
    # For a life or the scale the age is psi itself, and the constraint has NaN in its place.
    x = Jet(jnp.where(jnp.isnan(constraint.x), psi, constraint.x))
    line = _either(constraint.held == INTERCEPT, model.as_line(theta), theta)
    # `rescaled` measures the line's intercept at x. For a plain parameter x is 0, so nothing moves.
    found = _either(constraint.anchored > 0, model.anchored(theta, x), rescaled(line, x))
    return [each.value for each in found]


def _either(condition: Array, one: Parameters, other: Parameters) -> Parameters:
    """`one` where the condition holds, or else `other`. An entry that they share is kept as is."""
    pairs = zip(one, other, strict=True)
    return tuple(a if a is b else jet.where(condition, a, b) for a, b in pairs)


def _step_back(
    target: ProfileTarget[Array], state: Profile[Array], foothold: Foothold[Array]
) -> Profile[Array]:
    """The search, halfway back to its foothold; or over, if there is no room left between them.

    This is for a trial that has lost the local maximum and climbed onto the spike. The foothold is
    the farthest point known to lie within the bound. Its x is the low end of the bracket, and the
    nuisance starts again from its values there. With too little room left, the profile has ended
    short of the bound: the search is `TOO_FLAT`, and its bound is endless.
    """
    search, (near, _) = state.search, ends_of(target.constraint, target.side)
    gap = search.x - jnp.maximum(search.low, near)
    move = jnp.minimum(gap / 2, _LONGEST_LEAP)
    is_at_end = (gap > 0) & (gap < foothold.least_move)
    back = search._replace(x=jnp.where(is_at_end, jnp.inf, search.x - move), last=move)
    # A search begun by `again`, at a bound already found, has no gap until it moves. To be lost
    # there says nothing against that bound, which stays `FOUND`. With a gap the search runs on (0).
    done = jnp.where(is_at_end, TOO_FLAT, jnp.where(gap > 0, 0.0, FOUND))
    return Profile(done, back, newton.start(foothold.nuisance), foothold)


def _profile_step(
    target: ProfileTarget[Array],
    state: Profile[Array],
    here: Jet,
    free: list[Array],
    longest: list[Array],
) -> Profile[Array]:
    """The search after one step, in which either the nuisance climbs or x moves on.

    `here` is the log-likelihood at the trial, with its derivatives in the nuisance and, last, in x.
    For each nuisance parameter, `free` says whether it may move, and `longest` how far.
    """
    search, x_index = state.search, len(free)
    local = newton.quadratic(state.nuisance.trial, here, free)
    nuisance = newton.step(state.nuisance, local, longest)

    # The profile's drop below the maximum and its slope in x, as if the nuisance had taken its next
    # step. That step changes the slope through the mixed derivatives (`coupling`). It is trusted
    # only where the likelihood is concave, and the `gain` that it promises is small.
    concave = newton.is_concave(local)
    gain = materialise(jnp.where(concave, newton.gain(local), jnp.inf))
    drop = target.maximum - here.value - jnp.where(gain < _MOST_TRUSTED_GAIN, gain, 0.0)
    coupling = [jnp.where(free[k], here.hessian[k, x_index], 0.0) for k in range(x_index)]
    nuisance_step = newton.displacement(
        local, [jnp.where(gain < _MOST_TRUSTED_GAIN, each, 0.0) for each in local.steps]
    )
    slope = here.gradient[x_index] + sum(map(jnp.multiply, coupling, nuisance_step))
    # The nuisance can climb no further once its solver has ended or its trust radius has collapsed.
    stopped = nuisance.status != int(SolverStatus.NOT_CONVERGED)
    stopped |= nuisance.radius < newton.LEAST_RADIUS
    ends = ends_of(target.constraint, target.side)
    # A long move could carry the nuisance from one local maximum to another.
    longest_move = math.inf if state.foothold is None else 2 * search.last
    onward, ready, done = next_value(target, search, ends, drop, slope, gain, stopped, longest_move)
    x = onward.x

    # The nuisance follows psi, to where its quadratic model has its maximum at the new x.
    score_at_new_x = {k: here.gradient[k] + coupling[k] * (x - search.x) for k in range(x_index)}
    at_new_x = newton.quadratic(local.point, Jet(here.value, score_at_new_x, here.hessian), free)
    moves = [
        jnp.where(gain < _MOST_TRUSTED_GAIN, jnp.clip(each, -most, most), 0.0)
        for each, most in zip(at_new_x.steps, longest, strict=True)
    ]
    point = newton.moved(at_new_x, moves)
    point = choose(jnp.isfinite(sum(point)), point, local.point)  # or stays, if that is not finite
    foothold = state.foothold
    if foothold is not None:
        # An x that has become the bracket's low end lies within the bound: it is the new foothold.
        is_within = onward.low == search.x
        foothold = foothold._replace(nuisance=choose(is_within, local.point, foothold.nuisance))
        # Far beyond the bound, at twice its drop, the nuisance may have gone to another local
        # maximum. It then starts anew from the foothold.
        is_far_beyond = drop > target.z_critical**2
        point = choose(is_far_beyond, foothold.nuisance, point)
    moved = Profile(jnp.where(done, FOUND, 0.0), onward, newton.start(point), foothold)
    return materialise(choose(ready, moved, state._replace(nuisance=nuisance)))


def next_value(
    target: ProfileTarget[Array],
    search: Search[Array],
    ends: tuple[Array, Array],
    drop: Array,
    slope: Array,
    gain: Array,
    stopped: Array,
    longest_move: Array | float = math.inf,
) -> tuple[Search[Array], Array, Array]:
    """The search's next state, whether to move on to that, and whether it is the bound.

    At the search's x, the profile lies `drop` below the maximum, and has this `slope` in x. The
    nuisance may still add `gain` to the log-likelihood, unless it has `stopped`. `ends` are the
    least and the greatest x. Newton's method seeks the root of z_critical - sqrt(2 drop).
    """
    (near, far), noise = ends, newton.rounding(target.maximum)
    root_deviance = materialise(jnp.sqrt(2 * jnp.maximum(drop, 0)))
    # The shortfall is that function. It is positive within the bound, and falls as x grows.
    # Beside a spike the profile may rise above the estimate's. It has no slope there.
    shortfall, shortfall_slope = materialise(
        (target.z_critical - root_deviance, jnp.where(root_deviance > 0, slope / root_deviance, 0))
    )
    # The nuisance is at its maximum, or close enough to tell on which side of the bound x lies.
    nuisance_settled = (gain < _SETTLED_GAIN + noise) | stopped
    side_is_known = gain < jnp.minimum(
        _CLOSE_GAIN * jnp.abs(target.z_critical**2 / 2 - drop), _MOST_TRUSTED_GAIN
    )
    onward = roots.advance(search, shortfall, shortfall_slope, longest_move)
    # Three ways to end: both the function and Newton's step are tiny, the bracket has closed, or
    # the root lies beyond an end of the range.
    shortfall_is_tiny = jnp.abs(shortfall) < _TOLERANCE + noise
    step_is_tiny = jnp.abs(shortfall) <= -_LAST_MOVE * shortfall_slope
    arrives = shortfall_is_tiny & step_is_tiny
    bracketed = onward.high - onward.low <= _RESOLUTION * jnp.abs(search.x) + _FINEST
    endless = jnp.where(shortfall > 0, search.x >= far, search.x <= near)
    # On arrival, Newton's last step is taken without another look at the likelihood.
    x = jnp.where(arrives, search.x - shortfall / shortfall_slope, jnp.minimum(onward.x, far))
    x = materialise(jnp.where(endless, jnp.sign(shortfall) * jnp.inf, x))
    done = endless | bracketed | (nuisance_settled & arrives)
    # The last move waits until the nuisance has settled.
    return onward._replace(x=x), nuisance_settled | (side_is_known & ~arrives), done


def ends_of(constraint: Constraint[Array], side: Array) -> tuple[Array, Array]:
    """The near and the far end of the search's range: the least and greatest x = side * psi."""
    lowest, highest = constraint.lowest, constraint.highest
    return choose(side > 0, (lowest, highest), (-highest, -lowest))


def _without(held: Array, vector: list[Array]) -> list[Array]:
    """All the entries but the one at `held`."""
    return [jnp.where(held > k, vector[k], vector[k + 1]) for k in range(len(vector) - 1)]


def _chosen(which: Array, options: list[T]) -> T:
    """`options[which]`, for an index that is only known on the device."""
    chosen = options[0]
    for k, option in enumerate(options[1:], 1):
        chosen = choose(which == k, option, chosen)
    return chosen
