"""The two iterations that Wang, Keats and Leu compare, without safeguards.

Both solve Cohen's (1965) equation, 1 / shape = m(shape) + lag, with m and the lag d as in `cohen`.
One is Newton's method. The simple iterative procedure moves halfway to 1 / (m + lag).
"""

import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import cohen
from lotfit.models.existence import first_that_holds
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, total


def iterate(
    rows: Rows, start: Array, newton: Array, tolerance: Array, max_steps: Array
) -> tuple[Array, Array, Array, Array]:
    """Status, shape, scale and steps, counting the first step that moves less than `tolerance`."""
    latest, _ = cohen.latest_time(rows)
    u, count, failing, _ = cohen.measured(rows, latest)
    lag = -total(failing * u) / total(failing)

    def newton_step(shape: Array, at: cohen.Cumulants) -> Array:
        return (1 / shape - at.mean - lag) / (at.variance + 1 / shape**2)

    def going(state: tuple[Array, Array, Array]) -> Array:
        shape, move, steps = state
        return (lag > 0) & (shape > 0) & (move >= tolerance) & (steps < max_steps)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shape, _, steps = state
        at = cohen.cumulants(shape, u, None, count)
        move = jnp.where(newton > 0, newton_step(shape, at), (1 / (at.mean + lag) - shape) / 2)
        return shape + move, jnp.abs(move), steps + 1

    zero = jnp.zeros_like(start)
    shape, move, steps = lax.while_loop(going, step, (start, zero + jnp.inf, zero))
    at = cohen.cumulants(shape, u, None, count)
    scale = jnp.exp(log(latest) + log_ratio(at.weight, total(failing)) / shape)
    # From a tiny start the steps are tiny too, and would pass for convergence.
    arrived = (shape > 0) & (move < tolerance) & (jnp.abs(newton_step(shape, at)) < shape / 4)
    status = first_that_holds(
        (lag <= 0, SolverStatus.FAILURES_LAST),
        (~((start > 0) & (start < jnp.inf)), SolverStatus.NO_SPREAD),
        (~arrived, SolverStatus.ITERATION_FAILED),
        (~((scale > 0) & (scale < jnp.inf)), SolverStatus.SCALE_OUT_OF_RANGE),
        otherwise=SolverStatus.SOLVED,
    )
    return status, shape, scale, steps
