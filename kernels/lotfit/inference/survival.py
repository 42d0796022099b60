"""A fitted model's reliability and hazard at an age, from the parameters that `fit` reports."""

import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import Estimate, pairs
from lotfit.inference.quantities import Reliability
from lotfit.inference.wald import Critical, delta_method
from lotfit.models.model import INTERCEPT, Model
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet

_EARLY, _EARLIER = -400.0, -800.0  # log ages at which the hazard has taken its course towards 0


def survival(
    reported: list[Array],
    covariance: list[Array],
    age: Array,
    z_critical: Critical,
    *,
    model: Model,
) -> list[Array]:
    """The reliability, its Wald bounds and the hazard. The last of `reported` is the threshold."""
    *parameters, threshold = jet.variables(reported)
    scale, beyond = reported[1], age - threshold
    theta = model.from_columns(tuple(parameters), scale)
    x = jet.log(jet.where(beyond.value > 0, beyond, scale) * (1 / scale))
    z = jet.where(beyond.value > 0, model.anchored(theta, x)[INTERCEPT], -jnp.inf)
    entries = dict(zip(pairs(len(reported)), covariance, strict=True))
    error = jnp.sqrt(delta_method(Estimate(age, scale, tuple(reported), entries, age), z, z))
    ends = (z.value - each * error for each in z_critical)
    reliabilities = [Reliability().inverse_link(model, each, scale) for each in (z.value, *ends)]

    def log_hazard(x: Array) -> Array:
        return model.log_hazard(tuple(Jet(each.value) for each in theta), x).value - x

    early, earlier = (log_hazard(jnp.array(each)) for each in (_EARLY, _EARLIER))
    limit = jnp.where(jnp.abs(earlier - early) < 1e-9, early, (earlier - early) * jnp.inf)
    found = jnp.where(beyond.value > 0, log_hazard(x.value), limit)
    return [*reliabilities, jnp.where(beyond.value < 0, 0.0, jnp.exp(found) / scale)]
