"""Newton's method on a vector (a, b, g) with b > 0, freely or within a hyperplane n'point = c.

With score s and V the inverse of the information, the step is V s. Within a hyperplane it is

    V s + V n (c - n'point - n'V s) / n'V n    (Nocedal and Wright, 2006, section 16.1)

and in the same way b is held where it would more than halve or double. A step is cut to a trust
radius. `newton` is the more wary solver, but it is written out for each parameter, and so suits
few.

The vector is a regression's, z = a + b x - g'w, for the log age x and the terms w: a is the
intercept (index 0), b a multiple of the shape (index 1), and g the coefficients.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.newton import rounding
from lotfit.models.model import Model
from lotfit.models.regression import Frame, log_likelihood, sums
from lotfit.numerics.masked import materialise
from lotfit.numerics.matrix import inverse
from lotfit.numerics.roots import choose

FIRST_RADIUS = 8.0
NOISY_STEP = 1e-6  # the likelihood cannot judge a shorter step, which is simply taken
_SHRINK, _GROW = 0.25, 2.0  # the radius, over the length of a step that failed or climbed
_LEAST_SHARE_OF_PREDICTED_RISE = 0.1  # after a step that rises by less, the radius shrinks
_LARGE_PARAMETER = 4.0  # a parameter beyond this is measured relative to its size
_RIDGE = 1e-15  # keeps a level direction's variance finite


class Local(NamedTuple):
    """The log-likelihood near a point. A parameter that is not free has no variance."""

    point: Array
    value: Array
    score: Array
    covariance: Array
    pivot: Array  # the x at which a and b are uncorrelated, given g


class Ascent(NamedTuple):
    """The solver's state: the best point so far, the point to try next, and the trust radius."""

    best: Local
    trial: Array
    radius: Array


def begin(point: Array, radius: Array) -> Ascent:
    """The state whose first trial is `point`. Its best value is -inf, so that any trial climbs."""
    nowhere = Local(
        point,
        value=jnp.array(-jnp.inf),
        score=0 * point,
        covariance=jnp.zeros((len(point),) * 2),
        pivot=0 * radius,
    )
    return Ascent(nowhere, point, radius)


def local(model: Model, within: Frame, point: Array, free_shape: Array) -> Local:
    """The log-likelihood at `point`, with its score and the inverse of its information.

    `within` holds the lot's rows and terms. b is held unless `free_shape`, and so is the
    coefficient of a factor's level that the lot does not have.
    """
    value, score, information = log_likelihood(model, within, point)
    # The pivot is the log age x at which an intercept would share no information with b.
    pivot = jnp.where(information[0, 0] > 0, information[0, 1] / information[0, 0], 0.0)
    free = jnp.concatenate([jnp.stack([True, free_shape > 0]), within.design.used])
    both_free = free[:, None] & free[None]
    identity = jnp.eye(len(point))
    # A tiny ridge keeps the variance finite in a direction in which the likelihood is level.
    ridged = information + _RIDGE * identity * (1 + information)
    # A held parameter gets a row of the identity, which leaves the others' inverse as it is.
    information = jnp.where(both_free, ridged, identity)
    covariance = jnp.where(both_free, inverse(materialise(information))[0], 0.0)
    return materialise(Local(point, value, jnp.where(free, score, 0.0), covariance, pivot))


def judged(state: Ascent, there: Local) -> Ascent:
    """The state with a new trust radius, and with the trial as its best point if that climbed.

    `there` is the log-likelihood at the trial.
    """
    best = state.best
    step = there.point - best.point
    rise, noise = there.value - best.value, rounding(there.value)
    step_length = length(best, step)

    # Where rounding hides the rise, the scores at both ends tell, by the trapezoid rule.
    did_not_fall = rise > -noise
    scores_show_rise = jnp.sum((best.score + there.score) * step) >= 0
    hidden_rise = did_not_fall & scores_show_rise
    usable = jnp.isfinite(there.value + jnp.sum(there.covariance) + jnp.sum(there.score))
    rose = (rise > noise) | hidden_rise
    too_short_to_judge = step_length < NOISY_STEP
    climbed = materialise(usable & (rose | too_short_to_judge))

    # A step that gains little of what it promised crossed a ridge, and the next would cross back.
    predicted_rise = jnp.sum(best.score * step)
    gained_little = rise + noise < _LEAST_SHARE_OF_PREDICTED_RISE * predicted_rise
    crossed_ridge = gained_little & (step_length >= NOISY_STEP)
    trusted = climbed & ~crossed_ridge
    wider_radius = jnp.maximum(state.radius, _GROW * step_length)
    radius = jnp.where(trusted, wider_radius, _SHRINK * step_length)
    return materialise(Ascent(choose(climbed, there, best), state.trial, radius))


def direction(at: Local, hyperplane: tuple[Array, Array] | None = None) -> Array:
    """Newton's step from `at`, under which b at most halves or doubles.

    With a `hyperplane`, given as its normal n and its level c, the step ends within it.
    """

    def onto_hyperplane(step: Array, covariance: Array) -> Array:
        """The step, corrected along V n so that it ends within the hyperplane, if there is one."""
        if hyperplane is None:
            return step
        normal, level = hyperplane
        along = sums(covariance, normal)  # V n: `sums` is a matrix times a vector
        shortfall = level - jnp.sum(normal * (at.point + step))
        return step + along * shortfall / jnp.sum(along * normal)

    covariance, b = at.covariance, at.point[1]
    free_step = sums(covariance, at.score)
    step = materialise(onto_hyperplane(free_step, covariance))

    # With b held at its limit, the others follow it by their regression on it.
    allowed_b_step = jnp.clip(step[1], -b / 2, b)
    slopes_on_b = covariance[1] / covariance[1, 1]
    others = jnp.arange(len(step)) != 1
    both_others = others[:, None] & others[None]
    covariance_given_b = jnp.where(
        both_others, covariance - slopes_on_b[:, None] * covariance[1][None], 0.0
    )
    held_step = onto_hyperplane(
        free_step + slopes_on_b * (allowed_b_step - free_step[1]), covariance_given_b
    )
    b_goes_too_far = allowed_b_step != step[1]
    # The held step is NaN where the hyperplane is itself one of constant b.
    b_can_be_held = jnp.isfinite(jnp.sum(held_step))
    return materialise(jnp.where(b_goes_too_far & b_can_be_held, held_step, step))


def onward(state: Ascent, step: Array) -> Ascent:
    """The state whose next trial is `step` from the best point, cut to the trust radius."""
    # The added length keeps the divisor above 0. A step so short is taken without being judged.
    length_over_radius = length(state.best, step) / (state.radius + NOISY_STEP / 2)
    share = 1 / jnp.maximum(length_over_radius, 1)
    return state._replace(trial=materialise(state.best.point + share * step))


def units(point: Array) -> Array:
    """The unit in which each parameter's step is measured.

    That of b is b itself. That of any other is 1, or in proportion to its size if it is large.
    """
    is_b = jnp.arange(len(point)) == 1
    return jnp.where(is_b, point, jnp.maximum(jnp.abs(point) / _LARGE_PARAMETER, 1))


def length(at: Local, step: Array) -> Array:
    """The largest change that `step` makes in any parameter, in that parameter's `units`."""
    return materialise(jnp.max(jnp.abs(step) / units(at.point)))
