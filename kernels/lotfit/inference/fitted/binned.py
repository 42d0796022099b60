"""The life of a flexible curve. Between the ends of its bins, ln H is straight in log age."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.estimation.smoothing import Posterior
from lotfit.inference import curves
from lotfit.inference.fitted.curve import CurveLife, Reading
from lotfit.inference.fitted.life import Gathered, Stretch
from lotfit.models import flexible
from lotfit.models.flexible import BINS, Grid
from lotfit.numerics.elementary import log
from lotfit.numerics.masked import Rows, materialise


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BinnedLife(CurveLife):
    """A life whose hazard in bin j is exp(f_j) times a Weibull's.

    f is fitted in the `BINS` bins of the ages watched, and goes on into as many beyond. A gradient
    is in f, in all the bins. Without a covariance, every variance is NaN.
    """

    grid: Grid[Any]
    posterior: Posterior[Any]

    nodes = 1024  # the curve has a corner at the end of each bin

    def at(self, log_age: Array) -> Reading:
        """ln H with its slope and gradient, interpolated between the ends of two bins.

        The slope is in log age. Before the end of the first bin, the first stretch is extended. The
        model has no hazard after the last bin, so there H stays at its last value.
        """
        log_ages, log_hazards, gradients = self._ends_of_bins()
        # The age lies this share of the way from the end of bin k - 1 to that of bin k.
        k, share = _locate(log_age, log_ages)
        rise = log_hazards[k] - log_hazards[k - 1]
        slope = jnp.where(share > 1, 0.0, rise / (log_ages[k] - log_ages[k - 1]))
        share = jnp.minimum(share, 1)  # it exceeds 1 only after the last bin
        gradient = gradients[k - 1] + share * (gradients[k] - gradients[k - 1])
        return Reading(log_hazards[k - 1] + share * rise, slope, gradient)

    def log_age_at(self, log_hazard: Array) -> Array:
        """The log age at which ln H has this value; infinite if the last bin ends below it."""
        log_ages, log_hazards, _ = self._ends_of_bins()
        k, share = _locate(log_hazard, log_hazards)
        inside = log_ages[k - 1] + share * (log_ages[k] - log_ages[k - 1])
        return jnp.where(log_hazard > log_hazards[-1], jnp.inf, inside)

    def log_last_age(self) -> Array:
        return self.grid.edges()[-1] + log(self.grid.last)  # an edge is ln(age / grid.last)

    def gathered(self, rows: Rows, stretch: Stretch) -> Gathered:
        multipliers = materialise(flexible.multipliers(self.grid, self.posterior.mean))
        # (rows, bins): the Weibull's hazard over each row's stretch, within each bin.
        overlaps = self.grid.overlaps(stretch.age, stretch.age + stretch.length, 2 * BINS)
        by_bin = overlaps * multipliers[None, :]
        # A bin's part is proportional to exp(f_j), and so is its own slope in f_j.
        return Gathered(
            materialise(jnp.sum(by_bin, axis=1)),
            lambda weights: jnp.sum(by_bin * weights[:, None], axis=0),
        )

    def variance(self, gradient: Array) -> Array:
        """The delta method's variance: from the fitted f, plus from its random walk beyond."""
        _, covariance, walk = self.posterior
        if covariance is None:
            return jnp.array(jnp.nan)
        # `onward` takes the watched bins' f to all the bins.
        # The random walk's covariance is walk * of_walk.
        onward, of_walk = flexible.extension(self.grid)
        watched = gradient @ onward
        found: Array = watched @ covariance @ watched + walk * (gradient @ of_walk @ gradient)
        return found

    def _ends_of_bins(self) -> tuple[Array, Array, Array]:
        """At the end of each bin: the log age, ln H, and the gradient of ln H in f."""
        log_ages = self.grid.edges() + log(self.grid.last)
        return log_ages, *curves.shares(self.grid, self.posterior.mean)


def _locate(value: Array, rising: Array) -> tuple[Array, Array]:
    """The k for which a value lies between rising[k - 1] and rising[k], and how far along.

    The first and the last stretch go on beyond their ends.
    """
    k = jnp.clip(jnp.sum(rising < value), 1, len(rising) - 1)
    return k, (value - rising[k - 1]) / (rising[k] - rising[k - 1])
