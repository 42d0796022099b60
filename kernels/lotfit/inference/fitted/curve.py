"""A life that is known only by its cumulative hazard H, from which all else follows.

    hazard = H (d ln H / d ln t) / t,    residual life = E[age at which H has risen by X] - t

for a unit exponential X. Slopes of an age at a given H are those of an implicit function.
"""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.inference.fitted.life import FittedLife, Normal
from lotfit.numerics import quadrature
from lotfit.numerics.elementary import exp, log

_AT_BIRTH = -1e5  # a log age that is 0 for any purpose
# Beyond this ln H, an age and the age of failure differ only in their last digits.
_LONG_DEAD = 16.0
_NEGLIGIBLE = 1e-6  # if those that outlive the curve add more of a mean, it is taken as infinite


class Reading(NamedTuple):
    """The curve at one age."""

    log_hazard: Array  # ln H
    slope: Array  # in log age
    gradient: Array  # in the parameters


class CurveLife(FittedLife):
    """A life that needs only ln H at a log age, and its inverse. Its z is ln H itself."""

    nodes: ClassVar[int] = quadrature.NODES  # of the integral for the residual life

    @abstractmethod
    def at(self, log_age: Array) -> Reading:
        """The curve at this age."""

    @abstractmethod
    def log_age_at(self, log_hazard: Array) -> Array:
        """The log age at which ln H has this value; infinite if it never does."""

    def log_last_age(self) -> Array:
        """ln of the age at which the curve ends. Unless overridden, it never does."""
        return jnp.array(jnp.inf)

    def z_at(self, age: Array) -> Normal:
        here = self.at(_log_age(age))
        variance = jnp.where(age > 0, self.variance(here.gradient), 0.0)
        return Normal(jnp.where(age > 0, here.log_hazard, -jnp.inf), variance)

    def log_life(self, cumulative_hazard: Array) -> Normal:
        log_age = self.log_age_at(log(cumulative_hazard))
        there = self.at(log_age)
        # At a fixed ln H, the log age has the gradient -(that of ln H) / slope.
        return Normal(log_age, self.variance(there.gradient) / there.slope**2)

    def hazard(self, age: Array) -> Array:
        here = self.at(_log_age(age))
        # Near age 0 the hazard goes as age^(slope - 1).
        at_birth = jnp.where(here.slope < 1, jnp.inf, 0.0)
        return jnp.where(age > 0, here.slope * exp(here.log_hazard - _log_age(age)), at_birth)

    def log_residual_life(self, age: Array) -> Normal:
        """ln of the mean further life of a unit of this age, with its variance.

        The unit fails once H has risen by a unit exponential, and the mean over that is by
        quadrature. It is infinite if too many outlive the curve, and NaN if the curve ends before
        this age.
        """
        now = self.at(_log_age(age))
        reached = jnp.where(age > 0, now.log_hazard, -jnp.inf)

        def failure_at(log_more: Array) -> tuple[Array, Array, Array]:
            """The age by which exp(log_more) more hazard has been gathered, and its gradient.

            If the curve ends first, that end stands in for it, and the third result is true.
            """
            level = jnp.logaddexp(reached, log_more)
            log_age = self.log_age_at(level)
            then = self.at(log_age)
            # The parameters move both the level and the curve there. The gap that opens, over the
            # curve's slope, is the change of the log age.
            rise = now.gradient * jnp.exp(reached - level) - then.gradient
            outlives = log_age > self.log_last_age()
            gradient = jnp.where(outlives, 0.0, rise * (exp(log_age) / then.slope))
            return exp(jnp.minimum(log_age, self.log_last_age())), gradient, outlives

        log_hazards, weights = map(jnp.asarray, quadrature.rule(self.nodes))
        ages, gradients, outlive = jax.vmap(failure_at)(log_hazards)
        further = jnp.sum(weights * (ages - age))
        # The gradient of ln(further) is the ages' mean gradient, over `further`.
        variance = self.variance(jnp.tensordot(weights, gradients, 1) / further)
        is_endless = jnp.sum(jnp.where(outlive, weights * ages, 0.0)) > _NEGLIGIBLE * further
        # So late, a unit fails before its hazard can change. That gives a value, but no bounds.
        is_late = reached > _LONG_DEAD
        further = jnp.where(is_late, 1 / self.hazard(age), jnp.where(is_endless, jnp.inf, further))
        is_unknown = now.slope == 0  # the curve ends before this age
        return Normal(
            jnp.where(is_unknown, jnp.nan, jnp.log(further)), jnp.where(is_late, jnp.nan, variance)
        )


def _log_age(age: Array) -> Array:
    """ln(age), with a finite stand-in at age 0."""
    return jnp.where(age > 0, log(age), _AT_BIRTH)
