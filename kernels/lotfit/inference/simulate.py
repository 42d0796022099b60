"""Draw one lot from the unit exponential under a censoring scheme, and fit it.

A scheme is a list of slots, one for each failure that a group of units might have. The k-th failure
among n units comes an exponential time with mean 1 / (n - k + 1) after the one before (Renyi,
1953), so a group of a million units needs only as many slots as it might have failures.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation import cohen
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, T, largest, materialise, running_total, total

_ROUGH_STEPS = 3  # of `cohen.solve`, unless the draw is thorough
_GOLDEN = 0x9E3779B97F4A7C15  # SplitMix64's increment: 2^64 over the golden ratio
_MANTISSA_BITS = 52


class Draw(NamedTuple, Generic[T]):
    """The fit of one simulated lot, whose line is z = intercept + shape * (true z).

    The shape is NaN without a maximum.
    """

    status: T
    failures: T
    shape: T
    intercept: T
    error: T  # of ln shape
    deviance: T  # of the true shape


def draw(slots: Rows, seed: Array, number: Array, *, thorough: bool) -> Draw[Array]:
    """The fit of the simulated lot with this `number`, among those of the `seed`.

    In each slot, `count` of the `at_risk` units leave the test: at most one fails, and the rest are
    suspended. `limit` is the cumulative hazard at which the slot's group is suspended, and `place`
    the slot's index in that group. A `thorough` fit takes safeguarded steps in float64, instead of
    a few rough ones in float32.
    """
    used, at_risk, place = slots.present, slots["at_risk"], slots["place"]
    # -ln(uniform) is a unit exponential. The gaps add up to lives, afresh in each group.
    gaps = jnp.where(used, -log(_uniform(seed, number, len(used))) / at_risk, 0.0)
    life = running_total(materialise(gaps), place)
    age = materialise(jnp.where(used, jnp.minimum(life, slots["limit"]), 0.0))
    latest = largest(age)
    u = materialise(jnp.where(used, log_ratio(age, latest), 0.0))
    failing = (used & (life < slots["limit"])).astype(jnp.float64)

    rough_steps = None if thorough else _ROUGH_STEPS
    lot = cohen.Measured(u, slots["count"], failing)
    estimate, failures, _ = cohen.solve(lot, latest, rough_steps)
    intercept, log_shape = estimate.parameters
    no_maximum = (failures == 0) | (estimate.status == int(SolverStatus.FAILURES_LAST))
    shape = jnp.where(no_maximum, jnp.nan, jnp.exp(log_shape))
    # The true shape is 1, so the profile log-likelihood there is the exponential's maximum.
    exposure = total(slots["count"] * age)
    at_true_shape = failures * (log_ratio(failures, exposure) - 1)
    error = jnp.sqrt(estimate.covariance[1, 1])
    deviance = 2 * (estimate.log_likelihood - at_true_shape)
    # The fitted intercept is z at the latest age. The draw's is at age 1, where the true z is 0.
    return Draw(estimate.status, failures, shape, intercept - shape * log(latest), error, deviance)


def _uniform(seed: Array, number: Array, slots: int) -> Array:
    """A uniform number strictly between 0 and 1 for each slot of one draw.

    They are SplitMix64's, whose k-th number needs no others, so padding and neighbours cannot
    change it.
    """
    stream = _mix(_mix(seed.astype(jnp.uint64)) + number.astype(jnp.uint64) * jnp.uint64(_GOLDEN))
    bits = _mix(stream + jnp.arange(1, slots + 1, dtype=jnp.uint64) * jnp.uint64(_GOLDEN))
    # The top bits make a whole number that float64 holds exactly. Adding a half keeps off 0 and 1.
    whole: Array = (bits >> (64 - _MANTISSA_BITS)).astype(jnp.int64).astype(jnp.float64)
    uniform: Array = materialise((whole + 0.5) * 2.0**-_MANTISSA_BITS)
    return uniform


def _mix(x: Array) -> Array:
    """The 64 bits of x, scrambled by SplitMix64's output function."""
    x = (x ^ (x >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * jnp.uint64(0x94D049BB133111EB)
    return jnp.bitwise_xor(x, x >> 31)
