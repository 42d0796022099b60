"""What a life distribution must say about itself, to be fitted, bounded and forecast with.

    S(t) = exp(-H(t)),    f(t) = h(t) S(t)    (Meeker and Escobar, 1998, chapter 2)

A model names its parameters, and gives its hazard, its cumulative hazard and a start. All else has
a default that follows from those, and so is right for any model. A closed form may override it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.declarations.outcomes import SolverStatus
from lotfit.models.existence import Limits
from lotfit.models.family import FAMILIES, Family, z_at_log_hazard
from lotfit.models.parameters import SCALE, SHAPE, Parameter
from lotfit.models.risk_intervals import Interval
from lotfit.numerics import jet, quadrature, roots
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, T

# The working parameters, in the order of `Model.parameters`, each on its link scale. In a model
# that is built on a line, the first is not ln(scale) but the intercept: z at the reference time.
Parameters = tuple[Jet, ...]
INTERCEPT, LOG_SHAPE, FIRST_OWN = 0, 1, 2
_LIFE_STEPS = 60


class Start(NamedTuple, Generic[T]):
    status: T  # NOT_CONVERGED, unless the rows rule out a maximum
    limits: Limits[T]
    reference_time: T
    parameters: tuple[T, ...]


@dataclass(frozen=True)
class Model(ABC):
    """Methods are kernels of one lot. An age x is ln(t / reference time)."""

    family_name: str = "weibull"

    # Whether the first parameter is an intercept, which the solver may measure at any age.
    recentres: ClassVar[bool] = False
    # Whether the maximum wanted is the first that a climb from the nested model's fit reaches.
    starts_nested: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The scale, the shape, and then the model's own."""
        return SCALE, SHAPE

    @abstractmethod
    def log_hazard(self, theta: Parameters, x: Array) -> Jet:
        """ln(t h(t)): the hazard per unit of log age."""

    @abstractmethod
    def log_cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        """ln of the hazard gathered over the interval."""

    @abstractmethod
    def start(self, rows: Rows, fixed_shape: Array, shape_multiple: Array) -> Start[Array]:
        """A lot's start. A free shape is NaN, and starts at this multiple of its guess."""

    # What follows from those.

    @property
    def family(self) -> Family:
        """The family whose scale z is that on which reliability is bounded and plotted."""
        return FAMILIES[self.family_name]

    def cumulative_hazard(self, theta: Parameters, interval: Interval) -> Jet:
        """The hazard gathered over the interval."""
        return jet.exp(self.log_cumulative_hazard(theta, interval))

    def z_at(self, theta: Parameters, x: Array) -> Jet:
        """The share of the population that has failed by x, on the family's scale."""
        return z_at_log_hazard(self.family, self.log_cumulative_hazard(theta, Interval(x)))

    def log_scale(self, theta: Parameters) -> Jet:
        """ln(scale / reference time)."""
        return theta[0]

    def log_life(self, theta: Parameters, z: Array) -> Jet:
        """The x at which the population reaches z. It has no Hessian."""
        return self._age_at_log_hazard(theta, self.family.log_cumulative_hazard(Jet(z)))

    def log_mean(self, theta: Parameters) -> Jet:
        """ln(mean life / reference time). It has no Hessian."""
        ages = self._ages_at_nodes(theta, Jet(jnp.zeros(())))
        return jet.log(jet.total(jet.exp(ages) * jnp.asarray(quadrature.WEIGHTS)))

    def log_residual_life(self, theta: Parameters, x: Array) -> Jet:
        """ln(mean further life at x / reference time). It has no Hessian."""
        ages = self._ages_at_nodes(theta, self.cumulative_hazard(theta, Interval(x)))
        further = jet.exp(ages - x) - 1  # relative to the age at x
        return jet.log(jet.total(further * jnp.asarray(quadrature.WEIGHTS))) + x

    def from_columns(self, reported: Parameters, reference_time: Array) -> Parameters:
        """The working parameters, from the reported ones in the order of `parameters`."""
        pairs = zip(self.parameters, reported, strict=True)
        return tuple(each.link.forward(value, reference_time) for each, value in pairs)

    def reference_time(self, reported: tuple[Array, ...]) -> Array:
        """A reference time for `from_columns`."""
        return reported[0]

    def of_rows(self, theta: Parameters, rows: Rows) -> Parameters:
        """Each row's own parameters, which differ only in a model with covariates."""
        return theta

    # What a model may tell the solver.

    @property
    def nested(self) -> "Model | None":
        """The simpler model that this one becomes when its own parameters are all infinite."""
        return None

    def from_nested(self, own: Start[Array], nested: Start[Array]) -> Start[Array]:
        """With `starts_nested`: the start `own`, moved beside the nested model's fit."""
        return own

    def has_one_maximum(self, inspected: bool, truncated: bool) -> bool:
        """Whether one start is enough for lots with such rows."""
        return False

    def highest_intercept(self, at: Start[Array]) -> Array:
        """The intercept beyond which the likelihood is level, so that a climb cannot find back."""
        return jnp.array(jnp.inf)

    def runs_off(self, at: Start[Array], free_shape: Array) -> list[tuple[Array, SolverStatus]]:
        """Signs that a climb is heading for a limit whose likelihood is not known."""
        return []

    def unsettled(self, rows: Rows, at: Start[Array]) -> Array:
        """The status of a climb that ended here without a maximum, if the rows say more of why."""
        return at.status

    def _age_at_log_hazard(self, theta: Parameters, level: Jet) -> Jet:
        """The x at which ln H is `level`, with the slopes of an implicit function."""
        held = tuple(Jet(each.value) for each in theta)

        def shortfall(x: Array) -> tuple[Array, Array]:
            """How far ln H is below the level, and the slope of that: d ln H / dx = t h / H."""
            reached = self.log_cumulative_hazard(held, Interval(x)).value
            return level.value - reached, -jnp.exp(self.log_hazard(held, x).value - reached)

        x = roots.root(shortfall, self.log_scale(held).value + 0 * level.value, _LIFE_STEPS)
        moved = (self.log_cumulative_hazard(theta, Interval(x)) - level) * (1 / shortfall(x)[1])
        return Jet(x, moved.gradient)

    def _ages_at_nodes(self, theta: Parameters, reached: Jet) -> Jet:
        """The x at which the cumulative hazard exceeds `reached` by each node of the quadrature."""

        def age_at(more: Array) -> Jet:
            return self._age_at_log_hazard(theta, jet.log(reached + more))

        ages: Jet = jax.vmap(age_at)(jnp.asarray(quadrature.HAZARDS))
        return ages


@dataclass(frozen=True)
class ProfiledModel(Model):
    """A model that has likelihood bounds, because it can hold a life or its scale still."""

    # Whether its likelihood has no upper limit, so that a profile may be lost: see `is_unbounded`.
    has_spike: ClassVar[bool] = False

    @abstractmethod
    def anchored(self, theta: Parameters, x: Jet) -> Parameters:
        """Other parameters for the same curve, of which the first is the population's z at x.

        To profile a life or a reliability is to hold that one still.
        """

    @abstractmethod
    def unanchored(self, anchored: Parameters, x: Jet) -> Parameters:
        """The inverse of `anchored`."""

    @abstractmethod
    def as_line(self, theta: Parameters) -> Parameters:
        """Other parameters for the same curve, which begin with the line that has the scale."""

    @abstractmethod
    def from_line(self, line: Parameters) -> Parameters:
        """The inverse of `as_line`."""

    def is_unbounded(self, theta: tuple[Array, ...], is_simple: Array) -> Array:
        """Whether a climb that has come here can only go on up the spike."""
        return jnp.array(False)
