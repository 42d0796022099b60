"""The result columns that follow from a lot's line, with their Wald bounds."""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import Estimate, Line, covariance, log_life
from lotfit.inference import bias
from lotfit.models.location_scale import FAMILIES
from lotfit.numerics.masked import T, materialise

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
    estimate: Estimate[Array],
    failures: Array,
    hazard: Array,
    reach: Reach,
    *,
    family: str,
) -> Basics[Array]:
    """The columns that every fit has, in one kernel because each launch has a price."""
    line = estimate.line
    log_scale, var_log_scale = materialise(log_life(line, 0.0))
    error = jnp.sqrt(line.var_log_shape)
    return Basics(
        Bounded(line.shape, *(line.shape * jnp.exp(k * error) for k in reach)),
        _on_log_scale(log_scale, var_log_scale, reach),
        line.shape * bias.automatic(line, failures, estimate.aged_units, estimate.ends_in_failure),
        life(line, hazard, reach, family=family),
        jnp.exp(log_scale + FAMILIES[family].log_mean(line.shape)),
        covariance(line),
    )


def life(line: Line[Array], hazard: Array, reach: Reach, *, family: str) -> Bounded[Array]:
    """The age at which the cumulative hazard is this: a B-life."""
    return _on_log_scale(
        *materialise(log_life(line, materialise(FAMILIES[family].height(hazard)))), reach
    )


def reliability(line: Line[Array], age: Array, reach: Reach, *, family: str) -> Bounded[Array]:
    """The share that survives. It is bounded through z, and so stays within [0, 1]."""
    rise = line.shape * (jnp.log(jnp.where(age > 0, age, 1.0)) - line.centre)
    error = jnp.sqrt(line.var_height + rise**2 * line.var_log_shape)
    z = jnp.where(age > 0, line.height + rise, -jnp.inf)
    return Bounded(
        *survival(jnp.stack([z, z - reach[0] * error, z - reach[1] * error]), family=family)
    )


def survival(z: Array, *, family: str) -> Array:
    log_hazard = FAMILIES[family].log_cumulative_hazard(jnp.clip(z, -1e9, 1e9)).value
    return jnp.where(jnp.isnan(z), z, jnp.exp(-jnp.exp(log_hazard)))


def mu_sigma(line: Line[Array]) -> tuple[Array, ...]:
    """mu = ln(scale) and sigma = 1 / shape, and their covariance."""
    (mu, var_mu), sigma = log_life(line, 0.0), 1 / line.shape
    var_sigma = sigma**2 * line.var_log_shape
    return mu, sigma, var_mu, 0 - line.height * var_sigma, var_sigma


def gamma_theta(line: Line[Array]) -> tuple[Array, ...]:
    """Cohen's gamma = shape and theta = scale^shape, and their covariance."""
    lever = line.shape * line.centre
    theta = jnp.exp(lever - line.height)
    error = jnp.sqrt(line.var_height + lever**2 * line.var_log_shape)
    both = jnp.where(line.var_log_shape == 0, 0, theta * (line.shape * lever * line.var_log_shape))
    return line.shape, theta, line.shape**2 * line.var_log_shape, both, (theta * error) ** 2


def _on_log_scale(value: Array, variance: Array, reach: Reach) -> Bounded[Array]:
    return Bounded(jnp.exp(value), *(jnp.exp(value + z * jnp.sqrt(variance)) for z in reach))
