"""The loglogistic: Z is logistic, with H(z) = ln(1 + exp(z)) and h(z) = 1 / (1 + exp(-z)).

Meeker and Escobar (1998), chapter 4.
"""

import jax.numpy as jnp
from jax import Array, lax

from lotfit.models import weibull
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, log, log1p
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise

CONSTANT_HAZARD_FROM = 20.0


def log_hazard(z: Jet) -> Jet:
    return -jet.softplus(-z)


def hazards(z: Jet) -> tuple[Jet, Jet]:
    return log_hazard(z), jet.softplus(z)


def log_cumulative_hazard(z: Jet, log_width: Jet | None = None) -> Jet:
    """H(z) - H(z - w) = H(y), where exp(y) = exp(z) (1 - exp(-w)) / (1 + exp(z - w))."""
    if log_width is not None:
        width = jet.exp(log_width)
        left = z.value < width.value  # each side has a form that does not cancel
        divisor = jet.softplus(jet.where(left, z - width, width - z))
        z = materialise(jet.where(left, z, width) - divisor + weibull.log_cdf(log_width))
    small = materialise(exp(-jnp.minimum(jnp.abs(z.value), 100)))
    # On the left H is taken relative to exp(z), which may underflow.
    scaled = materialise(jnp.where(z.value < 0, log1p(small) / small, z.value + log1p(small)))
    slope = 1 / ((1 + small) * scaled)
    curve = slope * (jnp.where(z.value < 0, 1, small) / (1 + small) - slope)
    return z.chain(jnp.minimum(z.value, 0) + log(scaled), slope, curve)


def inverse_cumulative_hazard(cumulative_hazard: Array) -> Array:
    return cumulative_hazard + jnp.log(-jnp.expm1(-cumulative_hazard))


def log_mean(shape: Array) -> Array:
    return jnp.where(shape > 1, -jnp.log(jnp.sinc(1 / shape)), jnp.inf)


def log_spread(shape: Array) -> Array:
    angle = jnp.pi / shape
    small = angle**2 / 3 + 7 * angle**4 / 90 + 62 * angle**6 / 2835
    spread = jnp.where(angle < 0.01, small, jnp.log(jnp.tan(angle) / angle))
    return jnp.where(shape > 2, spread, jnp.inf)


def log_tail_moment(z: Array, k: Array) -> Array:
    """An incomplete beta function, as the series 2F1(1, 1; c; x) in the smaller tail x."""
    x, c = 1 / (1 + jnp.exp(jnp.minimum(jnp.abs(z), 300))), jnp.where(z < 0, 1 + k, 2 - k)

    def fold(n: Array, series: Array) -> Array:
        n = (55 - n).astype(jnp.float64)
        return 1 + series * x * (n + 1) / (c + n)

    series = lax.fori_loop(0, 56, fold, jnp.ones_like(x), unroll=14)
    whole = log_mean(1 / k) - k * z - jnp.log1p(-x)
    left = whole + jnp.log1p(-(series - 1) * jnp.exp(-whole))
    return jnp.where(k < 1, jnp.where(z < 0, left, jnp.log1p(k / (1 - k) * series)), jnp.inf)
