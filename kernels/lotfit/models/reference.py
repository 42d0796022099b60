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

from lotfit.numerics.masked import Rows
from lotfit.spec.rows import Status

_SURVIVAL = {
    "weibull": lambda z: jnp.exp(-jnp.exp(z)),
    "lognormal": lambda z: erfc(z / 2**0.5) / 2,
    "loglogistic": lambda z: 1 / (1 + jnp.exp(z)),
}


def log_likelihood(parameters: Array, rows: Rows, family: str) -> Array:
    """Of (shape, scale), and for a defective subpopulation its share."""
    shape, scale, *share = parameters

    def survival(age: Array) -> Array:
        lasting = _SURVIVAL[family](shape * jnp.log(age / scale))
        return 1 - share[0] + share[0] * lasting if share else lasting

    def alive(age: Array, wanted: Array) -> Array:
        wanted &= age > 0
        return jnp.where(wanted, survival(jnp.where(wanted, age, scale)), 1.0)

    failed, left, interval = (rows.are(k) for k in (Status.FAILED, Status.LEFT, Status.INTERVAL))
    entered = 1.0 if "entry" not in rows else alive(rows["entry"], rows.present)
    density = -jax.vmap(jax.grad(survival))(jnp.where(failed, rows["time"], scale))
    chance = jnp.where(failed, density, alive(rows["time"], rows.present))
    if "time_upper" in rows:
        inside = jnp.minimum(chance, entered) - alive(rows["time_upper"], interval)
        chance = jnp.where(left, entered - chance, jnp.where(interval, inside, chance))
    return jnp.sum(rows["count"] * jnp.log(chance / entered))


def derivatives(rows: Rows, parameters: Sequence[Array], *, family: str) -> tuple[Any, ...]:
    """The value, the score, and the rows of the Hessian."""
    at = jnp.stack(parameters)
    value, score = jax.value_and_grad(log_likelihood)(at, rows, family)
    return value, list(score), [list(row) for row in jax.hessian(log_likelihood)(at, rows, family)]
