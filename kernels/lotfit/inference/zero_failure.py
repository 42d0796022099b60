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

# A Weibull's equation is a straight line, on which Newton's first step lands.
_WEIBULL_STEPS, _OTHER_STEPS = 3, 60
_RESIDUAL_TOLERANCE = 1e-8  # relative, on the total cumulative hazard


def shortest_life(rows: Rows, shape: Array, tail: Array, *, model: Model) -> Estimate[Array]:
    """The line of this shape under which all the units would survive with probability `tail`.

    Its intercept is infinite if no line is ruled out, as when no unit has any age.
    """
    last_alive = ages(rows).last_alive
    lot, zero, log_shape = risk_intervals(rows, last_alive), jnp.zeros_like(tail), jnp.log(shape)

    def shortfall(intercept: Array) -> tuple[Array, Array]:
        """ln(the wanted total cumulative hazard / the line's), and its slope in the intercept."""
        # Without failures the log-likelihood is minus the total cumulative hazard.
        here = log_likelihood(model, lot, (intercept, log_shape))
        return jnp.log(jnp.log(tail) / here.value), -here.gradient[INTERCEPT] / here.value

    steps = _WEIBULL_STEPS if model.family is weibull else _OTHER_STEPS
    intercept = roots.root(shortfall, zero, steps)
    has_aged = last_alive > 0
    converged = jnp.abs(shortfall(intercept)[0]) < _RESIDUAL_TOLERANCE
    found = has_aged & converged
    line = jnp.where(found, intercept, jnp.inf), log_shape
    return Estimate(
        status=zero,
        reference_time=jnp.where(found, last_alive, 1.0),
        parameters=line,
        covariance=dict.fromkeys(pairs(2), zero),
        log_likelihood=zero,
    )
