"""What a life distribution must say about itself, to be fitted, bounded and forecast with.

S(t) = exp(-H(t)),    f(t) = h(t) S(t)    (Meeker and Escobar, 1998, chapter 2)
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple

import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models.existence import Limits
from lotfit.models.family import FAMILIES, Family
from lotfit.models.risk_intervals import Interval
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T

# The working parameters: the intercept, ln shape, and then the model's own, each on its link scale.
# The intercept is the family's z at the reference time, so that z = intercept + shape x.
Parameters = tuple[Jet, ...]
INTERCEPT, LOG_SHAPE = 0, 1


class Start(NamedTuple, Generic[T]):
    status: T  # NOT_CONVERGED, unless the rows rule out a maximum
    limits: Limits[T]
    reference_time: T
    parameters: tuple[T, ...]


@dataclass(frozen=True)
class Model(ABC):
    """Methods are kernels of one lot. An age x is ln(t / reference time)."""

    family_name: str = "weibull"

    # The result columns of the model's own parameters, each with its inverse link, which is also
    # given the reference time.
    own_parameters: ClassVar[dict[str, Callable[[Array, Array], Array]]] = {}
    falling: ClassVar[tuple[str, ...]] = ()  # those whose link reverses the order
    # How far one Newton step may move each working parameter.
    longest_steps: ClassVar[tuple[float, ...]] = (math.inf, 2.0)
    # A likelihood with several maxima is climbed again from these multiples of the first shape.
    other_starts: ClassVar[tuple[float, ...]] = (1 / 8, 8.0, 1 / 200, 200.0)
    # The simpler model that this one becomes when its own parameters are all infinite.
    nested: ClassVar["Model | None"] = None
    # Whether the maximum wanted is the first that a climb from that model's fit would reach.
    starts_nested: ClassVar[bool] = False
    # Whether the solver may move the reference time: not if an own parameter depends on it.
    recentres: ClassVar[bool] = True

    @property
    def family(self) -> Family:
        """Gives the probability scale z, on which reliability is bounded and plotted."""
        return FAMILIES[self.family_name]

    @abstractmethod
    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        """ln(t h(t)): the hazard per unit of log age."""

    @abstractmethod
    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        """ln of the hazard gathered over the interval."""

    def cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        """A model may have a quicker way to this."""
        return jet.exp(self.log_cumulative_hazard(theta, interval))

    @abstractmethod
    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        """For a lot with failures. A free shape is NaN, and starts at a multiple of its guess."""

    @abstractmethod
    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        """Whether one start is enough for lots with such rows."""

    @abstractmethod
    def log_scale(self, theta: Parameters) -> Jet:
        """ln(scale / reference time)."""

    @abstractmethod
    def log_life(self, theta: Parameters, z: Array) -> Jet:
        """The x at which the population reaches z."""

    @abstractmethod
    def log_mean(self, theta: Parameters) -> Jet:
        """ln(mean life / reference time)."""

    @abstractmethod
    def log_residual_life(self, theta: Parameters, x: Array) -> Jet:
        """ln(mean further life at x / reference time)."""

    @abstractmethod
    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        """Other parameters for the same curve, of which the first is the population's z at x.

        To profile a life or a reliability is to hold that one still.
        """

    @abstractmethod
    def unanchored(self, anchored: Parameters, x: Jet) -> Parameters:
        """The inverse of `anchored`."""

    @abstractmethod
    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        """The working parameters, from the shape, the scale and the model's own."""

    def of_rows(self, theta: Parameters, rows: Rows) -> Parameters:
        """Each row's own parameters, in a model with covariates."""
        return theta

    def from_nested(self, own: Start[Array], nested: Start[Array]) -> Start[Array]:
        """With `starts_nested`: the nested model's fit in this one's parameters."""
        raise NotImplementedError

    def unsettled(self, rows: Rows, at: Start[Array]) -> Array:
        """The status of a climb that ended here without a maximum, if the rows say more of why."""
        return at.status

    def highest_intercept(self, at: Start[Array]) -> Array:
        """Beyond this the likelihood is level, and a climb that overshoots cannot find back."""
        return jnp.array(jnp.inf)

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        """Signs that a climb is heading for a limit whose likelihood is not known."""
        return []
