"""The life that is left to units still running, and the moments of a sample completed with it."""

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.estimation.estimate import Line, log_life
from lotfit.inference.wald import Bounded, Reach
from lotfit.models.location_scale import FAMILIES
from lotfit.numerics.masked import Rows, largest, materialise, total
from lotfit.spec.rows import Status


def residual_life(line: Line[Array], age: Array, reach: Reach, *, family: str) -> Bounded[Array]:
    """The mean further life of a unit of this age, with Wald bounds on the log scale."""

    def log_residual(change: Array) -> Array:
        moved = line._replace(height=line.height + change[0], shape=line.shape * jnp.exp(change[1]))
        log_mean, gain = _beyond(moved, age, 1, family)
        return jnp.where(age > 0, log_mean + jnp.log(-jnp.expm1(-gain)), log_mean)

    value = log_residual(jnp.zeros(2))
    by_height, by_shape = jax.jacfwd(log_residual)(jnp.zeros(2))
    error = jnp.sqrt(by_height**2 * line.var_height + by_shape**2 * line.var_log_shape)
    error = jnp.where(jnp.isinf(value), jnp.nan, error)
    # An age below a threshold is negative here, and the wait for the threshold adds to the life.
    wait = -jnp.minimum(age, 0)
    return Bounded(jnp.exp(value) + wait, *(jnp.exp(value + k * error) + wait for k in reach))


def sample_moments(
    rows: Rows, line: Line[Array], threshold: Array, *, family: str
) -> tuple[Array, Array, Array]:
    """The model's variance, and the sample's expected mean and variance once all have failed."""
    age = jnp.where(rows.present, rows["time"] - threshold, 0.0)
    first, gain = materialise(_beyond(line, age, 1, family))
    second, twice = materialise(_beyond(line, age, 2, family))
    spread = jnp.where(age > 0, twice - 2 * gain, FAMILIES[family].log_spread(line.shape))
    running = rows.present & ~rows.are(Status.FAILED)
    life = jnp.where(running, jnp.exp(first), age)
    unit, n = largest(life), total(rows["count"])
    mean = total(rows["count"] * life) / n
    unknown = jnp.where(running, (life / unit) ** 2 * jnp.expm1(spread), 0.0)
    variance = (
        total(rows["count"] * ((life - mean) / unit) ** 2) / (n - 1)
        + total(rows["count"] * unknown) / n
    )
    endless = jnp.isinf(mean) | jnp.any(running & jnp.isinf(second))
    log_mean = log_life(line, 0.0)[0] + FAMILIES[family].log_mean(line.shape)
    return (
        jnp.exp(2 * log_mean + jnp.log(jnp.expm1(FAMILIES[family].log_spread(line.shape)))),
        mean + threshold,
        jnp.where(n > 1, jnp.where(endless, jnp.inf, (unit * jnp.sqrt(variance)) ** 2), jnp.nan),
    )


def _beyond(line: Line[Array], age: Array, power: int, family: str) -> tuple[Array, Array]:
    """ln E[T^power | T > age], and by how much that exceeds ln(age^power)."""
    log_age = jnp.log(jnp.where(age > 0, age, 1.0))
    z = line.height + line.shape * (log_age - line.centre)
    gain = FAMILIES[family].log_tail_moment(z, power / line.shape)
    from_new = power * log_life(line, 0.0)[0] + FAMILIES[family].log_mean(line.shape / power)
    return jnp.where(age > 0, power * log_age + gain, from_new), gain
