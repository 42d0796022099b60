"""Profile likelihood bounds, for any quantity of any model, in rounds of a fixed number of steps.

The profile likelihood of a quantity psi is the highest log-likelihood with psi held. A bound is
where

    sqrt(2 (maximum - profile(psi))) = z_critical

(Meeker and Escobar, 1998, chapter 8). Two solvers are nested: Newton's for the other parameters,
the nuisance, and a root search for psi. Each step costs one pass over the rows, and moves psi as
soon as the nuisance is close enough to say on which side of the bound it lies.

Where the likelihood has a spike, the profile is that of the local maximum beside it, and ends where
that maximum does. A search that passes the end steps back. If it reaches the end before the level,
the data rule out no value on that side, and the bound is endless.

A straight line's bounds are first sought by the faster method in `tangents`.
"""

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
    side: T
    z_critical: T
    maximum: T
    reference_time: T


class Foothold(NamedTuple, Generic[T]):
    """What a search needs to step back from a spike."""

    nuisance: tuple[T, ...]  # at the farthest value known to lie within the bound
    least_move: T


class Profile(NamedTuple, Generic[T]):
    done: T  # 0 until then
    search: Search[T]
    nuisance: newton.Newton[T]
    foothold: Foothold[T] | None = None  # only for a model that has a spike


def profiled(model: Model) -> tuple[Quantity, ...]:
    """The quantities that have a profile. One program serves all, told which by its place here."""
    return *parameters_of(model).values(), Life(), Reliability()


def aim(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, model: Model
) -> tuple[ProfileTarget[Array], Jet]:
    """What to search for, and the quantity at the estimate, on its link scale."""
    quantities, g = profiled(model), Jet(jnp.zeros(()))
    for k, each in enumerate(quantities):
        g = jet.where(which == k, evaluate(estimate, at, model, each), g)
    constraint = _chosen(which, [each.constraint(model, estimate, at) for each in quantities])
    side = jnp.sign(z) * _chosen(which, [jnp.array(1.0 if q.rises else -1.0) for q in quantities])
    maximum, time = estimate.log_likelihood, estimate.reference_time
    return ProfileTarget(constraint, side, jnp.abs(z), maximum, time), g


def start(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, *, model: ProfiledModel
) -> tuple[ProfileTarget[Array], Profile[Array]]:
    """The target, and a search that stands where the bound would be under a quadratic."""
    target, g = aim(estimate, which, at, z, model)
    constraint, side = target.constraint, target.side
    error = materialise(jnp.sqrt(delta_method(estimate, g, g)))
    theta = _walds_point(estimate, g, jnp.where(error > 0, side * jnp.abs(z) / error, 0.0))
    time = estimate.reference_time
    psi = _chosen(which, [q.on_link_scale(model, theta, time, at).value for q in profiled(model)])
    own, first, far = side * g.value, side * psi, ends_of(constraint, side)[1]
    # The quantity may be infinite there, or not follow the parameters that have a variance.
    from_nowhere = jnp.where(model.has_spike & (constraint.held == INTERCEPT), _FIRST_Z, 0.0)
    fallback = jnp.where(jnp.isfinite(own), own + jnp.where(error > 0, error, 1.0), from_nowhere)
    first = jnp.where((first > own) & (first < jnp.inf), first, fallback)
    first = materialise(jnp.minimum(first, far))

    def nuisance_at(theta: Parameters, outward: Array) -> tuple[Array, ...]:
        found = _reparametrised(model, constraint, theta, outward * side)
        on_edge = (jnp.isinf(each) for each in estimate.parameters)
        return tuple(_without(constraint.held, list(map(jnp.where, on_edge, repeat(_EDGE), found))))

    search = roots.begin(first, jnp.nan_to_num(2 * (first - own), posinf=1.0))
    is_certain = (g.value == -jnp.inf) & (at == 0)  # no reliability at age 0 is below 1
    x = jnp.where(own >= far, jnp.inf, jnp.where(is_certain, own, first))
    search, foothold = search._replace(x=x, low=own), None
    if model.has_spike:
        inside = tuple(Jet(jnp.nan_to_num(each, posinf=_INSIDE)) for each in estimate.parameters)
        least_move = _TO_THE_END * jnp.nan_to_num(first - own, posinf=1.0)
        foothold = Foothold(nuisance_at(inside, own), least_move)
    nuisance = newton.start(nuisance_at(theta, first))
    return target, Profile((own >= far) | is_certain, search, nuisance, foothold)


def _walds_point(estimate: Estimate[Array], g: Jet, stride: Array) -> Parameters:
    """The parameters that move `stride` times their covariance with g, within a trusted leap."""
    variables = jet.variables(estimate.parameters)
    moves = [stride * delta_method(estimate, each, g) for each in variables]
    excess = materialise(reduce(jnp.maximum, map(jnp.abs, moves[LOG_SHAPE:])) / _LONGEST_LEAP)
    return tuple(
        Jet(jnp.nan_to_num(each + move / jnp.maximum(excess, 1), posinf=_INSIDE))
        for each, move in zip(estimate.parameters, moves, strict=True)
    )


def is_on_edge(nuisance: tuple[T, ...], model: ProfiledModel) -> Any:
    """Whether the last of these has gone where only a new start can bring it back."""
    return nuisance[-1] > (_FAR_OUT if model.has_spike else _EDGE / 2)  # type: ignore[operator]


def again(
    state: Profile[Array], shifts: tuple[Array, ...], *, model: ProfiledModel
) -> Profile[Array]:
    """A search that goes on from a bound, in case another start finds a higher peak there."""
    x, (*others, last) = state.search.x, state.nuisance.trial
    inside = *others, jnp.where(is_on_edge(state.nuisance.trial, model), _INSIDE, last)
    nuisance = newton.start(tuple(map(jnp.add, inside, shifts)))
    search = roots.begin(x, _LONGEST_LEAP * jnp.abs(x))._replace(low=x)
    return Profile(jnp.isinf(x), search, nuisance, state.foothold)


def profile_round(
    rows: Rows,
    target: ProfileTarget[Array],
    state: Profile[Array],
    free_shape: Array,
    *,
    model: ProfiledModel,
) -> Profile[Array]:
    """The search after one more round."""
    is_simple = jnp.array("time_upper" not in rows and "entry" not in rows)
    lot, held = risk_intervals(rows, target.reference_time), target.constraint.held
    free = _without(held, [jnp.asarray(each) for each in free_parameters(model, free_shape)])
    longest = _without(held, [jnp.asarray(each.longest_step) for each in model.parameters])

    def step(_: int, state: Profile[Array]) -> Profile[Array]:
        *nuisance, outward = jet.variables((*state.nuisance.trial, state.search.x))
        theta = materialise(_constrained(model, target.constraint, nuisance, outward * target.side))
        point = tuple(each.value for each in theta)
        here = materialise(jet.compose(log_likelihood(model, lot, point), theta))
        onward = _profile_step(target, state, here, free, longest)
        if state.foothold is not None:
            has_risen = ~(here.value < state.nuisance.best.value)
            is_lost = has_risen & model.is_unbounded(point, is_simple)
            onward = choose(is_lost, _step_back(target, state, state.foothold), onward)
        return choose(state.done > 0, state, onward)

    advanced: Profile[Array] = lax.fori_loop(0, STEPS, step, state)
    return advanced


def finish(
    target: ProfileTarget[Array], done: Array, x: Array, which: Array, *, model: Model
) -> Array:
    """The bound itself; NaN if the search has not ended."""
    psi = target.side * x
    bounds = [each.inverse_link(model, psi, target.reference_time) for each in profiled(model)]
    return jnp.where(done > 0, _chosen(which, bounds), jnp.nan)


def _constrained(
    model: ProfiledModel, constraint: Constraint[Array], nuisance: list[Jet], psi: Jet
) -> Parameters:
    """The working parameters at which the quantity is psi."""
    level, x = (jet.where(jnp.isnan(each), psi, each) for each in (constraint.level, constraint.x))
    reparametrised = tuple(
        jet.where(constraint.held == k, level, jet.where(constraint.held < k, before, after))
        for k, (before, after) in enumerate(
            zip([level, *nuisance], [*nuisance, level], strict=True)
        )
    )
    # Holding a parameter, x is 0 and nothing is rescaled. Holding the scale, the line is.
    line = rescaled(reparametrised, -x)
    plain = _either(constraint.held == INTERCEPT, model.from_line(line), line)
    return _either(constraint.anchored > 0, model.unanchored(reparametrised, x), plain)


def _reparametrised(
    model: ProfiledModel, constraint: Constraint[Array], theta: Parameters, psi: Array
) -> list[Array]:
    """The parameters in which the search runs: the inverse of `_constrained`."""
    x = Jet(jnp.where(jnp.isnan(constraint.x), psi, constraint.x))
    line = _either(constraint.held == INTERCEPT, model.as_line(theta), theta)
    found = _either(constraint.anchored > 0, model.anchored(theta, x), rescaled(line, x))
    return [each.value for each in found]


def _either(condition: Array, one: Parameters, other: Parameters) -> Parameters:
    pairs = zip(one, other, strict=True)
    return tuple(a if a is b else jet.where(condition, a, b) for a, b in pairs)


def _step_back(
    target: ProfileTarget[Array], state: Profile[Array], foothold: Foothold[Array]
) -> Profile[Array]:
    """The search, halfway back to its foothold; or over, if there is no room left between them."""
    search, (near, _) = state.search, ends_of(target.constraint, target.side)
    gap = search.x - jnp.maximum(search.low, near)
    move = jnp.minimum(gap / 2, _LONGEST_LEAP)
    is_at_end = gap < foothold.least_move
    back = search._replace(x=jnp.where(is_at_end, jnp.inf, search.x - move), last=move)
    done = jnp.where(is_at_end, TOO_FLAT, 0.0)
    return Profile(done, back, newton.start(foothold.nuisance), foothold)


def _profile_step(
    target: ProfileTarget[Array],
    state: Profile[Array],
    here: Jet,
    free: list[Array],
    longest: list[Array],
) -> Profile[Array]:
    """The search after one step. `here` is the log-likelihood in the nuisance and, last, psi."""
    search, last = state.search, len(free)
    local = newton.quadratic(state.nuisance.trial, here, free)
    nuisance = newton.step(state.nuisance, local, longest)

    # The profile and its slope, with what the nuisance's next step promises.
    concave = newton.is_concave(local)
    gain = materialise(jnp.where(concave, newton.gain(local), jnp.inf))
    drop = target.maximum - here.value - jnp.where(gain < 1, gain, 0.0)
    coupling = [jnp.where(free[k], here.hessian[k, last], 0.0) for k in range(last)]
    nudges = newton.displacement(local, [jnp.where(gain < 1, each, 0.0) for each in local.steps])
    slope = here.gradient[last] + sum(map(jnp.multiply, coupling, nudges))
    stopped = nuisance.status != int(SolverStatus.NOT_CONVERGED)
    stopped |= nuisance.radius < newton.LEAST_RADIUS
    ends = ends_of(target.constraint, target.side)
    onward, ready, done = next_value(target, search, ends, drop, slope, gain, stopped)
    x = onward.x

    # The nuisance follows psi, to where the quadratic has its maximum.
    pulled = {k: here.gradient[k] + coupling[k] * (x - search.x) for k in range(last)}
    ahead = newton.quadratic(local.point, Jet(here.value, pulled, here.hessian), free)
    moves = [
        jnp.where(gain < 1, jnp.clip(each, -most, most), 0.0)
        for each, most in zip(ahead.steps, longest, strict=True)
    ]
    point = newton.moved(ahead, moves)
    point = choose(jnp.isfinite(sum(point)), point, local.point)
    foothold = state.foothold
    if foothold is not None:
        is_within = onward.low == search.x
        foothold = foothold._replace(nuisance=choose(is_within, local.point, foothold.nuisance))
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
) -> tuple[Search[Array], Array, Array]:
    """The search's next state, whether to move on to that, and whether it is the bound.

    `drop` and `slope` are the profile's. The nuisance may still add `gain`, unless it `stopped`.
    """
    (near, far), noise = ends, newton.rounding(target.maximum)
    root = materialise(jnp.sqrt(2 * jnp.maximum(drop, 0)))
    short, steepness = materialise((target.z_critical - root, slope / root))
    settled = (gain < _SETTLED_GAIN + noise) | stopped
    close = gain < jnp.minimum(_CLOSE_GAIN * jnp.abs(target.z_critical**2 / 2 - drop), 1)
    onward = roots.advance(search, short, steepness)
    arrives = (jnp.abs(short) < _TOLERANCE + noise) & (jnp.abs(short) <= -_LAST_MOVE * steepness)
    bracketed = onward.high - onward.low <= _RESOLUTION * jnp.abs(search.x) + _FINEST
    endless = jnp.where(short > 0, search.x >= far, search.x <= near)
    x = jnp.where(arrives, search.x - short / steepness, jnp.minimum(onward.x, far))
    x = materialise(jnp.where(endless, jnp.sign(short) * jnp.inf, x))
    done = endless | bracketed | (settled & arrives)
    return onward._replace(x=x), settled | (close & ~arrives), done


def ends_of(constraint: Constraint[Array], side: Array) -> tuple[Array, Array]:
    """The near and the far end of the search's range."""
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
