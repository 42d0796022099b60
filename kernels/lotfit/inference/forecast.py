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

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)  # for means over a standard normal
_LEAST_HAZARD = 1e-300  # a lot's overall hazard below this counts as none
_ALL_FAIL, _NONE_FAIL = 7.0, -700.0  # stand in for an infinite g, of either sign
_HIGHEST_NODE = 6  # of g: all the units fail there, and a higher one might overflow
_HALVINGS = 32


class Outlook(NamedTuple, Generic[T]):
    """A lot's forecast for one window."""

    running: T  # the units that may fail within the window
    expected: T  # their failures, at the estimate
    log_hazard: T  # g
    gradient: Any  # of g, in the life's parameters
    variance: T  # of g, by the delta method
    dispersion: Any = None  # for repaired units: their failures' variance by chance, over the mean


class Window(NamedTuple, Generic[T]):
    """The failures to count: those between two times from now, and up to an age."""

    start: T
    end: T
    warranty: T


def at_risk(rows: Rows, window: Window[Array]) -> tuple[Array, Array, Array]:
    """For each row: its units at risk, their age now, and how long the window lasts for them.

    All three are 0 unless the row is still running, and under warranty when the window starts.
    """
    # An infinite age leaves the other rows no length.
    age = jnp.where(rows.are(Status.RIGHT), rows["time"], jnp.inf)
    length = jnp.minimum(window.end - window.start, window.warranty - (age + window.start))
    return tuple(jnp.where(length > 0, each, 0.0) for each in (rows["count"], age, length))  # type: ignore[return-value]


def overall_hazard(
    units: Array, within: Array, before: Array | None
) -> tuple[Outlook[Array], Array, Array]:
    """The lot's forecast, and the slopes of its log hazard g in each row's `within` and `before`.

    Those are each row's cumulative hazards within the window, and from now until it starts. If it
    starts now, `before` is None and the slopes in it have no meaning. The forecast's gradient and
    variance are left for the caller to fill in. With n the total of the rows' `units`,

        exp(g) = -ln(1 - expected / n),    d g / d expected = 1 / ((n - expected) exp(g))
    """
    # If every hazard is large, exp(-within) underflows and no survivor is left to take the log of.
    # So survivors are counted times exp(shift), where the shift is the least hazard of any unit.
    shift = -largest(jnp.where(units > 0, -within, -jnp.inf))
    # Each row's units reach the window or fail before it. The former last through it or fail in it.
    reaching, failed_before = units, jnp.zeros_like(units)
    if before is not None:
        # Units that fail before the window join its survivors unscaled, so there is no shift.
        shift = 0 * shift
        reaching, failed_before = units * jnp.exp(-before), units * -expm1(-before)
    lasting = jnp.where(units > 0, reaching * jnp.exp(shift - within), 0.0)
    failing = reaching * -expm1(-within)
    # `not_failing` is (n - expected) exp(shift), found without that subtraction.
    n, expected, not_failing = total(units), total(failing), total(lasting + failed_before)
    # This is exp(g), from the smaller of the two counts, which keeps its digits.
    overall = jnp.where(expected < n / 2, -log1p(-expected / n), shift + log(n / not_failing))
    g_is_finite = (n > 0) & (overall > _LEAST_HAZARD) & (not_failing > 0)
    g = jnp.where(g_is_finite, log(overall), jnp.where(expected > n / 2, _ALL_FAIL, _NONE_FAIL))
    # d g / d expected, over exp(shift). That factor cancels against the one in `lasting`.
    slope_in_expected = jnp.where(g_is_finite, 1 / (not_failing * overall), 0.0)
    ahead = Outlook(running=n, expected=expected, log_hazard=g, gradient=(), variance=0 * n)
    # The chain rule, with d expected / d within = lasting, and d expected / d before = -failing.
    return ahead, lasting * slope_in_expected, -failing * slope_in_expected


def outlook(rows: Rows, life: FittedLife, window: Window[Array], *, later: bool) -> Outlook[Array]:
    """The lot's forecast, with its variance. Unless `later`, the window starts now."""
    units, age, length = at_risk(rows, window)
    # `gathered` gives each row's cumulative hazard over a `Stretch`: from an age, for a length of
    # time. Its `gradient` takes a weight for each row, and gives that of the weighted sum.
    within = life.gathered(rows, Stretch(units, age + window.start, length))
    before = life.gathered(rows, Stretch(units, age, window.start + 0 * age)) if later else None
    ahead, slope_in_within, slope_in_before = overall_hazard(
        units, within.hazard, None if before is None else before.hazard
    )
    # The chain rule: g's slope in each row's hazard weights that hazard's own gradient.
    gradient = within.gradient(materialise(slope_in_within))
    if before is not None:
        gradient = jax.tree.map(jnp.add, gradient, before.gradient(materialise(slope_in_before)))
    return ahead._replace(gradient=gradient, variance=life.variance(gradient))


def unit_hazard(
    row: dict[str, Array], life: FittedLife, window: Window[Array]
) -> tuple[Array, Array]:
    """One running unit's cumulative hazard within the window, and the variance of its logarithm.

    `row` has its time, and its terms if the life is a regression.
    """
    cells = {"count": jnp.ones(()), "status": jnp.full((), int(Status.RIGHT))} | row
    rows = Rows({name: cell[None] for name, cell in cells.items()})
    within = life.gathered(rows, Stretch(*at_risk(rows, window)))
    return within.hazard[0], life.variance(within.gradient(1 / within.hazard))


def interval(
    running: Array, log_hazard: CumulantMixture, z_critical: tuple[Array, Array]
) -> tuple[Array, ...]:
    """The fewest and the most failures to expect among the `running` units, as whole numbers.

    `log_hazard` is the distribution of g. `z_critical` holds the standard normal's quantiles for
    the lower and the upper bound. A bound is NaN if its z is, or if g has no variance to go by.
    """

    def bound(z_critical: Array) -> Array:
        """The least k for which P(at most k fail) reaches P(a standard normal < z_critical)."""

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            """The half of the range of counts (low, high) that holds that k."""
            low, high = ends
            # Halving ln(k + 1) finds small counts exactly, and huge ones to eight digits.
            k = jnp.clip(
                jnp.floor(jnp.sqrt((low + 1) * (high + 1)) - 1), low, jnp.maximum(high - 1, low)
            )
            # If k is enough, the answer is k or fewer. Otherwise it is k + 1 or more.
            enough = _at_most(k, running, log_hazard) >= cumulant_mixture.normal_below(z_critical)
            return jnp.where(enough, low, jnp.minimum(k + 1, high)), jnp.where(enough, k, high)

        high = lax.fori_loop(0, _HALVINGS, halve, (jnp.zeros_like(running), running))[1]
        return jnp.where(jnp.isnan(z_critical + log_hazard[0].variance), jnp.nan, high)

    return tuple(map(bound, z_critical))


def averaged(running: Array, log_hazard: CumulantMixture) -> tuple[Array, Array, Array]:
    """Over g's uncertainty: the expected failures' mean, its slope in g, and their variance.

    `log_hazard` is the distribution of g, and at each g, running (1 - exp(-exp(g))) are expected to
    fail. The means are by Gauss-Hermite quadrature over each part of that mixture.
    """
    weights = jnp.concatenate([part.weight * (_WEIGHTS / _WEIGHTS.sum()) for part in log_hazard])
    nodes = jnp.concatenate(
        [cumulant_mixture.at_normal(part, jnp.asarray(_NODES)) for part in log_hazard]
    )
    hazard = jnp.exp(jnp.minimum(nodes, _HIGHEST_NODE))
    expected = materialise(running * -expm1(-hazard))
    mean = jnp.sum(weights * expected)
    # The derivative of 1 - exp(-exp(g)) in g is exp(g) exp(-exp(g)).
    slope = running * jnp.sum(weights * hazard * jnp.exp(-hazard))
    return mean, slope, jnp.sum(weights * (expected - mean) ** 2)


def _at_most(k: Array, n: Array, log_hazard: CumulantMixture) -> Array:
    """The chance that at most k of n units fail, when `log_hazard` is the distribution of g.

    That is the chance that ln X - g > 0, for X the (k + 1)-th smallest of n unit exponentials.
    """
    # X is a sum of exponentials with the means 1 / j, for j from n - k to n. In the sums of 1 / j
    # and 1 / j^2, the first term is exact and an integral stands in for the rest.
    first = n - k
    mean = 1 / first + log1p(k / (first + 0.5))
    variance = 1 / first**2 + k / ((first + 0.5) * (n + 0.5))
    # X is close to the gamma of order a that has this mean and variance.
    a = materialise(mean**2 / variance)
    # The first three cumulants of ln X are ln(mean / a) + digamma(a), and digamma's next two
    # derivatives. These forms give them to 1%.
    centre = log(mean * (a + 0.5) / a) - 1 / a + 1 / (24 * (a + 0.5) ** 2)
    second, third = 1 / a**2 + 1 / (a + 0.55), -2 / a**3 - 1 / (a + 0.55) ** 2
    # The distribution of ln X - g. The two are independent, so their cumulants combine.
    apart = tuple(
        Part(p.weight, centre - p.mean, second + p.variance, third - p.third) for p in log_hazard
    )
    # With this sign `below` gives the chance above 0, and then a density that is not needed.
    return cumulant_mixture.below(materialise(apart), jnp.zeros_like(k), sign=-1.0)[0]
