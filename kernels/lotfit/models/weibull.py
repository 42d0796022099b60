"""The Weibull: Z has the smallest extreme value distribution, with H(z) = h(z) = exp(z).

Meeker and Escobar (1998), chapter 4.
"""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, expm1, log, log_gamma
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise

CONSTANT_HAZARD_FROM = math.inf
_TINY_HAZARD = 1e-5  # below this, three terms of the series for ln(1 - exp(-H)) are exact
_SURE_FAILURE = 7.0  # the z beyond which exp(-H) is 0 in float64
# Riemann's zeta at 2, 3, ...
_ZETAS = (
    1.6449340668482264,
    1.2020569031595942,
    1.082323233711138,
    1.03692775514337,
    1.0173430619844,
    1.008349277382,
    1.00407735620,
    1.0020083928,
    1.000994575,
)


def log_hazard(z: Jet) -> Jet:
    return z


def hazards(z: Jet) -> tuple[Jet, Jet]:
    return z, jet.exp(z)


def log_cumulative_hazard(z: Jet, log_width: Jet | None = None) -> Jet:
    """exp(z) - exp(z - w) = exp(z) (1 - exp(-w))."""
    return z if log_width is None else z + log_cdf(log_width)


def log_cdf(z: Jet) -> Jet:
    """ln(1 - exp(-H)) for H = exp(z): in any model, the log chance of failing under a hazard H."""
    hazard = materialise(exp(z.value, _SURE_FAILURE))
    survival, chance = materialise(exp(-hazard)), materialise(-expm1(-hazard))
    tiny = hazard < _TINY_HAZARD
    slope = materialise(
        jnp.where(tiny, 1 - hazard / 2 + hazard**2 / 12, hazard * survival / chance)
    )
    # Near 1, the chance has rounded away digits of the survival. This puts them back.
    value = log(chance) + jnp.where(hazard > 1, (1 - chance) - survival, 0.0)
    return z.chain(
        jnp.where(tiny, z.value - hazard / 2 + hazard**2 / 24, value),
        slope,
        jnp.where(tiny, hazard**2 / 6 - hazard / 2, slope * (1 - slope - hazard)),
    )


def inverse_cumulative_hazard(cumulative_hazard: Array) -> Array:
    return jnp.where(cumulative_hazard > 0, log(cumulative_hazard), -jnp.inf)


def log_mean(shape: Array) -> Array:
    return log_gamma(1 + 1 / shape)


def log_spread(shape: Array) -> Array:
    k = 1 / shape
    small = jnp.minimum(k, 0.01)  # there the gammas cancel, and their power series takes over
    series = sum(zeta * (2**n - 2) / n * (-small) ** n for n, zeta in enumerate(_ZETAS, 2))
    return jnp.where(k < 0.01, series, gammaln(1 + 2 * k) - 2 * gammaln(1 + k))


def log_tail_moment(z: Array, k: Array) -> Array:
    """ln(1 + k e^H H^-k Gamma(k, H)), by a series for small H and a continued fraction beyond."""
    hazard = jnp.exp(jnp.minimum(z, 700))
    low, high = jnp.minimum(hazard, k + 3), jnp.maximum(hazard, k + 3)

    def fold(n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        series, fraction = state
        n = (96 - n).astype(jnp.float64)
        return 1 + series * low / (k + n), n * (n - k) / (high + 2 * n + 1 - k - fraction)

    series, fraction = lax.fori_loop(0, 96, fold, (jnp.ones_like(low), 0 * low), unroll=32)
    whole = gammaln(1 + k) + low - k * z
    near = whole + jnp.log1p(-(series - 1) * jnp.exp(-whole))
    return jnp.where(hazard < k + 3, near, jnp.log1p(k / (high + 1 - k - fraction)))
