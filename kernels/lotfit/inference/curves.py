"""What a flexible curve says: its cumulative hazard with bounds.

That is the log of a sum of the bins' hazards, so its slope in f_j is bin j's share of that sum, and
the delta method gives its variance (Meeker and Escobar, 1998, appendix B).
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from lotfit.estimation.smoothing import Posterior
from lotfit.models import flexible
from lotfit.models.flexible import BINS, Grid
from lotfit.numerics.elementary import exp, log
from lotfit.numerics.masked import T, materialise


class Curve(NamedTuple, Generic[T]):
    """At the end of each bin."""

    log_age: T
    log_hazard: T  # ln H
    variance: T
    shape: T  # the local one, at the last age watched
    shape_variance: T


def covariance(grid: Grid[Array], posterior: Posterior[Array]) -> Array:
    """Of f in all the bins."""
    onward, walk = flexible.extension(grid)
    return onward @ posterior.covariance @ onward.T + posterior.walk * walk


def shares(grid: Grid[Array], f: Array) -> tuple[Array, Array]:
    """ln H at the end of each bin, and its slopes in f."""
    hazards = flexible.multipliers(grid, f) * jnp.diff(exp(grid.shape * grid.edges()), prepend=0.0)
    parts = jnp.tri(2 * BINS, dtype=float) * materialise(hazards)[None, :]
    reached = materialise(jnp.maximum(jnp.sum(parts, axis=1), 1e-300))
    return log(reached), parts / reached[:, None]


def curve(grid: Grid[Array], posterior: Posterior[Array]) -> Curve[Array]:
    """ln H and its variance at the end of each bin, and the local shape."""
    (log_hazard, slopes), slope = shares(grid, posterior.mean), flexible.last_slope(grid)
    return Curve(
        grid.edges() + log(grid.last),
        log_hazard,
        jnp.sum((slopes @ covariance(grid, posterior)) * slopes, axis=1),
        grid.shape + slope @ posterior.mean,
        slope @ posterior.covariance @ slope,
    )


def shared(grid: Grid[Array], posterior: Posterior[Array]) -> tuple[Array, Curve[Array], Array]:
    """With more parameters after f: the covariance of all, the curve, and its slopes."""
    mean, others = posterior.mean[:BINS], len(posterior.mean) - BINS
    onward, walk = flexible.extension(grid)
    onward = block_diag(onward, jnp.eye(others))
    whole = onward @ posterior.covariance @ onward.T + posterior.walk * jnp.pad(walk, (0, others))
    own = Posterior(mean, posterior.covariance[:BINS, :BINS], posterior.walk)
    return whole, curve(grid, own), jnp.pad(shares(grid, mean)[1], ((0, 0), (0, others)))
