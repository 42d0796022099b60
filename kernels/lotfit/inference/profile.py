"""Profile-likelihood bounds, in rounds of a fixed number of steps.

A bound on a life or a reliability pins the line to a point, and leaves its shape free. A bound on
the shape leaves its height free. As in `climb`, two searches are nested: for the best free
parameter, and for the distance from the estimate at which the root of the deviance is `reach`.
"""

from enum import IntEnum
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lotfit.estimation.estimate import Line, log_life
from lotfit.inference import wald as derived
from lotfit.models.likelihood import Surface, surface
from lotfit.models.location_scale import FAMILIES
from lotfit.models.risk_intervals import spans
from lotfit.numerics.elementary import log
from lotfit.numerics.masked import Rows, T, materialise
from lotfit.numerics.roots import Search, advance, begin, choose

STEPS = 6


class Target(IntEnum):
    """What is bounded, and on which scale the search moves."""

    SHAPE = 0  # ln shape
    LIFE = 1  # ln age, at a given cumulative hazard
    RELIABILITY = 2  # z, at a given age


class Goal(NamedTuple, Generic[T]):
    target: T
    reach: T  # signed, in standard errors
    error: T  # the standard error
    farthest: T  # beyond this distance the bound is 0 or infinity in float64
    log_likelihood: T  # at the maximum
    pivot: T


class Walk(NamedTuple, Generic[T]):
    done: T
    centre: T
    height: T
    log_shape: T
    free: Search[T]  # its x repeats the height or ln shape
    distance: Search[T]


def start(
    line: Line[Array], log_likelihood: Array, target: Array, at: Array, reach: Array, *, family: str
) -> tuple[Goal[Array], Walk[Array]]:
    """Stand at the maximum, with the line's centre moved to the pinned point."""
    z = FAMILIES[family].height(at)
    life, var_life = log_life(line, z)
    rise = line.shape * (jnp.log(at) - line.centre)
    all_alive, all_dead = FAMILIES[family].height(jnp.array([1e-17, 700.0]))
    side, log_shape = jnp.sign(reach), jnp.log(line.shape)
    centre, height, variance, farthest = choose(
        target == Target.LIFE.value,
        (life, z, var_life, jnp.where(side > 0, 709.79 - life, 708.4 + life)),
        choose(
            target == Target.SHAPE.value,
            (line.centre, line.height, line.var_log_shape, jnp.full_like(z, 25)),
            (
                jnp.log(at),
                line.height + rise,
                line.var_height + rise**2 * line.var_log_shape,
                side * (jnp.where(side > 0, all_dead, all_alive) - line.height - rise),
            ),
        ),
    )
    pivot = jnp.exp(jnp.clip(line.centre, -700, 700))
    free = begin(jnp.where(target == Target.SHAPE.value, height, log_shape))
    distance = begin(jnp.zeros_like(z), jnp.inf)._replace(low=jnp.zeros_like(z))
    # A reliability that is 0 or 1 in float64 by many standard errors has bounds that are too.
    error = jnp.sqrt(variance)
    remote = jnp.maximum(all_alive - height, height - all_dead) > 10 * jnp.abs(reach) * error
    settled = (
        (farthest <= 0) | ~jnp.isfinite(height) | (remote & (target == Target.RELIABILITY.value))
    )
    distance = distance._replace(x=jnp.where(farthest <= 0, jnp.inf, 0.0))
    goal = Goal(target, reach, error, farthest, log_likelihood, pivot)
    return goal, Walk(settled, centre - log(pivot), height, log_shape, free, distance)


def walk(
    rows: Rows, goal: Goal[Array], state: Walk[Array], fixed: Array, hasty: Array, *, family: str
) -> Walk[Array]:
    """One round. `fixed` says that the shape is no parameter."""
    lot = spans(rows, goal.pivot)

    def step(_: int, state: Walk[Array]) -> Walk[Array]:
        shape = jnp.exp(state.log_shape)
        here = materialise(surface(FAMILIES[family], lot, state.centre, state.height, shape))
        return choose(
            state.done > 0, state, materialise(_move(goal, state, here, fixed > 0, hasty > 0))
        )

    walked: Walk[Array] = lax.fori_loop(0, STEPS, step, state)
    return walked


def finish(goal: Goal[Array], state: Walk[Array], *, family: str) -> Array:
    """The bound itself; NaN if the walk has not ended."""
    beyond = jnp.where(jnp.isinf(state.distance.x), jnp.sign(goal.reach) * jnp.inf, 0.0)
    position = jnp.where(
        goal.target == Target.SHAPE.value, state.log_shape, state.centre + log(goal.pivot)
    )
    survival = derived.survival(state.height + beyond, family=family)
    bound = jnp.where(goal.target == Target.RELIABILITY.value, survival, jnp.exp(position + beyond))
    return jnp.where(state.done > 0, bound, jnp.nan)


def _move(
    goal: Goal[Array], state: Walk[Array], here: Surface, fixed: Array, hasty: Array
) -> Walk[Array]:
    of_shape, of_life = goal.target == Target.SHAPE.value, goal.target == Target.LIFE.value
    shape, side = jnp.exp(state.log_shape), jnp.sign(goal.reach)
    free, distance = state.free, state.distance
    slope, curve = choose(of_shape, (here.a, here.aa), (here.b, here.bb + here.b))
    rounding = 1e-14 * jnp.abs(goal.log_likelihood)
    near = ~fixed & (curve < 0) & (slope**2 < -curve * jnp.where(hasty, 1.0, 1e-9 + rounding))
    # A likelihood that levels off has its best at the end of the free parameter's range.
    stuck = (free.high - free.low < 1e-13 * (1 + jnp.abs(free.x))) | (jnp.abs(slope) < 1e-14)
    stuck &= (curve <= 0) | (free.last > 30) | (free.high - free.low < 1e-9)
    ready = near | stuck | fixed | (distance.x == 0)
    nudge = materialise(jnp.where(near, -slope / curve, 0.0))

    gain = slope * nudge / 2
    root = jnp.sqrt(2 * jnp.maximum(goal.log_likelihood - here.value - gain, 0))
    lift = here.a + here.ab * nudge
    fall = jnp.where(
        of_shape,
        here.b + here.ab * nudge,
        jnp.where(of_life, -shape * (lift + here.a * nudge), lift),
    )
    first = distance.x == 0
    short = jnp.abs(goal.reach) - jnp.where(first, 0.0, root)
    steep = materialise(jnp.where(first, -1 / goal.error, side * fall / root))
    onward = advance(distance, short, steep, most=jnp.where(of_shape, 2.0, jnp.inf))
    onward = choose(hasty, onward._replace(low=distance.low, high=distance.high), onward)

    # Newton's last step is taken unseen: its error is the square of these.
    settled = gain < 1e-8 + rounding
    found = settled & (jnp.abs(short) < 1e-6 + rounding) & (jnp.abs(short) <= -1e-5 * steep)
    resolution = 1e-11 * (goal.error + distance.x).clip(max=1) + 1e-13 * distance.x
    found |= ~hasty & (distance.high - distance.low < resolution)
    endless = settled & (distance.x >= goal.farthest) & (short > 0)
    last = distance.x + jnp.where(jnp.abs(short) <= -1e-5 * steep, -short / steep, 0.0)
    reached = jnp.where(found, last, jnp.clip(onward.x, distance.x / 4, goal.farthest))
    moved = _predict(
        state,
        here,
        materialise(side * (reached - distance.x)),
        nudge,
        near | first,
        of_shape,
        of_life,
        fixed,
    )
    moved = moved._replace(
        done=(found | endless).astype(jnp.float64),
        free=begin(jnp.where(of_shape, moved.height, moved.log_shape)),
        distance=onward._replace(x=jnp.where(endless, jnp.inf, reached)),
    )
    free = advance(free, slope, curve, most=jnp.where(of_shape, jnp.inf, 32.0))
    height, log_shape = choose(of_shape, (free.x, state.log_shape), (state.height, free.x))
    return choose(ready, moved, state._replace(height=height, log_shape=log_shape, free=free))


def _predict(
    state: Walk[Array],
    here: Surface,
    move: Array,
    nudge: Array,
    trusted: Array,
    of_shape: Array,
    of_life: Array,
    fixed: Array,
) -> Walk[Array]:
    """Move the target, and the free parameter to where the quadratic model has its best."""
    shape = jnp.exp(state.log_shape)
    rise = jnp.where(trusted & (here.aa < 0), here.ab / here.aa, 0.0)
    turned = (state.centre + rise / shape, state.height + rise + nudge, state.log_shape + move)
    # To pin the line further along is to drop it by `along`, and turn it about that new point.
    along = jnp.where(of_life, shape * move, 0.0)
    lift = jnp.where(of_life, -along, move)
    slope, curve = here.turned_at(along)
    stretch = 1 - (slope + lift * (here.ab - along * here.aa)) / curve
    stretch = jnp.where(trusted & ~fixed & (curve < 0), jnp.where(stretch > 0, stretch, 0.3), 1.0)
    pinned = (
        state.centre + jnp.where(of_life, move, 0.0),
        state.height + jnp.where(of_life, 0.0, move),
        state.log_shape + log(jnp.clip(stretch, 1e-6, 1e3)),
    )
    centre, height, log_shape = choose(of_shape, turned, pinned)
    return state._replace(centre=centre, height=height, log_shape=log_shape)
