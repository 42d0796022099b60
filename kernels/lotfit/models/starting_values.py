"""A rough line from which to start Newton's method.

A Weibull's shape is b / d, where d is how far the failures lag the latest age, in mean log age, and
b lies between 1 and 1 + ln(units): see `estimation.cohen`. Given the shape, the cumulative hazards
of all the units add up to the number of failures (Cohen, 1965).
"""

import jax.numpy as jnp
from jax import Array

from lotfit.models.family import Family
from lotfit.models.risk_intervals import LogAges
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, log
from lotfit.numerics.masked import largest, materialise, total

_WIDEST = 1.5  # in log age: a wider interval, such as one from age 0, counts as this wide
_HAZARDS = (1e-30, 30)  # within which every family's quantile is finite


def first_guess(failures: Array, units: Array) -> Array:
    """b: near 1 under heavy censoring, and the bracket's geometric middle for a complete lot."""
    return 1 + (jnp.sqrt(1 + log(units)) - 1) * jnp.sqrt(failures / units)


def starting_values(
    family: Family, lot: LogAges, extent: Array, fixed_shape: Array, shape_multiple: Array | float
) -> tuple[Array, Array, Array]:
    """A central age x, and there the intercept and the shape of a line in this family.

    It touches the Weibull that would fit if no row were truncated, and every failure had come in
    the middle of its interval. `extent` is the range of the log ages.
    """
    least_lag = jnp.zeros_like(extent)
    x, failing, units = lot.lower, lot.exact, jnp.maximum(lot.surviving, lot.exact)
    if lot.upper is not None:
        half = jnp.minimum(lot.upper - lot.lower, jnp.minimum(extent, _WIDEST)) / 2
        x = jnp.where(lot.inspected > 0, lot.upper - half, x)
        least_lag = total(lot.inspected * half) / 4
        failing, units = failing + lot.inspected, jnp.maximum(units, lot.inspected)
    latest = largest(jnp.where(units > 0, x, -jnp.inf))
    x = materialise(jnp.where(units > 0, x - latest, 0.0))
    failures = total(failing)
    lag = jnp.maximum(-total(failing * x), least_lag) / failures
    shape = first_guess(failures, total(units)) / jnp.where(lag > 0, lag, extent)
    shape = materialise(jnp.where(jnp.isnan(fixed_shape), shape, fixed_shape))
    weights = materialise(units * exp(shape * x))
    # At the mean log age of the hazard, the intercept and the shape are nearly uncorrelated.
    weight = total(weights)
    centre = total(weights * x) / weight
    hazard = failures * exp(shape * centre) / weight
    z = materialise(family.inverse_cumulative_hazard(jnp.clip(hazard, *_HAZARDS)))
    slope = family.log_cumulative_hazard(*jet.variables([z])).gradient[0]
    return (
        latest + centre,
        z,
        jnp.where(jnp.isnan(fixed_shape), shape_multiple * shape / slope, shape),
    )
