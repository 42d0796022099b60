"""The lognormal: Z is standard normal, with H(z) = -ln(1 - Phi(z)).

Meeker and Escobar (1998), chapter 4.
"""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from lotfit.models import weibull
from lotfit.numerics import jet
from lotfit.numerics.elementary import log, log1p
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise

CONSTANT_HAZARD_FROM = math.inf
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Where ln H changes by less than about this over an interval, its ends cancel, and two-point Gauss
# quadrature of the hazard is exact to 1e-13.
_NARROW = 5e-3
_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


def log_hazard(z: Jet) -> Jet:
    return _logs(z)[0]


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


def _logs(z: Jet) -> tuple[Jet, Jet]:
    """ln h and ln H."""
    y, excess, curve, log_tail = _tail(z.value)
    left, tail = z.value < 0, materialise(jnp.exp(jnp.maximum(log_tail, -100)))
    log_body, mirrored = materialise(log1p(-tail)), y + excess  # the hazard at y
    hazard = mirrored * tail / (1 - tail)  # on the left
    log_hazard = z.chain(
        log(mirrored) + jnp.where(left, log_tail - log_body, 0),
        jnp.where(left, hazard + y, excess),
        jnp.where(left, hazard * (hazard + y) - 1, curve),
    )
    # On the left H is taken relative to the tail's probability, which may underflow.
    scaled = materialise(jnp.where(left, -log_body / tail, -log_tail))
    gain = jnp.where(tail < 1e-15, 1, 1 / ((1 - tail) * scaled))
    slope = mirrored * jnp.where(left, gain, 1 / scaled)
    bend = jnp.where(left, hazard - mirrored * (gain - 1) - excess, excess - slope)
    return log_hazard, z.chain(jnp.where(left, log_tail, 0) + log(scaled), slope, slope * bend)


def inverse_cumulative_hazard(cumulative_hazard: Array) -> Array:
    low = cumulative_hazard < 0.7
    z = ndtri(jnp.where(low, -jnp.expm1(-cumulative_hazard), jnp.exp(-cumulative_hazard)))
    return jnp.where(low, z, -z)


def log_mean(shape: Array) -> Array:
    return 0.5 / shape**2


def _tail(z: Array) -> tuple[Array, Array, Array, Array]:
    """At y = |z|: y, the hazard's excess over y, the excess's slope, and ln P(Z > y)."""
    y = jnp.abs(z)
    log_density = -y * y / 2 - _LOG_ROOT_TWO_PI
    near = materialise(jnp.exp(log_density) / (erfc(jnp.minimum(y, 6) / math.sqrt(2)) / 2) - y)
    # Far out that cancels. Laplace's continued fraction gives excess = 1 / (y + rest), with
    # rest = 2 / (y + 3 / (y + ...)), here unrolled so that it needs one division.
    inverse = 1 / jnp.maximum(y, 6)
    above, below = jnp.ones_like(y), jnp.ones_like(y)
    for k in range(24, 2, -1):
        above, below = above + k * inverse**2 * below, above
    rest = materialise(2 * inverse * below / above)
    excess = jnp.where(y > 6, 1 / (y + rest), near)
    slope = jnp.where(y > 6, excess * (excess - rest), excess * (y + excess) - 1)
    excess = materialise(excess)
    return y, excess, materialise(slope), materialise(log_density - log(y + excess))


def log_spread(shape: Array) -> Array:
    return 1 / shape**2


def log_tail_moment(z: Array, k: Array) -> Array:
    # The general form, k^2 / 2 - k z + H(z) - H(z - k), cancels on the right.
    here, below = ([each.value for each in _logs(Jet(at))] for at in (z, z - k))
    left = k * (k / 2 - z) + jnp.exp(here[1]) - jnp.exp(below[1])
    return jnp.where(z < 1, left, here[0] - below[0])
