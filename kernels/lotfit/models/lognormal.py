"""Z is standard normal."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from lotfit.numerics.elementary import log, log1p
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise

LEVEL_FROM = math.inf
HAZARD_AT_SCALE = math.log(2)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def log_cumulative_hazard(z: Array) -> Jet:
    y, excess, _, log_tail = _tail(z)
    hazard, tail = y + excess, jnp.exp(jnp.maximum(log_tail, -100))
    # On the left H is taken relative to the tail's probability, which may underflow.
    scaled = jnp.where(z < 0, -log1p(-tail) / tail, -log_tail)
    gain = jnp.where(tail < 1e-15, 1, 1 / ((1 - tail) * scaled))
    slope = hazard * jnp.where(z < 0, gain, 1 / scaled)
    bend = jnp.where(z < 0, hazard * (tail / (1 - tail) - (gain - 1)) - excess, excess - slope)
    return Jet(jnp.where(z < 0, log_tail, 0) + log(scaled), slope, slope * bend)


def log_hazard(z: Array) -> Jet:
    y, excess, curve, log_tail = _tail(z)
    tail = jnp.exp(log_tail)
    hazard = (y + excess) * tail / (1 - tail)  # on the left
    return Jet(
        log(y + excess) + jnp.where(z < 0, log_tail - log1p(-tail), 0),
        jnp.where(z < 0, hazard + y, excess),
        jnp.where(z < 0, hazard * (hazard + y) - 1, curve),
    )


def height(cumulative_hazard: Array) -> Array:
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
    left = k * (k / 2 - z) + jnp.exp(log_cumulative_hazard(z).value)
    left -= jnp.exp(log_cumulative_hazard(z - k).value)
    return jnp.where(z < 1, left, log_hazard(z).value - log_hazard(z - k).value)
