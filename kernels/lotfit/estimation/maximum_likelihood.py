"""Maximum likelihood for any rows in any family, in rounds of a fixed number of steps.

Two searches are nested: for the best height at a given shape, and for the shape at which that
profile is level. Each step costs one pass over the rows, and moves one search or both. In a `hasty`
round both move at once, which is Newton's method and settles nearly every lot. In a careful round
the height settles first, so that the shape can be bracketed, and it cannot fail to close in.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lotfit.estimation.estimate import Estimate, Line, first_that_holds, judge
from lotfit.estimation.existence import Limits, Survey
from lotfit.models.likelihood import Surface, surface
from lotfit.models.location_scale import FAMILIES
from lotfit.models.risk_intervals import spans
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, T, materialise
from lotfit.numerics.roots import Search, advance, begin, choose
from lotfit.spec.outcomes import SolverStatus

STEPS = 6
_TOLERANCE = 1e-10
# Steps that are this small, and have stopped shrinking, are the rounding error of a flat maximum.
_ROUNDING = 1e-7


class Climb(NamedTuple, Generic[T]):
    status: T
    pivot: T
    centre: T
    height: Search[T]
    log_shape: Search[T]
    residual: T
    log_likelihood: T
    var_log_shape: T
    var_height: T


def start(rough: Survey[Array], stretch: Array, free: Array, *, family: str) -> Climb[Array]:
    """The line that touches the rough Weibull one at its centre, with a stretched slope."""
    height = FAMILIES[family].height(jnp.clip(rough.hazard, 1e-30, 30))
    slope = FAMILIES[family].log_cumulative_hazard(height).slope
    log_shape = jnp.log(rough.shape * jnp.where(free > 0, stretch / slope, 1))
    unknown = jnp.full_like(height, jnp.inf)
    searches = begin(height), begin(log_shape, 1.0)
    return Climb(rough.status, rough.pivot, rough.centre, *searches, *[unknown] * 4)


def climb(
    rows: Rows,
    state: Climb[Array],
    limits: Limits[Array],
    free: Array,
    hasty: Array,
    *,
    family: str,
) -> Climb[Array]:
    """One round. A lot whose status is still NOT_CONVERGED can go on in another."""
    pivot = jnp.clip(state.pivot * jnp.exp(jnp.clip(state.centre, -50, 50)), 1e-300, 1e300)
    state = state._replace(pivot=pivot, centre=state.centre - log_ratio(pivot, state.pivot))
    lot = spans(rows, pivot)
    first_entry = jnp.where(limits.first_entry > 0, log_ratio(limits.first_entry, pivot), -jnp.inf)

    def step(_: int, state: Climb[Array]) -> Climb[Array]:
        shape = jnp.exp(state.log_shape.x)
        # Where the hazard is level over all the spans, to go higher changes nothing.
        ceiling = FAMILIES[family].LEVEL_FROM - shape * (first_entry - state.centre)
        height = state.height._replace(x=jnp.minimum(state.height.x, ceiling))
        here = materialise(surface(FAMILIES[family], lot, state.centre, height.x, shape))
        entry_rise = shape * (first_entry - state.centre)
        level = (height.x >= ceiling) & (here.a > 0)
        moved = materialise(
            _move(state._replace(height=height), here, level, entry_rise, free > 0, hasty > 0)
        )
        moved = moved._replace(status=_against_limits(moved, limits, level, free > 0))
        return choose(state.status == int(SolverStatus.NOT_CONVERGED), moved, state)

    climbed: Climb[Array] = lax.fori_loop(0, STEPS, step, state)
    return climbed


def finish(state: Climb[Array], fixed_shape: Array) -> Estimate[Array]:
    shape = jnp.where(jnp.isnan(fixed_shape), jnp.exp(state.log_shape.x), fixed_shape)
    centre = log(state.pivot) + state.centre
    line = Line(shape, centre, state.height.x, state.var_log_shape, state.var_height)
    solved = state.status == int(SolverStatus.SOLVED)
    status = jnp.where(solved, judge(line, solved).astype(jnp.float64), state.status)
    return Estimate(status, line, state.log_likelihood, *[jnp.full_like(shape, jnp.nan)] * 2)


def _move(
    state: Climb[Array], here: Surface, level: Array, entry_rise: Array, free: Array, hasty: Array
) -> Climb[Array]:
    height, log_shape = state.height, state.log_shape
    size = jnp.maximum(jnp.abs(height.x), 1)
    lift, close = -here.a / here.aa, jnp.minimum(_ROUNDING * size, 1e-4)
    near = (here.aa < 0) & (jnp.abs(lift) < jnp.where(hasty, 0.7, close)) & ~level
    # Far from the rows that matter the height has too few digits, so the centre moves to them.
    gap, to_rows = height.high - height.low, here.ab / here.aa
    coarse = (gap < 1e-9 * size) & (here.aa < 0) & (jnp.abs(height.x + to_rows) < size / 100 - 1)
    stuck = (here.a == 0) | ((gap < 1e-14 * size) & ~coarse)
    ready = near | level | stuck
    lift = jnp.where(near, lift, 0.0)
    # Turned about this point, the line's height stays the best one, to first order.
    rise = jnp.where(level, entry_rise, jnp.where(near, to_rows, 0.0))
    ready, near, lift, rise = materialise((ready, near, lift, rise))
    slope, curve = materialise(here.turned_at(rise))
    turn = jnp.where(free, jnp.where(curve < 0, -slope / curve, jnp.inf), 0.0)

    residual = jnp.maximum(jnp.abs(lift) / size, jnp.abs(turn))
    stalled = (residual < _ROUNDING) & (residual > state.residual / 2)
    cornered = log_shape.high - log_shape.low < _TOLERANCE
    done = ready & ((residual < _TOLERANCE) | stalled | cornered)
    done = materialise(done)
    curved = near & ((curve < 0) | ~free)

    onward = advance(log_shape, slope, curve, most=2.0)
    onward = choose(hasty, onward._replace(low=log_shape.low, high=log_shape.high), onward)
    last = log_shape._replace(x=log_shape.x + jnp.where(residual < _ROUNDING, turn, 0.0))
    turned = state._replace(
        centre=state.centre + rise * jnp.exp(-log_shape.x),
        height=begin(height.x + rise + lift),
        log_shape=choose(done | ~free, last, onward),
        residual=residual,
    )
    lifted = state._replace(height=advance(height, here.a, here.aa))
    centre = state.centre + to_rows * jnp.exp(-log_shape.x)
    lifted = choose(coarse, state._replace(centre=centre, height=begin(height.x + to_rows)), lifted)
    status = first_that_holds(
        (done & curved, SolverStatus.SOLVED),
        (done, SolverStatus.LEVEL),
        otherwise=int(SolverStatus.NOT_CONVERGED),
    )
    return choose(ready, turned, lifted)._replace(
        status=status.astype(jnp.float64),
        log_likelihood=jnp.where(ready, here.value, -jnp.inf),
        var_log_shape=jnp.where(free, -1 / curve, 0.0),
        var_height=-1 / here.aa,
    )


def _against_limits(state: Climb[Array], limits: Limits[Array], level: Array, free: Array) -> Array:
    """A summit no higher than a limit is no maximum, and a climb that reaches a limit is over."""
    value, best = state.log_likelihood, jnp.maximum(limits.steep, limits.flat)
    rounding = 1e-11 + 1e-13 * jnp.abs(value)
    ended = state.status != int(SolverStatus.NOT_CONVERGED)
    arrived = jnp.minimum(jnp.abs(value - limits.steep), jnp.abs(value - limits.flat)) <= rounding
    beyond = (jnp.exp(state.log_shape.x) * limits.extent < 1e-7) | (state.log_shape.x > 45)
    beaten = free & (value > -jnp.inf) & (value <= best + rounding) & (ended | arrived | beyond)
    limit = jnp.where(
        limits.steep >= limits.flat, int(SolverStatus.STEEP_LIMIT), int(SolverStatus.FLAT_LIMIT)
    )
    status = jnp.where(ended & level, float(SolverStatus.FLAT_LIMIT), state.status)
    return jnp.where(beaten, limit.astype(jnp.float64), status)
