"""The likelihood bounds of a regression: the search of `profile`, for many parameters.

A quantity's profile is the highest log-likelihood with that quantity held, and a bound is where it
lies z_critical^2 / 2 below the maximum. A root search moves the quantity, and between its moves
Newton's method (`ascent`) maximises over the rest. The quantity is on its link scale, such as the
log of a life. The terms are the covariates, and the use condition is where results are reported.

In the estimate's frame a unit has z = a + b x - g'w. Here w holds its centred and scaled terms, and
x is its log age beyond the fitted plane, times the fitted shape. So the estimate has b = 1, g = 0.
The points (a, b, g) at which a quantity has one value form a hyperplane, normal'point = level:

    the shape:                   b = constant
    a coefficient:               g_k = b times a constant
    a life or a reliability:     a + b x - g'w = z,    for the use condition's w

So the nuisance, which is the point within that hyperplane, climbs there, and Lagrange's multiplier
gives the profile's slope. The search's own x counts Wald standard errors from the estimate towards
the bound, and so does not depend on any unit.
"""

from collections.abc import Callable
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
_LONGEST_SHAPE_MOVE = 1.5  # in ln shape
_MOST_TRUSTED_GAIN = 1  # in log-likelihood: a step that promises less is counted as if taken
_FIRST_REACH, _GROW = 4.0, 1.5  # how far the nuisance may follow the quantity in one move

# From the search's x to the normal and the level of its hyperplane.
_HyperplaneAt = Callable[[Array], tuple[Array, Array]]


class Target(NamedTuple, Generic[T]):
    """The bound that is sought. At the search's x, the quantity is value + stride * x."""

    bound: ProfileTarget[T]
    value: T  # the estimate, on the link scale
    stride: T  # its standard error, towards the bound
    far: T  # the end of the search's range


class Profile(NamedTuple, Generic[T]):
    """The state of the search for one bound."""

    done: T  # above 0 once the bound is found
    search: Search[T]  # the root search's x, its bracket and the length of its last move
    point: T  # (a, b, g), from which the nuisance climbs
    radius: T  # the trust radius of that climb
    reach: T  # how far the nuisance may follow the quantity in one move


def start(
    estimate: Estimate[Array], which: Array, at: Array, z: Array, *, model: Regression
) -> tuple[Target[Array], Profile[Array]]:
    """The target of one bound's search, and its first state, which is at the estimate.

    `which` is the quantity's index in `profile.profiled(model)`. `at` is the cumulative hazard of a
    B-life or the age of a reliability, and a parameter ignores it. `z` is the normal critical
    value: negative for a lower bound, and positive for an upper.
    """
    # `bound.side` is 1 if the bound lies above the estimate on the link scale, and -1 if below.
    # `bound.constraint.held` is the index of the parameter through which the quantity is held.
    bound, quantity = profile.aim(estimate, which, at, z, model)
    standard_error = jnp.sqrt(delta_method(estimate, quantity, quantity))
    # `far` is the greatest x, in standard errors. For a life or a reliability it is where float64
    # runs out. A coefficient and the shape have limits of their own.
    end_of_range = profile.ends_of(bound.constraint, bound.side)[1]
    far = (end_of_range - bound.side * quantity.value) / standard_error
    far = jnp.where(bound.constraint.held >= FIRST_COEFFICIENT, _FARTHEST_COEFFICIENT, far)
    far = jnp.where(bound.constraint.held == LOG_SHAPE, _FARTHEST_SHAPE / standard_error, far)
    # Two quantities need no search: the reliability at age 0, which is 1 (-inf on the link scale),
    # and one without a standard error, such as the coefficient of a factor's level that is absent.
    cannot_vary = (quantity.value == -jnp.inf) | ~(standard_error > 0)
    search = roots.begin(jnp.zeros(()), first_move=bound.z_critical)
    # An estimate that is already at the end of its range has an endless bound.
    search = search._replace(x=jnp.where(cannot_vary | (far > 0), 0.0, jnp.inf))
    # In the estimate's own frame, b is 1 and g is 0.
    point = jnp.zeros(len(estimate.parameters)).at[0].set(estimate.parameters[0]).at[1].set(1)
    radius, reach = jnp.array(ascent.FIRST_RADIUS), jnp.array(_FIRST_REACH)
    stride = jnp.where(cannot_vary, 0.0, bound.side * standard_error)
    done = cannot_vary | (far <= 0)
    return Target(bound, quantity.value, stride, far), Profile(done, search, point, radius, reach)


def profile_round(
    rows: Rows,
    estimate: Estimate[Array],
    target: Target[Array],
    state: Profile[Array],
    free_shape: Array,
    *,
    model: Regression,
) -> Profile[Array]:
    """The search's state after one round of `STEPS` passes over the rows.

    In each the nuisance climbs, or if it is near enough to its maximum, the quantity moves on.
    `free_shape` is 0 if the shape was given.
    """
    frame = frame_at(rows, estimate)

    def hyperplane(x: Array) -> tuple[Array, Array]:
        """The normal and the level that hold the quantity x standard errors from its estimate."""
        return _hyperplane(frame, target.bound.constraint, target.value, target.stride * x)

    def step(
        _: int, states: tuple[Profile[Array], ascent.Ascent]
    ) -> tuple[Profile[Array], ascent.Ascent]:
        """The search and the nuisance's solver, after one pass over the rows."""
        state, solver = states
        # Evaluate the likelihood at the solver's trial, which becomes its best point if higher.
        solver = ascent.judged(solver, ascent.local(model, frame, solver.trial, free_shape))
        best = solver.best
        nuisance_step, gain, slope = _step_and_slope(best, hyperplane, state.search.x)
        next_search, ready, done = _next_search(target, state.search, solver, gain, slope)
        next_search, was_cut = _within_reach(target, state, next_search, done, best, hyperplane)

        # Both outcomes are worked out, and one is chosen. If the quantity moves, the nuisance's
        # solver starts afresh, from the maximum of its quadratic model within the new hyperplane.
        point = best.point + ascent.direction(best, hyperplane(next_search.x))
        radius = jnp.array(ascent.FIRST_RADIUS)
        # Each move that was cut lets the next go further, so that a distant bound is still reached.
        reach = state.reach * jnp.where(was_cut, _GROW, 1.0)
        quantity_moved = (
            Profile(done.astype(float), next_search, point, radius, reach),
            ascent.begin(point, radius),
        )
        # Otherwise x stays, and the solver tries its next step within the same hyperplane.
        nuisance_moved = (
            state._replace(point=best.point, radius=solver.radius),
            ascent.onward(solver, nuisance_step),
        )
        was_done = state.done > 0
        # The best value is -inf until the solver has had a usable trial.
        moves_on = ready & (best.value > -jnp.inf)
        return choose(was_done, states, choose(moves_on, quantity_moved, nuisance_moved))

    # Only the solver's best point and radius outlast a round, so it begins again from those.
    advanced: Profile[Array]
    advanced, _ = lax.fori_loop(0, STEPS, step, (state, ascent.begin(state.point, state.radius)))
    return advanced


def _step_and_slope(
    best: ascent.Local, hyperplane: _HyperplaneAt, x: Array
) -> tuple[Array, Array, Array]:
    """The nuisance's step in the hyperplane at x, the gain it promises, and the profile's slope.

    `best` is the highest point so far, with its score s and covariance V. For the hyperplane
    n'point = c, and with d the derivative in x, the slope in x is

        multiplier (dc - dn'point),    multiplier = n'V s / n'V n
    """
    (normal, level), (d_normal, d_level) = jax.jvp(hyperplane, (x,), (jnp.ones(()),))
    step = ascent.direction(best, (normal, level))
    along = sums(best.covariance, normal)  # V n: `sums` is a matrix times a vector
    # On a parabola, Newton's step rises by half the score times the step.
    gain = jnp.abs(jnp.sum(best.score * step)) / 2
    multiplier = jnp.sum(along * best.score) / jnp.sum(along * normal)  # Lagrange's
    # The formula holds at the maximum within the hyperplane, which is where the step leads.
    slope = multiplier * (d_level - jnp.sum(d_normal * (best.point + step)))
    return step, gain, slope


def _next_search(
    target: Target[Array], search: Search[Array], solver: ascent.Ascent, gain: Array, slope: Array
) -> tuple[Search[Array], Array, Array]:
    """The search at its next x, whether the nuisance is ready for that, and whether it is done.

    `solver` is the nuisance's, whose next step promises `gain` in log-likelihood. `slope` is the
    profile's, in x.
    """
    bound = target.bound
    # How far the profile lies below the maximum. A small gain is trusted, and counted as if the
    # nuisance had taken its step.
    drop = bound.maximum - solver.best.value - jnp.where(gain < _MOST_TRUSTED_GAIN, gain, 0.0)
    # The nuisance can climb no further once its trust radius is down to rounding error.
    stopped = solver.radius < ascent.NOISY_STEP
    ends = jnp.zeros(()), target.far
    # One step of the root search for sqrt(2 drop) = z_critical, with x kept between the `ends`.
    onward, ready, done = profile.next_value(bound, search, ends, drop, slope, gain, stopped)
    # At the estimate itself the profile has no slope to go by, so the Wald bound comes first.
    at_estimate = (search.x == 0) & (bound.z_critical > 0)
    # As x counts standard errors, that bound is z_critical. The estimate is the bracket's low end.
    wald_x = jnp.minimum(bound.z_critical, target.far)
    onward = choose(at_estimate, search._replace(x=wald_x, low=0 * wald_x), onward)
    return onward, ready | at_estimate, done & ~at_estimate


def _within_reach(
    target: Target[Array],
    state: Profile[Array],
    onward: Search[Array],
    done: Array,
    best: ascent.Local,
    hyperplane: _HyperplaneAt,
) -> tuple[Search[Array], Array]:
    """The search `onward` with its move cut to what the nuisance can follow, and whether it was.

    The move starts at the x of `state`, where `best` is the nuisance's highest point. A longer one
    might land where the likelihood falls so steeply that Newton's steps crawl. The move that ends a
    search (`done`) is not cut.
    """
    x = state.search.x
    of_shape = target.bound.constraint.held == LOG_SHAPE
    # Two limits: on the change of ln shape, if that is the quantity, and on the nuisance's step.
    longest = jnp.where(of_shape, _LONGEST_SHAPE_MOVE / jnp.abs(target.stride), jnp.inf)
    move = jnp.clip(onward.x - x, -longest, longest)
    nuisance_step = ascent.direction(best, hyperplane(x + move))
    length_over_reach = ascent.length(best, nuisance_step) / state.reach
    too_long = (length_over_reach > 1) | (jnp.abs(move) == longest)
    is_cut = too_long & ~done
    # The nuisance's step is about in proportion to the move. `fmax` ignores a length that is NaN.
    move /= jnp.fmax(length_over_reach, 1)
    return choose(is_cut, onward._replace(x=x + move, last=jnp.abs(move)), onward), is_cut


def _hyperplane(
    frame: Frame, constraint: Constraint[Array], value: Array, change: Array
) -> tuple[Array, Array]:
    """The normal and the level of the points (a, b, g) at which the quantity is value + change.

    `value` is its estimate on the link scale, and `frame` is the estimate's frame. Both kinds of
    hyperplane are worked out, and one is picked by `constraint.held`. That is the index of a
    parameter: the intercept for a life or a reliability, and otherwise the quantity itself.
    """
    shape, design = frame.plane.shape, frame.design
    # A life or a reliability: a + b x - g'w = z. A life has a known z and a reliability a known log
    # age x. The constraint has NaN for the other one, which is the quantity.
    z, x = (
        jnp.where(jnp.isnan(each), value + change, each)
        for each in (constraint.level, constraint.x)
    )
    # The constraint's x is a plain log age, and the frame's is that times the fitted shape.
    normal_at_use = jnp.concatenate([jnp.stack([jnp.ones(()), shape * x]), -design.at_use])

    # The shape: b = exp(change). A coefficient: g_k - b shape change term_unit = 0, where the unit
    # is what its term was divided by in w. For the shape that is 0, so the normal is b's own axis.
    indices = jnp.arange(len(normal_at_use), dtype=float)
    held_axis = jnp.where(indices == constraint.held, 1.0, 0.0)
    term_unit = jnp.sum(held_axis[FIRST_COEFFICIENT:] * design.unit)
    normal = held_axis - jnp.where(indices == LOG_SHAPE, change * term_unit * shape, 0.0)
    level = jnp.where(constraint.held == LOG_SHAPE, jnp.exp(change), 0.0)
    return choose(constraint.held == INTERCEPT, (normal_at_use, z), (normal, level))
