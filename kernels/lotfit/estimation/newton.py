"""Newton's method for the maximum of a function of p parameters, made safe.

With score g and information I = -Hessian = L D L', Newton's step is inv(I) g. In the uncorrelated
coordinates L' theta it is simply inv(L) g / D, one number for each. The safeguards act there:

- Where the function is not concave, |D| stands in for D, so that the step still climbs.
- No coordinate moves further than a trust radius, which shrinks when a step fails to climb.
- Down an exponential wall Newton's steps all have one length, so such steps are doubled.
- A step that left a curved ridge may be corrected towards it before it is judged.

Nocedal and Wright (2006), sections 3.4, 4.1 and 15.6. The caller evaluates the function at `trial`,
and hands it to `step`. It is a kernel of scalars, and knows nothing of lots.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation.estimate import pairs
from lotfit.models.existence import first_that_holds
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import T, materialise
from lotfit.numerics.roots import choose

FIRST_RADIUS = 2.0
_SHRINK, _GROW = 0.25, 2.0  # the radius, over the length of a step that failed or climbed
_ALIKE = 0.75  # two steps whose ratio lies between this and its inverse are of one length
_MOST_CORRECTIONS = 3
_PROMISE = 0.9  # a correction is tried if it should win back this much of the loss
_TOLERANCE = 1e-11  # on the step, and so about the relative error of the covariance
_NOISY_STEP = 1e-7  # steps below this that stop shrinking are the rounding error of a flat maximum
LEAST_RADIUS = 1e-14  # no shorter step can be told from none
_HARMLESS_GAIN = 0.005  # a maximum that promises no more is within a tenth of a standard error
_LARGE = 4.0  # a parameter beyond this is measured relative to its size
_LEAST_CURVATURE = 1e-12  # with less, only steps that shrink to nothing mark a maximum
_VAGUE_STEP = 0.03  # nor is there one where steps this long fail to climb
_SINGULAR = 1e-13  # a pivot this far below its diagonal entry is rounding error


class Quadratic(NamedTuple, Generic[T]):
    """The function near a point. A parameter that is not free has score 0 and pivot 1."""

    point: tuple[T, ...]
    value: T
    score: tuple[T, ...]
    lower: dict[tuple[int, int], T]  # L[j, i], under the key (i, j) with i < j
    pivots: tuple[T, ...]  # D
    pulls: tuple[T, ...]  # inv(L) g
    steps: tuple[T, ...]  # pulls / |D|


class Newton(NamedTuple, Generic[T]):
    status: T
    best: Quadratic[T]
    trial: tuple[T, ...]
    moves: tuple[T, ...]  # from the best point to the trial, in uncorrelated coordinates
    radius: T
    corrections: T


def rounding(value: Array) -> Array:
    """How far apart two log-likelihoods must be to count as different."""
    return 1e-11 + 1e-13 * jnp.abs(value)


def start(point: Sequence[Array], radius: Array | float = FIRST_RADIUS) -> Newton[Array]:
    zero = jnp.zeros_like(point[0])
    zeros, lower = (zero,) * len(point), {(i, j): zero for i, j in pairs(len(point)) if i < j}
    best = Quadratic(
        tuple(point), zero - jnp.inf, zeros, lower, zeros, zeros, (zero + jnp.inf,) * len(point)
    )
    return Newton(
        zero + int(SolverStatus.NOT_CONVERGED), best, tuple(point), zeros, zero + radius, zero
    )


def quadratic(point: Sequence[Array], here: Jet, free: Sequence[Array | bool]) -> Quadratic[Array]:
    """Factorise the information, by symmetric Gaussian elimination."""
    score = [jnp.where(is_free, here.gradient[i], 0.0) for i, is_free in enumerate(free)]
    information = {
        (i, j): jnp.where(free[i] & free[j], -here.hessian[i, j], float(i == j))
        for i, j in pairs(len(free))
    }
    rest, reduced = dict(information), list(score)
    lower, pivots, steps = {}, [], []
    for i in range(len(free)):
        singular = jnp.abs(rest[i, i]) < _SINGULAR * jnp.abs(information[i, i])
        pivots.append(materialise(jnp.where(singular, 0.0, rest[i, i])))
        steps.append(jnp.where(singular | (reduced[i] == 0), 0.0, reduced[i] / jnp.abs(pivots[i])))
        for j in range(i + 1, len(free)):
            lower[i, j] = materialise(jnp.where(pivots[i] == 0, 0.0, rest[i, j] / pivots[i]))
            reduced[j] -= lower[i, j] * reduced[i]
            for k in range(j, len(free)):
                rest[j, k] -= lower[i, j] * rest[i, k]
    vectors = tuple(pivots), tuple(reduced), tuple(steps)
    return materialise(Quadratic(tuple(point), here.value, tuple(score), lower, *vectors))


def step(
    state: Newton[Array], here: Quadratic[Array], longest: Sequence[Array | float]
) -> Newton[Array]:
    """Judge the trial, at which the function is `here`, and choose the next."""
    climbed = materialise(_climbs(state.best, here))
    corrects = materialise(~climbed & _can_be_corrected(state, here))
    length = _length(state.moves, state.best.point)
    radius = jnp.where(climbed, jnp.maximum(state.radius, _GROW * length), _SHRINK * length)
    best = materialise(choose(climbed, here, state.best))

    def move(new: Array, old: Array, last: Array, at: Array, most: Array | float) -> Array:
        on_a_wall = climbed & (new / old > _ALIKE) & (old / new > _ALIKE)
        wanted = jnp.maximum(jnp.abs(new), jnp.where(on_a_wall, _GROW * jnp.abs(last), 0.0))
        return jnp.sign(new) * jnp.minimum(wanted, jnp.minimum(radius * _unit(at), most))

    moves = materialise(
        tuple(map(move, best.steps, state.best.steps, state.moves, best.point, longest))
    )
    onward = Newton(
        stopping_test(state.best, best, radius), best, moved(best, moves), moves, radius, 0 * radius
    )
    corrected = state._replace(
        trial=moved(here, (*here.steps[:-1], 0 * radius)), corrections=state.corrections + 1
    )
    stays = state.status != int(SolverStatus.NOT_CONVERGED)
    return materialise(choose(stays, state, choose(corrects, corrected, onward)))


def stopping_test(before: Quadratic[Array], best: Quadratic[Array], radius: Array) -> Array:
    """SOLVED at a maximum, LEVEL where the function is flat, or NOT_CONVERGED."""
    residual = _length(best.steps, best.point)
    stalled = (residual < _NOISY_STEP) & (residual > _length(before.steps, best.point) / 2)
    # Steps are also short on a steep wall, but there they promise much.
    stops = ((residual < _TOLERANCE) | stalled | (radius < LEAST_RADIUS)) & (
        gain(best) < _HARMLESS_GAIN
    )
    curved = residual < _VAGUE_STEP
    for pivot, pull in zip(best.pivots, best.pulls, strict=True):
        curved &= pivot > jnp.where((pull == 0) | (residual > _NOISY_STEP), _LEAST_CURVATURE, 0.0)
    return first_that_holds(
        (stops & curved, SolverStatus.SOLVED),
        (stops, SolverStatus.LEVEL),
        otherwise=SolverStatus.NOT_CONVERGED,
    )


def solution(best: Quadratic[Array]) -> tuple[Array, ...]:
    """The best point, after a last step that is too short to need checking."""
    return choose(
        _length(best.steps, best.point) < _NOISY_STEP, moved(best, best.steps), best.point
    )


def covariance(at: Quadratic[Array], free: Sequence[Array | bool]) -> dict[tuple[int, int], Array]:
    """The inverse information, inv(L') inv(D) inv(L); 0 for a parameter that is not free."""
    size = range(len(free))
    axes = [displacement(at, [jnp.asarray(float(i == k)) for i in size]) for k in size]
    variances = [jnp.where(free[k], 1 / at.pivots[k], 0.0) for k in size]
    return {
        (i, j): sum((axes[k][i] * variances[k] * axes[k][j] for k in size[j:]), jnp.zeros(()))
        for i, j in pairs(len(free))
    }


def gain(at: Quadratic[Array], coordinates: slice = slice(None)) -> Array:
    """The rise that Newton's step promises, if it is of a length that can be trusted."""
    rises = [
        jnp.abs(pull) * jnp.minimum(jnp.abs(step), FIRST_RADIUS * _unit(x)) / 2
        for pull, step, x in zip(at.pulls, at.steps, at.point, strict=True)
    ]
    return sum(rises[coordinates], jnp.zeros(()))


def is_concave(at: Quadratic[Array], coordinates: slice = slice(None)) -> Array:
    concave = jnp.array(True)
    for pivot in at.pivots[coordinates]:
        concave &= pivot > 0
    return concave


def displacement(at: Quadratic[Array], moves: Sequence[Array]) -> list[Array]:
    """inv(L') moves: from uncorrelated coordinates back to the parameters."""
    change = list(moves)
    for (i, j), entry in sorted(at.lower.items(), reverse=True):
        change[i] = change[i] - entry * change[j]
    return change


def moved(at: Quadratic[Array], moves: Sequence[Array]) -> tuple[Array, ...]:
    return tuple(map(jnp.add, at.point, displacement(at, moves)))


def _climbs(best: Quadratic[Array], here: Quadratic[Array]) -> Array:
    """Where rounding hides the rise, the scores at both ends tell (Hager and Zhang, 2005)."""
    change = tuple(map(jnp.subtract, here.point, best.point))
    rise, noise = here.value - best.value, rounding(here.value)
    by_scores = sum((a + b) * c for a, b, c in zip(best.score, here.score, change, strict=True))
    hidden = (rise > -noise) | (_length(change, here.point) < _NOISY_STEP)
    usable = jnp.isfinite(here.value) & ~jnp.isnan(_length(here.steps, here.point))
    return usable & ((rise > noise) | (hidden & (by_scores >= 0)))


def _can_be_corrected(state: Newton[Array], here: Quadratic[Array]) -> Array:
    """Whether, with the last parameter held, the others promise to make up the loss."""
    others, loss = slice(-1), state.best.value - here.value
    promising = is_concave(here, others) & (gain(here, others) > _PROMISE * jnp.abs(loss))
    near = _length((*here.steps[others], 0 * loss), here.point) < _length(state.moves, here.point)
    return promising & near & (state.corrections < _MOST_CORRECTIONS)


def _length(moves: Sequence[Array], point: Sequence[Array]) -> Array:
    return reduce(jnp.maximum, (jnp.abs(m) / _unit(at) for m, at in zip(moves, point, strict=True)))


def _unit(parameter: Array) -> Array:
    return jnp.maximum(jnp.abs(parameter) * (1 / _LARGE), 1)
