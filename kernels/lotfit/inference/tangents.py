"""Likelihood bounds of a straight line's quantities, as tangents: the fast path.

In the plane of the intercept a and the shape b, the lines whose deviance is at most z_critical^2
form a convex region, unless rows are truncated. Those that share a value of a quantity lie on a
straight line, and these all meet in one point, its *pole*:

    a life at the level z:          a + b x = z    through (z, 0)
    the reliability at the age x:   a + b x = z    parallel to (-x, 1)
    the shape:                      b = constant   parallel to (1, 0)

So the bounds are the two tangents from the pole. At each, the log-likelihood has fallen by
z_critical^2 / 2, and the score is normal to the way to the pole. Newton's method solves both at
once (Venzon and Moolgavkar, 1988). A bound that it leaves goes to the general search in `profile`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.estimation.estimate import Estimate, pairs
from lotfit.estimation.line import Line, moved
from lotfit.inference.quantities import Constraint, Quantity
from lotfit.inference.wald import Critical
from lotfit.models.family import Family
from lotfit.models.likelihood import cancels, line_log_likelihood
from lotfit.models.location_scale import LocationScale
from lotfit.models.model import LOG_SHAPE
from lotfit.models.risk_intervals import LogAges, ages, log_ages
from lotfit.numerics.elementary import exp, log
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T, in_float32, materialise, total
from lotfit.numerics.roots import choose

STEPS = 2  # in float32, and as many again in float64
_TOLERANCE = 1e-5  # in standard errors. The last step leaves an error of about its square
_LARGEST_VALUE = 1e5  # of a log-likelihood whose rounding does not show in its bounds


class Tangent(NamedTuple, Generic[T]):
    """One bound, and the line at which it is reached."""

    bound: T  # NaN until it is found
    line: Line[T]  # where the search stands; NaN before it starts


class Pole(NamedTuple):
    """Where the lines of constant quantity meet, in the plane of the intercept and the shape.

    It is a point if `finite` is 1, and a direction if it is 0.
    """

    a: Array
    b: Array
    finite: Array

    def seen_from(self, line: Line[Array]) -> tuple[Array, Array]:
        """The way from `line` to the pole, in the intercept and the shape."""
        return self.a - self.finite * line.intercept, self.b - self.finite * line.shape


def tangents(
    rows: Rows,
    estimate: Estimate[Array],
    at: Array,
    z_critical: Critical,
    before: list[Line[Array]],
    *,
    model: LocationScale,
    quantities: Sequence[Quantity],
) -> list[Tangent[Array]]:
    """The lower and the upper bound of each quantity in turn, after one round of steps.

    `at` is the cumulative hazard of a B-life or the age of a reliability, and a parameter ignores
    it. `z_critical` is negative for the lower bound, and positive for the upper. `before` has a
    line for each bound, in the order of the result. Each search goes on from its line, or starts
    afresh if that is NaN.
    """
    lot, family = log_ages(rows, ages(rows), estimate.reference_time), model.family
    # `line_log_likelihood` does not subtract the failures' sum of ln t, so add that to the maximum.
    offset = total(lot.exact * lot.lower) + total(lot.exact) * log(estimate.reference_time)
    maximum = materialise(estimate.log_likelihood + offset)
    constraints = [each.constraint(model, estimate, at) for each in quantities]
    # A quantity that falls as its link rises, such as a reliability, has its signs swapped.
    targets = [
        (_pole(each), z if q.rises else -z)
        for each, q in zip(constraints, quantities, strict=True)
        for z in z_critical
    ]
    # Stack the bounds' (target, line) pairs, so that all the searches run at once.
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *zip(targets, before, strict=True))
    lines, found = jax.vmap(partial(_search, family, lot, estimate, maximum))(*stacked)
    # The deviance is a difference of log-likelihoods, and loses its digits if those are large.
    keeps_digits = jnp.abs(maximum) + jnp.abs(offset) < _LARGEST_VALUE
    log_shapes, results = materialise(log(lines.shape)), []
    for k in range(len(before)):
        quantity, limits = quantities[k // 2], constraints[k // 2]  # two bounds to each
        theta = Jet(lines.intercept[k]), Jet(log_shapes[k])
        psi = quantity.on_link_scale(model, theta, estimate.reference_time, at).value
        # psi is the quantity on its link scale. A bound left as NaN goes to the general search.
        accepted = found[k] & keeps_digits & (psi > limits.lowest) & (psi < limits.highest)
        bound = jnp.where(
            accepted, quantity.inverse_link(model, psi, estimate.reference_time), jnp.nan
        )
        results.append(Tangent(bound, Line(lines.intercept[k], lines.shape[k])))
    return results


def _pole(constraint: Constraint[Array]) -> Pole:
    """The pole of the shape, of a life or of a reliability, whichever the constraint holds.

    The shape's is the direction (1, 0), a life's the point (level, 0), and a reliability's the
    direction (-x, 1). A life, like the scale, is known by its constraint's x being NaN.
    """
    of_shape, of_life = constraint.held == LOG_SHAPE, jnp.isnan(constraint.x)
    a = jnp.where(of_shape, 1.0, jnp.where(of_life, constraint.level, -constraint.x))
    return Pole(a, jnp.where(of_shape | of_life, 0.0, 1.0), jnp.where(of_life, 1.0, 0.0))


def _search(
    family: Family,
    lot: LogAges,
    estimate: Estimate[Array],
    maximum: Array,
    target: tuple[Pole, Array],
    before: Line[Array],
) -> tuple[Line[Array], Array]:
    """The line at one bound after a round of steps, and whether it is the tangent point.

    `target` holds the pole, and the critical value, whose sign says which tangent is sought: that
    at which the quantity is higher on its link scale, if positive. `maximum` is the highest value
    of `line_log_likelihood`. The steps go on from `before`, or from the Wald bound if that is NaN.
    """
    (pole, z), covariance = target, estimate.covariance
    best = Line(estimate.parameters[0], exp(estimate.parameters[1]))
    free_shape = covariance[1, 1] > 0
    # The quantity's gradient is normal to the way to its pole, and its signs are those along which
    # the quantity grows: (way_b, way_a) for the shape, and (way_b, -way_a) for the others. The
    # factor best.shape turns a slope in the shape into one in ln shape, which the covariance is of.
    way_a, way_b = pole.seen_from(best)
    # Only a reliability's pole has b > 0. 1 - 2 finite is -1 for a life, and 1 for the shape.
    normal = way_b, jnp.where(pole.b > 0, -way_a, way_a * (1 - 2 * pole.finite)) * best.shape
    # With n that normal and V the covariance, the Wald bound lies z V n / sqrt(n'V n) away.
    d_a, d_b = (covariance[0, k] * normal[0] + covariance[k, 1] * normal[1] for k in (0, 1))
    multiple = materialise(z / jnp.sqrt(d_a * normal[0] + d_b * normal[1]))
    wald = Line(best.intercept + multiple * d_a, best.shape * exp(multiple * d_b))
    line = choose(jnp.isnan(before.intercept), wald, before)

    # Cheap steps in float32 come near, and steps in float64 finish. A given shape keeps its digits.
    goal = lot, pole, maximum, jnp.abs(z)
    rough = _steps(family, free_shape, *in_float32((line, *goal)))[0]
    line = Line(
        rough.intercept.astype(float), jnp.where(free_shape, rough.shape.astype(float), best.shape)
    )
    line, squared_length = _steps(family, free_shape, line, *goal)
    # The quantity's change from the estimate, to first order. Only its sign is used.
    change_by_intercept = normal[0] * (line.intercept - best.intercept)
    quantity_change = change_by_intercept + normal[1] * (line.shape / best.shape - 1)
    converged = squared_length < _TOLERANCE**2
    # The steps may also settle on the other tangent, which lies on the wrong side of the estimate.
    on_wanted_side = quantity_change * z > 0
    # `cancels` marks intervals so narrow that this log-likelihood loses its digits.
    return line, converged & on_wanted_side & ~cancels(lot, line.shape)


def _steps(
    family: Family,
    free_shape: Array,
    line: Line[Array],
    lot: LogAges,
    pole: Pole,
    maximum: Array,
    z: Array,
) -> tuple[Line[Array], Array]:
    """The line after `STEPS` Newton steps towards a tangent, and a squared measure of its error.

    The steps solve two equations in the intercept a and the shape b, for a positive z:

        sqrt(2 (maximum - log-likelihood)) = z,    score'(the way to the pole) = 0

    The measure adds up the squares of the last step's length in standard errors, of the first
    equation's error before it, and of its relative change of the shape.
    """

    def step(_: int, state: tuple[Line[Array], Array]) -> tuple[Line[Array], Array]:
        line = state[0]
        here, (way_a, way_b) = line_log_likelihood(family, lot, *line), pole.seen_from(line)
        score_a, score_b = here.gradient[0], here.gradient[1]
        aa, ab, bb = (here.hessian[pair] for pair in pairs(2))
        # The first equation is for the root of the deviance, which is nearly linear.
        root_deviance = jnp.sqrt(2 * jnp.maximum(maximum - here.value, 0))
        # That root's gradient is -score / root_deviance, so Newton's step d has score'd = excess.
        excess = root_deviance * (root_deviance - z)
        # The second is for the slope towards the pole, or else keeps the shape as it is.
        to_pole = jnp.where(free_shape, score_a * way_a + score_b * way_b, 0.0)
        to_pole_a = jnp.where(free_shape, aa * way_a + ab * way_b - pole.finite * score_a, 0.0)
        to_pole_b = jnp.where(free_shape, ab * way_a + bb * way_b - pole.finite * score_b, 1.0)
        # `to_pole_a` and `to_pole_b` are the slopes of `to_pole`. Cramer's rule gives the step d
        # that has score'd = excess, and (to_pole_a, to_pole_b)'d = -to_pole.
        inverse_det = 1 / (score_a * to_pole_b - score_b * to_pole_a)
        d_a = materialise((excess * to_pole_b + to_pole * score_b) * inverse_det)
        d_b = materialise(-(excess * to_pole_a + to_pole * score_a) * inverse_det)
        squared_length = jnp.abs(aa * d_a**2 + 2 * ab * d_a * d_b + bb * d_b**2)
        onward = moved(line, d_a, d_b)
        return onward, squared_length + (root_deviance - z) ** 2 + (d_b / line.shape) ** 2

    # No step reads the measure, so z only stands in for it at the start.
    last: tuple[Line[Array], Array] = lax.fori_loop(0, STEPS, step, (line, z))
    return last
