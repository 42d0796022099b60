"""The two iterations that Wang, Keats and Leu compare, without safeguards."""

import jax.numpy as jnp
from jax import Array, lax

from lotfit.core import cohen
from lotfit.core.elementary import log, log_ratio
from lotfit.core.line import first_that_holds
from lotfit.core.rows import Rows, total
from lotfit.outcomes import Verdict


def iterate(
    rows: Rows, start: Array, newton: Array, tolerance: Array, max_steps: Array
) -> tuple[Array, Array, Array, Array]:
    """Verdict, shape, scale and steps, counting the first step that moves less than `tolerance`."""
    latest, _ = cohen.latest_time(rows)
    u, count, failing = cohen.measured(rows, latest)
    lag = -total(failing * u) / total(failing)

    def newton_step(shape: Array, at: cohen.Cumulants) -> Array:
        return (1 / shape - at.mean - lag) / (at.variance + 1 / shape**2)

    def going(state: tuple[Array, Array, Array]) -> Array:
        shape, move, steps = state
        return (lag > 0) & (shape > 0) & (move >= tolerance) & (steps < max_steps)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shape, _, steps = state
        at = cohen.cumulants(shape, u, count)
        move = jnp.where(newton > 0, newton_step(shape, at), (1 / (at.mean + lag) - shape) / 2)
        return shape + move, jnp.abs(move), steps + 1

    zero = jnp.zeros_like(start)
    shape, move, steps = lax.while_loop(going, step, (start, zero + jnp.inf, zero))
    at = cohen.cumulants(shape, u, count)
    scale = jnp.exp(log(latest) + log_ratio(at.weight, total(failing)) / shape)
    # From a tiny start the steps are tiny too, and would pass for convergence.
    arrived = (shape > 0) & (move < tolerance) & (jnp.abs(newton_step(shape, at)) < shape / 4)
    verdict = first_that_holds(
        (lag <= 0, Verdict.FAILURES_LAST),
        (~((start > 0) & (start < jnp.inf)), Verdict.NO_SPREAD),
        (~arrived, Verdict.ITERATION_FAILED),
        (~((scale > 0) & (scale < jnp.inf)), Verdict.SCALE_OUT_OF_RANGE),
        otherwise=Verdict.SOLVED,
    )
    return verdict, shape, scale, steps
