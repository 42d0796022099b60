"""The shared frailty model: lots have one curve in age, and rates that vary about a typical lot's.

    H(t | u) = exp(u) H(t)

The log frailty u is normal for most lots, and much wider for a share of outliers, so that a few bad
lots neither inflate the spread nor get shrunk away:

    u ~ (1 - p) N(0, v) + p N(0, v + 1.5^2),    v = s^2 / (1 + s^2 / 4)

Its parameters are ln s (the spread, before its cap) and the log odds of p. A lot with r failures,
and exp(y) expected at the typical rate, has the marginal likelihood

    (the typical lot's hazards at the failures) * integral of exp(r u - exp(y + u)) density(u) du

Hazards are per unit of log age. Laplace's method does the integral (Duchateau and Janssen, 2008).
With w = exp(y + u) at the mode and q = 1 / (w + 1 / v), its logarithm, to the first correction, is

    r u - w - u^2 / 2v - ln(1 + v w) / 2 + w q^2 (5 w q / 24 - 1 / 8)
"""

from typing import Any, Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.models import weibull
from lotfit.models.location_scale import LocationScale
from lotfit.models.model import LOG_SHAPE
from lotfit.models.risk_intervals import ages, risk_intervals
from lotfit.numerics import cumulant_mixture, jet
from lotfit.numerics.cumulant_mixture import CumulantMixture, Part
from lotfit.numerics.elementary import exp, log
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T, largest, materialise, total

OUTLIER_SPREAD = 1.5  # its square is what an outlier adds to the log frailty's variance
# Beyond this Laplace's method fails for lots without failures, and such lots share little anyway.
WIDEST_SPREAD = 2.0
_MODE_STEPS = 6
_ANCHORS = (-40.0, 3.0)  # of ln D: beyond these a failure is as good as exact, or says nothing
_SERIES_FROM, _SERIES_WITHIN = 1e3, 1e-3  # failures, and their relative excess over the expected


def capped_variance(free: Any) -> Any:
    """The variance of ordinary lots' log frailties, from one that may be any positive number."""
    divisor = 1 + free * WIDEST_SPREAD**-2
    return free * (jet.reciprocal(divisor) if isinstance(free, Jet) else 1 / divisor)


class Exposure(NamedTuple, Generic[T]):
    """E = the sum of (t / last)^shape - (entry / last)^shape over the units."""

    log_last: T  # of the last age that a unit is known to have reached or failed by; NaN if 0
    log_first: T  # of the first age by which a unit had failed
    failures: T  # r
    log_value: T
    slope: T  # of ln E, in ln shape
    curve: T  # its second derivative, less `slope`
    rise: tuple[T, ...]  # the sum of shape ln(t / last) over the failures, and its two derivatives


def exposure(rows: Rows, shape: Array, anchor: tuple[Array, Array]) -> Exposure[Array]:
    """A failure within an interval adds ln(1 - exp(-D)), which is taken as a ln D - b D.

    So it counts as `a` exact failures, and adds b D to the exposure. The two agree to second order
    at the `anchor`: a guess at the lot's ln H(last), and at the shape.
    """
    at, model = ages(rows), LocationScale()
    last = jnp.maximum(at.last_alive, largest(jnp.where(at.inspected > 0, at.upper, 0.0)))
    lot, theta = risk_intervals(rows, last), (Jet(0 * last), *jet.variables([log(shape)]))
    gathered = lot.surviving * jet.exp(model.log_cumulative_hazard(theta, lot.survived))
    failures, rise = lot.exact_failures, jet.exp(theta[LOG_SHAPE]) * lot.exact_positions
    if lot.failed_in is not None:
        guess = model.log_cumulative_hazard((Jet(anchor[0]), Jet(log(anchor[1]))), lot.failed_in)
        a, b = (lot.inspected * each for each in _stand_ins(guess))
        within = model.log_cumulative_hazard(theta, lot.failed_in)
        failures, gathered = failures + total(a), gathered + b * jet.exp(within)
        rise += jet.total(a * (within - theta[LOG_SHAPE]))
    found = jet.log(jet.total(gathered))
    slope, curve = found.gradient[0], found.hessian[0, 0]
    each = log(last), found.value, slope, curve - slope
    log_last, log_value, slope, curve = (jnp.where(last > 0, x, jnp.nan) for x in each)
    rises = rise.value, rise.gradient[0], rise.hessian[0, 0]
    return Exposure(log_last, jnp.log(at.first_dead), failures, log_value, slope, curve, rises)


def _stand_ins(log_hazard: Jet) -> tuple[Array, Array]:
    """a and b."""
    at = jnp.clip(log_hazard.value, *_ANCHORS)
    chance = weibull.log_cdf(*jet.variables([at]))
    return chance.gradient[0] - chance.hessian[0, 0], -chance.hessian[0, 0] * jnp.exp(-at)


def integral(failures: Array, y: Array, log_spread: Array, log_odds: Array) -> Jet:
    """ln of a lot's integral over u, plus r y and a constant. It is a jet in the last three.

    With r y added, nothing is left that grows with the failures, whose rounding would swamp it.
    """
    return _integrate(failures, *jet.variables((y, log_spread, log_odds)))[0]


class Posterior(NamedTuple, Generic[T]):
    """Of a lot's log frailty. Gradients are in y, ln spread and the log odds."""

    mixture: tuple[Part[T], ...]
    median: T
    variance: T
    of_parts: list[T]  # the mean's gradient with the weights held: their doubt widens no mixture
    of_mean: list[T]


def posterior(failures: Array, y: Array, log_spread: Array, log_odds: Array) -> Posterior[Array]:
    parts = _integrate(failures, *jet.variables((y, log_spread, log_odds)))[1]
    mixture = materialise(tuple(Part(*(each.value for each in part)) for part in parts))
    means = (
        parts[0].mean * parts[0].weight.value + parts[1].mean * parts[1].weight.value,
        parts[0].mean * parts[0].weight + parts[1].mean * parts[1].weight,
    )
    gradients = ([mean.gradient.get(k, jnp.zeros(())) for k in range(3)] for mean in means)
    median = cumulant_mixture.quantile(mixture, jnp.zeros_like(y))
    return Posterior(mixture, median, cumulant_mixture.variance(mixture), *gradients)


def bounds(
    frailty: CumulantMixture, shared: Array, z_critical: tuple[Array, Array]
) -> tuple[Array, ...]:
    """`shared` is the variance that the fleet's own parameters add."""
    widened = cumulant_mixture.widened(frailty, shared)
    return tuple(cumulant_mixture.quantile(widened, z) for z in z_critical)


def chance_above(frailty: CumulantMixture, shared: Array, level: Array) -> Array:
    widened = cumulant_mixture.widened(frailty, shared)
    return jnp.minimum(cumulant_mixture.below(widened, level, -1.0)[0], 1)


def _saturated(r: Array, y: Jet) -> Jet:
    """The highest value of r u - exp(y + u). Left in, its rounding would swamp the derivatives."""
    return r * (log(jnp.maximum(r, 1)) - 1 - y)


def _integrate(r: Array, y: Jet, log_spread: Jet, log_odds: Jet) -> tuple[Jet, list[Part[Jet]]]:
    """ln of the integral, less `_saturated`; and the posterior's ordinary and outlying parts."""
    variance = materialise(capped_variance(jet.exp(2 * log_spread)))
    (first, ordinary), (second, wide) = (
        _laplace(r, y, variance + extra) for extra in (0.0, OUTLIER_SPREAD**2)
    )
    lead = materialise(second + log_odds - first)  # the posterior log odds of an outlier
    log_weights = -jet.softplus(lead), -jet.softplus(-lead)
    value = jet.where(lead.value < 0, first - log_weights[0], second + log_odds - log_weights[1])
    parts = [
        Part(jet.exp(weight), *part)
        for weight, part in zip(log_weights, (ordinary, wide), strict=True)
    ]
    return value - jet.softplus(log_odds), parts


def _laplace(r: Array, y: Jet, v: Jet) -> tuple[Jet, list[Jet]]:
    """For a normal u of variance v: ln of the integral, and the posterior's three cumulants."""
    # Jets in these two alone have far fewer entries than those in the fleet's parameters.
    outer, (y, v) = (y, v), jet.variables((y.value, v.value))
    log_v, precision = jet.log(v), jet.reciprocal(v)
    t = _mode(log_v + y + v * r)
    u, w = materialise((t - log_v - y, jet.exp(t) * precision))  # the mode, and exp(y + u) there
    q = materialise(jet.reciprocal(w + precision))
    e = materialise(u * precision * (-1 / jnp.maximum(r, 1)))  # w / r - 1
    series = r * e * e * (e * (1 / 3) - e * e * 0.25 - 0.5)
    tight = (r > _SERIES_FROM) & (jnp.abs(e.value) < _SERIES_WITHIN)
    fit = jet.where(tight, series, r * u - w - _saturated(r, y))
    share = materialise(w * q)  # how much of the curvature is the data's
    bend = materialise(share * q)
    correction = bend * (share * (5 / 24) - 1 / 8)
    peak = materialise(fit - u * u * precision * 0.5 - jet.log(1 + v * w) * 0.5 + correction)
    found = peak, u - bend * 0.5, q * (1 + bend * (share - 0.5)), -bend * q
    peak, *cumulants = (jet.compose(each, outer) for each in found)
    return peak, cumulants


def _mode(goal: Jet) -> Jet:
    """t = ln(v exp(y + u)) at the mode solves exp(t) + t = goal. Newton's steps fall towards it."""
    t = jnp.where(goal.value > 1, log(jnp.maximum(goal.value, 1)), goal.value)
    for _ in range(_MODE_STEPS):
        t = materialise(t - (exp(t) + t - goal.value) / (exp(t) + 1))
    slope = materialise(1 / (1 + exp(t)))
    return goal.chain(t, slope, -exp(t) * slope**3)
