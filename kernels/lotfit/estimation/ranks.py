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
_GRID, _STEPS = 60, 9


class Regression(NamedTuple, Generic[T]):
    estimate: Estimate[T]
    correlation: T
    threshold: T
    edge: T  # -1 if the best threshold is 0, and 1 if it runs up to the first failure


def regress(failures: Rows, y_on_x: Array, *, family: str, threshold: bool) -> Regression[Array]:
    """Each row is one failure, in order, with its `time` and its `median_rank`."""
    used, first, n = failures.present, failures["time"][0], total(failures["count"])

    def centred(values: Array) -> tuple[Array, Array]:
        mean = total(jnp.where(used, values, 0.0)) / n
        return mean, materialise(jnp.where(used, values - mean, 0.0))

    mean_y, y = centred(
        FAMILIES[family].inverse_cumulative_hazard(-log1p(-failures["median_rank"]))
    )
    later = jnp.where(used, failures["time"] - first, 0.0)

    def logs(gap: Array) -> tuple[Array, Array]:
        """ln((t - threshold) / gap), centred."""
        return centred(jnp.where(later < gap, log1p(later / gap), log(later + gap) - log(gap)))

    def correlation(gap: Array) -> Array:
        x = logs(gap)[1]
        return total(x * y) / jnp.sqrt(total(x * x) * total(y * y))

    def rise(at: Array) -> tuple[Array, Array]:
        """A multiple of the correlation's slope in ln(gap / first), and that multiple's own."""
        gap = first * jnp.exp(at)
        x, share = logs(gap)[1], later / (later + gap)
        change, bend = centred(-share)[1], share * (1 - share)
        xx, xy, cx, cy = total(x * x), total(x * y), total(change * x), total(change * y)
        slope = total(bend * y) * xx + cy * cx - (total(bend * x) + total(change * change)) * xy
        return cy * xx - cx * xy, slope

    gap, edge = first, jnp.zeros_like(first)
    if threshold:
        grid = jnp.linspace(0, jnp.log(_LEAST_GAP), _GRID)
        scan = lax.map(lambda at: correlation(first * jnp.exp(at)), grid, batch_size=_GRID // 3)
        best = jnp.argmax(scan)
        bracket = grid[jnp.minimum(best + 1, _GRID - 1)], grid[jnp.maximum(best - 1, 0)]
        at = roots.root(rise, grid[best], _STEPS, bracket)
        gap = first * jnp.exp(at)
        edge = jnp.where(at == 0, -1.0, jnp.where(at == grid[-1], 1.0, 0.0))
    mean_x, x = logs(gap)
    shape = jnp.where(y_on_x > 0, total(x * y) / total(x * x), total(y * y) / total(x * y))
    estimate = point_estimate(gap, shape, (mean_x, mean_y))
    return Regression(estimate, jnp.minimum(correlation(gap), 1), first - gap, edge)
