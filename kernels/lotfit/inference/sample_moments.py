"""The mean and variance that a sample is expected to have, once its running units have failed too.

Each running unit adds its conditional moments, E[T^k | T > t] = t^k E[exp(k sigma (Z - z)) | Z >
z]. The definitions are those of Zaiontz's Real Statistics, WEIBULL_CMEAN and WEIBULL_CVAR.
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
    """The model's variance, and the sample's mean and variance."""
    family, (intercept, log_shape) = model.family, estimate.parameters
    shape, log_reference = jnp.exp(log_shape), jnp.log(estimate.reference_time)
    log_scale = log_reference - intercept / shape

    def beyond(age: Array, power: Array) -> tuple[Array, Array]:
        """ln E[T^power | T > age], and by how much that exceeds ln(age^power)."""
        log_age = jnp.log(jnp.where(age > 0, age, 1.0))
        gain = family.log_tail_moment(intercept + shape * (log_age - log_reference), power / shape)
        from_new = power * log_scale + family.log_mean(shape / power)
        return materialise((jnp.where(age > 0, power * log_age + gain, from_new), gain))

    age = jnp.where(rows.present, rows["time"] - threshold, 0.0)
    (first, second), (gain, twice) = jax.vmap(beyond, (None, 0))(age, jnp.array([1.0, 2.0]))
    spread = jnp.where(age > 0, twice - 2 * gain, family.log_spread(shape))
    running = rows.present & ~rows.are(Status.FAILED)
    life = jnp.where(running, jnp.exp(first), age)
    unit, n = largest(life), total(rows["count"])
    mean = total(rows["count"] * life) / n
    unknown = jnp.where(running, (life / unit) ** 2 * jnp.expm1(spread), 0.0)
    variance = (
        total(rows["count"] * ((life - mean) / unit) ** 2) / (n - 1)
        + total(rows["count"] * unknown) / n
    )
    endless = jnp.isinf(mean) | jnp.any(running & jnp.isinf(second))
    log_mean = log_scale + family.log_mean(shape)
    return (
        jnp.exp(2 * log_mean + jnp.log(jnp.expm1(family.log_spread(shape)))),
        mean + threshold,
        jnp.where(n > 1, jnp.where(endless, jnp.inf, (unit * jnp.sqrt(variance)) ** 2), jnp.nan),
    )
