"""The Weibull kernel itself, for use inside a caller's own `jit`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lotfit.data.faults import count_rules, time_rules
from lotfit.declarations.outcomes import EXPLANATIONS, Outcome, SolverStatus
from lotfit.declarations.rows import Status
from lotfit.estimation import cohen
from lotfit.inference.quantities import SHAPE, Scale
from lotfit.inference.wald import jointly
from lotfit.models.location_scale import LocationScale
from lotfit.numerics.masked import Rows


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
    status = jnp.where(failed == 1, int(Status.FAILED), int(Status.RIGHT)).astype(jnp.uint8)
    impossible = (failed != 0) & (failed != 1)
    for broken, _ in (*time_rules(time, status), *count_rules(count)):
        impossible |= broken
    estimate, _ = cohen.thorough(Rows({"time": time, "status": status, "count": count}))
    outcomes = jnp.array([int(EXPLANATIONS[status][0]) for status in SolverStatus], jnp.int32)
    outcome = jnp.where(
        jnp.any(impossible & (count != 0)),
        int(Outcome.INVALID),
        outcomes[estimate.status.astype(jnp.int32)],
    )
    values, (var_shape, both, var_scale) = jointly(
        estimate, model=LocationScale(), quantities=(SHAPE, Scale())
    )
    numbers = *values, jnp.array([[var_shape, both], [both, var_scale]]), estimate.log_likelihood
    shape, scale, matrix, log_likelihood = (
        jnp.where(outcome == int(Outcome.OK), number, jnp.nan) for number in numbers
    )
    return PaddedFits(shape, scale, matrix, log_likelihood, outcome)
