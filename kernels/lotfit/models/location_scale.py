"""The log-location-scale model: a straight line on the family's probability paper.

    F(t) = Phi(z),    z = intercept + shape ln(t / reference time)

So mu = ln(scale) is where z = 0, and sigma = 1 / shape. Meeker and Escobar (1998), chapter 8.
"""

from dataclasses import dataclass
from typing import final

import jax.numpy as jnp
from jax import Array

from lotfit.models import weibull
from lotfit.models.existence import existence
from lotfit.models.model import INTERCEPT, LOG_SHAPE, Parameters, ProfiledModel, Start
from lotfit.models.risk_intervals import Interval, moved_by
from lotfit.models.starting_values import starting_values
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows


def standardised(theta: Parameters, x: Jet | Array) -> Jet:
    """z at the age x."""
    return theta[INTERCEPT] + jet.exp(theta[LOG_SHAPE]) * x


def age_at(theta: Parameters, z: Jet | Array) -> Jet:
    """The inverse of `standardised`."""
    return (z - theta[INTERCEPT]) * jet.exp(-theta[LOG_SHAPE])


def rescaled(theta: Parameters, x: Jet | Array) -> Parameters:
    """The same curve, once the reference time has moved to the age x."""
    return standardised(theta, x), *theta[LOG_SHAPE:]


def with_intercept(linked: Parameters) -> Parameters:
    """The same parameters, with the line's intercept in place of ln(scale / reference time)."""
    log_scale, log_shape, *own = linked
    return -jet.exp(log_shape) * log_scale, log_shape, *own


@final
@dataclass(frozen=True)
class LocationScale(ProfiledModel):
    recentres = True

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        return self.family.log_hazard(standardised(theta, x)) + theta[LOG_SHAPE]

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        top, log_width = interval
        in_z = None if log_width is None else theta[LOG_SHAPE] + log_width
        return self.family.log_cumulative_hazard(standardised(theta, top), in_z)

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        status, limits, lot, last_alive = existence(rows, fixed_shape, self.family is weibull)
        x, z, shape = starting_values(self.family, lot, limits.extent, fixed_shape, shape_multiple)
        return Start(status, limits, moved_by(last_alive, x), (z, jnp.log(shape)))

    def highest_intercept(self, at: Start[Array]) -> Array:
        x = jnp.log(at.limits.first_entry) - jnp.log(at.reference_time)
        return self.family.CONSTANT_HAZARD_FROM - jnp.exp(at.parameters[LOG_SHAPE]) * x

    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        """Without truncation the log-likelihood is concave (Burridge, 1981)."""
        return not truncated or (self.family is weibull and not inspected)

    def z_at(self, theta: Parameters, x: Array) -> Jet:
        return standardised(theta, x)

    def log_scale(self, theta: Parameters) -> Jet:
        return age_at(theta, jnp.zeros(()))

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        return age_at(theta, z)

    def log_mean(self, theta: Parameters) -> Jet:
        at_scale = jet.first_order(self.family.log_mean, jet.exp(theta[LOG_SHAPE]))
        return age_at(theta, jnp.zeros(())) + at_scale

    def log_residual_life(self, theta: Parameters, x: Array | Jet) -> Jet:
        def beyond(z: Array, sigma: Array) -> Array:
            """ln(E[T | T > t] / t - 1)."""
            gain = self.family.log_tail_moment(z, sigma)
            return gain + jnp.log(-jnp.expm1(-gain))

        return jet.first_order(beyond, standardised(theta, x), jet.exp(-theta[LOG_SHAPE])) + x

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        return with_intercept(super().from_columns(reported, reference_time))

    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        return rescaled(theta, x)

    def unanchored(self, anchored: Parameters, x: Jet) -> Parameters:
        return rescaled(anchored, -x)

    def as_line(self, theta: Parameters) -> Parameters:
        return theta

    def from_line(self, line: Parameters) -> Parameters:
        return line
