"""The distributions of Z, in ln T = mu + sigma Z. A new family is one more module like these.

Meeker and Escobar (1998), chapter 4.
"""

from typing import Protocol

import jax.numpy as jnp
from jax import Array

from lotfit.models import loglogistic, lognormal, weibull
from lotfit.numerics.jet import Jet

_FARTHEST_Z = 1e9


class Family(Protocol):
    """Everything is in logs, and must hold in both far tails: |z| up to 1e9."""

    # The z from which the hazard is constant to within 1e-8; infinity if it keeps growing.
    CONSTANT_HAZARD_FROM: float

    def log_hazard(self, z: Jet) -> Jet: ...

    def hazards(self, z: Jet) -> tuple[Jet, Jet]:
        """ln h and H, which share most of their work. H may underflow."""

    def log_cumulative_hazard(self, z: Jet, log_width: Jet | None = None) -> Jet:
        """ln(H(z) - H(z - width)), without cancellation. The width may be infinite or left out."""

    def inverse_cumulative_hazard(self, cumulative_hazard: Array) -> Array:
        """The quantile: the z at which the cumulative hazard is this."""

    def log_mean(self, shape: Array) -> Array:
        """ln of the mean life at scale 1."""

    def log_spread(self, shape: Array) -> Array:
        """ln(1 + the squared coefficient of variation)."""

    def log_tail_moment(self, z: Array, k: Array) -> Array:
        """ln E[exp(k (Z - z)) | Z > z]."""


FAMILIES: dict[str, Family] = {
    "weibull": weibull,
    "lognormal": lognormal,
    "loglogistic": loglogistic,
}


def cumulative_hazard(family: Family, z: Array) -> Array:
    log_value = family.log_cumulative_hazard(Jet(jnp.clip(z, -_FARTHEST_Z, _FARTHEST_Z))).value
    return jnp.where(jnp.isnan(z), z, jnp.exp(log_value))
