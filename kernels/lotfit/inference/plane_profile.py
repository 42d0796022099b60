"""The likelihood bounds of a regression: the search of `profile`, for many parameters.

In a frame, the points (a, b, g) at which a quantity has one value form a hyperplane:

    the shape:                   b = constant
    a coefficient:               g_k = b times a constant
    a life or a reliability:     a + b x - g'w = z,    for the use condition's w

So the nuisance climbs within it, and Lagrange's multiplier gives the profile's slope. The search
runs in Wald standard errors from the estimate, and so does not depend on any unit.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.estimation import ascent
from lotfit.estimation.estimate import Estimate
from lotfit.estimation.plane import frame_at
from lotfit.inference import profile
from lotfit.inference.profile import ProfileTarget
from lotfit.inference.quantities import Constraint
from lotfit.inference.wald import delta_method
from lotfit.models.model import INTERCEPT, LOG_SHAPE
from lotfit.models.regression import FIRST_COEFFICIENT, Frame, Regression, sums
from lotfit.numerics import roots
from lotfit.numerics.masked import Rows, T
from lotfit.numerics.roots import Search, choose

STEPS = 8
# A bound beyond these is given as endless: in standard errors, and in ln shape.
_FARTHEST_COEFFICIENT, _FARTHEST_SHAPE = 1e5, 11.5
_LONGEST_SHAPE_MOVE = 1.5
_FIRST_REACH, _GROW = 4.0, 1.5  # how far the nuisance may follow the quantity in one move


class Target(NamedTuple, Generic[T]):
    bound: ProfileTarget[T]
    value: T  # the estimate, on the link scale
    stride: T  # its standard error, towards the bound
    far: T  # the end of the search's range


class Profile(NamedTuple, Generic[T]):
    done: T
    search: Search[T]
    point: T
    radius: T
    reach: T


def start(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, *, model: Regression
) -> tuple[Target[Array], Profile[Array]]:
    bound, g = profile.aim(estimate, which, at, z, model)
    error = jnp.sqrt(delta_method(estimate, g, g))
    far = (profile.ends_of(bound.constraint, bound.side)[1] - bound.side * g.value) / error
    far = jnp.where(bound.constraint.held >= FIRST_COEFFICIENT, _FARTHEST_COEFFICIENT, far)
    far = jnp.where(bound.constraint.held == LOG_SHAPE, _FARTHEST_SHAPE / error, far)
    # No reliability at age 0 is below 1, and an absent level has no bounds.
    still = (g.value == -jnp.inf) | ~(error > 0)
    search = roots.begin(jnp.zeros(()), bound.z_critical)
    search = search._replace(x=jnp.where(still | (far > 0), 0.0, jnp.inf))
    point = jnp.zeros(len(estimate.parameters)).at[0].set(estimate.parameters[0]).at[1].set(1)
    limits = jnp.array(ascent.FIRST_RADIUS), jnp.array(_FIRST_REACH)
    target = Target(bound, g.value, jnp.where(still, 0.0, bound.side * error), far)
    return target, Profile(still | (far <= 0), search, point, *limits)


def profile_round(
    rows: Rows,
    estimate: Estimate[Array],
    target: Target[Array],
    state: Profile[Array],
    free_shape: Array,
    *,
    model: Regression,
) -> Profile[Array]:
    within = frame_at(rows, estimate)

    def hyperplane(x: Array) -> tuple[Array, Array]:
        return _hyperplane(within, target.bound.constraint, target.value, target.stride * x)

    def step(
        _: int, both: tuple[Profile[Array], ascent.Ascent]
    ) -> tuple[Profile[Array], ascent.Ascent]:
        state, solver = both
        solver = ascent.judged(solver, ascent.local(model, within, solver.trial, free_shape))
        best, search = solver.best, state.search
        (normal, level), (turn, rise) = jax.jvp(hyperplane, (search.x,), (jnp.ones(()),))
        move, along = ascent.direction(best, (normal, level)), sums(best.covariance, normal)
        gain = jnp.abs(jnp.sum(best.score * move)) / 2
        multiplier = jnp.sum(along * best.score) / jnp.sum(along * normal)
        slope = multiplier * (rise - jnp.sum(turn * (best.point + move)))
        drop = target.bound.maximum - best.value - jnp.where(gain < 1, gain, 0.0)
        stopped = solver.radius < ascent.NOISY_STEP
        ends = jnp.zeros(()), target.far
        onward, ready, done = profile.next_value(
            target.bound, search, ends, drop, slope, gain, stopped
        )
        # At the estimate itself the profile has no slope to go by.
        first = (search.x == 0) & (target.bound.z_critical > 0)
        wald = jnp.minimum(target.bound.z_critical, target.far)
        onward = choose(first, search._replace(x=wald, low=0 * wald), onward)
        ready, done = ready | first, done & ~first

        # The nuisance follows, to where the quadratic has its maximum. A leap might land on a wall.
        of_shape = target.bound.constraint.held == LOG_SHAPE
        most = jnp.where(of_shape, _LONGEST_SHAPE_MOVE / jnp.abs(target.stride), jnp.inf)
        leap = jnp.clip(onward.x - search.x, -most, most)
        excess = (
            ascent.length(best, ascent.direction(best, hyperplane(search.x + leap))) / state.reach
        )
        cut = ((excess > 1) | (jnp.abs(leap) == most)) & ~done
        leap /= jnp.fmax(excess, 1)
        onward = choose(cut, onward._replace(x=search.x + leap, last=jnp.abs(leap)), onward)
        point = best.point + ascent.direction(best, hyperplane(onward.x))
        radius, reach = jnp.array(ascent.FIRST_RADIUS), state.reach * jnp.where(cut, _GROW, 1.0)
        moved = (
            Profile(done.astype(float), onward, point, radius, reach),
            ascent.begin(point, radius),
        )
        stays = state._replace(point=best.point, radius=solver.radius), ascent.onward(solver, move)
        return choose(state.done > 0, both, choose(ready & (best.value > -jnp.inf), moved, stays))

    advanced: Profile[Array]
    advanced, _ = lax.fori_loop(0, STEPS, step, (state, ascent.begin(state.point, state.radius)))
    return advanced


def _hyperplane(
    within: Frame, constraint: Constraint[Array], value: Array, change: Array
) -> tuple[Array, Array]:
    """The normal and the level, once the quantity has changed so much on its link scale."""
    shape, design = within.plane.shape, within.design
    z, x = (jnp.where(jnp.isnan(each), value + change, each) for each in constraint[1:3])
    at_use = jnp.concatenate([jnp.stack([jnp.ones(()), shape * x]), -design.at_use])
    places = jnp.arange(len(at_use), dtype=float)
    held = jnp.where(places == constraint.held, 1.0, 0.0)
    unit = jnp.sum(held[FIRST_COEFFICIENT:] * design.unit)
    ratio = held - jnp.where(places == LOG_SHAPE, change * unit * shape, 0.0)
    multiple = jnp.where(constraint.held == LOG_SHAPE, jnp.exp(change), 0.0)
    return choose(constraint.held == INTERCEPT, (at_use, z), (ratio, multiple))
