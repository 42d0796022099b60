"""Z has the smallest extreme value distribution: H(z) = h(z) = exp(z)."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from lotfit.core.families.jet import Jet

LEVEL_FROM = math.inf


def log_cumulative_hazard(z: Array) -> Jet:
    return Jet(z, jnp.ones_like(z), jnp.zeros_like(z))


def log_hazard(z: Array) -> Jet:
    return log_cumulative_hazard(z)


def height(cumulative_hazard: Array) -> Array:
    return jnp.log(cumulative_hazard)


def log_mean(shape: Array) -> Array:
    return gammaln(1 + 1 / shape)
