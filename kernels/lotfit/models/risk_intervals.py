"""Every kind of row in one form: an interval that the units survived, then perhaps a failure.

This is the counting-process form of Andersen and Gill (1982), extended to inspections. Ages become
x = ln(t / reference time), for a reference near the data, so that close ages keep their digits.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.rows import Status
from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, largest, materialise, total

AGE_ZERO = -1e15  # so early that every cumulative hazard is 0, and yet its square is finite
_REFERENCE_TIMES = (1e-307, 1e308)


class Ages(NamedTuple):
    """Units survived (entry, lower], then failed at `lower`, failed in (lower, upper], or neither.

    Each count is 0 on the rows that it does not concern.
    """

    entry: Array
    lower: Array
    upper: Array  # `lower` on an exact failure
    surviving: Array
    exact: Array
    inspected: Array

    @property
    def last_alive(self) -> Array:
        """The last age that a unit is known to have reached; 0 without one."""
        return largest(jnp.where(self.surviving > 0, self.lower, 0.0))

    @property
    def first_dead(self) -> Array:
        """The first age by which a unit is known to have failed."""
        return -largest(jnp.where(self.exact + self.inspected > 0, -self.upper, -jnp.inf))


class LogAges(NamedTuple):
    """`Ages` as x, without the entry ages, and with age 0 at `AGE_ZERO`."""

    lower: Array
    upper: Array | None  # None without left or interval rows
    surviving: Array
    exact: Array
    inspected: Array


class Interval(NamedTuple):
    """A stretch of log age, which ends at x = `top`."""

    top: Array
    log_width: Array | None = None  # infinite from age 0; None when that holds for every row


class RiskIntervals(NamedTuple):
    surviving: Array  # units that came through `survived`
    survived: Interval
    exact: Array  # units that failed at its top
    inspected: Array  # units that failed within `failed_in`
    failed_in: Interval | None
    exact_failures: Array  # the sum of `exact`
    exact_positions: Array  # the sum of x over those failures
    log_ages: Array  # and of ln t


def ages(rows: Rows) -> Ages:
    time = jnp.where(rows.present, rows["time"], 0.0)
    entry = jnp.zeros_like(time)
    if "entry" in rows:
        entry = jnp.where(rows.present & (rows["entry"] > 0), rows["entry"], 0.0)
    lower = upper = time
    inspected = jnp.zeros_like(time)
    if "time_upper" in rows:
        left, interval = rows.are(Status.LEFT), rows.are(Status.INTERVAL)
        lower = jnp.where(left, entry, jnp.maximum(time, entry))
        upper = jnp.where(interval, rows["time_upper"], time)
        inspected = jnp.where(left | interval, rows["count"], 0.0)
    surviving = jnp.where(lower > entry, rows["count"], 0.0)
    exact = jnp.where(rows.are(Status.FAILED), rows["count"], 0.0)
    return Ages(entry, lower, upper, *map(materialise, (surviving, exact, inspected)))


def log_ages(rows: Rows, at: Ages, reference_time: Array) -> LogAges:
    def x(age: Array) -> Array:
        return materialise(jnp.where(age > 0, log_ratio(age, reference_time), AGE_ZERO))

    return LogAges(x(at.lower), x(at.upper) if "time_upper" in rows else None, *at[3:])


def risk_intervals(rows: Rows, reference_time: Array) -> RiskIntervals:
    at = ages(rows)

    def interval(bottom: Array, top: Array, units: Array, from_zero: bool) -> Interval:
        x = materialise(jnp.where(units > 0, log_ratio(top, reference_time), 0.0))
        if from_zero:
            return Interval(x)
        log_width = log(materialise(log_ratio(top, bottom)))
        return Interval(
            x, materialise(jnp.where((top > bottom) & (bottom > 0), log_width, jnp.inf))
        )

    survived = interval(at.entry, at.lower, at.surviving + at.exact, "entry" not in rows)
    failed_in = interval(at.lower, at.upper, at.inspected, False) if "time_upper" in rows else None
    failures, positions = total(at.exact), total(at.exact * survived.top)
    sums = failures, positions, positions + failures * log(reference_time)
    return RiskIntervals(at.surviving, survived, at.exact, at.inspected, failed_in, *sums)


def moved_by(reference_time: Array, x: Array) -> Array:
    """The time at the age x, or the nearest that can serve as a reference."""
    half = jnp.exp(x / 2)  # exp(x) may overflow where the time does not
    return jnp.clip(reference_time * half * half, *_REFERENCE_TIMES)
