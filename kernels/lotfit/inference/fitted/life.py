"""What any fitted life can say, and the kernels that put Wald bounds on it.

A life is a tree of numbers. On the host each leaf has a row for each lot, and in a kernel it is one
lot. Bounds are symmetric on the link scale: in ln(life), and in the family's z for a reliability
(Meeker and Escobar, 1998, chapters 8 and 15). `z_critical` gives the lower and the upper bound in
standard errors from the estimate, with their signs. NaN leaves that bound out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.inference.wald import Bounded, Critical
from lotfit.models import weibull
from lotfit.models.family import Family, cumulative_hazard
from lotfit.numerics.elementary import exp
from lotfit.numerics.masked import Rows, materialise

Gradient = Any  # a tree of slopes in a life's parameters, in a form of its own choice


class Normal(NamedTuple):
    """An estimate on its link scale."""

    value: Array
    variance: Array


class Stretch(NamedTuple):
    """For each row, so many units that live on from an age, for a length of time."""

    units: Array
    age: Array
    length: Array


class Gathered(NamedTuple):
    """The cumulative hazard over each row's stretch."""

    hazard: Array
    gradient: Callable[[Array], Gradient]  # of their sum, given a weight for each row


class FittedLife(ABC):
    """A lot's parameters with their covariance. Methods are kernels of one lot."""

    @property
    def family(self) -> Family:
        """The family on whose scale z a reliability is bounded."""
        return weibull

    @abstractmethod
    def z_at(self, age: Array) -> Normal:
        """The share that has failed by this age, on the family's scale: ln H, for a Weibull."""

    @abstractmethod
    def log_life(self, cumulative_hazard: Array) -> Normal:
        """ln of the age at which so much hazard has been gathered."""

    @abstractmethod
    def log_residual_life(self, age: Array) -> Normal:
        """ln of the mean further life of a unit of this age."""

    @abstractmethod
    def hazard(self, age: Array) -> Array:
        """The rate at which units of this age fail. At age 0 it is the limit."""

    @abstractmethod
    def gathered(self, rows: Rows, stretch: Stretch) -> Gathered:
        """The cumulative hazard over a stretch of each row's life."""

    @abstractmethod
    def variance(self, gradient: Gradient) -> Array:
        """The variance of a number that has this gradient, by the delta method."""


def life_at(life: FittedLife, cumulative_hazard: Array, z_critical: Critical) -> Bounded[Array]:
    """A B-life, with its bounds: the age at which the cumulative hazard has this value."""
    return Bounded(*map(exp, _with_bounds(life.log_life(cumulative_hazard), z_critical)))


def residual_life_at(life: FittedLife, age: Array, z_critical: Critical) -> Bounded[Array]:
    """The mean further life at an age, with its bounds."""
    return Bounded(*map(exp, _with_bounds(life.log_residual_life(age), z_critical)))


def reliability_at(life: FittedLife, age: Array, z_critical: Critical) -> Bounded[Array]:
    """The share that survives to an age, with its bounds."""
    lower, upper = z_critical
    zs = _with_bounds(life.z_at(age), (-lower, -upper))  # a higher z is a lower reliability
    return Bounded(*(jnp.exp(-cumulative_hazard(life.family, z)) for z in zs))


def hazard_at(life: FittedLife, age: Array) -> Array:
    """The hazard at an age."""
    return life.hazard(age)


def _with_bounds(estimate: Normal, z_critical: Critical) -> list[Array]:
    """The value and its two bounds, on the link scale. A value of +inf has NaN for bounds."""
    error = materialise(jnp.where(estimate.value < jnp.inf, jnp.sqrt(estimate.variance), jnp.nan))
    return [estimate.value, *(estimate.value + z * error for z in z_critical)]
