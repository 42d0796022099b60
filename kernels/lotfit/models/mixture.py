"""A mixture of two Weibulls (Meeker and Escobar, 1998, chapter 5).

    S(t) = share exp(-H_1(t)) + (1 - share) exp(-H_2(t))

The own parameters are the log odds of the share, and the second part's ln shape and ln(scale /
reference time). Among the units alive at t, the log odds of the first part are odds - H_1 + H_2.
The hazard is the two parts' average under those odds, and so is the chance of failing in an
interval.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models import loglogistic, parameters, weibull
from lotfit.models.location_scale import LocationScale, age_at, standardised, with_intercept
from lotfit.models.model import LOG_SHAPE, Model, Parameters, Start
from lotfit.models.parameters import SCALE, SHAPE, Parameter
from lotfit.models.risk_intervals import AGE_ZERO, Interval, risk_intervals
from lotfit.numerics import jet, roots
from lotfit.numerics.elementary import exp
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, materialise, total

LOG_ODDS, LOG_SHAPE_2, LOG_SCALE_2 = 2, 3, 4
# Without these limits the likelihood has a spike at every failure.
STEEPEST, FEWEST_FAILURES = 50.0, 3.0
_FLATTEST, _FARTHEST_ODDS, _LIFE_STEPS = 1e-3, 40.0, 40
_PLAIN = LocationScale()


@dataclass(frozen=True)
class Mixture(Model):
    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            SCALE._replace(longest_step=4.0),
            SHAPE._replace(longest_step=1.0),
            Parameter("share", parameters.LOG_ODDS),
            Parameter("shape_2", parameters.LOG, 1.0),
            Parameter("scale_2", parameters.LOG_AGE),
        )

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        hazards = (_PLAIN.log_hazard(part, x) for part in parts(theta))
        return _average(_odds(theta, x), *hazards)

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        return _from_parts(*_over(theta, interval))

    def cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        odds, first, second = _over(theta, interval)
        return -_average(odds, -jet.exp(first), -jet.exp(second))

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        """Signs of a spike or an empty part, with room to overshoot the steepest shape."""
        shapes = jnp.exp(jnp.stack([at.parameters[LOG_SHAPE], at.parameters[LOG_SHAPE_2]]))
        odd = (shapes.max() > 3 * STEEPEST) | (shapes.min() < _FLATTEST)
        return [
            (odd | (jnp.abs(at.parameters[LOG_ODDS]) > _FARTHEST_ODDS), SolverStatus.NO_MIXTURE)
        ]

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        """Equal parts, to either side of the plain fit. `estimation.em` has better starts."""
        plain = _PLAIN.start(rows, fixed_shape, shape_multiple)
        z, log_shape = plain.parameters
        later_scale = (1 - z) * exp(-log_shape)
        return plain._replace(parameters=(z + 1, log_shape, 0 * z, log_shape, later_scale))

    def z_at(self, theta: Parameters, x: Array | Jet) -> Jet:
        return _from_parts(theta[LOG_ODDS], *(standardised(part, x) for part in parts(theta)))

    def log_scale(self, theta: Parameters) -> Jet:
        return _PLAIN.log_scale(theta)

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        """The x at which the population reaches z, which lies between the parts' own lives."""
        held = tuple(Jet(each.value) for each in theta)

        def short(x: Array) -> tuple[Array, Array]:
            reached = self.z_at(held, *jet.variables([x]))
            return z - reached.value, -reached.gradient[0]

        one, other = (age_at(part, z).value for part in parts(held))
        ends = jnp.minimum(one, other), jnp.maximum(one, other)
        x = roots.root(short, (one + other) / 2, _LIFE_STEPS, ends)
        moved = self.z_at(theta, x) * (1 / short(x)[1])
        return Jet(x, moved.gradient)

    def log_mean(self, theta: Parameters) -> Jet:
        return _average(theta[LOG_ODDS], *map(_PLAIN.log_mean, parts(theta)))

    def log_residual_life(self, theta: Parameters, x: Array | Jet) -> Jet:
        further = (_PLAIN.log_residual_life(part, x) for part in parts(theta))
        return _average(_odds(theta, x), *further)

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        return with_intercept(super().from_columns(reported, reference_time))


def parts(theta: Parameters) -> tuple[Parameters, Parameters]:
    """The two lines."""
    log_shape = theta[LOG_SHAPE_2]
    return theta[:LOG_ODDS], (-jet.exp(log_shape) * theta[LOG_SCALE_2], log_shape)


def failures_in_first(rows: Rows, reference_time: Array, point: tuple[Array, ...]) -> Array:
    """How many of the lot's failures are expected to belong to the first part."""
    lot, theta = risk_intervals(rows, reference_time), tuple(map(Jet, point))

    def chance(x: Array, logs: list[Jet]) -> Array:
        return jax.nn.sigmoid((_odds(theta, x) + logs[0] - logs[1]).value)

    x = lot.survived.top
    found = lot.exact * chance(x, [_PLAIN.log_hazard(part, x) for part in parts(theta)])
    if (within := lot.failed_in) is not None and within.log_width is not None:
        logs = [
            weibull.log_cdf(_PLAIN.log_cumulative_hazard(part, within)) for part in parts(theta)
        ]
        bottom = jnp.maximum(within.top - exp(within.log_width), AGE_ZERO)
        found += lot.inspected * chance(bottom, logs)
    return total(found)


def _odds(theta: Parameters, x: Array | Jet) -> Jet:
    first, second = (jet.exp(standardised(part, x)) for part in parts(theta))
    return theta[LOG_ODDS] - first + second


def _over(theta: Parameters, interval: Interval) -> list[Jet]:
    """The log odds at the interval's start, and each part's log cumulative hazard over it."""
    odds, (top, log_width) = theta[LOG_ODDS], interval
    if log_width is not None:
        odds = jet.where(jnp.isinf(log_width), odds, _odds(theta, top - exp(log_width)))
    return materialise([odds, *(_PLAIN.log_cumulative_hazard(p, interval) for p in parts(theta))])


def _average(odds: Jet, first: Jet, second: Jet) -> Jet:
    """ln(w exp(first) + (1 - w) exp(second)), for the w with these log odds."""
    # Jets in these three alone have far fewer entries.
    inner = materialise((odds, first, second))
    odds, first, second = jet.variables(each.value for each in inner)
    first, second = first - jet.softplus(-odds), second - jet.softplus(odds)
    higher = jet.where(first.value > second.value, first, second)
    return jet.compose(higher + jet.softplus(first + second - 2 * higher), inner)


def _from_parts(odds: Jet, first: Jet, second: Jet) -> Jet:
    """The population's log cumulative hazard, from the parts'."""
    inner = odds, first, second
    odds, first, second = jet.variables(each.value for each in inner)
    failed = _average(odds, weibull.log_cdf(first), weibull.log_cdf(second))
    lasted = _average(odds, -jet.exp(first), -jet.exp(second))
    return jet.compose(materialise(loglogistic.log_cumulative_hazard(failed - lasted)), inner)
