"""The distributions of Z, in log T = mu + sigma Z. A new family is one more module like these."""

from typing import Protocol

from jax import Array

from lotfit.models import loglogistic, lognormal, weibull
from lotfit.numerics.jet import Jet


class Family(Protocol):
    """Everything is in logs, and must hold in both far tails: |z| up to 1e9."""

    # The z from which the hazard is constant to within 1e-8; infinity if it keeps growing.
    LEVEL_FROM: float
    HAZARD_AT_SCALE: float  # H(0)

    def log_cumulative_hazard(self, z: Array) -> Jet: ...

    def log_hazard(self, z: Array) -> Jet: ...

    def height(self, cumulative_hazard: Array) -> Array:
        """The z at which the cumulative hazard is this."""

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
