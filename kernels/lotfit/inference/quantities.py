"""The reported functions of a model's parameters, each with the link on which it is bounded.

A link maps a quantity's range onto the whole line, where its estimate is nearer to normal: the
logarithm for lives, and the family's z for a reliability (Meeker and Escobar, 1998, chapter 8).

    ln(B-life) = ln(scale) + z_p / shape,    z of R(t) = shape ln(t / scale)

On the link scale an age t is x = ln(t / reference time), where the reference time is the
estimate's. `theta` holds the model's working parameters, with their derivatives.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import LOG_LARGEST, LOG_SMALLEST, Estimate
from lotfit.models.family import cumulative_hazard
from lotfit.models.model import FIRST_OWN, INTERCEPT, LOG_SHAPE, Model, Parameters
from lotfit.numerics import jet
from lotfit.numerics.elementary import exp, log, log_ratio
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import T, materialise

_FARTHEST_PARAMETER = 25.0  # on its link scale, a bound this far from the estimate is endless
_ALL_ALIVE, _ALL_DEAD = 1e-17, 700.0  # cumulative hazards at which a reliability is 1, and 0


class Constraint(NamedTuple, Generic[T]):
    """How to hold a quantity at a value: one parameter stays at `level`, measured at the age `x`.

    One of the two is NaN, and stands for that value. So a B-life has a known level of z, which is
    reached at the age that is sought, and a reliability has a known age, at which z is sought.
    """

    held: T  # the parameter's index
    level: T
    x: T  # ln(age / reference time)
    anchored: T  # 1 if the intercept is the whole population's z: see `ProfiledModel.anchored`
    lowest: T  # beyond these values the quantity is at an end of its range, in float64
    highest: T


@dataclass(frozen=True)
class Quantity(ABC):
    """A function of a model's parameters that is reported, with its link.

    `at` is a number that picks one of a kind, such as the age of a reliability.
    """

    rises: ClassVar[bool] = True  # with its value on the link scale

    @abstractmethod
    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        """The quantity on its link scale, with its derivatives in whatever `theta` has them."""

    def inverse_link(self, model: Model, value: Array, reference_time: Array) -> Array:
        """The quantity, from its `value` on the link scale. Unless overridden, it is an age."""
        return exp(value + materialise(log(reference_time)))

    def constraint(self, model: Model, estimate: Estimate[Array], at: Array) -> Constraint[Array]:
        """How a profile likelihood holds this quantity at a value. Not every quantity has one."""
        raise NotImplementedError(f"{self} has no profile likelihood")


@dataclass(frozen=True)
class Parameter(Quantity):
    """The shape, or one of the model's own parameters."""

    index: int

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        return theta[self.index]

    def inverse_link(self, model: Model, value: Array, reference_time: Array) -> Array:
        return model.parameters[self.index].link.inverse(value, reference_time)

    def constraint(self, model: Model, estimate: Estimate[Array], at: Array) -> Constraint[Array]:
        """How a profile likelihood holds this parameter: directly, at the value sought."""
        # A bound beyond `ends` is endless. They lie around the estimate, or 0 if that is +inf.
        value = jnp.nan_to_num(estimate.parameters[self.index], posinf=0.0)
        ends = value - _FARTHEST_PARAMETER, value + _FARTHEST_PARAMETER
        # The NaN stands for the value sought. x = 0 leaves the reference time where it is.
        return _constraint(held=self.index, level=jnp.nan, x=0, anchored=False, ends=ends)


@dataclass(frozen=True)
class Scale(Quantity):
    """The age at which the model's line has z = 0."""

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        return model.log_scale(theta)

    def constraint(self, model: Model, estimate: Estimate[Array], at: Array) -> Constraint[Array]:
        """How a profile likelihood holds the scale: the line's z is 0 at the age sought."""
        # The NaN stands for that age.
        ends = _ages_in_range(estimate)
        return _constraint(held=INTERCEPT, level=0, x=jnp.nan, anchored=False, ends=ends)


@dataclass(frozen=True)
class Life(Quantity):
    """A B-life: the age at which the population's cumulative hazard is `at`."""

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        return model.log_life(theta, materialise(model.family.inverse_cumulative_hazard(at)))

    def constraint(self, model: Model, estimate: Estimate[Array], at: Array) -> Constraint[Array]:
        """How a profile likelihood holds a B-life: by the population's z at the age sought."""
        z = model.family.inverse_cumulative_hazard(at)
        ends = _ages_in_range(estimate)
        # The population's z is held at this level, at the age sought, for which the NaN stands.
        return _constraint(held=INTERCEPT, level=z, x=jnp.nan, anchored=True, ends=ends)


@dataclass(frozen=True)
class Reliability(Quantity):
    """The share that survives to the age `at`."""

    rises = False

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        z = model.z_at(theta, log_ratio(at, reference_time))
        return jet.where(at > 0, z, -jnp.inf)  # nothing has failed by age 0

    def inverse_link(self, model: Model, value: Array, reference_time: Array) -> Array:
        return jnp.exp(-cumulative_hazard(model.family, value))

    def constraint(self, model: Model, estimate: Estimate[Array], at: Array) -> Constraint[Array]:
        """How a profile likelihood holds a reliability: by the population's z at the age `at`."""
        # Beyond these values of z the reliability is as good as 1, or 0.
        ends = model.family.inverse_cumulative_hazard(jnp.array([_ALL_ALIVE, _ALL_DEAD]))
        x = log_ratio(at, estimate.reference_time)
        # The population's z at this age is held at the value sought, for which the NaN stands.
        return _constraint(held=INTERCEPT, level=jnp.nan, x=x, anchored=True, ends=ends)


@dataclass(frozen=True)
class Mean(Quantity):
    """The mean life."""

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        return model.log_mean(theta)


@dataclass(frozen=True)
class ResidualLife(Quantity):
    """The mean further life of a unit of the age `at`."""

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        further = model.log_residual_life(theta, log_ratio(at, reference_time))
        return jet.where(at > 0, further, model.log_mean(theta))


@dataclass(frozen=True)
class Mu(Scale):
    """ln(scale)."""

    def inverse_link(self, model: Model, value: Array, reference_time: Array) -> Array:
        return value + log(reference_time)


@dataclass(frozen=True)
class FallingParameter(Parameter):
    """One whose link reverses the order."""

    rises = False


@dataclass(frozen=True)
class Sigma(Parameter):
    """1 / shape."""

    index: int = LOG_SHAPE
    rises = False

    def inverse_link(self, model: Model, value: Array, reference_time: Array) -> Array:
        return jnp.exp(-value)


@dataclass(frozen=True)
class Theta(Quantity):
    """Cohen's scale^shape. On its link scale it is shape ln(scale)."""

    def on_link_scale(
        self, model: Model, theta: Parameters, reference_time: Array, at: Array
    ) -> Jet:
        return jet.exp(theta[LOG_SHAPE]) * (model.log_scale(theta) + log(reference_time))

    def inverse_link(self, model: Model, value: Array, reference_time: Array) -> Array:
        return jnp.exp(value)


SHAPE = Parameter(LOG_SHAPE)
PARAMETER_SETS = {"gamma-theta": (SHAPE, Theta()), "mu-sigma": (Mu(), Sigma())}


def parameters_of(model: Model) -> dict[str, Quantity]:
    """The model's parameters by column, in the order of `Fits.parameter_names`.

    The shape and the scale come first, and then any that are the model's own.
    """
    own = {
        each.name: (Parameter if each.link.rises else FallingParameter)(k)
        for k, each in enumerate(model.parameters[FIRST_OWN:], FIRST_OWN)
    }
    return {"shape": SHAPE, "scale": Scale(), **own}


def _ages_in_range(estimate: Estimate[Array]) -> tuple[Array, Array]:
    """The least and the greatest age that float64 holds, each as ln(age / reference time)."""
    return LOG_SMALLEST - log(estimate.reference_time), LOG_LARGEST - log(estimate.reference_time)


def _constraint(
    *,
    held: int,
    level: Array | float,
    x: Array | float,
    anchored: bool,
    ends: tuple[Array, Array] | Array,
) -> Constraint[Array]:
    """A `Constraint` whose fields are all float64. `ends` are its lowest and highest value."""
    fields = held, level, x, anchored, *ends
    return Constraint(*(jnp.asarray(field, jnp.float64) for field in fields))
