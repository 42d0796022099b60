"""Lives, reliabilities and forecasts of competing modes, with Wald bounds.

As for one Weibull, the bounds are symmetric in ln(life) and in ln H (Meeker and Escobar, 1998,
chapter 15).
"""

import jax.numpy as jnp
from jax import Array

from lotfit.inference.forecast import Outlook, Window, at_risk, overall_hazard
from lotfit.inference.wald import Critical
from lotfit.models import competing
from lotfit.models.competing import Series
from lotfit.numerics.elementary import exp, expm1, log, log1p
from lotfit.numerics.masked import Rows, materialise


def life(series: Series[Array], hazard: Array, z_critical: Critical) -> list[Array]:
    log_age = competing.log_life(series, log(hazard))
    _, error, shape = _at(series, log_age)
    return [exp(log_age + z * error / shape) for z in (0.0, *z_critical)]


def reliability(series: Series[Array], age: Array, z_critical: Critical) -> list[Array]:
    reached, error, _ = _at(series, log(age))
    errors = [jnp.asarray(z) for z in (0.0, *z_critical)]
    return [jnp.where(age > 0, exp(-exp(reached - z * error)), 1 + 0 * z) for z in errors]


def outlook(
    rows: Rows, series: Series[Array], window: Window[Array], *, later: bool
) -> Outlook[Array]:
    units, age, length = at_risk(rows, window)

    def gathered(age: Array, length: Array) -> tuple[Array, Array]:
        """(rows, modes): the hazard, and its slope in ln shape."""
        top = jnp.where(age + length > 0, age + length, 1.0)
        shape, log_top = series.shape[None, :], log(top)[:, None]
        rise = shape * (log_top - series.log_time[None, :])
        reached = jnp.where(units[:, None] > 0, exp(series.intercept[None, :] + rise, 400.0), 0.0)
        width = shape * jnp.where(age > 0, log1p(length / age), 1e9)[:, None]
        hazard = reached * -expm1(-width)
        return materialise((hazard, hazard * rise + reached * exp(-width) * width))

    within, before = gathered(age + window.start, length), gathered(age, window.start + 0 * age)
    earlier = before[0].sum(axis=1) if later else None
    ahead, by_within, by_before = overall_hazard(units, within[0].sum(axis=1), earlier)
    slopes = [by_within @ each for each in within]
    if later:
        slopes = [slope + by_before @ each for slope, each in zip(slopes, before, strict=True)]
    return ahead._replace(variance=competing.variance(series, *slopes))


def _at(series: Series[Array], log_age: Array) -> tuple[Array, Array, Array]:
    """ln H, its standard error, and its slope in log age."""
    reached, shares = competing.log_hazard(series, log_age)
    variance = competing.variance(series, shares, shares * competing.rises(series, log_age))
    return reached, jnp.sqrt(variance), jnp.sum(shares * series.shape)
