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

_GOLDEN = 0x9E3779B97F4A7C15


class Draw(NamedTuple, Generic[T]):
    """The fitted line is z = intercept + shape * (true z). The shape is NaN without a maximum."""

    status: T
    failures: T
    shape: T
    intercept: T
    error: T  # of ln shape
    deviance: T  # of the true shape


def draw(slots: Rows, seed: Array, number: Array, *, thorough: bool) -> Draw[Array]:
    """Of each slot's units, `count` leave the test in it, out of those `at_risk`.

    `limit` is the cumulative hazard at which its group is suspended, and `place` its place there.
    """
    used, at_risk, place = slots.present, slots["at_risk"], slots["place"]
    gaps = jnp.where(used, -log(_uniform(seed, number, len(used))) / at_risk, 0.0)
    life = running_total(materialise(gaps), place)
    age = materialise(jnp.where(used, jnp.minimum(life, slots["limit"]), 0.0))
    latest = largest(age)
    u = materialise(jnp.where(used, log_ratio(age, latest), 0.0))
    failing = (used & (life < slots["limit"])).astype(jnp.float64)
    steps = None if thorough else 3
    estimate, failures, _ = cohen.solve(cohen.Measured(u, slots["count"], failing), latest, steps)
    intercept, log_shape = estimate.parameters
    unbounded = (failures == 0) | (estimate.status == int(SolverStatus.FAILURES_LAST))
    shape = jnp.where(unbounded, jnp.nan, jnp.exp(log_shape))
    at_truth = failures * (log_ratio(failures, total(slots["count"] * age)) - 1)
    error, deviance = jnp.sqrt(estimate.covariance[1, 1]), 2 * (estimate.log_likelihood - at_truth)
    return Draw(estimate.status, failures, shape, intercept - shape * log(latest), error, deviance)


def _uniform(seed: Array, number: Array, slots: int) -> Array:
    """SplitMix64, whose k-th number needs no others: padding and neighbours cannot change it."""
    stream = _mix(_mix(seed.astype(jnp.uint64)) + number.astype(jnp.uint64) * jnp.uint64(_GOLDEN))
    bits = _mix(stream + jnp.arange(1, slots + 1, dtype=jnp.uint64) * jnp.uint64(_GOLDEN))
    whole: Array = (bits >> 12).astype(jnp.int64).astype(jnp.float64)
    uniform: Array = materialise((whole + 0.5) * 2.0**-52)
    return uniform


def _mix(x: Array) -> Array:
    x = (x ^ (x >> 30)) * jnp.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * jnp.uint64(0x94D049BB133111EB)
    return jnp.bitwise_xor(x, x >> 31)
