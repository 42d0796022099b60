"""Newton's method for the maximum of a function of p parameters, made safe.

With score g and information I = -Hessian = L D L', Newton's step is inv(I) g. In the uncorrelated
coordinates L' theta it is simply inv(L) g / D, one number for each. The safeguards act there:

- Where the function is not concave, |D| stands in for D, so that the step still climbs.
- No coordinate moves further than a trust radius, which shrinks when a step fails to climb.
- Down an exponential wall Newton's steps all have one length, so such steps are doubled.
- A step that left a curved ridge may be corrected towards it before it is judged.

Nocedal and Wright (2006), sections 3.4, 4.1 and 15.6. The caller evaluates the function at `trial`,
and hands it to `step`. It is a kernel of scalars, and knows nothing of lots.

In the code the entries of D are the `pivots`, and those of inv(L) g the `pulls`: the information
and the score of each uncorrelated coordinate.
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

# Choosing a step.
FIRST_RADIUS = 2.0
_SHRINK, _GROW = 0.25, 2.0  # the radius, over the length of a step that failed or climbed
_EQUAL_STEP_RATIO = 0.75  # two steps whose ratio is between this and its inverse are of one length
_MOST_CORRECTIONS = 3
_LEAST_SHARE_REGAINED = 0.9  # a correction is tried if it should win back this much of the loss
_LARGE_PARAMETER = 4.0  # a parameter beyond this is measured relative to its size

# Stopping.
_STEP_TOLERANCE = 1e-11  # and so about the relative error of the covariance
_NOISY_STEP = 1e-7  # steps below this that stop shrinking are the rounding error of a flat maximum
LEAST_RADIUS = 1e-14  # no shorter step can be told from none
_GAIN_TOLERANCE = 0.005  # a maximum that promises no more is within a tenth of a standard error
_LEAST_CURVATURE = 1e-12  # with less, only steps that shrink to nothing mark a maximum
_LONGEST_FINAL_STEP = 0.03  # nor is there one where steps this long fail to climb

# Rounding error.
_PIVOT_TOLERANCE = 1e-13  # a pivot this far below its diagonal entry counts as 0
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-11, 1e-13  # of a log-likelihood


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
    """The solver's state: the best point so far, and the point to try next."""

    status: T
    best: Quadratic[T]
    trial: tuple[T, ...]
    moves: tuple[T, ...]  # from the best point to the trial, in uncorrelated coordinates
    radius: T
    corrections: T  # how many this trial has had


def rounding(value: Array) -> Array:
    """How far apart two log-likelihoods must be to count as different."""
    return _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * jnp.abs(value)


def start(point: Sequence[Array], radius: Array | float = FIRST_RADIUS) -> Newton[Array]:
    """The state whose first trial is `point`. Its best value is -inf, so that any trial climbs."""
    zero = jnp.zeros_like(point[0])
    zeros = (zero,) * len(point)
    nowhere = Quadratic(
        point=tuple(point),
        value=zero - jnp.inf,
        score=zeros,
        lower={(i, j): zero for i, j in pairs(len(point)) if i < j},
        pivots=zeros,
        pulls=zeros,
        steps=(zero + jnp.inf,) * len(point),
    )
    return Newton(
        status=zero + int(SolverStatus.NOT_CONVERGED),
        best=nowhere,
        trial=tuple(point),
        moves=zeros,
        radius=zero + radius,
        corrections=zero,
    )


def quadratic(point: Sequence[Array], here: Jet, free: Sequence[Array | bool]) -> Quadratic[Array]:
    """The function near `point`, with its information factorised and Newton's step from there.

    `here` holds the value and the derivatives. The factors come by symmetric Gaussian elimination.
    """
    score = [jnp.where(is_free, here.gradient[i], 0.0) for i, is_free in enumerate(free)]
    # A parameter that is not free gets a row of the identity, so that it moves no other.
    information = {
        (i, j): jnp.where(free[i] & free[j], -here.hessian[i, j], float(i == j))
        for i, j in pairs(len(free))
    }
    # What is left of the information and the score, once earlier parameters are eliminated.
    remaining, pulls = dict(information), list(score)
    lower, pivots, steps = {}, [], []
    for i in range(len(free)):
        singular = jnp.abs(remaining[i, i]) < _PIVOT_TOLERANCE * jnp.abs(information[i, i])
        pivots.append(materialise(jnp.where(singular, 0.0, remaining[i, i])))
        # A coordinate without information or without a score takes no step, which avoids 0 / 0.
        stays = singular | (pulls[i] == 0)
        steps.append(jnp.where(stays, 0.0, pulls[i] / jnp.abs(pivots[i])))
        for j in range(i + 1, len(free)):
            lower[i, j] = materialise(jnp.where(pivots[i] == 0, 0.0, remaining[i, j] / pivots[i]))
            pulls[j] -= lower[i, j] * pulls[i]
            for k in range(j, len(free)):
                remaining[j, k] -= lower[i, j] * remaining[i, k]
    factorised = Quadratic(
        tuple(point), here.value, tuple(score), lower, tuple(pivots), tuple(pulls), tuple(steps)
    )
    return materialise(factorised)


def step(
    state: Newton[Array], here: Quadratic[Array], longest: Sequence[Array | float]
) -> Newton[Array]:
    """The next state, once the trial has been judged and another chosen.

    `here` is the function at the trial, and `longest` limits each coordinate's move. A solver that
    has stopped stays as it is.
    """
    climbed = materialise(_climbs(state.best, here))
    # A trial that failed is either corrected and tried again, or given up for a shorter step.
    corrects = materialise(~climbed & _can_be_corrected(state, here))
    # The trust radius grows past a step that climbed, and shrinks to a part of one that failed.
    length = _length(state.moves, state.best.point)
    radius = jnp.where(climbed, jnp.maximum(state.radius, _GROW * length), _SHRINK * length)
    best = materialise(choose(climbed, here, state.best))

    def next_move(
        new_step: Array, old_step: Array, last_move: Array, parameter: Array, limit: Array | float
    ) -> Array:
        """One coordinate's move: Newton's step, lengthened on a wall and cut to the radius.

        It is on a wall if Newton's steps from the old and the new best point are nearly equal.
        """
        on_a_wall = (
            climbed
            & (new_step / old_step > _EQUAL_STEP_RATIO)
            & (old_step / new_step > _EQUAL_STEP_RATIO)
        )
        wanted = jnp.maximum(
            jnp.abs(new_step), jnp.where(on_a_wall, _GROW * jnp.abs(last_move), 0.0)
        )
        sign = jnp.sign(new_step)
        # The radius is relative for a large parameter: its unit grows with its size.
        allowed = jnp.minimum(radius * _unit(parameter), limit)
        return sign * jnp.minimum(wanted, allowed)

    moves = materialise(
        tuple(map(next_move, best.steps, state.best.steps, state.moves, best.point, longest))
    )
    status = stopping_test(state.best, best, radius)
    onward = Newton(status, best, moved(best, moves), moves, radius, corrections=0 * radius)
    # A correction goes on from the failed trial. The last parameter is held, which keeps the
    # progress along a curved ridge, while the others step back onto it.
    corrected = state._replace(
        trial=moved(here, (*here.steps[:-1], 0 * radius)), corrections=state.corrections + 1
    )
    has_stopped = state.status != int(SolverStatus.NOT_CONVERGED)
    return materialise(choose(has_stopped, state, choose(corrects, corrected, onward)))


def stopping_test(before: Quadratic[Array], best: Quadratic[Array], radius: Array) -> Array:
    """SOLVED at a maximum, LEVEL where the function is flat, or NOT_CONVERGED.

    `before` is the best point before the last trial, and `radius` the trust radius after it.
    """
    step_length = _length(best.steps, best.point)
    is_noise = step_length < _NOISY_STEP
    stopped_shrinking = step_length > _length(before.steps, best.point) / 2
    stalled = is_noise & stopped_shrinking
    converged = step_length < _STEP_TOLERANCE
    cannot_move = converged | stalled | (radius < LEAST_RADIUS)
    # Steps are also short on a steep wall, but there they promise much.
    promises_little = gain(best) < _GAIN_TOLERANCE
    stops = cannot_move & promises_little

    # At a maximum every coordinate curves downwards. Any curvature will do if the steps have shrunk
    # to nothing, unless that is only because the score is exactly 0, as it is on a level stretch.
    is_maximum = step_length < _LONGEST_FINAL_STEP
    for pivot, pull in zip(best.pivots, best.pulls, strict=True):
        may_be_level = (pull == 0) | (step_length > _NOISY_STEP)
        is_maximum &= pivot > jnp.where(may_be_level, _LEAST_CURVATURE, 0.0)
    return first_that_holds(
        (stops & is_maximum, SolverStatus.SOLVED),
        (stops, SolverStatus.LEVEL),
        otherwise=SolverStatus.NOT_CONVERGED,
    )


def solution(best: Quadratic[Array]) -> tuple[Array, ...]:
    """The best point, after a last step if that is too short to need checking."""
    step_is_safe = _length(best.steps, best.point) < _NOISY_STEP
    return choose(step_is_safe, moved(best, best.steps), best.point)


def covariance(at: Quadratic[Array], free: Sequence[Array | bool]) -> dict[tuple[int, int], Array]:
    """The inverse information, inv(L') inv(D) inv(L); 0 for a parameter that is not free."""
    indices = range(len(free))
    # Each uncorrelated coordinate's direction among the parameters, and its variance.
    axes = [displacement(at, [jnp.asarray(float(i == k)) for i in indices]) for k in indices]
    variances = [jnp.where(free[k], 1 / at.pivots[k], 0.0) for k in indices]
    # L' is triangular, so the k-th coordinate moves no parameter after the k-th.
    return {
        (i, j): sum((axes[k][i] * variances[k] * axes[k][j] for k in indices[j:]), jnp.zeros(()))
        for i, j in pairs(len(free))
    }


def gain(at: Quadratic[Array], coordinates: slice = slice(None)) -> Array:
    """The rise that Newton's step promises, once it is cut to a length that can be trusted.

    On a parabola each of the uncorrelated `coordinates` adds half its score times its step.
    """
    rises = [
        jnp.abs(pull) * jnp.minimum(jnp.abs(step), FIRST_RADIUS * _unit(parameter)) / 2
        for pull, step, parameter in zip(at.pulls, at.steps, at.point, strict=True)
    ]
    return sum(rises[coordinates], jnp.zeros(()))


def is_concave(at: Quadratic[Array], coordinates: slice = slice(None)) -> Array:
    """Whether the function curves downwards along each of these uncorrelated coordinates."""
    concave = jnp.array(True)
    for pivot in at.pivots[coordinates]:
        concave &= pivot > 0
    return concave


def displacement(at: Quadratic[Array], moves: Sequence[Array]) -> list[Array]:
    """The change of the parameters under `moves` in uncorrelated coordinates: inv(L') moves."""
    change = list(moves)
    # Back substitution, from the last row of L' to the first.
    for (i, j), entry in sorted(at.lower.items(), reverse=True):
        change[i] = change[i] - entry * change[j]
    return change


def moved(at: Quadratic[Array], moves: Sequence[Array]) -> tuple[Array, ...]:
    """The point that `moves`, in uncorrelated coordinates, lead to from `at`."""
    return tuple(map(jnp.add, at.point, displacement(at, moves)))


def _climbs(best: Quadratic[Array], here: Quadratic[Array]) -> Array:
    """Whether the trial `here` is usable, and higher than the best point.

    Where rounding hides the rise, the scores at both ends tell (Hager and Zhang, 2005).
    """
    change = tuple(map(jnp.subtract, here.point, best.point))
    rise, noise = here.value - best.value, rounding(here.value)
    rise_by_scores = sum(  # twice the trapezoid rule's
        (before + after) * move
        for before, after, move in zip(best.score, here.score, change, strict=True)
    )
    did_not_fall = rise > -noise
    too_short_to_judge = _length(change, here.point) < _NOISY_STEP
    may_hide_a_rise = did_not_fall | too_short_to_judge
    usable = jnp.isfinite(here.value) & ~jnp.isnan(_length(here.steps, here.point))
    clear_rise = rise > noise
    hidden_rise = may_hide_a_rise & (rise_by_scores >= 0)
    return usable & (clear_rise | hidden_rise)


def _can_be_corrected(state: Newton[Array], here: Quadratic[Array]) -> Array:
    """Whether, with the last parameter held, the others promise to make up the loss.

    The loss is how far the failed trial `here` lies below the best point. The correction must also
    be shorter than the step that failed.
    """
    others, loss = slice(-1), state.best.value - here.value
    concave = is_concave(here, others)
    regains_loss = gain(here, others) > _LEAST_SHARE_REGAINED * jnp.abs(loss)
    promising = concave & regains_loss
    correction = (*here.steps[others], 0 * loss)
    shorter_than_step = _length(correction, here.point) < _length(state.moves, here.point)
    return promising & shorter_than_step & (state.corrections < _MOST_CORRECTIONS)


def _length(moves: Sequence[Array], point: Sequence[Array]) -> Array:
    """The longest of the moves, each in the unit of its parameter."""
    lengths = (jnp.abs(move) / _unit(at) for move, at in zip(moves, point, strict=True))
    return reduce(jnp.maximum, lengths)


def _unit(parameter: Array) -> Array:
    """The unit in which a parameter's moves are measured: 1, or more if the parameter is large."""
    return jnp.maximum(jnp.abs(parameter) * (1 / _LARGE_PARAMETER), 1)
