"""Exact bounds for a Weibull whose shape is given.

With r failures and the exposure T = the sum of t^shape, T / scale^shape is a gamma variable of
order r if the test ended at a failure: half a chi-square with 2r degrees of freedom. If it ended at
an age, the next failure had not come yet, so the bound towards short lives takes order r + 1.

Each bound is the fitted line, with its cumulative hazard multiplied by a gamma quantile over r.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc, gammaincc, gammaln

from lotfit.numerics import roots
from lotfit.numerics.cumulant_mixture import normal_below

_SERIES_FROM = 1e4  # the order from which the series is exact to 1e-12
_STEPS = 12


def log_gamma_quantile(order: Array, z: Array) -> Array:
    """ln of the gamma's value that is exceeded as often as a standard normal exceeds z.

    The gamma has scale 1 and the shape parameter `order`. Its value is found by a root search, or
    for a large order from a series.
    """
    # The search runs even where the series is used, so its order is capped.
    small, tail = jnp.minimum(order, _SERIES_FROM), normal_below(-jnp.abs(z))
    # The upper tail falls with x and the lower rises, but `roots.root` needs a falling function.
    sign = jnp.where(z > 0, 1.0, -1.0)

    def excess(log_x: Array) -> tuple[Array, Array]:
        """How far the nearer tail is from its target, in logs; with its slope."""
        x = jnp.exp(log_x)
        chance = jnp.where(z > 0, gammaincc(small, x), gammainc(small, x))
        density = jnp.exp(small * log_x - x - gammaln(small))  # per unit of ln x
        return sign * jnp.log(chance / tail), -density / chance

    # Far down the lower tail the cube-root rule fails, but the chance is about x^order / order!.
    far_down = (jnp.log(normal_below(z)) + gammaln(small + 1)) / small
    start = jnp.fmax(_log_cube_root_rule(small, z), far_down)
    found = roots.root(excess, start, _STEPS)
    return jnp.where(order < _SERIES_FROM, found, _log_series(order, z))


def _log_cube_root_rule(order: Array, z: Array) -> Array:
    """ln of the gamma's quantile at the normal's z, roughly; NaN where that would be negative.

    This is Wilson and Hilferty's rule: the cube root of gamma / order is nearly normal, with the
    variance v = 1 / (9 order) and the mean 1 - v.
    """
    return jnp.log(order) + 3 * jnp.log(1 - 1 / (9 * order) + z / (3 * jnp.sqrt(order)))


def _log_series(order: Array, z: Array) -> Array:
    """ln of the gamma's quantile at the normal's z, for a large order.

    The Cornish-Fisher expansion gives quantile / order - 1, in powers of 1 / sqrt(order).
    """
    terms = (
        z,
        (z**2 - 1) / 3,
        (z**3 - 7 * z) / 36,
        -(3 * z**4 + 7 * z**2 - 16) / 810,
        (9 * z**5 + 256 * z**3 - 433 * z) / 38880,
    )
    excess = sum(term * order ** (-power / 2) for power, term in enumerate(terms, 1))
    return jnp.log(order) + jnp.log1p(excess)
