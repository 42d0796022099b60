"""The life that a `Model` and its estimate describe."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import Estimate, pairs
from lotfit.inference import wald
from lotfit.inference.fitted.life import FittedLife, Gathered, Normal, Stretch
from lotfit.inference.quantities import Life, Quantity, Reliability, ResidualLife
from lotfit.models.family import Family
from lotfit.models.model import Model
from lotfit.models.risk_intervals import AGE_ZERO, Interval
from lotfit.numerics import jet
from lotfit.numerics.elementary import log, log1p, log_ratio
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import Rows, materialise

_EARLY, _EARLIER = -300.0, -600.0  # log ages at which the hazard has taken its course towards 0
_CONSTANT = 1e-9  # a log hazard that changes less between those two has a finite limit


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ParametricLife(FittedLife):
    """A model's life, delayed by a threshold. A gradient is in the working parameters."""

    estimate: Estimate[Any]
    # From rank regression, which gives no covariance. The model describes the life beyond it.
    threshold: Any
    model: Model = field(metadata={"static": True})

    @property
    def family(self) -> Family:
        return self.model.family

    def z_at(self, age: Array) -> Normal:
        return self._evaluate(Reliability(), age - self.threshold)

    def log_life(self, cumulative_hazard: Array) -> Normal:
        return self._log_time(self._evaluate(Life(), cumulative_hazard), plus=self.threshold)

    def log_residual_life(self, age: Array) -> Normal:
        wait = jnp.maximum(self.threshold - age, 0)  # until the unit can first fail
        return self._log_time(self._evaluate(ResidualLife(), age - self.threshold), plus=wait)

    def hazard(self, age: Array) -> Array:
        """The rate at which units of this age fail: 0 before the threshold, and the limit at it."""
        theta, time = tuple(map(Jet, self.estimate.parameters)), self.estimate.reference_time

        def log_rate(x: Array) -> Array:
            """ln(h(t) * reference time), at x = ln(t / reference time)."""
            per_log_age = self.model.log_hazard(theta, x).value  # ln(t h(t))
            # A log hazard as low as `AGE_ZERO` stands for no hazard at all.
            return jnp.where(per_log_age > AGE_ZERO, per_log_age - x, -jnp.inf)

        # The limit at age 0, from two very early ages: the hazard grows without end, dies away, or
        # stays level.
        early, earlier = log_rate(jnp.array(_EARLY)), log_rate(jnp.array(_EARLIER))
        limit = jnp.where(earlier > early, jnp.inf, -jnp.inf)
        limit = jnp.where(jnp.abs(earlier - early) < _CONSTANT, early, limit)
        beyond = age - self.threshold
        found = jnp.where(beyond > 0, log_rate(log_ratio(beyond, time)), limit)
        return jnp.where(beyond < 0, 0.0, jnp.exp(found) / time)

    def gathered(self, rows: Rows, stretch: Stretch) -> Gathered:
        theta = self.model.of_rows(jet.variables(self.estimate.parameters), rows)
        age, length = stretch.age - self.threshold, stretch.length
        exposed = (stretch.units > 0) & (age + length > 0)
        # The model takes a stretch as its end in ln(t / reference time), and ln of its width in log
        # age. That width is ln((age + length) / age), and infinite from age 0.
        top = jnp.where(exposed, log_ratio(age + length, self.estimate.reference_time), 0.0)
        log_width = jnp.where(age > 0, log(materialise(log1p(length / age))), jnp.inf)
        interval = materialise(Interval(top, log_width))
        found = jet.exp(self.model.log_cumulative_hazard(theta, interval))
        hazard = jet.where(exposed, Jet(found.value, found.gradient), 0.0)

        def gradient(weights: Array) -> tuple[Array, ...]:
            """The slope in each parameter of the rows' hazards, summed with these weights."""
            slopes = jet.total(hazard * weights).gradient
            return tuple(slopes.get(k, jnp.zeros(())) for k in range(len(self.model.parameters)))

        return Gathered(hazard.value, gradient)

    def variance(self, gradient: tuple[Array, ...]) -> Array:
        number = Jet(jnp.zeros(()), dict(enumerate(gradient)))  # its value plays no part
        return wald.delta_method(self.estimate, number, number)

    def _evaluate(self, quantity: Quantity, at: Array) -> Normal:
        """The quantity on its link scale, with its variance by the delta method.

        `at` is a B-life's cumulative hazard, or else an age beyond the threshold.
        """
        found = wald.evaluate(self.estimate, at, self.model, quantity)
        return Normal(found.value, wald.delta_method(self.estimate, found, found))

    def _log_time(self, relative: Normal, plus: Array) -> Normal:
        """ln(time + `plus`), from the `relative` estimate of ln(time / reference time).

        The variance is passed on as it is, because a fit with a threshold to add has no covariance.
        """
        value = relative.value + materialise(log(self.estimate.reference_time))
        later = jnp.logaddexp(value, jnp.log(plus))
        return Normal(jnp.where(plus > 0, later, value), relative.variance)


def from_columns(
    reported: list[Array], covariance: list[Array], *, model: Model
) -> Estimate[Array]:
    """The estimate behind a row of results, in the model's working parameters.

    `reported` holds the shape, the scale and then the model's own parameters. `covariance` is the
    upper triangle of theirs, column by column. The status and the log-likelihood are NaN.
    """
    shape, scale, *own = jet.variables(reported)
    in_order = scale, shape, *own  # as the model has them
    time = model.reference_time(tuple(each.value for each in in_order))
    theta = model.from_columns(in_order, time)
    entries, absent = pairs(len(reported)), jnp.array(jnp.nan)
    # This holds the reported covariance, which the delta method carries over to theta.
    given = Estimate(
        status=absent,
        reference_time=time,
        parameters=(),
        covariance=dict(zip(entries, covariance, strict=True)),
        log_likelihood=absent,
    )
    return given._replace(
        parameters=tuple(each.value for each in theta),
        covariance={(i, j): wald.delta_method(given, theta[i], theta[j]) for i, j in entries},
    )
