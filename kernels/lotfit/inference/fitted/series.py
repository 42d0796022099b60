"""The life of a unit that fails by the first of its competing modes.

Each mode is a Weibull, and their cumulative hazards add up:

    H(t) = sum over the modes of exp(intercept + rise),    rise = shape (ln t - log_time)
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.inference.fitted.curve import CurveLife, Reading
from lotfit.inference.fitted.life import Gathered, Stretch
from lotfit.models import competing
from lotfit.models.competing import Series
from lotfit.numerics.elementary import exp, expm1, log, log1p
from lotfit.numerics.masked import Rows, materialise

_MODES_AT_ONCE = 4  # so that memory does not grow as rows times modes
_FROM_NEW = 1e9  # the width in log age of a stretch that begins at age 0
_HIGHEST_Z = 400.0  # a mode's ln H is cut to this, which keeps H finite


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SeriesLife(CurveLife):
    """A gradient is (2, modes): in each mode's intercept, and in its ln shape."""

    modes: Series[Any]

    def at(self, log_age: Array) -> Reading:
        """ln H at this age, with its slope in log age and its gradient.

        Each mode adds its share of H times the slope of its own ln H. That slope is 1 in its
        intercept, its rise in its ln shape, and its shape in log age.
        """
        log_hazard, shares = competing.log_hazard(self.modes, log_age)
        gradient = jnp.stack([shares, shares * competing.rises(self.modes, log_age)])
        return Reading(log_hazard, jnp.sum(shares * self.modes.shape), gradient)

    def log_age_at(self, log_hazard: Array) -> Array:
        return competing.log_life(self.modes, log_hazard)

    def gathered(self, rows: Rows, stretch: Stretch) -> Gathered:
        units, age, length = stretch
        # Each stretch as the log age at its end, and its width in log age.
        log_top = log(jnp.where(age + length > 0, age + length, 1.0))
        span = materialise((log_top, jnp.where(age > 0, log1p(length / age), _FROM_NEW)))
        groups = jax.tree.map(lambda each: each.reshape(-1, _MODES_AT_ONCE), self.modes)

        def add_group(hazard: Array, group: Series[Array]) -> tuple[Array, None]:
            """Each row's hazard so far, plus that of this group of modes."""
            return hazard + _of_each_mode(group, units, *span)[0].sum(axis=0), None

        def gradient(weights: Array) -> Array:
            """(2, modes): the gradient of the rows' hazards, summed with these weights."""

            def of_group(group: Series[Array]) -> Array:
                # A mode's hazard is also its slope in the intercept, so both results are slopes.
                slopes = _of_each_mode(group, units, *span)
                return jnp.stack([jnp.sum(each * weights[None], axis=1) for each in slopes])

            by_group: Array = lax.map(of_group, groups)  # (groups, 2, modes in a group)
            return by_group.swapaxes(0, 1).reshape(2, -1)

        return Gathered(lax.scan(add_group, 0 * age, groups)[0], gradient)

    def variance(self, gradient: Array) -> Array:
        return competing.variance(self.modes, gradient[0], gradient[1])


def _of_each_mode(
    modes: Series[Array], units: Array, log_top: Array, log_width: Array
) -> tuple[Array, Array]:
    """(modes, rows): the hazard over each row's stretch, and its slope in ln shape.

    A stretch ends at the log age `log_top`, and `log_width` is its width in log age. Rows without
    `units` get 0.
    """
    shape = modes.shape[:, None]
    rise, width = shape * (log_top[None] - modes.log_time[:, None]), shape * log_width[None]
    reached = jnp.where(units[None] > 0, exp(modes.intercept[:, None] + rise, _HIGHEST_Z), 0.0)
    # H is `reached` at the stretch's end, and that times exp(-width) at its start. Both `rise` and
    # `width` are proportional to the shape, so each is its own slope in ln shape.
    hazard = reached * -expm1(-width)
    return hazard, hazard * rise + reached * exp(-width) * width
