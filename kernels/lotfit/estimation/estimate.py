"""An estimate, as every method reports it for every model."""

import math
import sys
from collections.abc import Sequence
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models.existence import first_that_holds
from lotfit.models.model import INTERCEPT, LOG_SHAPE, Model
from lotfit.numerics.elementary import log
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import T

LOG_SMALLEST, LOG_LARGEST = math.log(sys.float_info.min), math.log(sys.float_info.max)


class Estimate(NamedTuple, Generic[T]):
    """A fit's status, its parameters and their covariance, with ages measured from a reference.

    A line's parameters are the intercept and ln shape, in z = intercept + shape x, where x is
    ln(t / reference time) and z is the share failed, on the axis of the probability paper. The
    reference time lies among the data, however far the scale does. So the intercept and the shape
    are not closely correlated, and variances keep their digits.
    """

    status: T
    reference_time: T
    parameters: tuple[T, ...]  # the model's working parameters
    covariance: dict[tuple[int, int], T]  # (i, j) with i <= j; NaN from a method that has none
    log_likelihood: T


def pairs(size: int) -> list[tuple[int, int]]:
    """The upper triangle of a symmetric matrix, column by column."""
    return [(i, j) for j in range(size) for i in range(j + 1)]


def checked(estimate: Estimate[Array], model: Model | None = None) -> Estimate[Array]:
    """The estimate, with SCALE_OUT_OF_RANGE in place of SOLVED if its scale is beyond float64.

    Without a model it is the line z = intercept + shape ln(t / reference time), whose scale is the
    age at which z = 0.
    """
    if model is None:
        intercept, log_shape = estimate.parameters[INTERCEPT], estimate.parameters[LOG_SHAPE]
        log_scale = log(estimate.reference_time) - intercept * jnp.exp(-log_shape)
    else:
        theta = tuple(map(Jet, estimate.parameters))  # models take jets; these have no derivatives
        log_scale = log(estimate.reference_time) + model.log_scale(theta).value
    in_range = (log_scale > LOG_SMALLEST) & (log_scale < LOG_LARGEST)
    beyond = (estimate.status == int(SolverStatus.SOLVED)) & ~in_range
    status = first_that_holds((beyond, SolverStatus.SCALE_OUT_OF_RANGE), otherwise=estimate.status)
    return estimate._replace(status=status)


def point_estimate(
    reference_time: Array, shape: Array, through: Sequence[Array]
) -> Estimate[Array]:
    """The estimate of a line `through` a point (x, z), with no covariance or likelihood.

    The line is z = intercept + shape x, with x = ln(t / reference time). A shape that is not
    positive and finite comes from failure ages that are all alike.
    """
    absent, (x, z) = jnp.full_like(shape, jnp.nan), through
    alike = ~((shape > 0) & (shape < jnp.inf))
    status = first_that_holds((alike, SolverStatus.NO_SPREAD), otherwise=SolverStatus.SOLVED)
    line = z - shape * x, jnp.log(shape)
    return checked(Estimate(status, reference_time, line, dict.fromkeys(pairs(2), absent), absent))
