"""Median-rank regression: least squares between ln(t - threshold) and the z of each median rank.

    z = shape (ln(t - threshold) - ln scale),    F(z) = (rank - 0.3) / (units + 0.4)

Abernethy (2006). The ranks are Johnson's and the positions Benard's, from `data.ordering`.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from lotfit.estimation.estimate import Estimate, point_estimate
from lotfit.models.family import FAMILIES
from lotfit.numerics import roots
from lotfit.numerics.elementary import log, log1p
from lotfit.numerics.masked import Rows, T, materialise, total

# The threshold is sought on a grid of its gap to the first failure, down to this share of that age.
_LEAST_GAP = 1e-9
_GRID_POINTS = 60
_GRID_POINTS_AT_ONCE = _GRID_POINTS // 3
_ROOT_STEPS = 9  # between the best point's neighbours


class Regression(NamedTuple, Generic[T]):
    """A line through the median ranks, and how closely they follow it."""

    estimate: Estimate[T]
    correlation: T
    threshold: T
    edge: T  # -1 if the best threshold is 0, and 1 if it runs up to the first failure


def regress(failures: Rows, y_on_x: Array, *, family: str, threshold: bool) -> Regression[Array]:
    """The least-squares line through the failures on the family's probability paper.

    Each row is one failure, in order, with its `time` and its `median_rank`. x is the log age and y
    the z of the rank; x is regressed on y unless `y_on_x`. With `threshold`, ages are measured from
    the threshold that gives the highest correlation.
    """
    used, first_time, n = failures.present, failures["time"][0], total(failures["count"])

    def centred(values: Array) -> tuple[Array, Array]:
        """The mean over the failures, and the deviations from it."""
        mean = total(jnp.where(used, values, 0.0)) / n
        return mean, materialise(jnp.where(used, values - mean, 0.0))

    cumulative_hazard = -log1p(-failures["median_rank"])
    mean_y, y = centred(FAMILIES[family].inverse_cumulative_hazard(cumulative_hazard))
    since_first = jnp.where(used, failures["time"] - first_time, 0.0)

    def centred_log_ages(gap: Array) -> tuple[Array, Array]:
        """ln((t - threshold) / gap), centred, for a threshold `gap` before the first failure."""
        # log1p keeps the digits of close times, and the difference of logs cannot overflow.
        is_close = since_first < gap
        return centred(
            jnp.where(is_close, log1p(since_first / gap), log(since_first + gap) - log(gap))
        )

    def correlation(gap: Array) -> Array:
        """The correlation of x and y, for a threshold `gap` before the first failure."""
        x = centred_log_ages(gap)[1]
        return total(x * y) / jnp.sqrt(total(x * x) * total(y * y))

    def gap_at(log_share: Array) -> Array:
        """The gap that is the share exp(`log_share`) of the first failure's age."""
        return first_time * jnp.exp(log_share)

    def correlation_slope(log_share: Array) -> tuple[Array, Array]:
        """A positive multiple of the correlation's slope in ln gap, and its own derivative."""
        gap = gap_at(log_share)
        x = centred_log_ages(gap)[1]
        share = since_first / (since_first + gap)
        dx, d2x = centred(-share)[1], share * (1 - share)  # the derivatives of x in ln gap
        xx, xy, dx_x, dx_y = total(x * x), total(x * y), total(dx * x), total(dx * y)
        # The correlation is xy / sqrt(xx yy), so its slope is (dx_y xx - dx_x xy) / sqrt(xx^3 yy).
        derivative = total(d2x * y) * xx + dx_y * dx_x - (total(d2x * x) + total(dx * dx)) * xy
        return dx_y * xx - dx_x * xy, derivative

    gap, edge = first_time, jnp.zeros_like(first_time)  # a threshold of 0
    if threshold:
        # Take the best point of a falling grid, and refine it between its two neighbours.
        grid = jnp.linspace(0, jnp.log(_LEAST_GAP), _GRID_POINTS)  # of ln(gap / first time)
        correlations = lax.map(
            lambda log_share: correlation(gap_at(log_share)), grid, batch_size=_GRID_POINTS_AT_ONCE
        )
        best = jnp.argmax(correlations)
        bracket = grid[jnp.minimum(best + 1, _GRID_POINTS - 1)], grid[jnp.maximum(best - 1, 0)]
        log_share = roots.root(correlation_slope, grid[best], _ROOT_STEPS, bracket)
        gap = gap_at(log_share)
        at_age_zero, at_first_failure = log_share == 0, log_share == grid[-1]
        edge = jnp.where(at_age_zero, -1.0, jnp.where(at_first_failure, 1.0, 0.0))
    mean_x, x = centred_log_ages(gap)
    # The slope of y on x, or the inverse of that of x on y. Both lines pass through the means.
    shape = jnp.where(y_on_x > 0, total(x * y) / total(x * x), total(y * y) / total(x * y))
    estimate = point_estimate(gap, shape, (mean_x, mean_y))
    return Regression(estimate, jnp.minimum(correlation(gap), 1), first_time - gap, edge)
