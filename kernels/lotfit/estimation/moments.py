"""Weibull estimates from the moments of the failure times, or of their logarithms.

Cohen (1965) solves CV^2 = Gamma(1 + 2 / shape) / Gamma(1 + 1 / shape)^2 - 1 for the shape, and
Menon (1963) takes shape = pi / sqrt(6 var(ln T)).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lotfit.declarations.rows import Status
from lotfit.estimation.estimate import Estimate, point_estimate
from lotfit.models import weibull
from lotfit.numerics import roots
from lotfit.numerics.elementary import log_ratio
from lotfit.numerics.masked import Rows, largest, materialise, total


def menon(rows: Rows) -> Estimate[Array]:
    """ln T has variance (pi / shape)^2 / 6, and mean ln(scale) - Euler's constant / shape."""
    time, count, latest = _failures(rows)
    x = materialise(log_ratio(time, latest))
    mean = total(count * x) / total(count)
    variance = total(count * (x - mean) ** 2) / (total(count) - 1)
    shape = math.pi / jnp.sqrt(6 * variance)
    return point_estimate(latest, shape, (mean, jnp.asarray(-np.euler_gamma)))


def variation(rows: Rows) -> tuple[Array, Array]:
    """The mean, and the coefficient of variation, with the variance divided by n."""
    time, count, latest = _failures(rows)
    mean = total(count * (time / latest)) / total(count)
    # Measured from the latest time, close times keep their differences.
    short = (latest - time) / latest
    spread = total(count * (short - total(count * short) / total(count)) ** 2) / total(count)
    return latest * mean, jnp.sqrt(spread) / mean


def by_variation(
    mean: Array, variation: Array, units: Array, z_critical: tuple[Array, Array]
) -> tuple[Estimate[Array], Array, Array]:
    """The estimate, and bounds on its shape from Cohen's (29): var(CV) = CV^2 / 2n."""
    varied = variation * (1 - jnp.stack([0 * units, *z_critical]) / jnp.sqrt(2 * units))
    shape, lower, upper = jnp.where(varied <= 0, jnp.inf, jax.vmap(_shape_with)(varied))
    return point_estimate(mean, shape, (-weibull.log_mean(shape), 0 * shape)), lower, upper


def _shape_with(variation: Array) -> Array:
    wanted = jnp.log(jnp.log1p(variation**2))

    def excess(log_shape: Array) -> Array:
        return jnp.log(weibull.log_spread(jnp.exp(log_shape))) - wanted

    return jnp.exp(roots.root(jax.value_and_grad(excess), 0.25 - wanted / 2, 9))


def _failures(rows: Rows) -> tuple[Array, Array, Array]:
    failed = rows.are(Status.FAILED)
    latest = largest(jnp.where(failed, rows["time"], 0.0))
    return jnp.where(failed, rows["time"], latest), jnp.where(failed, rows["count"], 0.0), latest
