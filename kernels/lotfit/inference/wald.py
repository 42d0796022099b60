"""Wald bounds, by the delta method (Meeker and Escobar, 1998, appendix B).

For a quantity g on its link scale, and parameters with covariance V,

    var(g) = grad(g)' V grad(g),    bounds = inverse link(g -+ z_critical sqrt(var(g)))
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.estimation.cohen import Censoring
from lotfit.estimation.estimate import Estimate, pairs
from lotfit.inference import bias
from lotfit.inference.quantities import Life, Mean, Quantity, parameters_of
from lotfit.models.model import Model
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import T, materialise

# The lower and upper bound, in standard errors from the estimate. NaN leaves that bound out.
Critical = tuple[Array, Array]


class Bounded(NamedTuple, Generic[T]):
    """An estimate, with its confidence bounds."""

    value: T
    lower: T
    upper: T


class Basics(NamedTuple, Generic[T]):
    """The columns that every parametric fit has. `covariance` is an upper triangle."""

    parameters: list[Bounded[T]]
    covariance: list[T]
    b_life: Bounded[T]
    mean: T
    shape_corrected: T
    log_likelihood: T


def delta_method(estimate: Estimate[Array], one: Jet, other: Jet) -> Array:
    """The covariance of two functions of the parameters: grad(one)' V grad(other).

    A `Jet` is a value with its derivatives, by the parameter's index. Only the upper triangle of V
    is stored.
    """
    terms = (
        a * estimate.covariance[min(i, j), max(i, j)] * b
        for i, a in one.gradient.items()
        for j, b in other.gradient.items()
    )
    return sum(terms, jnp.zeros(()))


def evaluate(estimate: Estimate[Array], at: Array, model: Model, quantity: Quantity) -> Jet:
    """The quantity at the estimate, on its link scale, with its gradient in the parameters.

    `at` is the cumulative hazard of a B-life, or the age of a reliability or a residual life. Other
    quantities ignore it.
    """
    theta = jet.variables(estimate.parameters)
    found = quantity.on_link_scale(model, theta, estimate.reference_time, at)
    return Jet(found.value, found.gradient).map(materialise)


def bounded(
    estimate: Estimate[Array], at: Array, z_critical: Critical, *, model: Model, quantity: Quantity
) -> Bounded[Array]:
    """The quantity with its lower and upper Wald bound, on its own scale.

    `at` is the cumulative hazard of a B-life, or the age of a reliability or a residual life. An
    estimate that is +inf on the link scale has NaN for its bounds.
    """
    g = evaluate(estimate, at, model, quantity)
    error = materialise(
        jnp.where(g.value < jnp.inf, jnp.sqrt(delta_method(estimate, g, g)), jnp.nan)
    )
    # A quantity that falls as g rises, such as a reliability, has its lower bound at the higher g.
    ends = (g.value + (z if quantity.rises else -z) * error for z in z_critical)
    return Bounded(
        *(quantity.inverse_link(model, x, estimate.reference_time) for x in (g.value, *ends))
    )


def jointly(
    estimate: Estimate[Array], *, model: Model, quantities: Sequence[Quantity]
) -> tuple[list[Array], list[Array]]:
    """The quantities, and the upper triangle of their covariance matrix, on their own scales.

    The triangle goes column by column. No quantity may need an `at`, such as an age.
    """
    linked = [evaluate(estimate, jnp.array(jnp.nan), model, each) for each in quantities]
    # `jvp` gives each inverse link's value and its slope, which carries a covariance off the link.
    values, slopes = zip(
        *(
            jax.jvp(
                lambda x, each=each: each.inverse_link(model, x, estimate.reference_time),
                (g.value,),
                (jnp.ones_like(g.value),),
            )
            for each, g in zip(quantities, linked, strict=True)
        ),
        strict=True,
    )

    def covariance(i: int, j: int) -> Array:
        on_links = delta_method(estimate, linked[i], linked[j])
        # A slope may be infinite, and 0 * inf is NaN.
        return jnp.where(on_links == 0, 0.0, slopes[i] * (on_links * slopes[j]))

    return list(values), [covariance(*pair) for pair in pairs(len(quantities))]


def basics(
    estimate: Estimate[Array],
    censoring: Censoring[Array],
    failures: Array,
    hazard: Array,
    z_critical: Critical,
    *,
    model: Model,
) -> Basics[Array]:
    """The columns that every fit has, in one kernel because each launch has a price.

    `hazard` is the cumulative hazard of the B-life: -ln(1 - the share that has failed by then).
    `censoring` and `failures` serve only to correct the shape's bias.
    """
    quantities = (*parameters_of(model).values(), Life(), Mean())
    *parameters, life, mean = (
        bounded(estimate, hazard, z_critical, model=model, quantity=each) for each in quantities
    )
    # Of the parameters alone, without the life and the mean. The first parameter is the shape.
    covariance = jointly(estimate, model=model, quantities=quantities[:-2])[1]
    corrected = parameters[0].value * bias.automatic(estimate, censoring, failures)
    return Basics(parameters, covariance, life, mean.value, corrected, estimate.log_likelihood)
