"""Competing risks: a unit fails by the first of several independent Weibull modes.

    H(t) = sum over the modes of exp(z_k),    z_k = intercept_k + shape_k ln(t / reference time_k)

The likelihood is a product over the modes, each with the others' failures as suspensions. So each
is fitted alone, and their errors are independent (Meeker and Escobar, 1998, chapter 15).
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.numerics import quadrature
from lotfit.numerics.elementary import exp, log
from lotfit.numerics.masked import T, materialise

_STEPS = 24


class Series(NamedTuple, Generic[T]):
    """Each is a vector over the modes. Padding has the intercept -inf."""

    log_time: T  # of the reference
    intercept: T
    shape: T
    covariance: tuple[T, T, T]  # of the intercept and ln shape


def rises(series: Series[Array], log_age: Array) -> Array:
    """z - intercept, which is also its slope in ln shape."""
    return series.shape * (log_age - series.log_time)


def log_hazard(series: Series[Array], log_age: Array) -> tuple[Array, Array]:
    """ln H, and each mode's share of H."""
    z = series.intercept + rises(series, log_age)
    highest = materialise(z.max())
    parts = materialise(exp(z - highest))
    return highest + log(parts.sum()), parts / parts.sum()


def log_life(series: Series[Array], z: Array) -> Array:
    """The log age at which ln H is z. As ln H is convex, Newton's steps fall towards it."""

    def step(_: int, log_age: Array) -> Array:
        reached, shares = log_hazard(series, log_age)
        return log_age - (reached - z) / jnp.sum(shares * series.shape)

    first = jnp.min(series.log_time + (z - series.intercept) / series.shape)
    found: Array = lax.fori_loop(0, _STEPS, step, first)
    return found


def mean(series: Series[Array]) -> Array:
    """The mean age at which H reaches a unit exponential."""
    log_ages = jax.vmap(lambda z: log_life(series, z))(jnp.asarray(quadrature.LOG_HAZARDS))
    return jnp.sum(exp(log_ages) * jnp.asarray(quadrature.WEIGHTS))


def variance(series: Series[Array], by_intercept: Array, by_log_shape: Array) -> Array:
    """The delta method, for a quantity with these slopes."""
    first, both, second = series.covariance
    terms = by_intercept * (first * by_intercept + 2 * both * by_log_shape)
    return jnp.sum(terms + second * by_log_shape**2)
