"""The defective subpopulation, or limited failure population (Meeker, 1987).

    F(t) = share G(t),    G a Weibull with cumulative hazard W

The own parameter is the log odds of the share. Among the units alive at t, the log odds of being
defective have fallen to odds - W(t). So the population's hazard is the Weibull's times that chance,
and its cumulative hazard is ln(1 + exp(odds)) - ln(1 + exp(odds - W)): a logistic's, run backwards.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models import loglogistic, weibull
from lotfit.models.existence import existence, first_that_holds, is_extreme
from lotfit.models.location_scale import LocationScale, age_at, standardised
from lotfit.models.model import LOG_SHAPE, Parameters, Start
from lotfit.models.risk_intervals import Interval, ages, moved_by
from lotfit.models.starting_values import starting_values
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, largest, total

LOG_ODDS = 2
_ROUNDS_TO_ONE = 37.0  # log odds beyond which the share is 1 in float64


@dataclass(frozen=True)
class Defective(LocationScale):
    own_parameters = {"share": lambda odds, _: jax.nn.sigmoid(odds)}  # noqa: RUF012
    longest_steps = (math.inf, 2.0, math.inf)
    nested = LocationScale()

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        odds = theta[LOG_ODDS] - jet.exp(standardised(theta, x))
        return super().log_hazard(theta, x) + loglogistic.log_hazard(odds)

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        odds, (top, log_width) = theta[LOG_ODDS], interval
        if log_width is not None:
            bottom = standardised(theta, top - jnp.exp(log_width))
            odds -= jet.where(jnp.isinf(log_width), 0.0, jet.exp(bottom))
        return loglogistic.log_cumulative_hazard(
            odds, super().log_cumulative_hazard(theta, interval)
        )

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        """As if the failures were all the defective units that there are."""
        status, limits, lot, last_alive = existence(rows, fixed_shape, weibull=True)
        failed = lot._replace(surviving=jnp.zeros_like(lot.exact))
        x, z, shape = starting_values(weibull, failed, limits.extent, fixed_shape, shape_multiple)
        at, time = ages(rows), moved_by(last_alive, x)
        failing = at.exact + at.inspected
        sound = total(jnp.where((failing == 0) & (at.lower >= time), at.surviving, 0.0))
        # Survivors need not be defective, so they no longer keep the shape from growing.
        one_age = largest(jnp.where(failing > 0, at.lower, 0.0)) <= at.first_dead
        status = first_that_holds(
            (
                jnp.isnan(fixed_shape) & one_age & (total(at.exact) > 0),
                SolverStatus.ONE_FAILURE_AGE,
            ),
            (status == int(SolverStatus.NO_RISE), SolverStatus.NOT_CONVERGED),
            otherwise=status,
        )
        odds = total(failing) / (sound + 0.5)
        return Start(status, limits, time, (z, jnp.log(shape), jnp.log(odds)))

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        extreme = free_shape & is_extreme(at.parameters[LOG_SHAPE], at.limits)
        all_fail = at.parameters[LOG_ODDS] > _ROUNDS_TO_ONE
        return [(extreme, SolverStatus.EXTREME_SHAPE), (all_fail, SolverStatus.SHARE_NEAR_ONE)]

    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        return not (inspected or truncated)

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        log_g = weibull.log_cdf(Jet(z)) - loglogistic.log_hazard(theta[LOG_ODDS])  # ln(F / share)
        log_odds_of_g = log_g - weibull.log_cdf(jet.log(-log_g))
        life = age_at(theta, loglogistic.log_cumulative_hazard(log_odds_of_g))
        return jet.where(log_g.value < 0, life, jnp.inf)

    def log_mean(self, theta: Parameters) -> Jet:
        return jet.where(jnp.isinf(theta[LOG_ODDS].value), super().log_mean(theta), jnp.inf)

    def log_residual_life(self, theta: Parameters, x: Array | Jet) -> Jet:
        all_fail = jnp.isinf(theta[LOG_ODDS].value)
        return jet.where(all_fail, super().log_residual_life(theta, x), jnp.inf)

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        share = reported[LOG_ODDS]
        odds = jet.where(share.value < 1, jet.log(share) - jet.log(1 - share), jnp.inf)
        return *super().from_columns(reported, reference_time), odds

    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        """The last is c, such that the Weibull's own z at x is z + ln(1 + exp(lead - c))."""
        own = standardised(theta, x)
        z = loglogistic.log_cumulative_hazard(theta[LOG_ODDS], own)
        gap = jet.where(own.value - z.value > 1e-15, own - z, 1e-15)
        return z, theta[LOG_SHAPE], _lead(theta, x) - gap - weibull.log_cdf(jet.log(gap))

    def unanchored(self, anchored: Parameters, x: Jet) -> Parameters:
        z, log_shape, c = anchored
        excess = _lead(anchored, x) - c  # ln(W / H - 1), with H the population's hazard at x
        odds = weibull.log_cdf(z) + jet.exp(z) - weibull.log_cdf(z + excess)
        return z + jet.softplus(excess) - jet.exp(log_shape) * x, log_shape, odds


def _lead(theta: Parameters, x: Jet) -> Jet:
    """Far beyond the data, this keeps c from having to follow the shape."""
    return jet.softplus(jet.exp(theta[LOG_SHAPE]) * x)
