"""What the rows alone say about whether a line's likelihood has a maximum.

Without truncation the log-likelihood is concave in the line's intercept and slope, and the ages
decide exactly whether it has one (Silvapulle and Burridge, 1986). With truncation it may also level
off at a finite limit, as the shape goes to 0 or to infinity. A maximum must then beat those limits.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models.risk_intervals import (
    Ages,
    Interval,
    LogAges,
    RiskIntervals,
    ages,
    log_ages,
    risk_intervals,
)
from lotfit.numerics import roots
from lotfit.numerics.elementary import expm1, log, log1p, log_ratio
from lotfit.numerics.masked import Rows, T, largest, total

# Beyond these a line is, to within rounding, level over all the rows, or upright between any two.
_LEAST_RISE = 1e-7
_MOST_LOG_SHAPE = 45.0


class Limits(NamedTuple, Generic[T]):
    steep: T  # the log-likelihood's limit as the shape grows; -inf if it falls away
    flat: T  # and as the hazard loses its trend
    extent: T  # the range of the log ages
    first_entry: T  # the earliest age from which a unit is known to survive
    simple: T  # 1 if no row is left, interval or truncated


def existence(
    rows: Rows, fixed_shape: Array, weibull: bool
) -> tuple[Array, Limits[Array], LogAges, Array]:
    """The status (NOT_CONVERGED if there may be a maximum), limits, lot and reference time."""
    at, free = ages(rows), jnp.isnan(fixed_shape)
    last_alive, first_dead = at.last_alive, at.first_dead
    reference_time = jnp.where(last_alive > 0, last_alive, first_dead)
    lot = risk_intervals(rows, reference_time)
    status = first_that_holds(
        (last_alive == 0, SolverStatus.NO_SURVIVAL),
        *((free & holds, case) for holds, case in _obstacles(at, lot, weibull)),
        otherwise=SolverStatus.NOT_CONVERGED,
    )
    steep, flat = (jnp.where(free, limit, -jnp.inf) for limit in _limits(at, lot))
    used = at.surviving + at.exact + at.inspected > 0
    earliest = jnp.where(at.entry > 0, at.entry, jnp.where(at.lower > 0, at.lower, at.upper))
    extent = log_ratio(
        largest(jnp.where(used, at.upper, 0.0)), -largest(jnp.where(used, -earliest, -jnp.inf))
    )
    first_entry = -largest(jnp.where(at.surviving > 0, -at.entry, -jnp.inf))
    simple = ~jnp.any((at.inspected > 0) | (used & (at.entry > 0)))
    return (
        status,
        Limits(steep, flat, extent, first_entry, simple.astype(float)),
        log_ages(rows, at, reference_time),
        reference_time,
    )


def is_extreme(log_shape: Array, limits: Limits[Array]) -> Array:
    """Whether the shape is as good as 0 or infinity."""
    return (jnp.exp(log_shape) * limits.extent < _LEAST_RISE) | (log_shape > _MOST_LOG_SHAPE)


def first_that_holds(*cases: tuple[Array, Array | int], otherwise: Array | int) -> Array:
    def number(status: Array | int) -> Array:
        return jnp.asarray(int(status) if isinstance(status, int) else status, jnp.float64)

    status = number(otherwise)
    for holds, case in reversed(cases):
        status = jnp.where(holds, number(case), status)
    return status


def _obstacles(at: Ages, lot: RiskIntervals, weibull: bool) -> list[tuple[Array, SolverStatus]]:
    last_alive, first_dead = at.last_alive, at.first_dead
    truncated = jnp.any((at.entry > 0) & (at.surviving + at.inspected > 0))
    any_exact, inspected = lot.exact_failures > 0, total(at.inspected)
    # All the failures could have come at one age that no unit is known to have outlived.
    one_age = (last_alive < first_dead) | ((last_alive == first_dead) & (any_exact | ~truncated))
    # A Weibull's hazard grows so fast that a failure on entry, beyond that age, can outweigh the
    # rest.
    leads = at.exact * lot.survived.top
    only_checks = no_rise = jnp.array(False)
    if lot.failed_in is not None:
        leads += at.inspected * jnp.minimum(lot.failed_in.top, 0)
        # With only found-failed and found-running rows, the slope at shape 0 is the difference of
        # their mean log ages. A difference within rounding is a tie.
        only_checks = ~any_exact & ~truncated & ~jnp.any((at.inspected > 0) & (at.lower > 0))
        dead = at.inspected * lot.failed_in.top / inspected
        alive = at.surviving * lot.survived.top / total(at.surviving)
        no_rise = total(dead - alive) <= 1e-14 * total(jnp.abs(dead) + jnp.abs(alive))
    outweighed = weibull & any_exact & (total(leads) >= -1e-13 * total(jnp.abs(leads)))
    same_age = jnp.all((at.surviving + at.inspected == 0) | (at.upper == last_alive))
    return [
        (one_age & (inspected == 0), SolverStatus.FAILURES_LAST),
        (only_checks & same_age, SolverStatus.SINGLE_INSPECTION),
        (one_age, SolverStatus.ONE_AGE_FITS_ALL),
        (outweighed, SolverStatus.STEEP_LIMIT),
        (only_checks & no_rise, SolverStatus.NO_RISE),
    ]


def _limits(at: Ages, lot: RiskIntervals) -> tuple[Array, Array]:
    none, last_alive = jnp.array(-jnp.inf), at.last_alive
    if lot.survived.log_width is None:
        return none, none
    # A step in the distribution at the one age where failures end and survivals begin.
    dead = total(jnp.where(at.upper == last_alive, at.inspected, 0.0))
    alive = total(jnp.where(at.lower == last_alive, at.surviving, 0.0))
    steep = jnp.where(last_alive == at.first_dead, _binomial(dead, alive), none)
    # Some share fails at once, and nothing afterwards.
    at_once = total(jnp.where(at.lower == 0, at.inspected, 0.0))
    from_new = total(jnp.where(at.entry == 0, at.surviving, 0.0))
    flat = jnp.where(from_new == 0, _pareto(lot), none)
    flat = jnp.where(at_once == total(at.exact + at.inspected), _binomial(at_once, from_new), flat)
    truncated = jnp.any((at.surviving + at.exact + at.inspected > 0) & (at.entry > 0))
    return steep, jnp.where(truncated, flat, none)


def _binomial(one: Array, other: Array) -> Array:
    terms = [jnp.where(n > 0, -n * log1p(m / n), 0.0) for n, m in ((one, other), (other, one))]
    return terms[0] + terms[1]


def _pareto(lot: RiskIntervals) -> Array:
    """The best log-likelihood of a hazard rate / t, which every family can approach."""
    exposure = total(jnp.multiply(*_finite(lot.surviving, lot.survived)))
    rate, value = lot.exact_failures / exposure, -lot.log_ages
    if lot.failed_in is not None:
        units, width = _finite(lot.inspected, lot.failed_in)

        def score(log_rate: Array) -> tuple[Array, Array]:
            hazard = jnp.minimum(jnp.exp(log_rate) * width, 700)
            pull = hazard / expm1(hazard)
            due = lot.exact_failures + total(units * pull)
            slope = total(units * pull * (1 - pull - hazard)) / due - 1
            return log(due / exposure) - log_rate, slope

        rate = jnp.exp(roots.root(score, log((lot.exact_failures + total(units)) / exposure), 30))
        hazard = rate * width
        value += total(
            units * jnp.where(hazard < 1, log(-expm1(-hazard)), log1p(-jnp.exp(-hazard)))
        )
    return value + lot.exact_failures * log(rate) - rate * exposure


def _finite(units: Array, interval: Interval) -> tuple[Array, Array]:
    """Units and widths, without the intervals from age 0."""
    assert interval.log_width is not None
    from_zero = jnp.isinf(interval.log_width)
    return jnp.where(from_zero, 0.0, units), jnp.where(from_zero, 1.0, jnp.exp(interval.log_width))
