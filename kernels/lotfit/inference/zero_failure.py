"""What a lot without failures says about life, once its shape is given."""

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import Line
from lotfit.models.likelihood import surface
from lotfit.models.location_scale import FAMILIES
from lotfit.models.risk_intervals import ages, spans
from lotfit.numerics import roots as search
from lotfit.numerics.elementary import log
from lotfit.numerics.masked import Rows, largest


def shortest_life(rows: Rows, shape: Array, tail: Array, *, family: str) -> Line[Array]:
    """The line under which all the units would survive with probability `tail`.

    For a Weibull, scale^shape = 2 exposure / chi-square(1 - tail; 2). The height is infinite if no
    line is ruled out, as when no unit has any age.
    """
    at = ages(rows)
    pivot = largest(jnp.where(at.surviving > 0, at.lower, 0.0))
    lot, zero = spans(rows, pivot), jnp.zeros_like(pivot)

    def shortfall(height: Array) -> tuple[Array, Array]:
        here = surface(FAMILIES[family], lot, zero, height, shape)
        return jnp.log(jnp.log(tail) / here.value), -here.a / here.value

    # For a Weibull this is a straight line, on which Newton's first step lands.
    height = search.root(shortfall, zero, 3 if family == "weibull" else 60)
    found = (pivot > 0) & (jnp.abs(shortfall(height)[0]) < 1e-8)
    centre = jnp.where(found, log(pivot), 0.0)
    return Line(shape, centre, jnp.where(found, height, jnp.inf), zero, zero)
