"""Maximum likelihood for a regression, in rounds of a fixed number of Newton steps.

`start` finds the plainest ways in which a maximum can fail to exist. The others show on the climb,
as a direction without information. Failures alone need not settle every coefficient: units that
survived on both sides of them can do that too.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import ascent
from lotfit.estimation.estimate import LOG_LARGEST, Estimate, checked, pairs
from lotfit.models import regression
from lotfit.models.existence import first_that_holds
from lotfit.models.model import LOG_SHAPE
from lotfit.models.regression import FIRST_COEFFICIENT, Frame, Plane, Regression, products, sums
from lotfit.models.risk_intervals import ages, log_ages, moved_by
from lotfit.models.starting_values import starting_values
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, T, largest, materialise, total
from lotfit.numerics.matrix import inverse

STEPS = 7
_TOLERANCE = 1e-9  # on the last step, and so about the relative error of the covariance
_ROUNDING = 1e-12  # a term whose range is this small, beside its size, is constant
# The failures' range in a term is narrow below these shares: of the units' range, and of the way to
# the use condition.
_NARROW_AMONG_UNITS, _NARROW_FROM_USE = 0.05, 0.005
# By how much the other terms inflate a coefficient's variance, if they are nearly collinear with
# it, and if they are so to within rounding.
_NEARLY_COLLINEAR, _COLLINEAR = 1e7, 1e11
_TINY_RIDGE, _FIRM_RIDGE = 1e-13, 1e-4  # the second is for a start that collinearity would spoil
# Of a parameter in its frame: beyond the first an estimate is refused, and the second is rounding.
_MOST_VARIANCE, _FLAT_VARIANCE = 1e6, 1e12
_NO_GAIN = 1e-5  # in log-likelihood, from one more step
_VAGUE_SHAPE = 100.0  # a variance of ln shape at which it is to blame for a level likelihood
_CREEPING, _SLOW_RISE = 1e-7, 1.0  # in log-likelihood, over a round
_FARTHEST = 1e5  # in z
_LEAST_RISE = 1e-4  # of z over all the ages
# Beyond the first of these shapes an estimate lacks digits. At the second the failures lie on a
# plane to within rounding.
_TOO_STEEP, _UPRIGHT = 1e7, 1e10


class Obstacles(NamedTuple, Generic[T]):
    """For each coefficient, 1 where it holds. The first two rule out a maximum."""

    constant: T  # all the units have one value of the term
    one_sided: T  # all the failures have, and no unit survived on one side of that
    # These may be why a climb finds none.
    one_stress: T  # the failures have one value
    collinear: T  # among the failures
    nearly_collinear: T
    narrow: T  # the failures have nearly one value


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
    watched = failed | (at.surviving > 0)
    share = materialise(jnp.where(failed, 1 / total(failed.astype(float)), 0.0))
    w = materialise(design.w - sums(design.w, share)[:, None])
    gram, identity = products(w, share), jnp.eye(len(w))
    # The failures say nothing of a term in which they do not vary. Its slope starts at 0.
    ridge = jnp.where(design.has_one_stress, 1.0, _TINY_RIDGE)
    precision = inverse(gram + identity * ridge[None])[0]
    inflation = jnp.sum(identity * precision * gram, axis=1)
    obstacles = _obstacles(design, watched, origins, inflation)
    firmer = inverse(gram + identity * jnp.maximum(ridge, _FIRM_RIDGE)[None])[0]
    precision = jnp.where(jnp.any(inflation > _NEARLY_COLLINEAR), firmer, precision)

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


def _obstacles(
    design: regression.Design, watched: Array, origins: Array, inflation: Array
) -> Obstacles[Array]:
    """For each coefficient, what in the design keeps it from being estimated."""
    rounding = _ROUNDING * (jnp.abs(design.centre) + jnp.abs(origins))
    one_stress = design.failures_range <= rounding
    highest = jnp.max(jnp.where(watched[None], design.w, 0.0), axis=1) * design.unit
    lowest = highest - design.whole_range
    narrowest = jnp.maximum(
        _NARROW_AMONG_UNITS * design.whole_range, _NARROW_FROM_USE * jnp.abs(design.centre)
    )
    return Obstacles(
        constant=design.whole_range <= rounding,
        one_sided=one_stress & (jnp.minimum(highest, -lowest) <= rounding),
        one_stress=one_stress,
        collinear=inflation > _COLLINEAR,
        nearly_collinear=inflation > _NEARLY_COLLINEAR,
        narrow=design.failures_range <= narrowest,
    )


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
    """The solver's status after a round. `gain` is the rise that one more step promises."""
    shape = after.plane.shape
    extreme = free_shape & ((shape * after.extent < _LEAST_RISE) | (shape > _UPRIGHT))
    noisy = jnp.maximum(before.residual, after.residual) < ascent.NOISY_STEP
    settled = ((after.residual < _TOLERANCE) | noisy) & (after.value > -jnp.inf)
    shrinks = after.residual < jnp.maximum(before.residual / 100, ascent.NOISY_STEP)
    rise = after.value - before.value
    stuck = ~settled & ~(rise > _CREEPING) & ~shrinks
    # A failure on entry adds a hazard and no exposure, so the likelihood may even rise for ever.
    tilt = shape * jnp.max(jnp.abs(after.plane.slopes))
    far_out = tilt > _FARTHEST * jnp.maximum(shape * after.extent, 1)
    far_out |= after.plane.intercept > _FARTHEST
    is_vague, is_flat = jnp.max(variances) > _MOST_VARIANCE, jnp.max(variances) > _FLAT_VARIANCE
    has_topped_out = stuck | ((jnp.abs(gain) < _NO_GAIN) & (rise < _SLOW_RISE))
    # Newton's steps shrink at a maximum, however faint, and keep their length towards a limit.
    level = has_topped_out & (is_flat | (is_vague & ~shrinks & ~settled))
    level |= (far_out & ~settled) | (settled & is_flat)
    shape_is_vague = variances[LOG_SHAPE] > _VAGUE_SHAPE
    too_steep = free_shape & (shape > _TOO_STEEP) & (settled | stuck)
    return first_that_holds(
        (extreme | ((level | stuck) & shape_is_vague), SolverStatus.SHAPE_UNSETTLED),
        (too_steep, SolverStatus.TOO_STEEP),
        (level, SolverStatus.SEPARATED),
        (settled & is_vague, SolverStatus.FAINT),
        (settled, SolverStatus.SOLVED),
        (stuck, SolverStatus.STALLED),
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
