"""The log-likelihood as a textbook writes it, and its derivatives by autodiff.

It is too fragile and slow to fit with. It is here to check the hand-written derivatives.
"""

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.core.rows import Rows
from lotfit.status import Status


def log_likelihood(parameters: Array, rows: Rows) -> Array:
    """Of (shape, scale)."""
    shape, scale = parameters
    used = rows.present & (rows.time > 0)
    t = jnp.where(used, rows.time, 1.0)
    log_hazard = jnp.log(shape / scale * (t / scale) ** (shape - 1))
    each = jnp.where(rows.are(Status.FAILED), log_hazard, 0.0) - (t / scale) ** shape
    return jnp.sum(jnp.where(used, rows.count * each, 0.0))


def derivatives(rows: Rows, shape: Array, scale: Array) -> tuple[Array, ...]:
    """The value, the two slopes, and the Hessian's three distinct entries."""
    at = jnp.stack([shape, scale])
    value, slopes = jax.value_and_grad(log_likelihood)(at, rows)
    hessian = jax.hessian(log_likelihood)(at, rows)
    return value, *slopes, hessian[0, 0], hessian[0, 1], hessian[1, 1]
