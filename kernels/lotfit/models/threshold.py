"""The three-parameter Weibull, which cannot fail before a minimum life.

    F(t) = 1 - exp(-((t - threshold) / scale)^shape),    0 <= threshold < the first failure

With a shape below 1 the likelihood grows without end as the threshold nears an exact first failure.
The estimate is the local maximum before that (Smith, 1985), so the climb starts near 0 and takes
short steps. The reference time is the first failure, and the own parameter is the log odds of the
gap between the two: infinite for the plain Weibull. The intercept is z at the first failure, which
hardly moves along the likelihood's ridge.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models import weibull
from lotfit.models.location_scale import LocationScale, standardised
from lotfit.models.model import INTERCEPT, LOG_SHAPE, Parameters, Start
from lotfit.models.risk_intervals import AGE_ZERO, Interval, ages
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, expm1, log1p, log_ratio
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, materialise

GAP = 2
_FIRST_GAP, _LEAST_GAP = 3.0, -27.0  # as log odds
_AT_CORNER = 1e-6  # relative to its age
_FALLING_HAZARD = math.log(0.95)  # a log shape under which a later threshold always fits better


@dataclass(frozen=True)
class Threshold(LocationScale):
    own_parameters = {"threshold": lambda gap, first: first * jax.nn.sigmoid(-gap)}  # noqa: RUF012
    falling = ("threshold",)
    longest_steps = (math.inf, 2.0, 1.0)
    nested = LocationScale()
    recentres, starts_nested = False, True

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        beyond = _beyond(theta, Jet(x))[1]
        return standardised(_line(theta), beyond) + theta[LOG_SHAPE] + x - beyond

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        (top, log_width), in_z = interval, None
        exposed, beyond = _beyond(theta, Jet(top))
        if log_width is not None:
            # The share of the age beyond the threshold that lies within the interval.
            share = jet.exp(top - beyond) * -expm1(-exp(log_width))
            whole = (share.value >= 1) | jnp.isinf(log_width)
            share = jet.where(whole, 0.5, share)
            rest = 1 / (1 - share.value)
            width = share.chain(-log1p(-share.value), rest, rest**2)
            in_z = theta[LOG_SHAPE] + jet.where(whole, jnp.inf, jet.log(width))
        found = weibull.log_cumulative_hazard(standardised(_line(theta), beyond), in_z)
        return jet.where(exposed, found, AGE_ZERO)

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        plain, first = super().start(rows, fixed_shape, shape_multiple), ages(rows).first_dead
        z, log_shape = plain.parameters
        z += exp(log_shape) * log_ratio(first, plain.reference_time)
        return plain._replace(reference_time=first, parameters=(z, log_shape, 0 * z + _FIRST_GAP))

    def from_nested(self, own: Start[Array], nested: Start[Array]) -> Start[Array]:
        z, log_shape = nested.parameters
        z += exp(log_shape) * log_ratio(own.reference_time, nested.reference_time)
        return own._replace(parameters=(z, log_shape, own.parameters[GAP]))

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        hopeless = (at.limits.simple > 0) & (at.parameters[LOG_SHAPE] < _FALLING_HAZARD)
        return [(hopeless | (at.parameters[GAP] < _LEAST_GAP), SolverStatus.THRESHOLD_RUNS_UP)]

    def unsettled(self, rows: Rows, at: Start[Array]) -> Array:
        """The likelihood has a corner wherever the threshold passes an age that a row names."""
        lot = ages(rows)
        threshold = at.reference_time * jax.nn.sigmoid(-at.parameters[GAP])
        corners = jnp.stack([lot.entry, lot.lower, lot.upper])
        is_at_corner = jnp.any(jnp.abs(corners - threshold) < _AT_CORNER * corners)
        return jnp.where(is_at_corner, float(SolverStatus.THRESHOLD_CORNER), at.status)

    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        return True  # the first is the one wanted

    def log_scale(self, theta: Parameters) -> Jet:
        return super().log_scale(_line(theta))

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        return _with_threshold(theta, super().log_life(_line(theta), z))

    def log_mean(self, theta: Parameters) -> Jet:
        return _with_threshold(theta, super().log_mean(_line(theta)))

    def log_residual_life(self, theta: Parameters, x: Array | Jet) -> Jet:
        exposed, beyond = _beyond(theta, x := jet.constant(x))
        early = jet.log(jet.exp(self.log_mean(theta)) - jet.exp(x))
        return jet.where(exposed, super().log_residual_life(_line(theta), beyond), early)

    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        exposed, beyond = _beyond(theta, x)
        return jet.where(exposed, standardised(_line(theta), beyond), -jnp.inf), *theta[
            INTERCEPT + 1 :
        ]


def _line(theta: Parameters) -> Parameters:
    """The plain Weibull of the life beyond the threshold."""
    return standardised(theta, jet.softplus(-theta[GAP])), theta[LOG_SHAPE]


def _beyond(theta: Parameters, x: Jet) -> tuple[Array, Jet]:
    """Whether an age lies beyond the threshold, and then ln((t - threshold) / reference time)."""
    gap, age = theta[GAP], jet.exp(x)
    # Each form keeps its digits on its own side.
    past_first = x.chain(expm1(x.value), age.value, age.value) + jet.exp(-jet.softplus(-gap))
    left = materialise(jet.where(gap.value < 0, past_first, age - jet.exp(-jet.softplus(gap))))
    return left.value > 0, jet.log(jet.where(left.value > 0, left, 1.0))


def _with_threshold(theta: Parameters, x: Jet) -> Jet:
    return x + jet.softplus(-jet.softplus(theta[GAP]) - x)
