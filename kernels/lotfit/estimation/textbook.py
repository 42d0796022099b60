"""The two iterations that Wang, Keats and Leu compare, without safeguards.

Both solve Cohen's (1965) equation, 1 / shape = m(shape) + lag. With u = ln(t / latest time), m is
the mean of u under weights count * exp(shape u), and the lag is minus its mean over the failures.
One is Newton's method. The simple iterative procedure moves halfway to 1 / (m + lag).
"""

import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import cohen
from lotfit.models.existence import first_that_holds
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, total

# From a tiny start the steps are tiny too, and would pass for convergence. So at the end Newton's
# step must also be less than the shape over this.
_LEAST_SHAPE_OVER_STEP = 4


def iterate(
    rows: Rows, start: Array, newton: Array, tolerance: Array, max_steps: Array
) -> tuple[Array, Array, Array, Array]:
    """The status, the shape, the scale and the number of steps, iterating from the shape `start`.

    The steps are Newton's if `newton`, and otherwise the simple procedure's. The count includes the
    first step that moves less than `tolerance`.
    """
    latest, _ = cohen.latest_time(rows)
    u, count, failing, _ = cohen.measured(rows, latest)
    lag = -total(failing * u) / total(failing)

    def newton_step(shape: Array, at: cohen.Cumulants) -> Array:
        """Newton's step on the equation. `at.mean` is m, and `at.variance` its slope."""
        return (1 / shape - at.mean - lag) / (at.variance + 1 / shape**2)

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        """Whether to take another step. Without a positive lag the equation has no root."""
        shape, move, steps = state
        can_step = (lag > 0) & (shape > 0)
        still_moving = can_step & (move >= tolerance)
        return still_moving & (steps < max_steps)

    def simple_step(shape: Array, at: cohen.Cumulants) -> Array:
        """Half the way from the shape to 1 / (m + lag)."""
        return (1 / (at.mean + lag) - shape) / 2

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """The next shape, the length of the move to it, and the steps taken so far."""
        shape, _, steps = state
        at = cohen.cumulants(shape, u, None, count)
        move = jnp.where(newton > 0, newton_step(shape, at), simple_step(shape, at))
        return shape + move, jnp.abs(move), steps + 1

    zero = jnp.zeros_like(start)
    shape, move, steps = lax.while_loop(goes_on, step, (start, zero + jnp.inf, zero))
    at = cohen.cumulants(shape, u, None, count)
    # (scale / latest)^shape = the sum of the weights / the failures.
    scale = jnp.exp(log(latest) + log_ratio(at.weight, total(failing)) / shape)
    settled = (shape > 0) & (move < tolerance)
    # From a tiny start the moves are tiny too, so Newton's step must also be short for the shape.
    near_root = jnp.abs(newton_step(shape, at)) < shape / _LEAST_SHAPE_OVER_STEP
    converged = settled & near_root
    status = first_that_holds(
        (lag <= 0, SolverStatus.FAILURES_LAST),
        # A start worked out from the failures' spread is unusable if they have none.
        (~_is_positive_and_finite(start), SolverStatus.NO_SPREAD),
        (~converged, SolverStatus.ITERATION_FAILED),
        (~_is_positive_and_finite(scale), SolverStatus.SCALE_OUT_OF_RANGE),
        otherwise=SolverStatus.SOLVED,
    )
    return status, shape, scale, steps


def _is_positive_and_finite(value: Array) -> Array:
    return (value > 0) & (value < jnp.inf)
