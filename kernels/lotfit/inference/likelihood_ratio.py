"""What likelihood-ratio tests between samples need (Meeker and Escobar, 1998, appendix B).

    2 (the wider model's maximum - the narrower one's) ~ chi-square,

with as many degrees of freedom as the wider model has more parameters.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaincc

from lotfit.estimation.estimate import Estimate
from lotfit.models.likelihood import log_likelihood
from lotfit.models.model import Model
from lotfit.models.risk_intervals import risk_intervals
from lotfit.numerics.masked import Rows


def shape_profile(rows: Rows, estimate: Estimate[Array], *, model: Model) -> tuple[Array, Array]:
    """The profile log-likelihood's first and second derivatives in ln shape.

    They are taken at `estimate`, which is a fit with a fixed shape.
    """
    here = log_likelihood(model, risk_intervals(rows, estimate.reference_time), estimate.parameters)
    # Index 0 is the intercept, and 1 is ln shape. Along the profile the intercept follows the
    # shape, which takes away some of the curvature.
    second_derivative = here.hessian[1, 1] - here.hessian[0, 1] ** 2 / here.hessian[0, 0]
    return here.gradient[1], second_derivative


def chi_square_tail(statistic: Array, freedom: Array) -> Array:
    """The upper tail of chi-square; NaN without a degree of freedom or a finite statistic."""
    defined = (freedom > 0) & jnp.isfinite(statistic)
    # `gammaincc` iterates, so it is given harmless arguments where its answer is not wanted.
    half_statistic = jnp.where(defined, jnp.maximum(statistic, 0), 0) / 2
    half_freedom = jnp.where(defined, freedom, 1) / 2
    return jnp.where(defined, gammaincc(half_freedom, half_statistic), jnp.nan)
