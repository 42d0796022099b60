"""The log-likelihood of any rows in any family, with its gradient and Hessian written out.

With D the cumulative hazard gathered over a span, a row adds -D for the span that it survived, and
then the log hazard for an exact failure, or ln(1 - exp(-D)) for an interval. No probability is ever
the difference of two survival values, so far tails and narrow intervals keep their digits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.models import weibull
from lotfit.models.location_scale import Family
from lotfit.models.risk_intervals import Span, Spans
from lotfit.numerics.elementary import expm1, log, log1p
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise, total

# Where ln H changes by less than this over a span, its ends cancel, and two-point Gauss quadrature
# of the hazard is exact to 1e-13.
_NARROW = 5e-3
_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))
# A trial point may be absurd. Capped here, its sums stay finite and still point the right way.
_LARGEST_LOG = 400.0


class Surface(NamedTuple):
    """A function and its derivatives in a, the height, and b, the relative change in shape."""

    value: Array
    a: Array
    b: Array
    aa: Array
    ab: Array
    bb: Array

    def turned_at(self, rise: Array) -> tuple[Array, Array]:
        """Slope and curvature in b when the line turns about the point `rise` above its centre."""
        return self.b - rise * self.a, self.bb - rise * (2 * self.ab - rise * self.aa)


def surface(family: Family, lot: Spans, centre: Array, height: Array, shape: Array) -> Surface:
    """The log-likelihood of the line z = height + shape (x - centre), x being the log age."""
    rise = shape * (lot.survived.top - centre)
    if family is weibull and lot.survived.width is None and lot.inspected is None:
        return _simple_weibull(lot, rise, centre, height, shape)
    hazard, logs = gathered(family, lot.survived, centre, height, shape)
    terms = [
        (lot.survived.units, _chain(Jet(-hazard, -hazard, -hazard), logs)),
        (lot.exact, _along(_jet(family.log_hazard, height + rise), rise)),
    ]
    if lot.inspected is not None:
        hazard, logs = gathered(family, lot.inspected, centre, height, shape)
        terms.append(
            (lot.inspected.units, _chain(materialise(_log_chance(hazard, logs.value)), logs))
        )
    sums = Surface(*(total(sum(units * each[k] for units, each in terms)) for k in range(6)))  # type: ignore[arg-type]
    # A density in age, rather than in z, has the factor shape / t.
    exact = lot.exact_failures
    value = sums.value + exact * log(shape) - lot.log_ages
    return sums._replace(value=value, b=sums.b + exact, bb=sums.bb - exact)


def _simple_weibull(lot: Spans, rise: Array, centre: Array, height: Array, shape: Array) -> Surface:
    """The same in three sums, because the log hazard is linear and every row starts at age 0."""
    hazard = lot.survived.units * jnp.exp(jnp.minimum(height + rise, _LARGEST_LOG))
    plain, once, twice = materialise(
        (total(hazard), total(hazard * rise), total(hazard * rise * rise))
    )
    exact = lot.exact_failures
    lift = shape * (lot.exact_positions - exact * centre)
    value = exact * (height + log(shape)) + lift - plain - lot.log_ages
    return Surface(value, exact - plain, exact + lift - once, -plain, -once, -twice - exact)


def gathered(
    family: Family, span: Span, centre: Array, height: Array, shape: Array
) -> tuple[Array, Surface]:
    """D over each span, and ln D with its derivatives."""
    rise = shape * (span.top - centre)
    at_top = _jet(family.log_cumulative_hazard, height + rise)
    if span.width is None:
        return jnp.exp(jnp.minimum(at_top.value, _LARGEST_LOG)), _along(at_top, rise)

    from_zero = jnp.isinf(span.width)
    width = jnp.where(from_zero, 0.0, shape * span.width)
    narrow = ~from_zero & (width * at_top.slope < _NARROW)

    def point(end: float, node: float) -> Surface:
        y = materialise(rise - width * jnp.where(narrow, node, end))
        inner = _jet(family.log_hazard, height + y)
        outer = _jet(family.log_cumulative_hazard, height + y) if end else at_top
        return _along(jax.tree.map(lambda a, b: jnp.where(narrow, a, b), inner, outer), y)

    # D = exp(first) - exp(second) from the ends, or width (exp(first) + exp(second)) / 2.
    first, second = point(0.0, _NODES[0]), point(1.0, _NODES[1])
    gap = jnp.minimum(second.value - first.value, jnp.where(narrow, 1.0, -_NARROW / 2))
    ratio = jnp.where(from_zero, 0.0, jnp.exp(gap))
    share = materialise(jnp.where(from_zero, 1.0, jnp.where(narrow, 1 + ratio, -expm1(gap))))
    odds = jnp.where(narrow, -ratio, ratio) / share
    factor = jnp.where(narrow, width * share / 2, share)
    stretches = narrow.astype(jnp.float64)  # the width's own dependence on the shape
    apart = Surface(*(one - other for one, other in zip(first, second, strict=True)))
    spread = odds * (1 + odds)
    hazard = jnp.exp(jnp.minimum(first.value, _LARGEST_LOG)) * factor
    return materialise(hazard), Surface(
        first.value + log(factor),
        first.a + odds * apart.a,
        first.b + odds * apart.b + stretches,
        first.aa + odds * apart.aa - spread * apart.a**2,
        first.ab + odds * apart.ab - spread * apart.a * apart.b,
        first.bb + odds * apart.bb - spread * apart.b**2 - stretches,
    )


def _log_chance(hazard: Array, log_hazard: Array) -> Jet:
    """ln(1 - exp(-D)), as a function of ln D."""
    tiny, survival = hazard < 1e-5, jnp.exp(-hazard)
    chance = materialise(-expm1(-hazard))
    slope = jnp.where(tiny, 1 - hazard / 2 + hazard**2 / 12, hazard * survival / chance)
    value = jnp.where(hazard < 1, log(chance), log1p(-survival))
    return Jet(
        jnp.where(tiny, log_hazard - hazard / 2 + hazard**2 / 24, value),
        slope,
        jnp.where(tiny, hazard**2 / 6 - hazard / 2, slope * (1 - slope - hazard)),
    )


def _jet(function: Callable[[Array], Jet], z: Array) -> Jet:
    jet = function(z)
    return jet if jet.value is z else materialise(jet)  # a Weibull's is too simple to store


def _along(jet: Jet, rise: Array) -> Surface:
    """A function of z = height + rise."""
    value, slope, curve = jet
    return Surface(value, slope, slope * rise, curve, curve * rise, curve * rise * rise)


def _chain(outer: Jet, inner: Surface) -> Surface:
    value, slope, curve = outer
    return Surface(
        value,
        slope * inner.a,
        slope * inner.b,
        slope * inner.aa + curve * inner.a * inner.a,
        slope * inner.ab + curve * inner.a * inner.b,
        slope * inner.bb + curve * inner.b * inner.b,
    )
