"""An estimate, as every method reports it: a straight line on probability paper."""

import math
import sys
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.numerics.masked import T
from lotfit.spec.outcomes import SolverStatus


class Line(NamedTuple, Generic[T]):
    """z = height + shape (ln t - centre), where z is the family's standard variable.

    The centre is the log age at which the height and the shape are uncorrelated. So every variance
    that follows from them is a sum of positive terms, however far the scale lies from the data.
    """

    shape: T
    centre: T
    height: T
    var_log_shape: T
    var_height: T


class Estimate(NamedTuple, Generic[T]):
    status: T
    line: Line[T]
    log_likelihood: T
    ends_in_failure: T  # 1 if the latest time is a failure's, which marks a type II test
    aged_units: T  # those with an age above 0. Both are for the bias, and come from `cohen` alone


def log_life(line: Line[Array], z: Array | float) -> tuple[Array, Array]:
    """The log of the age at which the line reaches z, and its variance. z = 0 gives the scale."""
    rise = z - line.height
    variance = (line.var_height + rise**2 * line.var_log_shape) / line.shape**2
    return line.centre + rise / line.shape, variance


def covariance(line: Line[Array]) -> tuple[Array, Array, Array]:
    """Variance of the shape, its covariance with the scale, and variance of the scale."""
    log_scale, var_log_scale = log_life(line, 0.0)
    scale = jnp.exp(log_scale)
    return (
        line.shape**2 * line.var_log_shape,
        scale * (line.height * line.var_log_shape),
        (scale * jnp.sqrt(var_log_scale)) ** 2,
    )


def judge(line: Line[Array], settled: Array, *obstacles: tuple[Array, SolverStatus]) -> Array:
    """The first obstacle that holds; failing that, whether the solve settled within range."""
    log_scale, _ = log_life(line, 0.0)
    least, most = math.log(sys.float_info.min), math.log(sys.float_info.max)
    in_range = (log_scale > least) & (log_scale < most)
    ends = (~settled, SolverStatus.NOT_CONVERGED), (~in_range, SolverStatus.SCALE_OUT_OF_RANGE)
    return first_that_holds(*obstacles, *ends, otherwise=SolverStatus.SOLVED)


def first_that_holds(*cases: tuple[Array, SolverStatus], otherwise: int) -> Array:
    status = jnp.asarray(int(otherwise))
    for holds, case in reversed(cases):
        status = jnp.where(holds, int(case), status)
    return status


def point_estimate(shape: Array, centre: Array, height: Array) -> Estimate[Array]:
    """From a method that gives a line, but no covariance or likelihood."""
    absent = jnp.full_like(shape, jnp.nan)
    line = Line(shape, centre, height, absent, absent)
    alike = ~((shape > 0) & (shape < jnp.inf))
    return Estimate(
        judge(line, ~alike, (alike, SolverStatus.NO_SPREAD)), line, absent, absent, absent
    )
