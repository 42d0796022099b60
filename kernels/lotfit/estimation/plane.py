"""Maximum likelihood for a regression, in rounds of a fixed number of Newton steps.

The failures must vary in every term, and independently: `start` says where they do not. Other ways
in which the maximum can fail to exist show on the climb, as a direction without information.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.estimation import ascent
from lotfit.estimation.estimate import LOG_LARGEST, Estimate, checked, pairs
from lotfit.models import regression
from lotfit.models.existence import first_that_holds
from lotfit.models.regression import FIRST_COEFFICIENT, Frame, Plane, Regression, products, sums
from lotfit.models.risk_intervals import ages, log_ages, moved_by
from lotfit.models.starting_values import starting_values
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, T, largest, materialise, total
from lotfit.numerics.matrix import inverse
from lotfit.spec.outcomes import SolverStatus

STEPS = 7
_TOLERANCE = 1e-9  # on the last step, and so about the relative error of the covariance
_ROUNDING = 1e-12  # a term whose range is this small, beside its size, is constant
_NEARLY_ONE_STRESS = 1e-4  # the failures' share of a term's range
_NARROW = 0.05  # the same, with the use condition within that range
_MOST_INFLATION = 1e7  # of a coefficient's variance, by the other terms
_MOST_VARIANCE, _NO_GAIN = 1e6, 1e-5  # beyond both, the likelihood is level
_VAGUE_SHAPE = 1e3  # a variance of ln shape at which the shape is to blame for that
_CREEPING = 1e-7  # in log-likelihood, over a round
_FARTHEST = 1e5  # in z
_LEAST_RISE, _STEEPEST = 1e-4, 1e7  # of z over all the ages; and of the shape


class Obstacles(NamedTuple, Generic[T]):
    """For each coefficient, 1 where it holds."""

    constant: T
    one_stress: T
    collinear: T
    narrow: T  # an obstacle only if life at use then comes out unknown


class Climb(NamedTuple, Generic[T]):
    plane: Plane[T]
    extent: T  # the range of the log ages
    radius: T
    value: T
    residual: T


class Found(NamedTuple, Generic[T]):
    estimate: Estimate[T]  # at the use condition
    vaguest: T  # the coefficient that is least well known


def start(
    rows: Rows, origins: Array, fixed_shape: Array, shape_multiple: Array, *, model: Regression
) -> tuple[Obstacles[Array], Climb[Array]]:
    """From least squares through the failures. `origins` have been taken off the terms."""
    at = ages(rows)
    design, failed = regression.design(rows, at), at.exact + at.inspected > 0
    terms, watched = jnp.stack(rows.terms), failed | (at.surviving > 0)
    span, size = regression.spread(terms, watched), jnp.abs(design.centre) + jnp.abs(origins)
    share = materialise(jnp.where(failed, 1 / total(failed.astype(float)), 0.0))
    w = materialise(design.w - sums(design.w, share)[:, None])
    gram, identity = products(w, share), jnp.eye(len(w))
    precision = inverse(gram + identity * jnp.where(design.used, 1e-13, 1.0)[None])[0]
    obstacles = Obstacles(
        span <= _ROUNDING * size,
        ~design.used | (design.unit <= jnp.maximum(_NEARLY_ONE_STRESS * span, _ROUNDING * size)),
        jnp.sum(identity * precision * gram, axis=1) > _MOST_INFLATION,
        design.used & (design.unit <= _NARROW * jnp.maximum(span, jnp.abs(design.centre))),
    )

    latest = largest(jnp.where(watched, at.upper, 0.0))
    lot = log_ages(rows, at, latest)
    upper = lot.lower if lot.upper is None else lot.upper
    extent = largest(jnp.where(watched, -jnp.where(at.lower > 0, lot.lower, upper), 0.0))
    middle = materialise(jnp.where(failed, upper - jnp.minimum(upper - lot.lower, 1) / 2, 0.0))
    slopes = sums(precision, sums(w, share * middle))
    longer = regression.combined(slopes, design.w)
    lot = lot._replace(
        lower=lot.lower - longer, upper=None if lot.upper is None else upper - longer
    )
    room = jnp.where(extent > 0, extent, 1.0)
    x, z, shape = starting_values(model.family, materialise(lot), room, fixed_shape, shape_multiple)
    # As many failures as coefficients lie exactly on a plane, which is no reason to start upright.
    shape = jnp.where(jnp.isnan(fixed_shape), jnp.minimum(shape, 1e3 / room), shape)
    plane, unknown = Plane(moved_by(latest, x), z, shape, slopes), jnp.array(jnp.inf)
    return obstacles, Climb(plane, extent, jnp.array(ascent.FIRST_RADIUS), -unknown, unknown)


def climb(
    rows: Rows, state: Climb[Array], free_shape: Array, *, model: Regression
) -> tuple[Climb[Array], Found[Array]]:
    """One round."""
    within = regression.frame_of(rows, state.plane)

    def step(_: int, solver: ascent.Ascent) -> ascent.Ascent:
        solver = ascent.judged(solver, ascent.local(model, within, solver.trial, free_shape))
        return ascent.onward(solver, ascent.direction(solver.best))

    solver = lax.fori_loop(0, STEPS, step, ascent.begin(within.origin, state.radius))
    best, last = solver.best, ascent.direction(solver.best)
    residual = ascent.length(best, last)
    point = jnp.where(residual < ascent.NOISY_STEP, solver.trial, best.point)
    plane = _recentred(within.plane_at(point), best.pivot / state.plane.shape, state.extent)
    after = Climb(plane, state.extent, solver.radius, best.value, residual)
    variances = jnp.diagonal(best.covariance)
    vaguest = jnp.argmax(variances[FIRST_COEFFICIENT:])
    status = _status(state, after, variances, jnp.sum(best.score * last) / 2, free_shape > 0)
    return after, Found(_at_use(within, best._replace(point=point), status), vaguest)


def _recentred(plane: Plane[Array], x: Array, extent: Array) -> Plane[Array]:
    """The same plane, with its reference time at x. That keeps the next round's digits."""
    time = moved_by(plane.reference_time, jnp.clip(jnp.nan_to_num(x), -extent, extent))
    rise = plane.shape * log_ratio(time, plane.reference_time)
    return plane._replace(reference_time=time, intercept=plane.intercept + rise)


def _status(
    before: Climb[Array], after: Climb[Array], variances: Array, gain: Array, free_shape: Array
) -> Array:
    shape = after.plane.shape
    extreme = free_shape & ((shape * after.extent < _LEAST_RISE) | (shape > _STEEPEST))
    noisy = jnp.maximum(before.residual, after.residual) < ascent.NOISY_STEP
    settled = ((after.residual < _TOLERANCE) | noisy) & (after.value > -jnp.inf)
    shrinks = after.residual < jnp.maximum(before.residual / 100, ascent.NOISY_STEP)
    stuck = ~settled & ~(after.value - before.value > _CREEPING) & ~shrinks
    # A failure on entry adds a hazard and no exposure, so the likelihood may even rise for ever.
    tilt = shape * jnp.max(jnp.abs(after.plane.slopes))
    endless = (tilt > _FARTHEST * jnp.maximum(shape * after.extent, 1)) | (
        after.plane.intercept > _FARTHEST
    )
    level = (
        stuck | (endless & ~settled) | ((jnp.max(variances) > _MOST_VARIANCE) & (gain < _NO_GAIN))
    )
    return first_that_holds(
        (extreme | (level & (variances[1] > _VAGUE_SHAPE)), SolverStatus.SHAPE_UNSETTLED),
        (level, SolverStatus.SEPARATED),
        (settled, SolverStatus.SOLVED),
        otherwise=SolverStatus.NOT_CONVERGED,
    )


def _at_use(within: Frame, best: ascent.Local, status: Array) -> Estimate[Array]:
    """The reference time moves with the plane to the use condition."""
    design, found = within.design, within.plane_at(best.point)
    longer = jnp.sum(found.slopes * design.at_use)

    def parameters(point: Array) -> Array:
        plane = within.plane_at(point)
        z = plane.intercept + plane.shape * jnp.sum((found.slopes - plane.slopes) * design.at_use)
        return jnp.concatenate([jnp.stack([z, log(plane.shape)]), plane.slopes / design.unit])

    slopes = materialise(jax.jacfwd(parameters)(best.point))
    half = materialise(jnp.sum(slopes[:, None] * best.covariance[None], axis=2))
    matrix = materialise(jnp.sum(half[:, None] * slopes[None], axis=2))
    covariance = {pair: matrix[pair] for pair in pairs(len(matrix))}
    time, theta = moved_by(found.reference_time, longer), tuple(parameters(best.point))
    estimate = checked(Estimate(status, time, theta, covariance, best.value))
    beyond = jnp.abs(log(found.reference_time) + longer) > LOG_LARGEST - 5
    beyond = (estimate.status != status) | (beyond & (status == int(SolverStatus.SOLVED)))
    status = first_that_holds((beyond, SolverStatus.USE_OUT_OF_RANGE), otherwise=status)
    return estimate._replace(status=status)


def frame_at(rows: Rows, estimate: Estimate[Array]) -> Frame:
    """The frame whose origin is this estimate."""
    design, (intercept, log_shape, *rest) = regression.design(rows, ages(rows)), estimate.parameters
    coefficients = jnp.stack(rest)
    time = moved_by(estimate.reference_time, jnp.sum(coefficients * design.centre))
    plane = Plane(time, intercept, jnp.exp(log_shape), coefficients * design.unit)
    return regression.frame(rows, design, plane)
