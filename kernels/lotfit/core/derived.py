"""The result columns that follow from a lot's line, with their Wald bounds."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from lotfit.core import bias
from lotfit.core.line import Estimate, Line, T, covariance, log_life

# The lower and upper bound, in standard errors from the estimate. NaN leaves that bound out.
Reach = tuple[Array, Array]


class Bounded(NamedTuple, Generic[T]):
    value: T
    lower: T
    upper: T


class Basics(NamedTuple, Generic[T]):
    shape: Bounded[T]
    scale: Bounded[T]
    shape_corrected: T
    b_life: Bounded[T]
    mean: T
    covariance: tuple[T, T, T]


def basics(
    estimate: Estimate[Array], failures: Array, units: Array, z: Array, reach: Reach
) -> Basics[Array]:
    """The columns that every fit has, in one kernel because each launch has a price."""
    line = estimate.line
    log_scale, var_log_scale = log_life(line, 0.0)
    error = jnp.sqrt(line.var_log_shape)
    return Basics(
        Bounded(line.shape, *(line.shape * jnp.exp(k * error) for k in reach)),
        _on_log_scale(log_scale, var_log_scale, reach),
        line.shape * bias.automatic(line, failures, units, estimate.ends_in_failure),
        life(line, z, reach),
        jnp.exp(log_scale + gammaln(1 + 1 / line.shape)),
        covariance(line),
    )


def life(line: Line[Array], z: Array, reach: Reach) -> Bounded[Array]:
    """The age at which the line reaches z: a B-life."""
    return _on_log_scale(*log_life(line, z), reach)


def _on_log_scale(value: Array, variance: Array, reach: Reach) -> Bounded[Array]:
    return Bounded(jnp.exp(value), *(jnp.exp(value + z * jnp.sqrt(variance)) for z in reach))
