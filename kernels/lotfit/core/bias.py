"""Factors that take the small-sample bias out of the maximum-likelihood shape."""

import jax.numpy as jnp
from jax import Array

from lotfit.core.line import Line


def automatic(line: Line[Array], failures: Array, units: Array, type2: Array) -> Array:
    """The default factor, (r - c) / (r - q) for r failures; NaN below three."""
    spread = 1 / (failures * line.var_log_shape) - 1
    lost = jnp.where(type2 > 0, 2.0, 1 + failures / units)
    return jnp.where(failures >= 3, (failures - lost) / (failures - spread), jnp.nan)
