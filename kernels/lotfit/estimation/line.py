"""Maximum likelihood for a straight line on probability paper: the fast path beyond Cohen's.

    z = a + b x,    (a, b) <- (a, b) + inv(information) score

Here x = ln(t / reference time), and z is the share failed, on the axis of the family's paper.
Without entry ages the log-likelihood is concave in the line's intercept and slope (Burridge, 1981),
and plain Newton steps from a fair start find the maximum of nearly every lot. A lot that they
leave, or whose digits are in doubt, goes to the general solver, which also says when there is none.
"""

from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation.estimate import Estimate, checked
from lotfit.models.existence import first_that_holds
from lotfit.models.family import Family
from lotfit.models.likelihood import cancels, line_log_likelihood
from lotfit.models.location_scale import LocationScale
from lotfit.models.risk_intervals import LogAges, ages, log_ages, moved_by
from lotfit.models.starting_values import starting_values
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, T, in_float32, materialise, total

ROUGH_STEPS, FINE_STEPS = 4, 2
_TOLERANCE = 1e-10  # on the last step, and so about the relative error of the covariance
_LONGEST_STEP = 3.0  # in the intercept
_MOST_VARIANCE = 100.0  # beyond this the likelihood may be level
_MOST_CORRELATION = 0.999  # squared: beyond this the covariance cancels


class Line(NamedTuple, Generic[T]):
    """z = intercept + shape x."""

    intercept: T
    shape: T


def moved(line: Line[Array], d_a: Array, d_b: Array) -> Line[Array]:
    """The line after a step of `d_a` in its intercept and `d_b` in its shape.

    The step is shortened so that the shape at most halves or doubles, and the intercept moves by at
    most `_LONGEST_STEP`.
    """
    relative = d_b / line.shape
    # Doubling is a relative change of 1, and halving one of -1/2.
    length_over_limit = jnp.maximum(
        jnp.maximum(relative, -2 * relative), jnp.abs(d_a) / _LONGEST_STEP
    )
    share = 1 / jnp.maximum(length_over_limit, 1)
    return Line(line.intercept + share * d_a, line.shape + share * d_b)


def solve(
    rows: Rows, before: tuple[Array, Array], fixed_shape: Array, *, model: LocationScale
) -> Estimate[Array]:
    """The estimate after one round of Newton's steps, first in float32 and then in float64.

    The round goes on from the intercept and ln shape that the round `before` gave, or starts afresh
    if those are NaN. `fixed_shape` is NaN for a free shape. The status is NOT_CONVERGED unless the
    last step was negligible and the result is numerically sound.
    """
    family, free_shape, at = model.family, jnp.isnan(fixed_shape), ages(rows)
    last_alive = at.last_alive
    lot = log_ages(rows, at, last_alive)
    central_x, guessed_intercept, guessed_shape = starting_values(
        family, lot, extent=jnp.array(jnp.inf), fixed_shape=fixed_shape, shape_multiple=1.0
    )
    # Ages are measured from a central one, where the intercept and the shape are hardly correlated.
    reference_time = materialise(moved_by(last_alive, central_x))
    lot = _measured_from(lot, materialise(log_ratio(reference_time, last_alive)))
    last_intercept, last_log_shape = before
    fresh = jnp.isnan(last_intercept)
    line = Line(
        jnp.where(fresh, guessed_intercept, last_intercept),
        jnp.where(fresh, guessed_shape, jnp.exp(last_log_shape)),
    )

    rough = _steps(family, *in_float32((lot, line)), free_shape, ROUGH_STEPS)[0]
    # Back in float64, a fixed shape regains the digits that float32 took.
    line = Line(
        rough.intercept.astype(float), jnp.where(free_shape, rough.shape.astype(float), fixed_shape)
    )
    line, (step_length, aa, ab, bb) = _steps(family, lot, line, free_shape, FINE_STEPS)
    # The covariance is the inverse of [[aa, ab], [ab, bb]], the information in the intercept and
    # ln shape.
    inverse_det = 1 / (aa * bb - ab**2)
    covariance = {
        (0, 0): bb * inverse_det,
        (0, 1): -ab * inverse_det,
        (1, 1): jnp.where(free_shape, aa * inverse_det, 0.0),
    }
    log_likelihood = line_log_likelihood(family, lot, *line).value
    # That is a density in log age. One in age has ln t less for each exact failure, whose x is
    # `lot.lower`.
    log_likelihood -= total(lot.exact * lot.lower) + total(lot.exact) * log(reference_time)
    # The point must be a maximum, and its covariance must have kept its digits.
    well_conditioned = (aa > 0) & (ab**2 < _MOST_CORRELATION * aa * bb)
    sound = well_conditioned & jnp.isfinite(log_likelihood + aa * bb)
    # With a huge variance the likelihood may be level, and have no maximum. `cancels` marks
    # intervals so narrow that this log-likelihood loses its digits.
    variances_are_moderate = jnp.maximum(aa, bb) * inverse_det < _MOST_VARIANCE
    sound &= variances_are_moderate & ~cancels(lot, line.shape)
    status = first_that_holds(
        ((step_length < _TOLERANCE) & sound & (last_alive > 0), SolverStatus.SOLVED),
        otherwise=SolverStatus.NOT_CONVERGED,
    )
    theta = line.intercept, log(line.shape)
    return checked(Estimate(status, reference_time, theta, covariance, log_likelihood))


def _steps(
    family: Family, lot: LogAges, line: Line[Array], free_shape: Array, steps: int
) -> tuple[Line[Array], tuple[Array, ...]]:
    """The line after Newton's steps, with the length of the last and the information before it.

    The information is (aa, ab, bb), in the intercept a and the relative change of the shape b.
    """

    def step(_: int, state: tuple[Line[Array], Any]) -> tuple[Line[Array], tuple[Array, ...]]:
        line = state[0]
        here = line_log_likelihood(family, lot, *line)
        # The score and the information, per relative change of the shape. A fixed shape gets
        # score 0 and a row of the identity, so that its step is 0.
        unit = jnp.where(free_shape, line.shape, 0.0)
        score_a, score_b = here.gradient[0], here.gradient[1] * unit
        aa, ab = -here.hessian[0, 0], -here.hessian[0, 1] * unit
        bb = jnp.where(free_shape, -here.hessian[1, 1] * unit**2, 1.0)
        inverse_det = 1 / (aa * bb - ab**2)
        d_a = (bb * score_a - ab * score_b) * inverse_det
        d_b = (aa * score_b - ab * score_a) * inverse_det
        d_a, d_b = materialise((d_a, d_b))
        return moved(line, d_a, d_b * line.shape), (jnp.abs(d_a) + jnp.abs(d_b), aa, ab, bb)

    # The loop only carries the length and the information out, so any four first values will do.
    last: tuple[Line[Array], tuple[Array, ...]] = lax.fori_loop(
        0, steps, step, (line, (line.shape,) * 4)
    )
    return last


def _measured_from(lot: LogAges, x: Array) -> LogAges:
    """The lot with its log ages measured from x."""
    return lot._replace(lower=lot.lower - x, upper=None if lot.upper is None else lot.upper - x)
