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

# Fitted to simulations of 45 designs. Type II tests end at a failure, and type I tests at an age.
_TYPE2_SPREAD_WEIGHT = 2.16
_TYPE1_SHARE_WEIGHT, _TYPE1_SPREAD_WEIGHT, _TYPE1_HALF_SPREAD = 0.4, 1.1, 0.7
_FEWEST_FAILURES = 3  # with fewer, the factor of a type II test is not positive

# Johnson's factor for the shape is a Weibull distribution function of the number of failures.
_JOHNSON_THRESHOLD, _JOHNSON_SCALE, _JOHNSON_SHAPE = 1.64, 0.92585, 0.300952

_STIRLING_FROM = 1e3  # beyond this the log gammas cancel


def automatic(estimate: Estimate[Array], censoring: Censoring[Array], failures: Array) -> Array:
    """The factor for the shape that suits the lot's censoring; NaN below three failures.

    Under heavy censoring the exact factor for r failures is (r - 2) / r if the test ends at a
    failure, and (r - 1) / r if not. The other terms cover lighter censoring, through the share that
    failed and through what the units' spread adds to the information.
    """
    # The information on ln shape, 1 / its variance, is r (1 + spread).
    spread = jnp.maximum(1 / (failures * estimate.covariance[LOG_SHAPE, LOG_SHAPE]) - 1, 0)
    share = failures / censoring.aged_units
    # Type II: the test ended at a failure. Type I: it ended at an age.
    type2_factor = (failures - 2) / (failures - _TYPE2_SPREAD_WEIGHT * spread / (1 + spread))
    type1_numerator = failures - 1 - _TYPE1_SHARE_WEIGHT * share * jnp.sqrt(share)
    type1_denominator = failures - _TYPE1_SPREAD_WEIGHT * spread / (_TYPE1_HALF_SPREAD + spread)
    type1_factor = type1_numerator / type1_denominator
    enough_failures = failures >= _FEWEST_FAILURES
    factor = jnp.where(censoring.ends_in_failure > 0, type2_factor, type1_factor)
    return jnp.where(enough_failures, factor, jnp.nan)


def johnson(shape: Array, scale: Array, failures: Array) -> tuple[Array, Array]:
    """The shape and the scale, with Johnson's corrections for r failures.

        b = shape (1 - exp(-((r - _JOHNSON_THRESHOLD) / _JOHNSON_SCALE)^_JOHNSON_SHAPE))
        corrected scale = scale r^(1 / b) Gamma(r) / Gamma(r + 1 / b)

    Here b is the corrected shape. Both are NaN below two failures.
    """
    exponent = ((failures - _JOHNSON_THRESHOLD) / _JOHNSON_SCALE) ** _JOHNSON_SHAPE
    shape = shape * -jnp.expm1(-exponent)
    return shape, scale * jnp.exp(-_log_gamma_ratio(failures, 1 / shape))


def reduced_bias(shape: Array, failures: Array, power: Array) -> Array:
    """The shape times C4^power, for a `power` from `C4_POWERS`; NaN below two failures.

    C4 is the mean of a normal sample's standard deviation over the true one. For r failures,

        C4 = sqrt(2 / (r - 1)) Gamma(r / 2) / Gamma((r - 1) / 2)
    """
    log_c4 = _log_gamma_ratio((failures - 1) / 2, jnp.asarray(0.5))
    factor = jnp.exp(power * log_c4)
    return jnp.where(failures >= 2, shape * factor, jnp.nan)


def _log_gamma_ratio(n: Array, k: Array) -> Array:
    """ln(Gamma(n + k) / (Gamma(n) n^k)). For large n the gammas cancel, so Stirling takes over."""
    stirling = (n + k - 0.5) * jnp.log1p(k / n) - k - k / (12 * n * (n + k))
    return jnp.where(n > _STIRLING_FROM, stirling, gammaln(n + k) - gammaln(n) - k * jnp.log(n))
