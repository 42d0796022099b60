"""Z is logistic: H(z) = ln(1 + exp(z)), and h(z) = 1 / (1 + exp(-z))."""

import jax.numpy as jnp
from jax import Array

from lotfit.core.families.jet import Jet
from lotfit.core.logs import log, log1p

LEVEL_FROM = 20.0


def log_cumulative_hazard(z: Array) -> Jet:
    small = jnp.exp(-jnp.minimum(jnp.abs(z), 100))
    # On the left H is taken relative to exp(z), which may underflow.
    scaled = jnp.where(z < 0, log1p(small) / small, z + log1p(small))
    slope = 1 / ((1 + small) * scaled)
    curve = slope * (log_hazard(z).slope - slope)
    return Jet(jnp.minimum(z, 0) + log(scaled), slope, curve)


def log_hazard(z: Array) -> Jet:
    small = jnp.exp(-jnp.abs(z))
    slope = jnp.where(z < 0, 1, small) / (1 + small)
    return Jet(jnp.minimum(z, 0) - log1p(small), slope, -small / (1 + small) ** 2)


def height(cumulative_hazard: Array) -> Array:
    return cumulative_hazard + jnp.log(-jnp.expm1(-cumulative_hazard))


def log_mean(shape: Array) -> Array:
    return jnp.where(shape > 1, -jnp.log(jnp.sinc(1 / shape)), jnp.inf)
