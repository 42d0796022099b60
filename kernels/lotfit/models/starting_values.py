"""A rough line from which to start Newton's method.

A Weibull's shape is b / d, where d is how far the failures lag the latest age, in mean log age, and
b lies between 1 and 1 + ln(units): see `estimation.cohen`. Given the shape, the cumulative hazards
of all the units add up to the number of failures (Cohen, 1965).
"""

import jax.numpy as jnp
from jax import Array

from lotfit.models.existence import Limits
from lotfit.models.family import Family
from lotfit.models.risk_intervals import RiskIntervals, moved_by
from lotfit.numerics import jet
from lotfit.numerics.elementary import log
from lotfit.numerics.masked import largest, total

_WIDEST = 1.5  # in log age: a wider interval, such as one from age 0, counts as this wide
_HAZARDS = (1e-30, 30)  # within which every family's quantile is finite


def first_guess(failures: Array, units: Array) -> Array:
    """b: near 1 under heavy censoring, and the bracket's geometric middle for a complete lot."""
    return 1 + (jnp.sqrt(1 + log(units)) - 1) * jnp.sqrt(failures / units)


def starting_values(
    family: Family,
    lot: RiskIntervals,
    reference_time: Array,
    limits: Limits[Array],
    fixed_shape: Array,
    stretch: Array,
) -> tuple[Array, Array, Array]:
    """A new reference time, and there the intercept and ln shape of a line in this family.

    It touches the Weibull that would fit if no row were truncated, and every failure had come in
    the middle of its interval.
    """
    least_lag = jnp.zeros_like(reference_time)
    x, failing, units = lot.survived.top, lot.exact, jnp.maximum(lot.surviving, lot.exact)
    if lot.failed_in is not None:
        assert lot.failed_in.log_width is not None
        half = (
            jnp.minimum(jnp.exp(lot.failed_in.log_width), jnp.minimum(limits.extent, _WIDEST)) / 2
        )
        x = jnp.where(lot.inspected > 0, lot.failed_in.top - half, x)
        least_lag = total(lot.inspected * half) / 4
        failing, units = failing + lot.inspected, jnp.maximum(units, lot.inspected)
    latest = largest(jnp.where(units > 0, x, -jnp.inf))
    x = jnp.where(units > 0, x - latest, 0.0)
    failures = total(failing)
    lag = jnp.maximum(-total(failing * x), least_lag) / failures
    shape = first_guess(failures, total(units)) / jnp.where(lag > 0, lag, limits.extent)
    shape = jnp.where(jnp.isnan(fixed_shape), shape, fixed_shape)
    weights = units * jnp.exp(shape * x)
    # At the mean log age of the hazard, the intercept and the shape are nearly uncorrelated.
    centre = total(weights * x) / total(weights)
    hazard = failures * jnp.exp(shape * centre) / total(weights)
    z = family.inverse_cumulative_hazard(jnp.clip(hazard, *_HAZARDS))
    slope = family.log_cumulative_hazard(*jet.variables([z])).gradient[0]
    shape = jnp.where(jnp.isnan(fixed_shape), stretch * shape / slope, shape)
    return moved_by(reference_time, latest + centre), z, jnp.log(shape)
