"""What a flexible curve says: its cumulative hazard with bounds.

Ages are cut into bins: `BINS` among the ages watched, and as many beyond. In bin j the hazard is
exp(f_j) times that of a Weibull. Only the watched bins' f is fitted. Beyond them it goes on along
its last slope, plus a random walk.

ln H is the log of a sum of the bins' hazards, so its slope in f_j is bin j's share of that sum, and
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

_LEAST_HAZARD = 1e-300  # keeps ln H and the shares finite


class Curve(NamedTuple, Generic[T]):
    """At the end of each bin."""

    log_age: T
    log_hazard: T  # ln H
    variance: T
    shape: T  # the local one, at the last age watched
    shape_variance: T


def covariance(grid: Grid[Array], posterior: Posterior[Array]) -> Array:
    """The covariance of f in all the bins: the fit's, carried onward, plus the random walk's."""
    # `onward` takes the watched bins' f to all the bins. `posterior.walk` scales the walk.
    onward, walk = flexible.extension(grid)
    return onward @ posterior.covariance @ onward.T + posterior.walk * walk


def shares(grid: Grid[Array], f: Array) -> tuple[Array, Array]:
    """ln H at the end of each bin, and its slopes: entry (i, j) is that of end i in f_j.

    The argument `f` is that of the watched bins. The results cover all the bins.
    """
    # The Weibull's cumulative hazard at an edge x is exp(shape x). Each bin multiplies its part.
    hazards = flexible.multipliers(grid, f) * jnp.diff(exp(grid.shape * grid.edges()), prepend=0.0)
    # Row i keeps the bins up to i.
    parts = jnp.tri(2 * BINS, dtype=float) * materialise(hazards)[None, :]
    reached = materialise(jnp.maximum(jnp.sum(parts, axis=1), _LEAST_HAZARD))
    return log(reached), parts / reached[:, None]


def curve(grid: Grid[Array], posterior: Posterior[Array]) -> Curve[Array]:
    """ln H and its variance at the end of each bin, and the local shape."""
    log_hazard, slopes = shares(grid, posterior.mean)
    # This vector takes f to its slope in log age at the last age watched, which adds to the shape.
    last_slope = flexible.last_slope(grid)
    return Curve(
        log_age=grid.edges() + log(grid.last),  # the edges are ln(age / last age watched)
        log_hazard=log_hazard,
        variance=jnp.sum((slopes @ covariance(grid, posterior)) * slopes, axis=1),
        shape=grid.shape + last_slope @ posterior.mean,
        shape_variance=last_slope @ posterior.covariance @ last_slope,
    )


def shared(grid: Grid[Array], posterior: Posterior[Array]) -> tuple[Array, Curve[Array], Array]:
    """The whole covariance, the curve and its slopes, for a fit with other parameters after f.

    The covariance is of f in all the bins, followed by the others. The slopes are those of ln H at
    each bin's end in the same parameters, and are 0 in the others.
    """
    mean, others = posterior.mean[:BINS], len(posterior.mean) - BINS
    onward, walk = flexible.extension(grid)
    # f is carried on to the bins beyond the data, and walks there. The others stay as they are.
    onward = block_diag(onward, jnp.eye(others))
    whole = onward @ posterior.covariance @ onward.T + posterior.walk * jnp.pad(walk, (0, others))
    own = Posterior(mean, posterior.covariance[:BINS, :BINS], posterior.walk)
    return whole, curve(grid, own), jnp.pad(shares(grid, mean)[1], ((0, 0), (0, others)))
