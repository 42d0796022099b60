"""Lots that share a Weibull shape, and whose log rates vary about that of a typical lot.

A lot's offset u from the typical log rate is normal for most lots, and much wider for a share of
outliers, so that a few bad lots neither inflate the spread nor get shrunk away. With r failures,
and exp(y) expected at the typical rate, the lot's likelihood is exp(r u - exp(y + u)). Laplace's
method, with its first correction, integrates u out.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.core import blur
from lotfit.core.blur import Blur, Part
from lotfit.core.families import weibull
from lotfit.core.likelihood import surface
from lotfit.core.line import T
from lotfit.core.logs import log
from lotfit.core.rows import Rows, keep, largest
from lotfit.core.spans import ages, spans

OUTLIER_SPREAD = 1.5  # what an outlier adds to the standard deviation of the log rate
# Beyond this Laplace's method fails for lots without failures, and such lots share little anyway.
WIDEST_SPREAD = 2.0


def capped_variance(free: Any) -> Any:
    """The variance of ordinary lots' log rates, from a free one that may be any positive number."""
    return free / (1 + free / WIDEST_SPREAD**2)


class Exposure(NamedTuple, Generic[T]):
    """E = the sum of (t / last)^shape - (entry / last)^shape over the units."""

    log_last: T  # of the last age that a unit is known to have reached; NaN without one
    log_value: T
    slope: T  # of ln E, in the relative change of shape
    curve: T
    failure_logs: T  # the sum of ln(t / last) over the failures


def exposure(rows: Rows, shape: Array) -> Exposure[Array]:
    at = ages(rows)
    last = largest(jnp.where(at.surviving > 0, at.lower, 0.0))
    lot, zero = spans(rows, last), jnp.zeros_like(last)
    here = surface(weibull, lot, zero, zero, shape)
    slope = here.ab / here.aa
    curve = (here.bb + lot.exact_failures) / here.aa - slope**2
    found = Exposure(log(last), log(-here.aa), slope, curve, lot.exact_positions)
    return Exposure(*(jnp.where(last > 0, value, jnp.nan) for value in found))


def evidence(y: Array, failures: Array, log_spread: Array, log_odds: Array) -> tuple[Array, ...]:
    """The log marginal likelihood, its gradient in (y, log_spread, log_odds), and its Hessian."""

    def value(at: Array) -> Array:
        return _integrate(failures, *at)[0]

    def slopes(at: Array) -> tuple[Array, tuple[Array, Array]]:
        gradient = jax.jacfwd(value)(at)
        return gradient, (gradient, value(at))

    hessian, (gradient, height) = jax.jacfwd(slopes, has_aux=True)(
        jnp.stack([y, log_spread, log_odds])
    )
    return height, *gradient, *(hessian[i, j] for i in range(3) for j in range(i, 3))


def posterior(y: Array, failures: Array, log_spread: Array, log_odds: Array) -> tuple[Any, ...]:
    """The offset's distribution, its median and variance, and two gradients of its mean.

    The first holds the parts' weights still, because doubt about them does not widen a mixture.
    """

    def means(at: Array) -> tuple[Array, Array]:
        parts = _integrate(failures, *at)[1]
        held = tuple(part._replace(weight=lax.stop_gradient(part.weight)) for part in parts)
        return blur.mean(held), blur.mean(parts)

    at = jnp.stack([y, log_spread, log_odds])
    offset = keep(_integrate(failures, *at)[1])
    median = blur.quantile(offset, jnp.zeros_like(y))
    return offset, median, blur.variance(offset), *map(tuple, jax.jacfwd(means)(at))


def bounds(offset: Blur, shared: Array, reach: tuple[Array, Array]) -> tuple[Array, ...]:
    """`shared` is the variance that the fleet's own parameters add."""
    return tuple(jax.vmap(blur.quantile, (None, 0))(blur.widened(offset, shared), jnp.stack(reach)))


def chance_above(offset: Blur, shared: Array, level: Array) -> Array:
    return jnp.minimum(blur.below(blur.widened(offset, shared), level, -1.0)[0], 1)


def _integrate(r: Array, y: Array, log_spread: Array, log_odds: Array) -> tuple[Array, Blur]:
    v = capped_variance(jnp.exp(2 * log_spread)) + jnp.array([0, OUTLIER_SPREAD**2])
    # At the mode, t = ln(v exp(y + u)) solves exp(t) + t = goal. Newton's steps fall towards it,
    # and two of them carry exact first and second derivatives.
    goal = log(v) + y + v * r
    fixed = lax.stop_gradient(goal)
    t = jnp.where(fixed > 1, log(jnp.maximum(fixed, 1)), fixed)
    for aim in (fixed,) * 5 + (goal,) * 2:
        t = t - (jnp.exp(t) + t - aim) / (jnp.exp(t) + 1)
    u, w = t - log(v) - y, jnp.exp(t) / v
    near = 1 / (w + 1 / v)
    # With many failures r u - w is nearly a constant, whose rounding would swamp the derivatives.
    constant, e = r * (log(jnp.maximum(r, 1)) - y - 1), -u / (v * jnp.maximum(r, 1))
    tight = (r > 1e3) & (jnp.abs(e) < 1e-3)
    fit = jnp.where(tight, r * e * e * (e / 3 - e * e / 4 - 1 / 2), r * u - w - constant)
    correction = w * near**2 * (5 * w * near / 24 - 1 / 8)
    peak = fit - u * u / (2 * v) - log(1 + v * w) / 2 + correction
    logs = peak + jnp.array([0.0, 1.0]) * log_odds - log(1 + jnp.exp(log_odds))
    top = lax.stop_gradient(jnp.maximum(logs[0], logs[1]))
    weights = jnp.exp(logs - top)
    whole = weights[0] + weights[1]
    variance = near * (1 + w * near**2 * (w * near - 1 / 2))
    parts = Part(weights / whole, u - w * near**2 / 2, variance, -w * near**3)
    return constant + top + log(whole), tuple(
        Part(*(field[k] for field in parts)) for k in range(2)
    )
