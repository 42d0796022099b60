"""What a lot without failures says about life, once its shape is given (Nelson, 1985).

The lower bound is the line under which all the units would survive with probability `tail`. For a
Weibull that is scale^shape = 2 exposure / chi-square(1 - tail; 2).
"""

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import Estimate, pairs
from lotfit.models import weibull
from lotfit.models.likelihood import log_likelihood
from lotfit.models.model import INTERCEPT, Model
from lotfit.models.risk_intervals import ages, risk_intervals
from lotfit.numerics import roots
from lotfit.numerics.masked import Rows


def shortest_life(rows: Rows, shape: Array, tail: Array, *, model: Model) -> Estimate[Array]:
    """The intercept is infinite if no line is ruled out, as when no unit has any age."""
    last_alive = ages(rows).last_alive
    lot, zero, log_shape = risk_intervals(rows, last_alive), jnp.zeros_like(tail), jnp.log(shape)

    def shortfall(intercept: Array) -> tuple[Array, Array]:
        here = log_likelihood(model, lot, (intercept, log_shape))
        return jnp.log(jnp.log(tail) / here.value), -here.gradient[INTERCEPT] / here.value

    # For a Weibull this is a straight line, on which Newton's first step lands.
    intercept = roots.root(shortfall, zero, 3 if model.family is weibull else 60)
    found = (last_alive > 0) & (jnp.abs(shortfall(intercept)[0]) < 1e-8)
    line = jnp.where(found, intercept, jnp.inf), log_shape
    return Estimate(
        zero, jnp.where(found, last_alive, 1.0), line, dict.fromkeys(pairs(2), zero), zero
    )
