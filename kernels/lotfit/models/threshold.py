"""A minimum life, before which no unit can fail: with a Weibull, the three-parameter one.

    F(t) = G(t - threshold),    G a line in any family,    0 <= threshold < the first failure

The likelihood can grow without end as the threshold nears an exact first failure: with a shape
below 1, or for a lognormal with one that goes to 0. The estimate is the local maximum before that
(Smith, 1985), so the climb starts near 0 and takes short steps. The reference time is the first
failure, and the own parameter is the log odds of the gap between the two: infinite for the plain
line. The intercept is z at the first failure, which hardly moves along the likelihood's ridge.
"""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models import lognormal
from lotfit.models.location_scale import LocationScale, age_at, standardised, with_intercept
from lotfit.models.model import LOG_SHAPE, Parameters, ProfiledModel, Start
from lotfit.models.parameters import GAP_ODDS, SCALE, SHAPE, Parameter
from lotfit.models.risk_intervals import AGE_ZERO, Interval, ages
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, expm1, log1p, log_ratio
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, materialise

THRESHOLD = Parameter("threshold", GAP_ODDS, 1.0)
GAP = 2
_FIRST_GAP, _LEAST_GAP = 3.0, -27.0  # as log odds
_FEW_FAILED = -5.0  # a z
_AT_CORNER = 1e-6  # relative to its age
_FALLING_DENSITY = math.log(0.95)  # a log shape under which a later threshold always fits better


@dataclass(frozen=True)
class Threshold(ProfiledModel):
    starts_nested, has_spike = True, True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return SCALE, SHAPE, THRESHOLD

    @property
    def nested(self) -> LocationScale:
        """The life beyond the threshold, and the whole life once that is 0."""
        return LocationScale(self.family_name)

    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        exposed, beyond = _beyond(theta, Jet(x))
        z = standardised(self.as_line(theta), beyond)
        found = self.family.log_hazard(z) + theta[LOG_SHAPE] + x - beyond
        return jet.where(exposed, found, AGE_ZERO)

    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        (top, log_width), log_width_in_z = interval, None
        exposed, beyond = _beyond(theta, Jet(top))
        if log_width is not None:
            # The share of the age beyond the threshold that lies within the interval.
            share = jet.exp(top - beyond) * -expm1(-exp(log_width))
            is_whole = (share.value >= 1) | jnp.isinf(log_width)
            share = jet.where(is_whole, 0.5, share)
            rest = 1 / (1 - share.value)
            width = share.chain(-log1p(-share.value), rest, rest**2)
            log_width_in_z = theta[LOG_SHAPE] + jet.where(is_whole, jnp.inf, jet.log(width))
        z = standardised(self.as_line(theta), beyond)
        return jet.where(exposed, self.family.log_cumulative_hazard(z, log_width_in_z), AGE_ZERO)

    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        plain = self.nested.start(rows, fixed_shape, shape_multiple)
        at_first_failure = plain._replace(reference_time=ages(rows).first_dead)
        return self.from_nested(at_first_failure, plain)

    def from_nested(self, own: Start[Array], nested: Start[Array]) -> Start[Array]:
        z, log_shape = nested.parameters
        z += exp(log_shape) * log_ratio(own.reference_time, nested.reference_time)
        return own._replace(parameters=(z, log_shape, jnp.full_like(z, _FIRST_GAP)))

    def z_at(self, theta: Parameters, x: Array) -> Jet:
        exposed, beyond = _beyond(theta, Jet(x))
        return jet.where(exposed, standardised(self.as_line(theta), beyond), -jnp.inf)

    def log_scale(self, theta: Parameters) -> Jet:
        return self.nested.log_scale(self.as_line(theta))

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        return _with_threshold(theta, self.nested.log_life(self.as_line(theta), z))

    def log_mean(self, theta: Parameters) -> Jet:
        beyond = self.nested.log_mean(self.as_line(theta))
        return jet.where(beyond.value < jnp.inf, _with_threshold(theta, beyond), jnp.inf)

    def log_residual_life(self, theta: Parameters, x: Array) -> Jet:
        exposed, beyond = _beyond(theta, Jet(x))
        mean = self.log_mean(theta)
        early = jet.where(mean.value < jnp.inf, jet.log(jet.exp(mean) - jnp.exp(x)), jnp.inf)
        return jet.where(exposed, self.nested.log_residual_life(self.as_line(theta), beyond), early)

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        return self.from_line(with_intercept(super().from_columns(reported, reference_time)))

    def reference_time(self, reported: tuple[Array, ...]) -> Array:
        """Only a fit needs the first failure. Afterwards, any age past the threshold will do."""
        scale, _, threshold = reported
        return threshold + scale

    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        return True  # the first is the one wanted

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        is_lost = self.is_unbounded(at.parameters, at.limits.simple > 0)
        return [(is_lost, SolverStatus.THRESHOLD_RUNS_UP)]

    def is_unbounded(self, theta: tuple[Array, ...], is_simple: Array) -> Array:
        at_first_failure = theta[GAP] < _LEAST_GAP
        if self.family is lognormal:  # its density rises from 0, whatever the shape
            return at_first_failure
        return at_first_failure | (is_simple & (theta[LOG_SHAPE] < _FALLING_DENSITY))

    def unsettled(self, rows: Rows, at: Start[Array]) -> Array:
        """The likelihood has a corner wherever the threshold passes an age that a row names."""
        lot, threshold = ages(rows), GAP_ODDS.inverse(at.parameters[GAP], at.reference_time)
        corners = jnp.stack([lot.entry, lot.lower, lot.upper])
        is_at_corner = jnp.any(jnp.abs(corners - threshold) < _AT_CORNER * corners)
        return jnp.where(is_at_corner, float(SolverStatus.THRESHOLD_CORNER), at.status)

    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        """z at x, ln shape, and a c that is free, however near x comes to the threshold.

        The threshold must lie before both the first failure and the age x. With g and h the odds
        of its gaps to those two, in units of the reference time, c = ln sqrt(g h).
        """
        exposed, beyond = _beyond(theta, x)
        z = jet.where(exposed, standardised(self.as_line(theta), beyond), -jnp.inf)
        log_h = beyond - x + jet.softplus(theta[GAP])
        # Where the threshold is not before x, no c gives this curve. So start from the same line,
        # moved just far enough back that a few units have failed by x.
        age = jnp.exp(x.value)
        lead = jnp.exp(age_at(self.as_line(theta), jnp.array(_FEW_FAILED)).value)
        earlier = jnp.maximum(age - lead, age / 2)
        nearby = jnp.log((1 - earlier) * (age - earlier) / (age * earlier**2)) / 2
        c = jet.where(exposed, (theta[GAP] + log_h) * 0.5, nearby)
        return z, theta[LOG_SHAPE], c

    def unanchored(self, anchored: Parameters, x: Jet) -> Parameters:
        z, log_shape, c = anchored
        # h - g = 1 - exp(-x), so ln h and ln g lie this far to either side of c.
        apart = jet.arcsinh((1 - jet.exp(-x)) * jet.exp(-c) * 0.5)
        return z - jet.exp(log_shape) * (x + 2 * apart), log_shape, c - apart

    def as_line(self, theta: Parameters) -> Parameters:
        """The line of the life beyond the threshold, and the gap."""
        return standardised(theta, jet.softplus(-theta[GAP])), *theta[LOG_SHAPE:]

    def from_line(self, line: Parameters) -> Parameters:
        return standardised(line, -jet.softplus(-line[GAP])), *line[LOG_SHAPE:]


def _beyond(theta: Parameters, x: Jet) -> tuple[Array, Jet]:
    """Whether an age lies beyond the threshold, and then ln((t - threshold) / reference time)."""
    gap, age = theta[GAP], jet.exp(x)
    # Each form keeps its digits on its own side.
    past_first = x.chain(expm1(x.value), age.value, age.value) + jet.exp(-jet.softplus(-gap))
    left = materialise(jet.where(gap.value < 0, past_first, age - jet.exp(-jet.softplus(gap))))
    return left.value > 0, jet.log(jet.where(left.value > 0, left, 1.0))


def _with_threshold(theta: Parameters, x: Jet) -> Jet:
    """The log age of a unit whose life beyond the threshold has the log x."""
    return x + jet.softplus(-jet.softplus(theta[GAP]) - x)
