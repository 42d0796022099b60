"""The lognormal: Z is standard normal, with H(z) = -ln(1 - Phi(z)).

Meeker and Escobar (1998), chapter 4.
"""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from lotfit.models import weibull
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, log, log1p, polynomial
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise

CONSTANT_HAZARD_FROM = math.inf
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Where ln H changes by less than about this over an interval, its ends cancel, and two-point Gauss
# quadrature of the hazard is exact to 1e-13.
_NARROW = 5e-3
_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
_FARTHEST = {"float32": 1e3, "float64": 1e20}  # keeps the polynomials finite
# At y >= 0 the hazard is y + 1 / (y + rest): the start of Laplace's continued fraction. The rest
# is this ratio of polynomials, fitted by least squares to mpmath's values, to a relative 1e-16.
_ABOVE = (
    20756703.19924162, 26251450.00212628, 16972139.88765616, 7221939.646934972,
    2214157.6555694547, 507939.60717021744, 88090.38375711422, 11414.428062936535,
    1062.3388033576377, 64.73807301301444, 2.0000000000000004,
)  # fmt: skip
_BELOW = (
    16561453.015842328, 26617178.787748713, 21484503.883844674, 11334785.908459594,
    4307889.013644248, 1232948.356271568, 270703.01753746526, 45626.70007951334,
    5804.3211410221165, 534.1694016786656, 32.3690365065075, 1.0,
)  # fmt: skip


def log_hazard(z: Jet) -> Jet:
    return hazards(z)[0]


def hazards(z: Jet) -> tuple[Jet, Jet]:
    at = _Tail(z.value)
    cumulative = -jnp.where(at.left, at.log_body, at.log_tail)
    return at.log_hazard(z), z.chain(cumulative, at.hazard, at.hazard * at.lead)


def log_cumulative_hazard(z: Jet, log_width: Jet | None = None) -> Jet:
    if log_width is None:
        return _logs(z)[1]
    from_zero = jnp.isinf(log_width.value)
    width = jet.where(from_zero, 1.0, jet.exp(log_width))
    steepness = jnp.where(z.value < 0, 1 - z.value, 2 / (2 + z.value))  # of ln H, roughly
    narrow = ~from_zero & (width.value * steepness < _NARROW)
    first, second = (
        materialise(jet.where(narrow, *_logs(z - width * jnp.where(narrow, node, end))))
        for node, end in zip(_NODES, (0.0, 1.0), strict=True)
    )
    by_quadrature = log_width + jet.softplus(second - first) - math.log(2)
    from_ends = weibull.log_cdf(jet.log(first - second))
    return first + jet.where(from_zero, 0.0, jet.where(narrow, by_quadrature, from_ends))


class _Tail:
    """The smaller tail, beyond y = |z|. Its probability is the density over `mirrored`."""

    def __init__(self, z: Array) -> None:
        self.left, y = z < 0, jnp.abs(z)
        near = jnp.minimum(y, _FARTHEST[y.dtype.name])
        self.rest = materialise(polynomial(_ABOVE, near) / polynomial(_BELOW, near))
        self.excess = materialise(1 / (y + self.rest))
        self.mirrored = y + self.excess  # the hazard at y
        log_density = -y * y / 2 - _LOG_ROOT_TWO_PI
        density = materialise(exp(log_density))
        self.log_mirrored = materialise(log(self.mirrored))
        self.tail = materialise(density / self.mirrored)
        self.log_tail = log_density - self.log_mirrored
        self.log_body = materialise(log1p(-self.tail))
        self.hazard = materialise(jnp.where(self.left, density / (1 - self.tail), self.mirrored))
        self.lead = jnp.where(self.left, self.hazard + y, self.excess)  # hazard - z

    def log_hazard(self, z: Jet) -> Jet:
        left_curve, right_curve = (
            self.hazard * self.lead - 1,
            self.excess * (self.excess - self.rest),
        )
        value = self.log_mirrored + jnp.where(self.left, self.log_tail - self.log_body, 0)
        return z.chain(value, self.lead, jnp.where(self.left, left_curve, right_curve))


def _logs(z: Jet) -> tuple[Jet, Jet]:
    """ln h and ln H."""
    at = _Tail(z.value)
    # On the left H is taken relative to the tail's probability, which may underflow.
    ratio = jnp.where(at.tail < 1e-15, 1, -at.log_body / at.tail)
    scaled = materialise(jnp.where(at.left, ratio, -at.log_tail))
    gain = jnp.where(at.tail < 1e-15, 1, 1 / ((1 - at.tail) * scaled))
    slope = at.mirrored * jnp.where(at.left, gain, 1 / scaled)
    bend = jnp.where(at.left, at.hazard - at.mirrored * (gain - 1) - at.excess, at.excess - slope)
    value = jnp.where(at.left, at.log_tail, 0) + log(scaled)
    return at.log_hazard(z), z.chain(value, slope, slope * bend)


def inverse_cumulative_hazard(cumulative_hazard: Array) -> Array:
    low = cumulative_hazard < 0.7
    z = ndtri(jnp.where(low, -jnp.expm1(-cumulative_hazard), jnp.exp(-cumulative_hazard)))
    return jnp.where(low, z, -z)


def log_mean(shape: Array) -> Array:
    return 0.5 / shape**2


def log_spread(shape: Array) -> Array:
    return 1 / shape**2


def log_tail_moment(z: Array, k: Array) -> Array:
    # The general form, k^2 / 2 - k z + H(z) - H(z - k), cancels on the right.
    here, below = ([each.value for each in _logs(Jet(at))] for at in (z, z - k))
    left = k * (k / 2 - z) + jnp.exp(here[1]) - jnp.exp(below[1])
    return jnp.where(z < 1, left, here[0] - below[0])
