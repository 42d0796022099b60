"""Every kind of row in one form: a span that the units survived, then perhaps a failure."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.numerics.elementary import log, log_ratio
from lotfit.numerics.masked import Rows, materialise, total
from lotfit.spec.rows import Status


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


class Span(NamedTuple):
    """A stretch of log age, measured from the lot's pivot."""

    units: Array
    top: Array
    width: Array | None  # infinite from age 0; None when that holds for every row


class Spans(NamedTuple):
    survived: Span
    exact: Array  # units that failed at the top of `survived`
    inspected: Span | None
    exact_failures: Array  # their total
    exact_positions: Array  # the sum of their log ages from the pivot
    log_ages: Array  # the sum of ln t over the exact failures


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
    return materialise(Ages(entry, lower, upper, surviving, exact, inspected))


def spans(rows: Rows, pivot: Array) -> Spans:
    """`pivot` is an age near the data, so that close ages keep the digits that part them."""
    at = ages(rows)

    def position(age: Array, units: Array) -> Array:
        return materialise(jnp.where(units > 0, log_ratio(age, pivot), 0.0))

    def width(bottom: Array, top: Array, units: Array) -> Array:
        return materialise(jnp.where((units > 0) & (bottom > 0), log_ratio(top, bottom), jnp.inf))

    top = position(at.lower, at.surviving + at.exact)
    exposed = None if "entry" not in rows else width(at.entry, at.lower, at.surviving)
    inspected = None
    if "time_upper" in rows:
        inspected = Span(
            at.inspected, position(at.upper, at.inspected), width(at.lower, at.upper, at.inspected)
        )
    failures, positions = total(at.exact), total(at.exact * top)
    log_ages = positions + failures * log(pivot)
    return Spans(
        Span(at.surviving, top, exposed), at.exact, inspected, failures, positions, log_ages
    )
