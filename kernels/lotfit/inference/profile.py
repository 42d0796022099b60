"""Profile likelihood bounds, for any quantity of any model, in rounds of a fixed number of steps.

The profile likelihood of a quantity psi is the highest log-likelihood with psi held. A bound is
where

    sqrt(2 (maximum - profile(psi))) = z_critical

(Meeker and Escobar, 1998, chapter 8). Two solvers are nested: Newton's for the other parameters,
the nuisance, and a root search for psi. Each step costs one pass over the rows, and moves psi as
soon as the nuisance is close enough to say on which side of the bound it lies.

A straight line's bounds are first sought by the faster method in `tangents`.
"""

from functools import reduce
from typing import Generic, NamedTuple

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
from lotfit.models.model import LOG_SHAPE, Model, Parameters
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


class ProfileTarget(NamedTuple, Generic[T]):
    """The search runs over side * psi, which grows away from the estimate."""

    constraint: Constraint[T]
    side: T
    z_critical: T
    maximum: T
    reference_time: T


class Profile(NamedTuple, Generic[T]):
    done: T
    search: Search[T]
    nuisance: newton.Newton[T]


def profiled(model: Model) -> tuple[Quantity, ...]:
    """One program serves all these, and is told which by its place here."""
    return *parameters_of(model).values(), Life(), Reliability()


def aim(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, model: Model
) -> tuple[ProfileTarget[Array], Jet]:
    """With the quantity at the estimate, on its link scale."""
    quantities, g = profiled(model), Jet(jnp.zeros(()))
    for k, each in enumerate(quantities):
        g = jet.where(which == k, evaluate(estimate, at, model, each), g)
    constraint = _chosen(which, [each.constraint(model, estimate, at) for each in quantities])
    side = jnp.sign(z) * _chosen(which, [jnp.array(1.0 if q.rises else -1.0) for q in quantities])
    maximum, time = estimate.log_likelihood, estimate.reference_time
    return ProfileTarget(constraint, side, jnp.abs(z), maximum, time), g


def start(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, *, model: Model
) -> tuple[ProfileTarget[Array], Profile[Array]]:
    """Begin at the parameters that would give the bound if the likelihood were quadratic."""
    quantities, (target, g) = profiled(model), aim(estimate, which, at, z, model)
    constraint, side = target[:2]
    error = materialise(jnp.sqrt(delta_method(estimate, g, g)))
    stride = jnp.where(error > 0, side * jnp.abs(z) / error, 0.0)
    moves = [
        stride * delta_method(estimate, each, g) for each in jet.variables(estimate.parameters)
    ]
    excess = materialise(reduce(jnp.maximum, map(jnp.abs, moves[LOG_SHAPE:])) / _LONGEST_LEAP)
    theta = tuple(
        Jet(jnp.nan_to_num(each + move / jnp.maximum(excess, 1), posinf=_INSIDE))
        for each, move in zip(estimate.parameters, moves, strict=True)
    )
    psi = [q.on_link_scale(model, theta, estimate.reference_time, at).value for q in quantities]
    own, first, far = side * g.value, side * _chosen(which, psi), ends_of(constraint, side)[1]
    # The quantity may be infinite there, or not follow the parameters that have a variance.
    fallback = jnp.where(jnp.isfinite(own), own + jnp.where(error > 0, error, 1.0), 0.0)
    first = materialise(
        jnp.minimum(jnp.where((first > own) & (first < jnp.inf), first, fallback), far)
    )

    x = Jet(jnp.where(jnp.isnan(constraint.x), side * first, constraint.x))
    either = zip(model.anchored(theta, x), rescaled(theta, x), strict=True)
    reparametrised = [
        jnp.where(constraint.anchored > 0, one.value, other.value) for one, other in either
    ]
    reparametrised = [
        jnp.where(e < jnp.inf, c, _EDGE)
        for e, c in zip(estimate.parameters, reparametrised, strict=True)
    ]
    search = roots.begin(first, jnp.nan_to_num(2 * (first - own), posinf=1.0))
    # No reliability at age 0 is below 1.
    done = (own >= far) | (g.value == -jnp.inf)
    search = search._replace(x=jnp.where(own >= far, jnp.inf, jnp.where(done, own, first)), low=own)
    return target, Profile(done, search, newton.start(_without(constraint.held, reparametrised)))


def again(state: Profile[Array], shifts: tuple[Array, ...]) -> Profile[Array]:
    """Go on from a bound, in case a nuisance that starts elsewhere finds a higher peak there."""
    x = state.search.x
    inside = (jnp.where(each < _EDGE / 2, each, _INSIDE) for each in state.nuisance.trial)
    nuisance = newton.start(tuple(map(jnp.add, inside, shifts)))
    return Profile(
        jnp.isinf(x), roots.begin(x, _LONGEST_LEAP * jnp.abs(x))._replace(low=x), nuisance
    )


def profile_round(
    rows: Rows,
    target: ProfileTarget[Array],
    state: Profile[Array],
    free_shape: Array,
    *,
    model: Model,
) -> Profile[Array]:
    lot, held = risk_intervals(rows, target.reference_time), target.constraint.held
    free = _without(held, [jnp.asarray(each) for each in free_parameters(model, free_shape)])
    longest = _without(held, [jnp.asarray(each) for each in model.longest_steps])

    def step(_: int, state: Profile[Array]) -> Profile[Array]:
        *nuisance, outward = jet.variables((*state.nuisance.trial, state.search.x))
        theta = materialise(_constrained(model, target.constraint, nuisance, outward * target.side))
        here = jet.compose(log_likelihood(model, lot, tuple(each.value for each in theta)), theta)
        return choose(
            state.done > 0, state, _profile_step(target, state, materialise(here), free, longest)
        )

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
    model: Model, constraint: Constraint[Array], nuisance: list[Jet], psi: Jet
) -> Parameters:
    """The working parameters at which the quantity is psi."""
    level, x = (jet.where(jnp.isnan(each), psi, each) for each in (constraint.level, constraint.x))
    reparametrised = tuple(
        jet.where(constraint.held == k, level, jet.where(constraint.held < k, before, after))
        for k, (before, after) in enumerate(
            zip([level, *nuisance], [*nuisance, level], strict=True)
        )
    )
    either = zip(model.unanchored(reparametrised, x), rescaled(reparametrised, -x), strict=True)
    return tuple(jet.where(constraint.anchored > 0, one, other) for one, other in either)


def _profile_step(
    target: ProfileTarget[Array],
    state: Profile[Array],
    here: Jet,
    free: list[Array],
    longest: list[Array],
) -> Profile[Array]:
    """`here` is the log-likelihood in the nuisance and, last, the search's variable."""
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
    moved = Profile(done.astype(jnp.float64), onward, newton.start(point))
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
    """From the profile's drop and slope, and what the nuisance may still gain unless it `stopped`.

    Gives the search's next state, whether to move on to that, and whether it is the bound.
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
    return [jnp.where(held > k, vector[k], vector[k + 1]) for k in range(len(vector) - 1)]


def _chosen(which: Array, options: list[T]) -> T:
    chosen = options[0]
    for k, option in enumerate(options[1:], 1):
        chosen = choose(which == k, option, chosen)
    return chosen
