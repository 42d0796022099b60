"""Factors that take the small-sample bias out of the maximum-likelihood shape.

    corrected shape = factor * shape,    factor = the true shape / E[the estimate]

Johnson's factors are from the bulletin "The drawbacks of employing maximum likelihood estimation in
Weibull analysis", and the reduced bias adjustment is Abernethy's (2006). See docs/methods.md.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from lotfit.estimation.cohen import Censoring
from lotfit.estimation.estimate import Estimate
from lotfit.models.model import LOG_SHAPE

# Abernethy's powers of C4, by correction: for the estimate's mean, and for its median.
C4_POWERS = {"rba": 6.0, "rba-median": 3.5}


def automatic(estimate: Estimate[Array], censoring: Censoring[Array], failures: Array) -> Array:
    """NaN below three failures.

    Under heavy censoring the exact factor for r failures is (r - 2) / r if the test ends at a
    failure, and (r - 1) / r if not. The other terms cover lighter censoring, through the share that
    failed and through what the units' spread adds to the information. Their constants were fitted
    to simulations of 45 designs.
    """
    spread = jnp.maximum(1 / (failures * estimate.covariance[LOG_SHAPE, LOG_SHAPE]) - 1, 0)
    share = failures / censoring.aged_units
    at_failure = (failures - 2) / (failures - 2.16 * spread / (1 + spread))
    at_age = (failures - 1 - 0.4 * share * jnp.sqrt(share)) / (
        failures - 1.1 * spread / (0.7 + spread)
    )
    return jnp.where(
        failures >= 3, jnp.where(censoring.ends_in_failure > 0, at_failure, at_age), jnp.nan
    )


def johnson(shape: Array, scale: Array, failures: Array) -> tuple[Array, Array]:
    """The bulletin's (1) for the shape, and its (2), at that shape, for the scale."""
    shape = shape * -jnp.expm1(-(((failures - 1.64) / 0.92585) ** 0.300952))
    return shape, scale * jnp.exp(-_log_gamma_ratio(failures, 1 / shape))


def reduced_bias(shape: Array, failures: Array, power: Array) -> Array:
    """The shape times a power of C4, the factor that unbiases a normal standard deviation."""
    factor = jnp.exp(power * _log_gamma_ratio((failures - 1) / 2, jnp.asarray(0.5)))
    return jnp.where(failures >= 2, shape * factor, jnp.nan)


def _log_gamma_ratio(n: Array, k: Array) -> Array:
    """ln(Gamma(n + k) / (Gamma(n) n^k)). For large n the gammas cancel, so Stirling takes over."""
    stirling = (n + k - 0.5) * jnp.log1p(k / n) - k - k / (12 * n * (n + k))
    return jnp.where(n > 1e3, stirling, gammaln(n + k) - gammaln(n) - k * jnp.log(n))
