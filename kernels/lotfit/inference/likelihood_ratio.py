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
    """From a fit with a fixed shape: the profile likelihood's slope and curvature in ln shape."""
    here = log_likelihood(model, risk_intervals(rows, estimate.reference_time), estimate.parameters)
    return here.gradient[1], here.hessian[1, 1] - here.hessian[0, 1] ** 2 / here.hessian[0, 0]


def chi_square_tail(statistic: Array, freedom: Array) -> Array:
    """NaN without a degree of freedom."""
    known = (freedom > 0) & jnp.isfinite(statistic)
    half = jnp.where(known, jnp.maximum(statistic, 0), 0) / 2
    return jnp.where(known, gammaincc(jnp.where(known, freedom, 1) / 2, half), jnp.nan)
