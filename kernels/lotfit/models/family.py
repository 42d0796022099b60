"""The distributions of Z, in ln T = mu + sigma Z. A new family is one more module like these.

Meeker and Escobar (1998), chapter 4.
"""

from typing import Protocol

import jax.numpy as jnp
from jax import Array, lax

from lotfit.models import loglogistic, lognormal, weibull
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet

_FARTHEST_Z = 1e9
_LOG_HAZARDS = (-690.0, 6.5)  # within which every family's quantile is finite
_POLISHING_STEPS = 4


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
    """H at z, which may be infinite or NaN."""
    log_value = family.log_cumulative_hazard(Jet(jnp.clip(z, -_FARTHEST_Z, _FARTHEST_Z))).value
    return jnp.where(jnp.isnan(z), z, jnp.exp(log_value))


def z_at_log_hazard(family: Family, log_hazard: Jet) -> Jet:
    """The z at which ln H has this value: the inverse of `log_cumulative_hazard`, for jets."""
    if family is weibull:
        return log_hazard
    within = jnp.clip(log_hazard.value, *_LOG_HAZARDS)
    z = family.inverse_cumulative_hazard(jnp.exp(within))
    # Beyond that range ln H is nearly a power of z, which gives Newton's method a close start.
    power = 2.0 if family is lognormal else 1.0
    growth = jnp.where(within < 0, log_hazard.value / within, jnp.exp(log_hazard.value - within))
    z *= jnp.where(within == log_hazard.value, 1.0, growth ** (1 / power))

    def polish(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        here = family.log_cumulative_hazard(*jet.variables(state[:1]))
        slope, curve = here.gradient[0], here.hessian[0, 0]
        return state[0] + (log_hazard.value - here.value) / slope, slope, curve

    z, slope, curve = lax.fori_loop(0, _POLISHING_STEPS, polish, (z, z, z))
    return log_hazard.chain(z, 1 / slope, -curve / slope**3)
