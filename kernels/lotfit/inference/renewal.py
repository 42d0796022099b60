"""The failures of units that are repaired or replaced, and so may fail again.

A minimal repair leaves a unit at its age, so its failures are Poisson, with its cumulative hazard
as their mean. A replacement is new. A place in which a unit of some age is running then expects

    N(t) = integral from 0 to t of (1 + M(t - s)) dF(s)

where F is the chance that this first unit fails within s, and M is the renewal function: the
failures to expect in a place that starts with a new unit.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from lotfit.inference.fitted.life import FittedLife, Stretch
from lotfit.inference.forecast import Outlook, Window, at_risk
from lotfit.numerics.masked import Rows, T, total

# So many units would fail so rarely that their count is Poisson. That lets the bounds for repaired
# units be found like the others.
ENDLESS = 2.0**50
STEPS = 1024  # of the lattice on which lives are added up
# The shares of the horizon at which `renewal_moments` needs a new unit's cumulative hazard, and
# those at which it gives its results: the middles of the lattice's steps, after 0.
HAZARD_TIMES = np.arange(2 * STEPS + 3) / (2 * STEPS)
RENEWAL_TIMES = np.append(0, np.arange(STEPS + 1) + 0.5) / STEPS
_TRANSFORM_LENGTH = 4096
_DAMPING = 1e-3 ** (np.arange(STEPS + 1) / STEPS)  # keeps the transform from wrapping around
# The first failure is integrated over parts that are short at both ends, where F and M bend most.
_PARTS = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
_MOST_IN_A_STEP = 0.2  # of a new unit's cumulative hazard. Beyond it the lattice is too coarse
_NONE_FAIL = -700.0


class Repairs(NamedTuple, Generic[T]):
    """A number of failures, which may be added to another."""

    mean: T
    variance: T  # by chance alone
    gradient: Any  # of the mean, in the life's parameters


def renewal_moments(hazards: Array) -> tuple[Array, Array]:
    """The mean and the mean square of a new place's failures, at the `RENEWAL_TIMES`.

    `hazards` are a new unit's at the `HAZARD_TIMES`. Each life is shared between its two nearest
    lattice points, which keeps its mean. If P generates their chances, P / (1 - P) generates the
    renewals, and its square the pairs of them.
    """
    failed = -jnp.expm1(-hazards)
    by_step = (failed[:-1:2] + 4 * failed[1::2] + failed[2::2]) / 6  # Simpson's rule
    lives = jnp.fft.rfft(jnp.diff(by_step, prepend=0.0) * _DAMPING, _TRANSFORM_LENGTH)
    renewals = lives / (1 - lives)

    def so_far(transform: Array) -> Array:
        each = jnp.fft.irfft(transform, _TRANSFORM_LENGTH)[: STEPS + 1] / _DAMPING
        return jnp.pad(jnp.cumsum(each), (1, 0))

    mean = so_far(renewals)
    return mean, mean + 2 * so_far(renewals**2)


def repaired(rows: Rows, life: FittedLife, window: Window[Array]) -> Repairs[Array]:
    """The failures within the window, if each is minimally repaired."""
    units, age, length = at_risk(rows, window)
    within = life.gathered(rows, Stretch(units, age + window.start, length))
    mean = total(units * within.hazard)
    return Repairs(mean, mean, within.gradient(units))


def replaced(rows: Rows, life: FittedLife, window: Window[Array]) -> Repairs[Array]:
    """The failures from now until the window ends, if each failed unit is replaced by a new one.

    All the rows must be at one stress. A replacement has what is left of the first unit's warranty.
    The mean is NaN if there are too many renewals to follow.
    """
    units, age, length = at_risk(rows, window._replace(start=0 * window.start))
    longest = jnp.max(length)
    new = Rows({name: jnp.full(len(HAZARD_TIMES), c[0]) for name, c in rows.columns.items()})
    ones = jnp.ones(len(HAZARD_TIMES))
    from_new = life.gathered(new, Stretch(ones, 0 * ones, longest * HAZARD_TIMES))
    (renewals, squares), back_to_hazards = jax.vjp(renewal_moments, from_new.hazard)
    share = length / jnp.where(longest > 0, longest, 1.0)

    def add_part(sums: Any, ends: Any) -> tuple[Any, None]:
        """The sums, with the term for F at the end of one more part.

        By parts, the integral is a sum of F times the fall in 1 + M from one part to the next.
        """
        end, _, next_middle = ends
        is_last = next_middle > 1

        def fall(values: Array) -> Array:
            now, then = (jnp.interp(share * (1 - m), RENEWAL_TIMES, values) for m in ends[1:])
            return now - jnp.where(is_last, -1.0, then)

        first = life.gathered(rows, Stretch(units, age, length * end))
        failed = -jnp.expm1(-first.hazard)
        weights, back_to_renewals = jax.vjp(fall, renewals)
        # The square of 1 + R failures is 1 + 2 R + R^2.
        terms = (
            failed * weights,
            failed * fall(2 * renewals + squares),
            first.gradient(units * weights * jnp.exp(-first.hazard)),
            back_to_renewals(units * failed)[0],
        )
        return jax.tree.map(jnp.add, sums, terms), None

    middles = (_PARTS[1:] + _PARTS[:-1]) / 2
    parts = _PARTS[1:], middles, np.append(middles[1:], 2.0)
    no_gradient = jax.tree.map(jnp.zeros_like, from_new.gradient(ones))
    nothing = 0 * units, 0 * units, no_gradient, jnp.zeros_like(renewals)
    (mean, square, of_first, by_renewals), _ = lax.scan(add_part, nothing, parts)
    of_later = from_new.gradient(back_to_hazards((by_renewals, 0 * squares))[0])
    is_too_fast = from_new.hazard[2] > _MOST_IN_A_STEP
    return Repairs(
        jnp.where(is_too_fast, jnp.nan, total(units * mean)),
        total(units * (square - mean**2)),
        jax.tree.map(jnp.add, of_first, of_later),
    )


def outlook(life: FittedLife, mean: Array, gradient: Any) -> Outlook[Array]:
    """The outlook of `ENDLESS` units that expect these failures, whose gradient is given."""
    has_log = mean > 1e-250
    gradient = jax.tree.map(lambda each: jnp.where(has_log, each / mean, 0.0), gradient)
    return Outlook(
        running=jnp.where(has_log, ENDLESS, 0.0),
        expected=jnp.maximum(mean, 0),
        log_hazard=jnp.where(has_log, jnp.log(mean / ENDLESS), _NONE_FAIL),
        gradient=gradient,
        variance=jnp.where(jnp.isnan(mean), jnp.nan, life.variance(gradient)),
    )
