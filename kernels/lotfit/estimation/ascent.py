"""Newton's method on a vector (a, b, g) with b > 0, freely or within a hyperplane n'point = c.

With score s and V the inverse of the information, the step is V s. Within a hyperplane it is

    V s + V n (c - n'point - n'V s) / n'V n    (Nocedal and Wright, 2006, section 16.1)

and in the same way b is held where it would more than halve or double. A step is cut to a trust
radius. `newton` is the more wary solver, but it is written out for each parameter, and so suits
few.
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
_SHRINK, _GROW = 0.25, 2.0
_POOR_SHARE = 0.1
_LARGE = 4.0  # a parameter beyond this is measured relative to its size
_RIDGE = 1e-15  # keeps a level direction's variance finite


class Local(NamedTuple):
    """The log-likelihood near a point. A parameter that is not free has no variance."""

    point: Array
    value: Array
    score: Array
    covariance: Array
    pivot: Array  # the x at which a and b are uncorrelated, given g


class Ascent(NamedTuple):
    best: Local
    trial: Array
    radius: Array


def begin(point: Array, radius: Array) -> Ascent:
    nowhere = Local(point, jnp.array(-jnp.inf), 0 * point, jnp.zeros((len(point),) * 2), 0 * radius)
    return Ascent(nowhere, point, radius)


def local(model: Model, within: Frame, point: Array, free_shape: Array) -> Local:
    value, score, information = log_likelihood(model, within, point)
    pivot = jnp.where(information[0, 0] > 0, information[0, 1] / information[0, 0], 0.0)
    free = jnp.concatenate([jnp.stack([True, free_shape > 0]), within.design.used])
    both, identity = free[:, None] & free[None], jnp.eye(len(point))
    information = jnp.where(both, information + _RIDGE * identity * (1 + information), identity)
    covariance = jnp.where(both, inverse(materialise(information))[0], 0.0)
    return materialise(Local(point, value, jnp.where(free, score, 0.0), covariance, pivot))


def judged(state: Ascent, there: Local) -> Ascent:
    """Keep the trial, at which the likelihood is `there`, if it climbed."""
    best, change = state.best, there.point - state.best.point
    rise, noise, moved = there.value - best.value, rounding(there.value), length(best, change)
    # Where rounding hides the rise, the scores at both ends tell.
    hidden = (rise > -noise) & (jnp.sum((best.score + there.score) * change) >= 0)
    usable = jnp.isfinite(there.value + jnp.sum(there.covariance) + jnp.sum(there.score))
    climbed = materialise(usable & ((rise > noise) | hidden | (moved < NOISY_STEP)))
    # A step that gains little of what it promised crossed a ridge, and the next would cross back.
    promised = jnp.sum(best.score * change)
    crossed = (rise + noise < _POOR_SHARE * promised) & (moved >= NOISY_STEP)
    radius = jnp.where(
        climbed & ~crossed, jnp.maximum(state.radius, _GROW * moved), _SHRINK * moved
    )
    return materialise(Ascent(choose(climbed, there, best), state.trial, radius))


def direction(at: Local, hyperplane: tuple[Array, Array] | None = None) -> Array:
    def within(step: Array, covariance: Array) -> Array:
        if hyperplane is None:
            return step
        normal, level = hyperplane
        along = sums(covariance, normal)
        return step + along * (level - jnp.sum(normal * (at.point + step))) / jnp.sum(
            along * normal
        )

    covariance, b = at.covariance, at.point[1]
    free = sums(covariance, at.score)
    step = materialise(within(free, covariance))
    allowed, with_b = jnp.clip(step[1], -b / 2, b), covariance[1] / covariance[1, 1]
    others = jnp.arange(len(step)) != 1
    given_b = jnp.where(
        others[:, None] & others[None], covariance - with_b[:, None] * covariance[1][None], 0.0
    )
    held = within(free + with_b * (allowed - free[1]), given_b)
    # That is NaN where the hyperplane is itself one of constant b.
    return materialise(jnp.where((allowed != step[1]) & jnp.isfinite(jnp.sum(held)), held, step))


def onward(state: Ascent, step: Array) -> Ascent:
    share = 1 / jnp.maximum(length(state.best, step) / (state.radius + NOISY_STEP / 2), 1)
    return state._replace(trial=materialise(state.best.point + share * step))


def units(point: Array) -> Array:
    return jnp.where(jnp.arange(len(point)) == 1, point, jnp.maximum(jnp.abs(point) / _LARGE, 1))


def length(at: Local, step: Array) -> Array:
    return materialise(jnp.max(jnp.abs(step) / units(at.point)))
