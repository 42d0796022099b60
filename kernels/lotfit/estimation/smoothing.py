"""Fit a curve f under each of a few roughnesses tau, and average them by their evidence.

    f(tau) maximises    log-likelihood(f) - |bends f|^2 / (2 tau^2)
    ln evidence(tau) = that maximum - ln det(information) / 2 - (the number of bends) ln tau

That is Laplace's method, as in Rue, Martino and Chopin (2009). The average is summed up by its mean
and covariance. There are too many parameters for `newton`, whose algebra is written out entry by
entry, and the function is concave, so shortening a step that fails is safeguard enough.

f holds the log of the hazard in each age bin, relative to a Weibull's. The matrix `bends` takes f
to the changes of its slope, which under the prior are normal with standard deviation tau.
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
_RELATIVE_ROUNDING = 1e-13  # of a log-likelihood
_LONGEST_STEP = 10.0  # in any one parameter
# A step that fails is cut by this factor, and given up once it is so small a share of Newton's.
_STEP_CUT, _SHORTEST_SHARE = 4, 1e-6


class Climb(NamedTuple, Generic[T]):
    """The search for the penalised maximum under one roughness, at its best point so far."""

    point: T
    value: T
    step: T  # Newton's, from there
    share: T  # of that step, to be tried next
    gain: T  # the rise that the whole step promises


class Posterior(NamedTuple, Generic[T]):
    """The curve's mean and covariance, averaged over the roughnesses."""

    mean: T
    covariance: T
    walk: T  # the mean of tau^2


def trial_of(state: Climb[Any]) -> Any:
    """The point to try next: the best so far, and a share of Newton's step from it."""
    return state.point + state.share[..., None] * state.step


def start(point: Array) -> Climb[Array]:
    """The state whose first trial is `point`. Its value is -inf, so that any trial climbs."""
    zero = jnp.zeros(())
    return Climb(point, value=zero - jnp.inf, step=0 * point, share=zero, gain=zero + jnp.inf)


def step(
    state: Climb[Array], here: tuple[Array, Array, Array], bends: Array, roughness: Array
) -> tuple[Climb[Array], Array, Array]:
    """The next state, with the covariance and the log evidence at the trial just judged.

    `here` holds the trial's log-likelihood, score and information, without the penalty. A climb
    that has ended tries its best point, so the covariance and the evidence are then the maximum's.
    """
    trial, (value, score, information) = trial_of(state), here
    scaled_bends = bends @ trial / roughness  # standard normal, under the prior
    value = value - scaled_bends @ scaled_bends / 2
    score = score - scaled_bends @ bends / roughness
    covariance, log_determinant = inverse(information + (bends.T @ bends) / roughness**2)

    newton_step = covariance @ score
    gain = score @ newton_step / 2
    converged = gain < TOLERANCE
    allowed_share = jnp.minimum(1, _LONGEST_STEP / jnp.abs(newton_step).max())
    # The share of Newton's step to try next. With 0 the next trial is this point again.
    share = jnp.where(converged, 0.0, allowed_share)

    did_not_fall = value >= state.value - _RELATIVE_ROUNDING * jnp.abs(value)
    climbed = did_not_fall & jnp.isfinite(gain)
    # A search that came with a share of 0 has converged, or given up because rounding hides any
    # further rise, and takes no more steps. A new one has that share too, but a value of -inf.
    has_ended = (state.share == 0) & (state.value > -jnp.inf)
    newton_step, share, gain = (
        jnp.where(has_ended, 0.0, each) for each in (newton_step, share, gain)
    )
    onward = Climb(trial, value, newton_step, share, gain)
    # A failed trial is shortened until it is given up. A share of 0 then tries the best point.
    can_shorten = state.share > _SHORTEST_SHARE
    shorter = state._replace(share=jnp.where(can_shorten, state.share / _STEP_CUT, 0.0))
    log_evidence = value - log_determinant / 2 - len(bends) * log(roughness)
    return choose(climbed, onward, shorter), covariance, log_evidence


def average(
    points: Array, covariances: Array, evidence: Array, failures: Array
) -> Posterior[Array]:
    """The posterior, from the curve, covariance and log evidence under each of `ROUGHNESS`."""
    # As in Schwarz's criterion, the odds of the simpler model grow as the root of the failures.
    weibull_odds = _WEIBULL_ODDS * jnp.sqrt(1 + failures / _MANY_FAILURES)
    # Each weight is evidence times prior odds. Only the first, nearly a Weibull, is favoured.
    weights = jax.nn.softmax(evidence.at[0].add(log(weibull_odds)))
    mean = weights @ points
    deviations = points - mean[None, :]
    within_and_between = covariances + deviations[:, :, None] * deviations[:, None, :]
    covariance = jnp.sum(weights[:, None, None] * within_and_between, axis=0)
    return Posterior(mean, covariance, weights @ ROUGHNESS**2)


def start_all(level: Array) -> Climb[Array]:
    """A first state for each roughness, at the Weibull: f is `level` in every bin."""
    return jax.vmap(start)(jnp.full((len(ROUGHNESS), flexible.BINS), level))


def smooth(
    rows: Rows, grid: Grid[Array], state: Climb[Array]
) -> tuple[Climb[Array], Posterior[Array]]:
    """One lot's state and posterior, after a round of `STEPS` steps under each roughness.

    `state` holds one search for each of `ROUGHNESS`. The posterior is final once each search's
    `gain`, the rise that its next step promises, is below `TOLERANCE`.
    """
    lot, bends = flexible.binned(rows, grid), flexible.bends(grid)

    @jax.vmap
    def step_each(state: Climb[Array], roughness: Array) -> tuple[Climb[Array], Array, Array]:
        return step(state, flexible.log_likelihood(lot, trial_of(state)), bends, roughness)

    # The loop only carries the covariances and the evidence out, so any first values will do.
    placeholders = jnp.zeros((len(ROUGHNESS), flexible.BINS, flexible.BINS)), state.value
    state, covariances, log_evidence = lax.fori_loop(
        0, STEPS, lambda _, last: step_each(last[0], jnp.asarray(ROUGHNESS)), (state, *placeholders)
    )
    # The number of failures sets the prior odds that the average gives to the Weibull.
    exact_failures = jnp.sum(lot.exact)
    # `lot.units` are those on the left and interval rows, which all failed.
    interval_failures = 0.0 if lot.units is None else jnp.sum(lot.units)
    failures = exact_failures + interval_failures
    return state, average(state.point, covariances, log_evidence, failures)
