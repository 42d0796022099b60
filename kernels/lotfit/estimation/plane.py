"""Maximum likelihood for a regression, in rounds of a fixed number of Newton steps.

    z = intercept + shape (ln(t / reference time) - slopes'w)

That is the plane. z is the share failed, on the axis of the probability paper, and w holds the
terms (the covariates), centred on the failures and scaled. Results are reported at the use
condition, where every term is 0 before centring. A climb is one lot's search for the maximum.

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
_FARTHEST = 1e5  # in z: a plane that has moved so far is running off
_CLEAR_SHRINKAGE = 100  # steps shrink if a round divides their length by this
_STEEPEST_FIRST_RISE = 1e3  # of z over all the ages, at the start
_LOG_TIME_MARGIN = 5  # by which a reference time must stay within the range of float64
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
    """One lot's search, as it is handed from round to round."""

    plane: Plane[T]
    extent: T  # the range of the log ages
    radius: T  # the solver's trust radius
    value: T  # the log-likelihood
    residual: T  # the length of the Newton step that is still to take


class Found(NamedTuple, Generic[T]):
    """What a climb has to report after a round."""

    estimate: Estimate[T]  # at the use condition
    vaguest: T  # the coefficient that is least well known


def start(
    rows: Rows, origins: Array, fixed_shape: Array, shape_multiple: Array, *, model: Regression
) -> tuple[Obstacles[Array], Climb[Array]]:
    """What may rule out a maximum, and a climb that starts from least squares through the failures.

    `origins` holds the constant that was subtracted from each term, and only serves to judge its
    rounding. `fixed_shape` is NaN for a free shape, which starts at `shape_multiple` times its
    guess.
    """
    # `at` has each row's ages, and its units that failed exactly, failed in an interval (were
    # `inspected`), or survived a while.
    at = ages(rows)
    design, failed = regression.design(rows, at), at.exact + at.inspected > 0
    watched = failed | (at.surviving > 0)
    # The terms' covariance matrix among the failed rows, each of which has an equal share. `sums`
    # is a matrix times a vector, and `products` is w diag(share) w'.
    share = materialise(jnp.where(failed, 1 / total(failed.astype(float)), 0.0))
    w = materialise(design.w - sums(design.w, share)[:, None])
    gram, identity = products(w, share), jnp.eye(len(w))
    # The failures say nothing of a term in which they do not vary. Its slope starts at 0.
    ridge = jnp.where(design.has_one_stress, 1.0, _TINY_RIDGE)
    precision = inverse(gram + identity * ridge[None])[0]
    # The variance inflation factors: the inverse's diagonal times the matrix's own.
    inflation = jnp.sum(identity * precision * gram, axis=1)
    obstacles = _obstacles(design, watched, origins, inflation)
    # Nearly collinear terms would give wild starting slopes, which a larger ridge holds back.
    ridged_precision = inverse(gram + identity * jnp.maximum(ridge, _FIRM_RIDGE)[None])[0]
    precision = jnp.where(jnp.any(inflation > _NEARLY_COLLINEAR), ridged_precision, precision)

    # Log ages are measured from the latest, so their range is minus the earliest that is finite.
    latest = largest(jnp.where(watched, at.upper, 0.0))
    lot = log_ages(rows, at, latest)
    upper = lot.lower if lot.upper is None else lot.upper
    extent = largest(jnp.where(watched, -jnp.where(at.lower > 0, lot.lower, upper), 0.0))
    # Regress the failures' log ages on the terms. An interval stands at its middle, but no more
    # than 1/2 below its upper end, because one from age 0 is endless in log age.
    middle = materialise(jnp.where(failed, upper - jnp.minimum(upper - lot.lower, 1) / 2, 0.0))
    slopes = sums(precision, sums(w, share * middle))
    # With each row's fitted effect, slopes'w, taken off its log ages, one line serves all the rows.
    effect = regression.combined(slopes, design.w)
    lot = lot._replace(
        lower=lot.lower - effect, upper=None if lot.upper is None else upper - effect
    )
    # Guess that line: a central log age, z there, and the shape.
    safe_extent = jnp.where(extent > 0, extent, 1.0)
    central_x, intercept, shape = starting_values(
        model.family, materialise(lot), safe_extent, fixed_shape, shape_multiple
    )
    # With no more failures than coefficients the regression fits them exactly, and the guess of the
    # shape is huge. That says nothing of the true shape, so a free one is capped.
    shape = jnp.where(
        jnp.isnan(fixed_shape), jnp.minimum(shape, _STEEPEST_FIRST_RISE / safe_extent), shape
    )
    plane = Plane(moved_by(latest, central_x), intercept, shape, slopes)
    infinity = jnp.array(jnp.inf)
    return obstacles, Climb(
        plane, extent, jnp.array(ascent.FIRST_RADIUS), value=-infinity, residual=infinity
    )


def _obstacles(
    design: regression.Design, watched: Array, origins: Array, inflation: Array
) -> Obstacles[Array]:
    """For each coefficient, what in the design keeps it from being estimated.

    `watched` marks the rows whose units failed or survived a while. `origins` holds the constant
    that was subtracted from each term before it came here. `inflation` holds the variance inflation
    factors among the failures.
    """
    # A term's rounding error goes with the size it had before its origin was subtracted.
    rounding = _ROUNDING * (jnp.abs(design.centre) + jnp.abs(origins))
    one_stress = design.failures_range <= rounding
    # How far the watched units lie above and below the failures' mean, in each term's own unit.
    highest = jnp.max(jnp.where(watched[None], design.w, 0.0), axis=1) * design.unit
    lowest = highest - design.whole_range
    # A slope is poorly known if the failures span little of the units' range, or little of the way
    # to the use condition. There the term is 0, so that way is as long as its centre.
    narrow_range = jnp.maximum(
        _NARROW_AMONG_UNITS * design.whole_range, _NARROW_FROM_USE * jnp.abs(design.centre)
    )
    constant = design.whole_range <= rounding
    # If all the failures are at one end of a term's range, the likelihood keeps rising as the slope
    # lengthens the lives of all the other units.
    failures_at_an_end = jnp.minimum(highest, -lowest) <= rounding
    return Obstacles(
        constant=constant,
        one_sided=one_stress & failures_at_an_end,
        one_stress=one_stress,
        collinear=inflation > _COLLINEAR,
        nearly_collinear=inflation > _NEARLY_COLLINEAR,
        narrow=design.failures_range <= narrow_range,
    )


def climb(
    rows: Rows, state: Climb[Array], free_shape: Array, *, model: Regression
) -> tuple[Climb[Array], Found[Array]]:
    """The climb after one more round of `STEPS` Newton steps, and the estimate that it has reached.

    The solver works in a frame about the present plane. A point there holds the intercept, the
    shape as a multiple of the present one, and the changes of the coefficients.
    """
    within = regression.frame_of(rows, state.plane)

    def step(_: int, solver: ascent.Ascent) -> ascent.Ascent:
        """The solver once its trial has been kept or dropped, with Newton's step as its next."""
        solver = ascent.judged(solver, ascent.local(model, within, solver.trial, free_shape))
        return ascent.onward(solver, ascent.direction(solver.best))

    solver = lax.fori_loop(0, STEPS, step, ascent.begin(within.origin, state.radius))
    best, next_step = solver.best, ascent.direction(solver.best)
    residual = ascent.length(best, next_step)
    # A step too short for the likelihood to judge is simply taken.
    point = jnp.where(residual < ascent.NOISY_STEP, solver.trial, best.point)
    # The pivot, over the shape, is the log age where the intercept and the shape are uncorrelated.
    plane = _recentred(within.plane_at(point), best.pivot / state.plane.shape, state.extent)
    after = Climb(plane, state.extent, solver.radius, best.value, residual)
    variances = jnp.diagonal(best.covariance)
    vaguest = jnp.argmax(variances[FIRST_COEFFICIENT:])  # the coefficient that is least well known
    promised_rise = jnp.sum(best.score * next_step) / 2
    status = _status(state, after, variances, promised_rise, free_shape > 0)
    return after, Found(_at_use(within, best._replace(point=point), status), vaguest)


def _recentred(plane: Plane[Array], x: Array, extent: Array) -> Plane[Array]:
    """The same plane, with its reference time at the log age x. That keeps the next round's digits.

    The move is at most `extent`, the range of the log ages, and none if x is NaN.
    """
    time = moved_by(plane.reference_time, jnp.clip(jnp.nan_to_num(x), -extent, extent))
    rise = plane.shape * log_ratio(time, plane.reference_time)
    return plane._replace(reference_time=time, intercept=plane.intercept + rise)


def _status(
    before: Climb[Array], after: Climb[Array], variances: Array, gain: Array, free_shape: Array
) -> Array:
    """The solver's status after a round. `gain` is the rise that one more step promises.

    `variances` are those of the intercept, ln shape and the coefficients, in the solver's frame. A
    climb's `residual` is the length of its next Newton step.
    """
    shape = after.plane.shape
    # The shape is as good as 0 or infinity.
    extreme = free_shape & ((shape * after.extent < _LEAST_RISE) | (shape > _UPRIGHT))
    # Settled: the next step is negligible, or has been mere rounding error for two rounds.
    noisy = jnp.maximum(before.residual, after.residual) < ascent.NOISY_STEP
    settled = ((after.residual < _TOLERANCE) | noisy) & (after.value > -jnp.inf)
    shrinks = after.residual < jnp.maximum(before.residual / _CLEAR_SHRINKAGE, ascent.NOISY_STEP)
    rise = after.value - before.value
    # Stuck: the likelihood does not rise (or is NaN), and nor do the steps shrink.
    stuck = ~settled & ~(rise > _CREEPING) & ~shrinks
    # Far out: the plane is running off to infinity, which the rise alone may not show.
    # A failure on entry adds a hazard and no exposure, so the likelihood may even rise for ever.
    tilt = shape * jnp.max(jnp.abs(after.plane.slopes))  # the most that a term changes z, per w
    far_out = tilt > _FARTHEST * jnp.maximum(shape * after.extent, 1)
    far_out |= after.plane.intercept > _FARTHEST
    # A vague parameter has too large a variance to report. A flat one has only rounding error for
    # its information.
    is_vague, is_flat = jnp.max(variances) > _MOST_VARIANCE, jnp.max(variances) > _FLAT_VARIANCE
    has_topped_out = stuck | ((jnp.abs(gain) < _NO_GAIN) & (rise < _SLOW_RISE))
    # Level: some direction has no maximum, as when a term separates failures from survivors.
    # Newton's steps shrink at a maximum, however faint, and keep their length towards a limit.
    level = has_topped_out & (is_flat | (is_vague & ~shrinks & ~settled))
    level |= (far_out & ~settled) | (settled & is_flat)
    # If the shape is what the data leave open, the status blames that and not the terms.
    shape_is_vague = variances[LOG_SHAPE] > _VAGUE_SHAPE
    # At so high a shape the estimate lacks digits, even if the climb has ended.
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
    """The estimate at the use condition: the intercept, ln shape and each term's coefficient.

    The reference time moves along the plane to there. The covariance comes from that in the frame
    `within`, by the delta method. If the time or the scale leaves float64, a solved lot's status
    becomes USE_OUT_OF_RANGE.
    """
    design, found = within.design, within.plane_at(best.point)
    log_life_ratio = jnp.sum(found.slopes * design.at_use)  # in use, over at the terms' centre

    def parameters(point: Array) -> Array:
        """The reported parameters at a point of the frame, with the new reference time held."""
        plane = within.plane_at(point)
        # The time has moved by the found slopes, so only a departure from those changes z there.
        z = plane.intercept + plane.shape * jnp.sum((found.slopes - plane.slopes) * design.at_use)
        return jnp.concatenate([jnp.stack([z, log(plane.shape)]), plane.slopes / design.unit])

    # J V J', as sums, because XLA's own products are slow for such small matrices.
    jacobian = materialise(jax.jacfwd(parameters)(best.point))
    jacobian_times_v = materialise(jnp.sum(jacobian[:, None] * best.covariance[None], axis=2))
    matrix = materialise(jnp.sum(jacobian_times_v[:, None] * jacobian[None], axis=2))
    covariance = {pair: matrix[pair] for pair in pairs(len(matrix))}
    time, theta = moved_by(found.reference_time, log_life_ratio), tuple(parameters(best.point))
    estimate = checked(Estimate(status, time, theta, covariance, best.value))
    time_is_beyond = (
        jnp.abs(log(found.reference_time) + log_life_ratio) > LOG_LARGEST - _LOG_TIME_MARGIN
    )
    scale_is_beyond = estimate.status != status  # `checked` changes it for nothing else
    beyond = scale_is_beyond | (time_is_beyond & (status == int(SolverStatus.SOLVED)))
    status = first_that_holds((beyond, SolverStatus.USE_OUT_OF_RANGE), otherwise=status)
    return estimate._replace(status=status)


def frame_at(rows: Rows, estimate: Estimate[Array]) -> Frame:
    """The solver's frame about this estimate: the lot's rows, its design and the estimate's plane.

    The solver measures its points from that plane. `estimate` is at the use condition, so this
    undoes `_at_use`.
    """
    design, (intercept, log_shape, *rest) = regression.design(rows, ages(rows)), estimate.parameters
    coefficients = jnp.stack(rest)
    # From the use condition back to the terms' centre, and from their own units to those of w.
    time = moved_by(estimate.reference_time, jnp.sum(coefficients * design.centre))
    plane = Plane(time, intercept, jnp.exp(log_shape), coefficients * design.unit)
    return regression.frame(rows, design, plane)
