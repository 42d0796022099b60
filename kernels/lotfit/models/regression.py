"""The accelerated failure time model: covariates move the line, and leave its slope.

    ln T = ln(scale) + sum of coef_k term_k + Z / shape    (Meeker and Escobar, 1998, chapter 17)

Every term is 0 at the use condition, so the first two parameters are the plain model's there.

Solvers see the lot in a `Frame`. There z = a + b x - g'w, with w the centred and scaled terms and x
the log age beyond a first guess at the plane. Without truncation the log-likelihood is concave in
(a, b, g) (Burridge, 1981), and near the guess those are hardly correlated, whatever the units.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.models.likelihood import contributions
from lotfit.models.location_scale import LocationScale, with_intercept
from lotfit.models.model import FIRST_OWN, INTERCEPT, LOG_SHAPE, Model, Parameters, Start
from lotfit.models.parameters import IDENTITY, SCALE, SHAPE, Parameter
from lotfit.models.risk_intervals import Ages, Interval, RiskIntervals, ages, risk_intervals
from lotfit.numerics import jet
from lotfit.numerics.elementary import log
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T, materialise, total

FIRST_COEFFICIENT = FIRST_OWN
_NEARLY_ONE_STRESS = 1e-4  # the failures' share of a term's range


@dataclass(frozen=True)
class Regression(Model):
    """Without `of_rows`, its methods are those of the line at the use condition."""

    coefficients: int = 1

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        own = (Parameter(f"coef_{k}", IDENTITY) for k in range(self.coefficients))
        return SCALE, SHAPE, *own

    @property
    def line(self) -> LocationScale:
        return LocationScale(self.family_name)

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        return self.line.log_hazard(theta, x)

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        return self.line.log_cumulative_hazard(theta, interval)

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        """The line's start, with no effects. `estimation.plane` has a better one."""
        plain = self.line.start(rows, fixed_shape, shape_multiple)
        effects = (jnp.zeros(()),) * self.coefficients
        return plain._replace(parameters=(*plain.parameters, *effects))

    def z_at(self, theta: Parameters, x: Array) -> Jet:
        return self.line.z_at(theta, x)

    def log_scale(self, theta: Parameters) -> Jet:
        return self.line.log_scale(theta)

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        return self.line.log_life(theta, z)

    def log_mean(self, theta: Parameters) -> Jet:
        return self.line.log_mean(theta)

    def log_residual_life(self, theta: Parameters, x: Array) -> Jet:
        return self.line.log_residual_life(theta, x)

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        return with_intercept(super().from_columns(reported, reference_time))

    def of_rows(self, theta: Parameters, rows: Rows) -> Parameters:
        effects = (c * term for c, term in zip(theta[FIRST_COEFFICIENT:], rows.terms, strict=True))
        longer = sum(effects, Jet(jnp.zeros(())))
        return theta[INTERCEPT] - jet.exp(theta[LOG_SHAPE]) * longer, theta[LOG_SHAPE]


class Design(NamedTuple):
    """The terms, centred on the failures and scaled by their range among them.

    Where the failures have one value of a term, or nearly, its range among all the units serves.
    """

    w: Array  # (coefficients, rows)
    centre: Array
    unit: Array
    used: Array  # False for the level of a factor that the lot does not have
    failures_range: Array
    whole_range: Array

    @property
    def has_one_stress(self) -> Array:
        return self.failures_range <= _NEARLY_ONE_STRESS * self.whole_range

    @property
    def at_use(self) -> Array:
        return -self.centre / self.unit


class Plane(NamedTuple, Generic[T]):
    """z = intercept + shape (ln(t / reference time) - slopes'w)."""

    reference_time: T
    intercept: T
    shape: T
    slopes: T


class Frame(NamedTuple):
    lot: RiskIntervals
    design: Design
    plane: Plane[Array]

    @property
    def origin(self) -> Array:
        """The plane itself, as a point (a, b, g)."""
        return jnp.concatenate([self.plane.intercept[None], jnp.ones(1), 0 * self.plane.slopes])

    def plane_at(self, point: Array) -> Plane[Array]:
        shape = self.plane.shape * point[1]
        slopes = self.plane.slopes + point[FIRST_COEFFICIENT:] / shape
        return Plane(self.plane.reference_time, point[0], shape, slopes)


def spread(terms: Array, among: Array) -> Array:
    """Each term's range among some rows."""
    ends = (jnp.max(jnp.where(among[None], side, -jnp.inf), axis=1) for side in (terms, -terms))
    return jnp.add(*map(materialise, ends))


def design(rows: Rows, at: Ages) -> Design:
    terms, failing = materialise(jnp.stack(rows.terms)), at.exact + at.inspected
    centre = sums(terms, failing / total(failing))
    failures_range = spread(terms, failing > 0)
    whole_range = spread(terms, failing + at.surviving > 0)
    used = whole_range > 0
    varies = failures_range > _NEARLY_ONE_STRESS * whole_range
    unit = jnp.where(varies, failures_range, jnp.where(used, whole_range, 1.0))
    w = jnp.where(rows.present[None], (terms - centre[:, None]) * (1 / unit)[:, None], 0.0)
    return Design(materialise(w), centre, unit, used, failures_range, whole_range)


def frame(rows: Rows, terms: Design, plane: Plane[Array]) -> Frame:
    lot, longer = risk_intervals(rows, plane.reference_time), combined(plane.slopes, terms.w)

    def moved(interval: Interval, units: Array) -> Interval:
        return interval._replace(top=materialise(jnp.where(units > 0, interval.top - longer, 0.0)))

    survived = moved(lot.survived, lot.surviving + lot.exact)
    failed_in = None if lot.failed_in is None else moved(lot.failed_in, lot.inspected)
    return Frame(lot._replace(survived=survived, failed_in=failed_in), terms, plane)


def frame_of(rows: Rows, plane: Plane[Array]) -> Frame:
    return frame(rows, design(rows, ages(rows)), plane)


def log_likelihood(model: Model, within: Frame, point: Array) -> tuple[Array, Array, Array]:
    """Its value, score and information at (a, b, g).

    A row sees only its own intercept and the shape. The chain rule gives the rest.
    """
    w, one = within.design.w, jnp.ones(())
    intercept = Jet(materialise(point[0] - combined(point[FIRST_COEFFICIENT:], w)), {0: one})
    log_shape = jet.log(Jet(point[1], {1: one})) + log(within.plane.shape)
    each = contributions(model, within.lot, (intercept, log_shape))
    slope, aa, ab = materialise((each.gradient[0], each.hessian[0, 0], each.hessian[0, 1]))
    score = jnp.stack([total(slope), total(each.gradient[1])])
    both = total(ab)
    line = jnp.array([[total(aa), both], [both, total(each.hessian[1, 1])]])
    across = -jnp.stack([sums(w, aa), sums(w, ab)])
    hessian = jnp.block([[line, across], [across.T, products(w, aa)]])
    value = total(each.value) - within.lot.log_ages
    return value, jnp.concatenate([score, -sums(w, slope)]), -hessian


# XLA's own products are slow for matrices as small as these.
def sums(columns: Array, weights: Array) -> Array:
    return materialise(jnp.sum(columns * weights[None], axis=1))


def products(columns: Array, weights: Array) -> Array:
    return materialise(jnp.sum(columns[:, None] * (columns * weights[None])[None], axis=2))


def combined(weights: Array, columns: Array) -> Array:
    return sum((weights[k] * columns[k] for k in range(1, len(columns))), weights[0] * columns[0])
