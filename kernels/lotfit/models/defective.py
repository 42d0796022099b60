"""The defective subpopulation, or limited failure population (Meeker, 1987).

    F(t) = share G(t),    G a line in any family, with cumulative hazard W

The own parameter is the log odds of the share. Among the units alive at t, the log odds of being
defective have fallen to odds - W(t). So the population's hazard is the line's times that chance,
and its cumulative hazard is ln(1 + exp(odds)) - ln(1 + exp(odds - W)): a logistic's, run backwards.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models import loglogistic, parameters, weibull
from lotfit.models.existence import existence, first_that_holds, is_extreme
from lotfit.models.family import z_at_log_hazard
from lotfit.models.location_scale import LocationScale, age_at, standardised, with_intercept
from lotfit.models.model import LOG_SHAPE, Parameters, ProfiledModel, Start
from lotfit.models.parameters import SCALE, SHAPE, Parameter
from lotfit.models.risk_intervals import Interval, ages, moved_by
from lotfit.models.starting_values import starting_values
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, largest, total

SHARE = Parameter("share", parameters.LOG_ODDS, math.inf)
LOG_ODDS = 2
_ROUNDS_TO_ONE = 37.0  # log odds beyond which the share is 1 in float64
_LEAST_GAP = 1e-15  # between ln W and the population's ln H


@dataclass(frozen=True)
class Defective(ProfiledModel):
    recentres = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SCALE, SHAPE, SHARE

    @property
    def nested(self) -> LocationScale:
        """The life of the defective units, and of all once the share is 1."""
        return LocationScale(self.family_name)

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        odds = theta[LOG_ODDS] - jet.exp(self._log_own_hazard(theta, x))
        return self.nested.log_hazard(theta, x) + loglogistic.log_hazard(odds)

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        odds, (top, log_width) = theta[LOG_ODDS], interval
        if log_width is not None:
            before = self._log_own_hazard(theta, top - jnp.exp(log_width))
            odds -= jet.where(jnp.isinf(log_width), 0.0, jet.exp(before))
        within = self.nested.log_cumulative_hazard(theta, interval)
        return loglogistic.log_cumulative_hazard(odds, within)

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        """A start as if the failures were all the defective units that there are."""
        status, limits, lot, last_alive = existence(rows, fixed_shape, self.family is weibull)
        failed = lot._replace(surviving=jnp.zeros_like(lot.exact))
        x, z, shape = starting_values(
            self.family, failed, limits.extent, fixed_shape, shape_multiple
        )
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

    def log_scale(self, theta: Parameters) -> Jet:
        return self.nested.log_scale(theta)

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        """The x at which the population reaches z; infinite if that lies beyond the share."""
        log_failed = weibull.log_cdf(self.family.log_cumulative_hazard(Jet(z)))
        log_g = log_failed - loglogistic.log_hazard(theta[LOG_ODDS])  # ln(F / share)
        log_odds_of_g = log_g - weibull.log_cdf(jet.log(-log_g))
        own_z = z_at_log_hazard(self.family, loglogistic.log_cumulative_hazard(log_odds_of_g))
        return jet.where(log_g.value < 0, age_at(theta, own_z), jnp.inf)

    def log_mean(self, theta: Parameters) -> Jet:
        return jet.where(_all_fail(theta), self.nested.log_mean(theta), jnp.inf)

    def log_residual_life(self, theta: Parameters, x: Array) -> Jet:
        return jet.where(_all_fail(theta), self.nested.log_residual_life(theta, x), jnp.inf)

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        return with_intercept(super().from_columns(reported, reference_time))

    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        return self.family is weibull and not (inspected or truncated)

    def highest_intercept(self, at: Start[Array]) -> Array:
        return self.nested.highest_intercept(at)

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        extreme = free_shape & is_extreme(at.parameters[LOG_SHAPE], at.limits)
        all_fail = at.parameters[LOG_ODDS] > _ROUNDS_TO_ONE
        return [(extreme, SolverStatus.EXTREME_SHAPE), (all_fail, SolverStatus.SHARE_NEAR_ONE)]

    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        """The population's z at x, ln shape, and a c such that W = H (1 + exp(lead - c)) there."""
        own = self._log_own_hazard(theta, x)
        whole = loglogistic.log_cumulative_hazard(theta[LOG_ODDS], own)
        gap = jet.where(own.value - whole.value > _LEAST_GAP, own - whole, _LEAST_GAP)
        c = _lead(theta, x) - gap - weibull.log_cdf(jet.log(gap))
        return z_at_log_hazard(self.family, whole), theta[LOG_SHAPE], c

    def unanchored(self, anchored: Parameters, x: Jet) -> Parameters:
        z, log_shape, c = anchored
        whole = self.family.log_cumulative_hazard(z)
        excess = _lead(anchored, x) - c  # ln(W / H - 1)
        odds = weibull.log_cdf(whole) + jet.exp(whole) - weibull.log_cdf(whole + excess)
        own_z = z_at_log_hazard(self.family, whole + jet.softplus(excess))
        return own_z - jet.exp(log_shape) * x, log_shape, odds

    def as_line(self, theta: Parameters) -> Parameters:
        return theta

    def from_line(self, line: Parameters) -> Parameters:
        return line

    def _log_own_hazard(self, theta: Parameters, x: Array | Jet) -> Jet:
        """ln W at x."""
        return self.family.log_cumulative_hazard(standardised(theta, x))


def _all_fail(theta: Parameters) -> Array:
    return jnp.isinf(theta[LOG_ODDS].value)


def _lead(theta: Parameters, x: Jet) -> Jet:
    """A smooth max(shape x, 0). Far beyond the data, it keeps c from having to follow the shape."""
    return jet.softplus(jet.exp(theta[LOG_SHAPE]) * x)
