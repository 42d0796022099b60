"""The log-likelihood as a textbook writes it, and its derivatives by autodiff.

It is too fragile and slow to fit with. It is here to check the kernels' derivatives, and so
shares no code with them. Each unit adds the log of

    f(t), S(t), S(entry) - S(t) or S(t) - S(upper),    over S(entry)

for an exact, right, left or interval row (Meeker and Escobar, 1998, chapters 2 and 11).
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

from lotfit.declarations.rows import Status
from lotfit.numerics.masked import Rows

_SURVIVAL = {
    "weibull": lambda z: jnp.exp(-jnp.exp(z)),
    "lognormal": lambda z: erfc(z / 2**0.5) / 2,
    "loglogistic": lambda z: 1 / (1 + jnp.exp(z)),
}


def log_likelihood(parameters: Array, rows: Rows, family: str, names: Sequence[str]) -> Array:
    """Of (shape, scale), and then the model's own parameters, whose names are given."""
    shape, scale, *rest = parameters
    own = dict(zip(names, rest, strict=True))
    # A unit ages this many times as fast as one at the use condition.
    effects = (c * term for c, term in zip(rest, rows.terms, strict=False))
    pace = jnp.exp(-sum(effects, jnp.zeros_like(rows["count"])))
    usual = scale + own.get("threshold", 0.0)  # stands in for an age that is not wanted

    def survival(age: Array) -> Array:
        beyond = age - own.get("threshold", 0.0)
        lasting = _SURVIVAL[family](shape * jnp.log(jnp.where(beyond > 0, beyond, scale) / scale))
        lasting = jnp.where(beyond > 0, lasting, 1.0)
        others = jnp.exp(-((age / own["scale_2"]) ** own["shape_2"])) if "scale_2" in own else 1.0
        return own["share"] * lasting + (1 - own["share"]) * others if "share" in own else lasting

    def alive(age: Array, wanted: Array) -> Array:
        wanted &= age > 0
        return jnp.where(wanted, survival(jnp.where(wanted, age, usual) * pace), 1.0)

    failed, left, interval = (rows.are(k) for k in (Status.FAILED, Status.LEFT, Status.INTERVAL))
    entered = 1.0 if "entry" not in rows else alive(rows["entry"], rows.present)
    density = -jax.vmap(jax.grad(survival))(jnp.where(failed, rows["time"], usual) * pace) * pace
    chance = jnp.where(failed, density, alive(rows["time"], rows.present))
    if "time_upper" in rows:
        inside = jnp.minimum(chance, entered) - alive(rows["time_upper"], interval)
        chance = jnp.where(left, entered - chance, jnp.where(interval, inside, chance))
    return jnp.sum(rows["count"] * jnp.log(chance / entered))


def derivatives(
    rows: Rows, parameters: Sequence[Array], *, family: str, names: Sequence[str] = ()
) -> tuple[Any, ...]:
    """The value, the score, and the rows of the Hessian."""
    at = jnp.stack(parameters)
    value, score = jax.value_and_grad(log_likelihood)(at, rows, family, names)
    return (
        value,
        list(score),
        [list(row) for row in jax.hessian(log_likelihood)(at, rows, family, names)],
    )
