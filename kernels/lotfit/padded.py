"""The Weibull kernel itself, for use inside a caller's own `jit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lotfit.checks import LARGEST_COUNT, SMALLEST_TIME
from lotfit.core import cohen
from lotfit.core.line import covariance, log_life
from lotfit.core.rows import Rows
from lotfit.outcomes import EXPLANATIONS, Outcome, Verdict
from lotfit.status import Status


class PaddedFits(NamedTuple):
    """Estimates are NaN unless the outcome is `Outcome.OK`."""

    shape: Array  # f64[lots]
    scale: Array  # f64[lots]
    covariance: Array  # f64[lots, 2, 2], in (shape, scale) order
    log_likelihood: Array  # f64[lots]
    outcome: Array  # i32[lots], values of `lotfit.Outcome`


def fit_padded(time: Any, failed: Any, count: Any) -> PaddedFits:
    """Weibull maximum likelihood for (lots, rows) arrays of exact and right-censored rows.

    Count 0 marks padding, where `time` may hold anything. Call it with float64 enabled, as in
    `with jax.enable_x64(True):`.
    """
    if getattr(time, "dtype", None) != np.float64 or jnp.result_type(float) != np.float64:
        raise TypeError(
            "time must be a float64 array, and float64 must be enabled: call fit_padded, and any "
            "jit around it, inside `with jax.enable_x64(True):`"
        )
    shapes = [np.shape(array) for array in (time, failed, count)]
    if len(shapes[0]) != 2 or len(set(shapes)) > 1 or shapes[0][1] == 0:
        raise ValueError(f"time, failed and count must share one (lots, rows) shape; got {shapes}")
    fits: PaddedFits = _fit_lots(time, *(jnp.asarray(x, jnp.float64) for x in (failed, count)))
    return fits


@jax.jit
@jax.vmap
def _fit_lots(time: Array, failed: Array, count: Array) -> PaddedFits:
    possible = (
        (((time >= SMALLEST_TIME) & (time < jnp.inf)) | ((time == 0) & (failed == 0)))
        & ((failed == 0) | (failed == 1))
        & ((count > 0) & (count <= LARGEST_COUNT) & (count == jnp.floor(count)))
    )
    status = jnp.where(failed == 1, int(Status.FAILED), int(Status.RIGHT)).astype(jnp.uint8)
    estimate = cohen.thorough(Rows(time, status, count))
    outcomes = jnp.array([int(EXPLANATIONS[verdict][0]) for verdict in Verdict], jnp.int32)
    outcome = jnp.where(
        jnp.all(possible | (count == 0)), outcomes[estimate.verdict], int(Outcome.INVALID)
    )
    var_shape, both, var_scale = covariance(estimate.line)
    numbers = (
        estimate.line.shape,
        jnp.exp(log_life(estimate.line, 0.0)[0]),
        jnp.array([[var_shape, both], [both, var_scale]]),
        estimate.log_likelihood,
    )
    shape, scale, matrix, log_likelihood = (
        jnp.where(outcome == int(Outcome.OK), number, jnp.nan) for number in numbers
    )
    return PaddedFits(shape, scale, matrix, log_likelihood, outcome)
