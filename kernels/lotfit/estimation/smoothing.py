"""Fit a curve f under each of a few roughnesses tau, and average them by their evidence.

    f(tau) maximises    log-likelihood(f) - |bends f|^2 / (2 tau^2)
    ln evidence(tau) = that maximum - ln det(information) / 2 - (the number of bends) ln tau

That is Laplace's method, as in Rue, Martino and Chopin (2009). The average is summed up by its mean
and covariance. There are too many parameters for `newton`, whose algebra is written out entry by
entry, and the function is concave, so shortening a step that fails is safeguard enough.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lotfit.models import flexible
from lotfit.models.flexible import Grid
from lotfit.numerics.elementary import log
from lotfit.numerics.masked import Rows, T
from lotfit.numerics.matrix import inverse
from lotfit.numerics.roots import choose

ROUGHNESS = np.array([0.03, *np.geomspace(0.1, 26, 7)])
# The first is as good as the Weibull. Its prior odds against each of the others keep the bounds of
# a true Weibull narrow. As in Schwarz's criterion they grow as the root of the failures, beyond
# these.
_WEIBULL_ODDS, _MANY_FAILURES = 50.0, 200.0
STEPS = 2
TOLERANCE = 1e-6  # on the gain in log-likelihood that the last step promised
_LONGEST_STEP, _SHORTEST_SHARE = 10.0, 1e-6


class Climb(NamedTuple, Generic[T]):
    """Under one roughness."""

    point: T
    value: T
    step: T  # Newton's, from there
    share: T  # of that step, to be tried next
    gain: T


class Posterior(NamedTuple, Generic[T]):
    mean: T
    covariance: T
    walk: T  # the mean of tau^2


def trial_of(state: Climb[Any]) -> Any:
    return state.point + state.share[..., None] * state.step


def start(point: Array) -> Climb[Array]:
    zero = jnp.zeros(())
    return Climb(point, zero - jnp.inf, 0 * point, zero, zero + jnp.inf)


def step(
    state: Climb[Array], here: tuple[Array, Array, Array], bends: Array, roughness: Array
) -> tuple[Climb[Array], Array, Array]:
    """Judge the trial, where the value, score and information are `here`.

    The covariance and the log evidence are the trial's. A climb that has ended tries its best
    point.
    """
    trial, (value, score, information) = trial_of(state), here
    walked = bends @ trial / roughness
    value, score = value - walked @ walked / 2, score - walked @ bends / roughness
    covariance, log_determinant = inverse(information + (bends.T @ bends) / roughness**2)
    newton = covariance @ score
    gain = score @ newton / 2
    share = jnp.where(gain < TOLERANCE, 0.0, jnp.minimum(1, _LONGEST_STEP / jnp.abs(newton).max()))
    climbed = (value >= state.value - 1e-13 * jnp.abs(value)) & jnp.isfinite(gain)
    ends = (state.share == 0) & (state.value > -jnp.inf)  # rounding hides any further rise
    onward = Climb(trial, value, *(jnp.where(ends, 0.0, each) for each in (newton, share, gain)))
    shorter = state._replace(share=jnp.where(state.share > _SHORTEST_SHARE, state.share / 4, 0.0))
    evidence = value - log_determinant / 2 - len(bends) * log(roughness)
    return choose(climbed, onward, shorter), covariance, evidence


def average(
    points: Array, covariances: Array, evidence: Array, failures: Array
) -> Posterior[Array]:
    """Over `ROUGHNESS`."""
    odds = _WEIBULL_ODDS * jnp.sqrt(1 + failures / _MANY_FAILURES)
    weights = jax.nn.softmax(evidence.at[0].add(log(odds)))
    mean = weights @ points
    apart = points - mean[None, :]
    spread = covariances + apart[:, :, None] * apart[:, None, :]
    return Posterior(mean, jnp.sum(weights[:, None, None] * spread, axis=0), weights @ ROUGHNESS**2)


def start_all(level: Array) -> Climb[Array]:
    """From the Weibull."""
    return jax.vmap(start)(jnp.full((len(ROUGHNESS), flexible.BINS), level))


def smooth(
    rows: Rows, grid: Grid[Array], state: Climb[Array]
) -> tuple[Climb[Array], Posterior[Array]]:
    """One round for one lot. The posterior stands once every gain is within the tolerance."""
    lot, bends = flexible.binned(rows, grid), flexible.bends(grid)

    @jax.vmap
    def under(state: Climb[Array], roughness: Array) -> tuple[Climb[Array], Array, Array]:
        return step(state, flexible.log_likelihood(lot, trial_of(state)), bends, roughness)

    blank = jnp.zeros((len(ROUGHNESS), flexible.BINS, flexible.BINS)), state.value
    state, covariances, evidence = lax.fori_loop(
        0, STEPS, lambda _, last: under(last[0], jnp.asarray(ROUGHNESS)), (state, *blank)
    )
    failures = jnp.sum(lot.exact) + (0.0 if lot.units is None else jnp.sum(lot.units))
    return state, average(state.point, covariances, evidence, failures)
