"""How many of the units still running will fail within a horizon.

A unit aged t fails between a and b from now with the chance (Escobar and Meeker, 1999)

    exp(-(H(t + a) - H(t))) (1 - exp(-(H(t + b) - H(t + a))))

The lot is summed up by g, the log of the one cumulative hazard that would give the same expected
failures. At most k of n units fail when the (k + 1)-th smallest of n unit exponentials
exceeds exp(g), so chance and the uncertainty of g add up on one scale.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lotfit.declarations.rows import Status
from lotfit.inference.fitted.life import FittedLife, Stretch
from lotfit.numerics import cumulant_mixture
from lotfit.numerics.cumulant_mixture import CumulantMixture, Part
from lotfit.numerics.elementary import expm1, log, log1p
from lotfit.numerics.masked import Rows, T, largest, materialise, total

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


class Outlook(NamedTuple, Generic[T]):
    running: T
    expected: T  # at the estimate
    log_hazard: T  # g
    gradient: Any  # of g, in the life's parameters
    variance: T  # of g, by the delta method


class Window(NamedTuple, Generic[T]):
    """The failures to count: those between two times from now, and up to an age."""

    start: T
    end: T
    warranty: T


def at_risk(rows: Rows, window: Window[Array]) -> tuple[Array, Array, Array]:
    """The units that may fail within the window, their ages now, and how long it lasts for them."""
    age = jnp.where(rows.are(Status.RIGHT), rows["time"], jnp.inf)
    length = jnp.minimum(window.end - window.start, window.warranty - (age + window.start))
    return tuple(jnp.where(length > 0, each, 0.0) for each in (rows["count"], age, length))  # type: ignore[return-value]


def overall_hazard(
    units: Array, within: Array, before: Array | None
) -> tuple[Outlook[Array], Array, Array]:
    """From each row's hazards within and before the window. With g's slopes in both."""
    # Measured from the least hazard, so that some survival is left in float64.
    least = -largest(jnp.where(units > 0, -within, -jnp.inf))
    reaching, gone = units, jnp.zeros_like(units)
    if before is not None:
        least, reaching, gone = 0 * least, units * jnp.exp(-before), units * -expm1(-before)
    lasting = jnp.where(units > 0, reaching * jnp.exp(least - within), 0.0)
    failing = reaching * -expm1(-within)
    n, expected, left = total(units), total(failing), total(lasting + gone)
    overall = jnp.where(expected < n / 2, -log1p(-expected / n), least + log(n / left))
    some = (n > 0) & (overall > 1e-300) & (left > 0)
    g = jnp.where(some, log(overall), jnp.where(expected > n / 2, 7.0, -700.0))
    per_failure = jnp.where(some, 1 / (left * overall), 0.0)
    return Outlook(n, expected, g, (), 0 * n), lasting * per_failure, -failing * per_failure


def outlook(rows: Rows, life: FittedLife, window: Window[Array], *, later: bool) -> Outlook[Array]:
    """The lot's forecast, with its variance. Unless `later`, the window starts now."""
    units, age, length = at_risk(rows, window)
    within = life.gathered(rows, Stretch(units, age + window.start, length))
    before = life.gathered(rows, Stretch(units, age, window.start + 0 * age)) if later else None
    ahead, by_within, by_before = overall_hazard(
        units, within.hazard, None if before is None else before.hazard
    )
    gradient = within.gradient(materialise(by_within))
    if before is not None:
        gradient = jax.tree.map(jnp.add, gradient, before.gradient(materialise(by_before)))
    return ahead._replace(gradient=gradient, variance=life.variance(gradient))


def interval(
    running: Array, log_hazard: CumulantMixture, z_critical: tuple[Array, Array]
) -> tuple[Array, ...]:
    """The fewest and the most failures to expect, as whole numbers."""

    def bound(z_critical: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = ends
            # Halving ln(k + 1) finds small counts exactly, and huge ones to eight digits.
            k = jnp.clip(
                jnp.floor(jnp.sqrt((low + 1) * (high + 1)) - 1), low, jnp.maximum(high - 1, low)
            )
            enough = _at_most(k, running, log_hazard) >= cumulant_mixture.normal_below(z_critical)
            return jnp.where(enough, low, jnp.minimum(k + 1, high)), jnp.where(enough, k, high)

        high = lax.fori_loop(0, 32, halve, (jnp.zeros_like(running), running))[1]
        return jnp.where(jnp.isnan(z_critical + log_hazard[0].variance), jnp.nan, high)

    return tuple(map(bound, z_critical))


def averaged(running: Array, log_hazard: CumulantMixture) -> tuple[Array, Array, Array]:
    """Over g's uncertainty: the expected failures' mean, its slope in g, and their variance."""
    weights = jnp.concatenate([part.weight * (_WEIGHTS / _WEIGHTS.sum()) for part in log_hazard])
    nodes = jnp.concatenate(
        [cumulant_mixture.at_normal(part, jnp.asarray(_NODES)) for part in log_hazard]
    )
    hazard = jnp.exp(jnp.minimum(nodes, 6))
    expected = materialise(running * -expm1(-hazard))
    mean = jnp.sum(weights * expected)
    slope = running * jnp.sum(weights * hazard * jnp.exp(-hazard))
    return mean, slope, jnp.sum(weights * (expected - mean) ** 2)


def _at_most(k: Array, n: Array, log_hazard: CumulantMixture) -> Array:
    """The chance that at most k of n units fail: that the (k + 1)-th exponential exceeds exp(g)."""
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
    return cumulant_mixture.below(materialise(apart), jnp.zeros_like(k), -1.0)[0]
