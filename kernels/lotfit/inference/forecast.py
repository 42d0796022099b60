"""How many of the units still running will fail within a horizon.

The lot is summed up by g, the log of the one cumulative hazard that would give the same expected
failures. At most k of n units fail when the (k + 1)-th smallest of n unit exponentials exceeds
exp(g), so chance and the uncertainty of g add up on one scale.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lotfit.estimation.estimate import Line
from lotfit.models.likelihood import gathered
from lotfit.models.location_scale import FAMILIES
from lotfit.models.risk_intervals import Span
from lotfit.numerics import cumulant_mixture as blur
from lotfit.numerics.cumulant_mixture import CumulantMixture, Part
from lotfit.numerics.elementary import expm1, log, log1p
from lotfit.numerics.masked import Rows, T, largest, materialise, total
from lotfit.spec.rows import Status

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class Outlook(NamedTuple, Generic[T]):
    running: T
    expected: T  # at the estimate
    log_hazard: T  # g
    by_height: T  # its derivatives
    by_shape: T


def outlook(
    rows: Rows, line: Line[Array], horizon: Array, threshold: Array, *, family: str
) -> Outlook[Array]:
    running = rows.are(Status.RIGHT)
    age = jnp.where(running, rows["time"] - threshold, 0.0)
    exposed = running & (age + horizon > 0)
    top = jnp.where(exposed, log(age + horizon), line.centre)
    width = jnp.where(age > 0, log1p(horizon / age), jnp.inf)
    units = jnp.where(running, rows["count"], 0.0)
    span = materialise(Span(units, top, width))
    hazard, logs = gathered(FAMILIES[family], span, line.centre, line.height, line.shape)
    hazard = jnp.where(exposed, hazard, 0.0)
    # Measured from the least hazard, so that some survival is left in float64.
    least = -largest(jnp.where(running, -hazard, -jnp.inf))
    lasting = jnp.where(running, units * jnp.exp(least - hazard), 0.0)
    n, expected, left = total(units), total(units * -expm1(-hazard)), total(lasting)
    overall = jnp.where(expected < n / 2, -log1p(-expected / n), least + log(n / left))
    slopes = (total(lasting * hazard * slope) / (left * overall) for slope in (logs.a, logs.b))
    some = (n > 0) & (overall > 1e-300)
    return Outlook(
        n, expected, jnp.where(some, log(overall), -700), *(jnp.where(some, s, 0.0) for s in slopes)
    )


def interval(
    running: Array, log_hazard: CumulantMixture, reach: tuple[Array, Array]
) -> tuple[Array, ...]:
    """The fewest and the most failures to expect, as whole numbers."""

    def bound(reach: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = ends
            # Halving ln(k + 1) finds small counts exactly, and huge ones to eight digits.
            k = jnp.clip(
                jnp.floor(jnp.sqrt((low + 1) * (high + 1)) - 1), low, jnp.maximum(high - 1, low)
            )
            enough = _at_most(k, running, log_hazard) >= blur.normal_below(reach)
            return jnp.where(enough, low, jnp.minimum(k + 1, high)), jnp.where(enough, k, high)

        high = lax.fori_loop(0, 32, halve, (jnp.zeros_like(running), running))[1]
        return jnp.where(jnp.isnan(reach + log_hazard[0].variance), jnp.nan, high)

    return tuple(map(bound, reach))


def averaged(running: Array, log_hazard: CumulantMixture) -> tuple[Array, Array, Array]:
    """Over g's uncertainty: the expected failures' mean, its slope in g, and their variance."""
    weights = jnp.concatenate([part.weight * (_WEIGHTS / _WEIGHTS.sum()) for part in log_hazard])
    nodes = jnp.concatenate([blur.at_normal(part, jnp.asarray(_NODES)) for part in log_hazard])
    hazard = jnp.exp(jnp.minimum(nodes, 6))
    expected = materialise(running * -expm1(-hazard))
    mean = jnp.sum(weights * expected)
    slope = running * jnp.sum(weights * hazard * jnp.exp(-hazard))
    return mean, slope, jnp.sum(weights * (expected - mean) ** 2)


def _at_most(k: Array, n: Array, log_hazard: CumulantMixture) -> Array:
    # The order statistic is a sum of exponentials, and close to a gamma with its mean and variance.
    first = n - k
    mean = 1 / first + log1p(k / (first + 0.5))
    variance = 1 / first**2 + k / ((first + 0.5) * (n + 0.5))
    a = materialise(mean**2 / variance)
    # The cumulants of its logarithm: the polygamma functions, to 1%.
    centre = log(mean * (a + 0.5) / a) - 1 / a + 1 / (24 * (a + 0.5) ** 2)
    second, third = 1 / a**2 + 1 / (a + 0.55), -2 / a**3 - 1 / (a + 0.55) ** 2
    apart = tuple(
        Part(p.weight, centre - p.mean, second + p.variance, third - p.third) for p in log_hazard
    )
    return blur.below(materialise(apart), jnp.zeros_like(k), -1.0)[0]
