"""The mean and variance that a sample is expected to have, once its running units have failed too.

Each running unit adds its conditional moments. With Z = shape ln(T / scale), and z the same of t,

    E[T^k | T > t] = t^k E[exp(k (Z - z) / shape) | Z > z]

The definitions are those of Zaiontz's Real Statistics, WEIBULL_CMEAN and WEIBULL_CVAR.
"""

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.declarations.rows import Status
from lotfit.estimation.estimate import Estimate
from lotfit.models.model import Model
from lotfit.numerics.masked import Rows, largest, materialise, total


def sample_moments(
    rows: Rows, estimate: Estimate[Array], threshold: Array, *, model: Model
) -> tuple[Array, Array, Array]:
    """The model's variance, and the mean and the variance that the sample is expected to have.

    The model describes the life beyond `threshold`. The sample's variance is NaN for a single unit,
    and infinite if a running unit's is.
    """
    family, (intercept, log_shape) = model.family, estimate.parameters
    shape, log_reference = jnp.exp(log_shape), jnp.log(estimate.reference_time)
    log_scale = log_reference - intercept / shape

    def log_conditional_moment(age: Array, power: Array) -> tuple[Array, Array]:
        """ln E[T^power | T > age], and by how much that exceeds ln(age^power)."""
        log_age = jnp.log(jnp.where(age > 0, age, 1.0))
        z = intercept + shape * (log_age - log_reference)
        excess = family.log_tail_moment(z, power / shape)
        # At age 0 there is no condition, and T^power is of the same family, with shape / power.
        from_new = power * log_scale + family.log_mean(shape / power)
        return materialise((jnp.where(age > 0, power * log_age + excess, from_new), excess))

    age = jnp.where(rows.present, rows["time"] - threshold, 0.0)
    for_each_power = jax.vmap(log_conditional_moment, (None, 0))
    (log_first, log_second), (first_excess, second_excess) = for_each_power(
        age, jnp.array([1.0, 2.0])
    )
    # ln(1 + CV^2) of each unit's life, given its age. The excesses keep digits that ln(age) hides.
    log_spread = jnp.where(age > 0, second_excess - 2 * first_excess, family.log_spread(shape))
    running = rows.present & ~rows.are(Status.FAILED)
    expected_life = jnp.where(running, jnp.exp(log_first), age)

    # Variances are in units of the longest life, so that no square overflows.
    longest, n = largest(expected_life), total(rows["count"])
    mean = total(rows["count"] * expected_life) / n
    own_variance = jnp.where(running, (expected_life / longest) ** 2 * jnp.expm1(log_spread), 0.0)
    # The expected sample variance: that of the expected lives, plus the mean of the units' own.
    between_units = total(rows["count"] * ((expected_life - mean) / longest) ** 2) / (n - 1)
    within_units = total(rows["count"] * own_variance) / n
    relative_variance = between_units + within_units
    is_infinite = jnp.isinf(mean) | jnp.any(running & jnp.isinf(log_second))

    # The variance is mean^2 CV^2, where CV is the coefficient of variation.
    log_model_mean = log_scale + family.log_mean(shape)
    model_variance = jnp.exp(2 * log_model_mean + jnp.log(jnp.expm1(family.log_spread(shape))))
    sample_mean = mean + threshold
    has_variance = n > 1
    variance = jnp.where(is_infinite, jnp.inf, (longest * jnp.sqrt(relative_variance)) ** 2)
    return model_variance, sample_mean, jnp.where(has_variance, variance, jnp.nan)
