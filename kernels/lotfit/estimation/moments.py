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

_ROOT_STEPS = 9
# For a large shape ln(1 + CV^2) is (pi / shape)^2 / 6, which gives the search its start.
_LOG_PI_OVER_ROOT_6 = 0.25


def menon(rows: Rows) -> Estimate[Array]:
    """Menon's estimate, from the mean and the variance of the log failure times.

    ln T has variance (pi / shape)^2 / 6, and mean ln(scale) - Euler's constant / shape.
    """
    time, count, latest = _failures(rows)
    x = materialise(log_ratio(time, latest))
    mean = total(count * x) / total(count)
    variance = total(count * (x - mean) ** 2) / (total(count) - 1)
    shape = math.pi / jnp.sqrt(6 * variance)
    # The line passes through the mean log age, where ln H is minus Euler's constant.
    return point_estimate(latest, shape, (mean, jnp.asarray(-np.euler_gamma)))


def variation(rows: Rows) -> tuple[Array, Array]:
    """The failure times' mean and coefficient of variation, with the variance divided by n."""
    time, count, latest = _failures(rows)
    relative_mean = total(count * (time / latest)) / total(count)
    # Measured from the latest time, close times keep their differences.
    gap = (latest - time) / latest
    mean_gap = total(count * gap) / total(count)
    relative_variance = total(count * (gap - mean_gap) ** 2) / total(count)
    return latest * relative_mean, jnp.sqrt(relative_variance) / relative_mean


def by_variation(
    mean: Array, variation: Array, units: Array, z_critical: tuple[Array, Array]
) -> tuple[Estimate[Array], Array, Array]:
    """The estimate with this mean and coefficient of variation, and the bounds on its shape.

    The bounds are from Cohen's (29): var(CV) = CV^2 / 2n, with n the `units`. `z_critical` holds
    the lower and the upper one, in standard errors from the estimate.
    """
    z = jnp.stack([0 * units, *z_critical])  # for the estimate, and for each bound
    # A higher shape has less variation, hence the minus. With none left, it is infinite.
    variations = variation * (1 - z / jnp.sqrt(2 * units))
    shape, lower, upper = jnp.where(variations <= 0, jnp.inf, jax.vmap(_shape_with)(variations))
    # Measured from the mean, the scale is at the log age -ln Gamma(1 + 1 / shape). There ln H is 0.
    return point_estimate(mean, shape, (-weibull.log_mean(shape), 0 * shape)), lower, upper


def _shape_with(variation: Array) -> Array:
    """The Weibull shape that has this coefficient of variation."""
    # ln ln(1 + CV^2) is nearly straight in ln shape, so Newton's method needs few steps.
    wanted = jnp.log(jnp.log1p(variation**2))

    def excess(log_shape: Array) -> Array:
        """How far ln ln(1 + CV^2) is above the wanted one. `log_spread` gives ln(1 + CV^2)."""
        return jnp.log(weibull.log_spread(jnp.exp(log_shape))) - wanted

    start = _LOG_PI_OVER_ROOT_6 - wanted / 2
    return jnp.exp(roots.root(jax.value_and_grad(excess), start, _ROOT_STEPS))


def _failures(rows: Rows) -> tuple[Array, Array, Array]:
    """Each row's failure time and count, and the latest failure time.

    Any other row has count 0 and the latest time, whose logarithm is safe.
    """
    failed = rows.are(Status.FAILED)
    latest = largest(jnp.where(failed, rows["time"], 0.0))
    return jnp.where(failed, rows["time"], latest), jnp.where(failed, rows["count"], 0.0), latest
