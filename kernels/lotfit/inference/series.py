"""Lives, reliabilities and forecasts of competing modes, with Wald bounds.

As for one Weibull, the bounds are symmetric in ln(life) and in ln H (Meeker and Escobar, 1998,
chapter 15).
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.inference.forecast import Outlook, Window, at_risk, overall_hazard
from lotfit.inference.wald import Critical
from lotfit.models import competing
from lotfit.models.competing import Series
from lotfit.numerics.elementary import exp, expm1, log, log1p
from lotfit.numerics.masked import Rows, materialise

_MODES_AT_ONCE = 4
_FROM_NEW = 1e9  # the width in log age of a stretch that begins at age 0
_HIGHEST_Z = 400.0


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
    """The lot's forecast, with its variance. Unless `later`, the window starts now."""
    units, age, length = at_risk(rows, window)
    spans = [(age + window.start, length), (age, window.start + 0 * age)][: 1 + later]
    stretches = [_stretch(*span) for span in spans]
    # A few modes at a time, so that memory does not grow as rows times modes.
    groups = jax.tree.map(lambda each: each.reshape(-1, _MODES_AT_ONCE), series)

    def add_hazards(sums: list[Array], group: Series[Array]) -> tuple[list[Array], None]:
        hazards = (_gathered(group, units, stretch)[0].sum(axis=0) for stretch in stretches)
        return list(map(jnp.add, sums, hazards)), None

    sums, _ = lax.scan(add_hazards, [0 * age for _ in stretches], groups)
    ahead, *weights = overall_hazard(units, sums[0], sums[1] if later else None)

    def slopes_of(group: Series[Array]) -> Array:
        """Of g, in each mode's intercept and in its ln shape."""
        parts = (
            jnp.stack(
                [jnp.sum(each * weight[None], axis=1) for each in _gathered(group, units, span)]
            )
            for span, weight in zip(stretches, materialise(weights), strict=False)
        )
        return sum(parts, jnp.zeros((2, _MODES_AT_ONCE)))

    by_intercept, by_log_shape = lax.map(slopes_of, groups).swapaxes(0, 1).reshape(2, -1)
    return ahead._replace(variance=competing.variance(series, by_intercept, by_log_shape))


def _stretch(age: Array, length: Array) -> tuple[Array, Array]:
    """The log age at which a stretch of life ends, and its width in log age."""
    top = jnp.where(age + length > 0, age + length, 1.0)
    return materialise((log(top), jnp.where(age > 0, log1p(length / age), _FROM_NEW)))


def _gathered(
    series: Series[Array], units: Array, stretch: tuple[Array, Array]
) -> tuple[Array, Array]:
    """(modes, rows): the hazard over each row's stretch, and its slope in ln shape."""
    shape, (log_top, log_width) = series.shape[:, None], stretch
    rise, width = shape * (log_top[None] - series.log_time[:, None]), shape * log_width[None]
    reached = jnp.where(units[None] > 0, exp(series.intercept[:, None] + rise, _HIGHEST_Z), 0.0)
    hazard = reached * -expm1(-width)
    return hazard, hazard * rise + reached * exp(-width) * width


def _at(series: Series[Array], log_age: Array) -> tuple[Array, Array, Array]:
    """ln H, its standard error, and its slope in log age."""
    reached, shares = competing.log_hazard(series, log_age)
    variance = competing.variance(series, shares, shares * competing.rises(series, log_age))
    return reached, jnp.sqrt(variance), jnp.sum(shares * series.shape)
