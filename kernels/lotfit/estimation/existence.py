"""What the rows alone say: whether a maximum can exist, and where to start looking.

Without truncation the log-likelihood is concave in the line's intercept and slope, and the ages
decide exactly whether it has a maximum. With truncation it may also level off at a finite limit, as
the shape goes to 0 or to infinity. A maximum then exists only if it beats those limits.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.cohen import first_guess
from lotfit.estimation.estimate import first_that_holds
from lotfit.models.risk_intervals import Ages, Span, Spans, ages, spans
from lotfit.numerics import roots as search
from lotfit.numerics.elementary import expm1, log, log1p, log_ratio
from lotfit.numerics.masked import Rows, T, largest, total
from lotfit.spec.outcomes import SolverStatus


class Limits(NamedTuple, Generic[T]):
    steep: T  # the log-likelihood's limit as the shape grows; -inf if it falls away
    flat: T  # and as the hazard loses its trend
    extent: T  # the range of the log ages
    first_entry: T  # the earliest age from which a unit is known to survive


class Survey(NamedTuple, Generic[T]):
    status: T  # NOT_CONVERGED, unless the rows rule out a maximum
    limits: Limits[T]
    # A rough Weibull line, with its centre measured from the pivot.
    pivot: T
    centre: T
    hazard: T  # the cumulative hazard at the centre
    shape: T


def survey(rows: Rows, fixed_shape: Array, is_weibull: Array) -> Survey[Array]:
    """For a lot with failures. `fixed_shape` is NaN for a free shape."""
    at = ages(rows)
    failing = at.exact + at.inspected
    last_alive = largest(jnp.where(at.surviving > 0, at.lower, 0.0))
    first_dead = -largest(jnp.where(failing > 0, -at.upper, -jnp.inf))
    pivot = jnp.where(last_alive > 0, last_alive, first_dead)
    lot = spans(rows, pivot)
    limits = _limits(at, lot, last_alive, first_dead)
    status = _obstacle(at, lot, last_alive, first_dead, is_weibull > 0)
    status = jnp.where(jnp.isnan(fixed_shape), status, int(SolverStatus.NOT_CONVERGED))
    status = jnp.where(last_alive > 0, status, int(SolverStatus.NO_SURVIVAL))
    return Survey(status, limits, pivot, *_rough_line(lot, limits.extent, fixed_shape))


def _obstacle(at: Ages, lot: Spans, last_alive: Array, first_dead: Array, weibull: Array) -> Array:
    truncated = jnp.any((at.entry > 0) & (at.surviving + at.inspected > 0))
    any_exact, inspected = lot.exact_failures > 0, total(at.inspected)
    # All the failures could have come at one age that no unit is known to have outlived.
    one_age = (last_alive < first_dead) | ((last_alive == first_dead) & (any_exact | ~truncated))
    # A Weibull's hazard grows so fast that a failure on entry, beyond that age, can outweigh the
    # rest.
    leads = at.exact * lot.survived.top
    only_checks = no_rise = jnp.array(False)
    if lot.inspected is not None:
        leads += at.inspected * jnp.minimum(lot.inspected.top, 0)
        # With only found-failed and found-running rows, the slope at shape 0 is the difference of
        # their mean log ages. A difference within rounding is a tie.
        only_checks = ~any_exact & ~truncated & ~jnp.any((at.inspected > 0) & (at.lower > 0))
        dead = at.inspected * lot.inspected.top / inspected
        alive = at.surviving * lot.survived.top / total(at.surviving)
        no_rise = total(dead - alive) <= 1e-14 * total(jnp.abs(dead) + jnp.abs(alive))
    outweighed = weibull & any_exact & (total(leads) >= -1e-13 * total(jnp.abs(leads)))
    same_age = jnp.all((at.surviving + at.inspected == 0) | (at.upper == last_alive))
    return first_that_holds(
        (one_age & (inspected == 0), SolverStatus.FAILURES_LAST),
        (only_checks & same_age, SolverStatus.SINGLE_INSPECTION),
        (one_age, SolverStatus.ONE_AGE_FITS_ALL),
        (outweighed, SolverStatus.STEEP_LIMIT),
        (only_checks & no_rise, SolverStatus.NO_RISE),
        otherwise=int(SolverStatus.NOT_CONVERGED),
    )


def _limits(at: Ages, lot: Spans, last_alive: Array, first_dead: Array) -> Limits[Array]:
    used = at.surviving + at.exact + at.inspected > 0
    earliest = jnp.where(at.entry > 0, at.entry, jnp.where(at.lower > 0, at.lower, at.upper))
    extent = log_ratio(
        largest(jnp.where(used, at.upper, 0.0)), -largest(jnp.where(used, -earliest, -jnp.inf))
    )
    first_entry = -largest(jnp.where(at.surviving > 0, -at.entry, -jnp.inf))
    none = jnp.full_like(extent, -jnp.inf)
    if lot.survived.width is None:
        return Limits(none, none, extent, first_entry)

    # A step in the distribution at the one age where failures end and survivals begin.
    dead = total(jnp.where(at.upper == last_alive, at.inspected, 0.0))
    alive = total(jnp.where(at.lower == last_alive, at.surviving, 0.0))
    steep = jnp.where(last_alive == first_dead, _binomial(dead, alive), none)
    # Some share fails at once, and nothing afterwards.
    at_once = total(jnp.where(at.lower == 0, at.inspected, 0.0))
    from_new = total(jnp.where(at.entry == 0, at.surviving, 0.0))
    flat = jnp.where(first_entry > 0, _pareto(lot), none)
    flat = jnp.where(at_once == total(at.exact + at.inspected), _binomial(at_once, from_new), flat)
    truncated = jnp.any(used & (at.entry > 0))
    return Limits(steep, jnp.where(truncated, flat, none), extent, first_entry)


def _binomial(one: Array, other: Array) -> Array:
    terms = [jnp.where(n > 0, -n * log1p(m / n), 0.0) for n, m in ((one, other), (other, one))]
    return terms[0] + terms[1]


def _pareto(lot: Spans) -> Array:
    """The best log-likelihood of a hazard rate / t, which every family can approach."""
    exposure = total(_finite(lot.survived)[0] * _finite(lot.survived)[1])
    rate, value = lot.exact_failures / exposure, -lot.log_ages
    if lot.inspected is not None:
        units, width = _finite(lot.inspected)

        def score(log_rate: Array) -> tuple[Array, Array]:
            hazard = jnp.minimum(jnp.exp(log_rate) * width, 700)
            pull = hazard / expm1(hazard)
            due = lot.exact_failures + total(units * pull)
            slope = total(units * pull * (1 - pull - hazard)) / due - 1
            return log(due / exposure) - log_rate, slope

        rate = jnp.exp(search.root(score, log((lot.exact_failures + total(units)) / exposure), 30))
        hazard = rate * width
        value += total(
            units * jnp.where(hazard < 1, log(-expm1(-hazard)), log1p(-jnp.exp(-hazard)))
        )
    return value + lot.exact_failures * log(rate) - rate * exposure


def _finite(span: Span) -> tuple[Array, Array]:
    """Units and widths, without the spans from age 0."""
    assert span.width is not None
    from_zero = jnp.isinf(span.width)
    return jnp.where(from_zero, 0.0, span.units), jnp.where(from_zero, 1.0, span.width)


def _rough_line(lot: Spans, extent: Array, fixed_shape: Array) -> tuple[Array, Array, Array]:
    """As if no row were truncated, and every failure had come in the middle of its interval."""
    blur = jnp.zeros_like(extent)
    x, failing, units = lot.survived.top, lot.exact, jnp.maximum(lot.survived.units, lot.exact)
    if lot.inspected is not None:
        count, top, width = lot.inspected
        assert width is not None
        half = jnp.minimum(width, jnp.minimum(extent, 1.5)) / 2
        x, blur = jnp.where(count > 0, top - half, x), total(count * half) / 4
        failing, units = failing + count, jnp.maximum(units, count)
    latest = largest(jnp.where(units > 0, x, -jnp.inf))
    x = jnp.where(units > 0, x - latest, 0.0)
    failures = total(failing)
    lag = jnp.maximum(-total(failing * x), blur) / failures
    shape = first_guess(failures, total(units)) / jnp.where(lag > 0, lag, extent)
    shape = jnp.where(jnp.isnan(fixed_shape), shape, fixed_shape)
    weights = units * jnp.exp(shape * x)
    centre = total(weights * x) / total(weights)
    return latest + centre, failures * jnp.exp(shape * centre) / total(weights), shape
