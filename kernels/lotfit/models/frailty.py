"""Lots that share a Weibull shape, and whose log rates vary about that of a typical lot.

A lot's offset u from the typical log rate is normal for most lots, and much wider for a share of
outliers, so that a few bad lots neither inflate the spread nor get shrunk away. With r failures,
and exp(y) expected at the typical rate, the lot's likelihood is exp(r u - exp(y + u)). Laplace's
method, with its first correction, integrates u out.
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.models import weibull
from lotfit.models.likelihood import surface
from lotfit.models.risk_intervals import ages, spans
from lotfit.numerics import cumulant_mixture as blur
from lotfit.numerics.cumulant_mixture import CumulantMixture, Part
from lotfit.numerics.elementary import log
from lotfit.numerics.masked import Rows, T, largest, materialise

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


class Evidence(NamedTuple, Generic[T]):
    """The log marginal likelihood, and its derivatives in y, ln spread (s) and the log odds (o)."""

    value: T
    y: T
    s: T
    o: T
    yy: T
    ys: T
    yo: T
    ss: T
    so: T
    oo: T


def evidence(y: Array, failures: Array, log_spread: Array, log_odds: Array) -> Evidence[Array]:
    value, (ordinary, wide) = _integrate(failures, y, log_spread, log_odds)

    def derivatives(extra: float) -> list[Array]:
        def peak(y: Array, log_spread: Array) -> Array:
            return _laplace(failures, y, log_spread, extra)[0]

        by_y, by_spread = _slope(peak, 0), _slope(peak, 1)
        wanted = by_y, by_spread, _slope(by_y, 0), _slope(by_y, 1), _slope(by_spread, 1)
        return materialise([each(y, log_spread) for each in wanted])

    one, other = derivatives(0.0), derivatives(OUTLIER_SPREAD**2)
    dy, ds, yy, ys, ss = (
        ordinary.weight * a + wide.weight * b for a, b in zip(one, other, strict=True)
    )
    # Doubt about which part holds adds the variance of their slopes.
    doubt, share = ordinary.weight * wide.weight, 1 / (1 + jnp.exp(-log_odds))
    gy, gs = other[0] - one[0], other[1] - one[1]
    return Evidence(
        value,
        y=dy - failures,
        s=ds,
        o=wide.weight - share,
        yy=yy + doubt * gy * gy,
        ys=ys + doubt * gy * gs,
        yo=doubt * gy,
        ss=ss + doubt * gs * gs,
        so=doubt * gs,
        oo=doubt - share * (1 - share),
    )


def posterior(y: Array, failures: Array, log_spread: Array, log_odds: Array) -> tuple[Any, ...]:
    """The offset's distribution, its median and variance, and two gradients of its mean.

    The first holds the parts' weights still, because doubt about them does not widen a mixture.
    """

    def means(*at: Array) -> tuple[Array, Array]:
        parts = _integrate(failures, *at)[1]
        held = tuple(part._replace(weight=lax.stop_gradient(part.weight)) for part in parts)
        return blur.mean(held), blur.mean(parts)

    offset = materialise(_integrate(failures, y, log_spread, log_odds)[1])
    median = blur.quantile(offset, jnp.zeros_like(y))
    slopes = [_slope(means, k)(y, log_spread, log_odds) for k in range(3)]
    return offset, median, blur.variance(offset), *zip(*slopes, strict=True)


def bounds(offset: CumulantMixture, shared: Array, reach: tuple[Array, Array]) -> tuple[Array, ...]:
    """`shared` is the variance that the fleet's own parameters add."""
    return tuple(blur.quantile(blur.widened(offset, shared), each) for each in reach)


def chance_above(offset: CumulantMixture, shared: Array, level: Array) -> Array:
    return jnp.minimum(blur.below(blur.widened(offset, shared), level, -1.0)[0], 1)


def _integrate(
    r: Array, y: Array, log_spread: Array, log_odds: Array
) -> tuple[Array, CumulantMixture]:
    (first, ordinary), (second, wide) = (
        _laplace(r, y, log_spread, extra) for extra in (0.0, OUTLIER_SPREAD**2)
    )
    top = lax.stop_gradient(jnp.maximum(first, second + log_odds))
    one, other = jnp.exp(first - top), jnp.exp(second + log_odds - top)
    parts = (
        ordinary._replace(weight=one / (one + other)),
        wide._replace(weight=other / (one + other)),
    )
    return _constant(r, y) + top + log((one + other) / (1 + jnp.exp(log_odds))), parts


def _laplace(r: Array, y: Array, log_spread: Array, extra: float) -> tuple[Array, Part[Array]]:
    """One normal part: its log likelihood without `_constant`, and the offset under it."""
    v = capped_variance(jnp.exp(2 * log_spread)) + extra
    log_v = materialise(log(v))
    t = _mode(log_v + y + v * r)
    u, w = materialise((t - log_v - y, jnp.exp(t) / v))
    near, e = 1 / (w + 1 / v), -u / (v * jnp.maximum(r, 1))
    tight = (r > 1e3) & (jnp.abs(e) < 1e-3)
    fit = jnp.where(tight, r * e * e * (e / 3 - e * e / 4 - 1 / 2), r * u - w - _constant(r, y))
    correction = w * near**2 * (5 * w * near / 24 - 1 / 8)
    peak = materialise(fit - u * u / (2 * v) - log(1 + v * w) / 2 + correction)
    variance = near * (1 + w * near**2 * (w * near - 1 / 2))
    return peak, Part(jnp.ones_like(u), u - w * near**2 / 2, variance, -w * near**3)


def _constant(r: Array, y: Array) -> Array:
    """What r u - w comes to with many failures.

    Left in, its rounding would swamp the derivatives.
    """
    return r * (log(jnp.maximum(r, 1)) - y - 1)


@jax.custom_jvp
def _mode(goal: Array) -> Array:
    """t = ln(v exp(y + u)) at the mode solves exp(t) + t = goal. Newton's steps fall towards it."""
    t = jnp.where(goal > 1, log(jnp.maximum(goal, 1)), goal)
    for _ in range(6):
        t = materialise(t - (jnp.exp(t) + t - goal) / (jnp.exp(t) + 1))
    return t


@_mode.defjvp
def _mode_slope(at: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    t = _mode(*at)
    return t, change[0] / (1 + jnp.exp(t))


def _slope(function: Callable[..., Any], k: int) -> Callable[..., Any]:
    """The derivative in one argument. `jacfwd` would add short axes, which do not vectorise."""

    def slope(*at: Array) -> Any:
        return jax.jvp(
            lambda x: function(*at[:k], x, *at[k + 1 :]), (at[k],), (jnp.ones_like(at[k]),)
        )[1]

    return slope
