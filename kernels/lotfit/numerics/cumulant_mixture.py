"""An uncertain number: a mixture of nearly normal parts, each known by three cumulants.

Each part is made normal by Wilson and Hilferty's (1931) cube root, which suits the log of a gamma:

    z = (exp(k (x - mean) / sd) - 1 - k^2 / 2) / (k sqrt(1 + k^2 / 2)),    k = -skewness / 3
"""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc

from lotfit.numerics.elementary import exp, expm1, log1p
from lotfit.numerics.masked import T, materialise
from lotfit.numerics.roots import Search, advance, begin, choose


class Part(NamedTuple, Generic[T]):
    weight: T
    mean: T
    variance: T
    third: T


CumulantMixture = tuple[Part[Array], ...]


def mean(mixture: CumulantMixture) -> Array:
    return sum((part.weight * part.mean for part in mixture), jnp.zeros(()))


def variance(mixture: CumulantMixture) -> Array:
    return sum(
        (p.weight * (p.variance + (p.mean - mean(mixture)) ** 2) for p in mixture), jnp.zeros(())
    )


def widened(mixture: CumulantMixture, more: Array) -> CumulantMixture:
    """With independent normal noise of this variance."""
    return tuple(part._replace(variance=part.variance + more) for part in mixture)


def normal_below(z: Array) -> Array:
    return erfc(-z / 2**0.5) / 2


def below(mixture: CumulantMixture, x: Array, sign: Array | float = 1.0) -> tuple[Array, Array]:
    """The chance of a value below x, or with sign -1 above it, and the density there."""
    return _distribution(mixture)(x, sign)


def _distribution(
    mixture: CumulantMixture,
) -> Callable[[Array, Array | float], tuple[Array, Array]]:
    """`below`, with the roots and divisions done beforehand."""
    constants = []
    for part in mixture:
        bend = _bend(part)
        gain = 1 / (bend * jnp.sqrt(1 + bend**2 / 2))
        constants.append(materialise((bend / jnp.sqrt(part.variance), bend**2 / 2, gain)))

    def at(x: Array, sign: Array | float) -> tuple[Array, Array]:
        chance = density = jnp.zeros(())
        for part, (rate, shift, gain) in zip(mixture, constants, strict=True):
            grown = materialise(expm1(jnp.minimum(rate * (x - part.mean), 30)))
            z = (grown - shift) * gain
            chance += part.weight * normal_below(sign * z)
            slope = (1 + grown) * rate * gain
            density += part.weight * exp(-z * z / 2) * slope * (2 * jnp.pi) ** -0.5
        return materialise((chance, density))

    return at


def quantile(mixture: CumulantMixture, z_critical: Array) -> Array:
    """The value that is exceeded as often as a standard normal exceeds `z_critical`."""
    sign, tail = jnp.where(z_critical > 0, -1.0, 1.0), normal_below(-jnp.abs(z_critical))
    likeliest = choose(mixture[0].weight >= mixture[-1].weight, mixture[0], mixture[-1])
    unit, distribution = jnp.sqrt(variance(mixture)), _distribution(mixture)

    def step(_: int, search: Search[Array]) -> Search[Array]:
        chance, density = distribution(search.x * unit, sign)
        moved = advance(search, sign * (tail - chance), -density * unit, most=16.0)
        return choose(jnp.abs(tail - chance) < 1e-12 * tail, search, moved)

    start = begin((likeliest.mean + z_critical * jnp.sqrt(likeliest.variance)) / unit, 1.0)
    x: Array = lax.fori_loop(0, 12, step, start).x * unit
    return jnp.where(jnp.isnan(z_critical), z_critical, x)


def at_normal(part: Part[Array], z: Array) -> Array:
    """The part's value at the standard normal's z: the inverse of the transform in `below`."""
    bend = _bend(part)
    grown = jnp.maximum(bend * (z * jnp.sqrt(1 + bend**2 / 2) + bend / 2), -0.999)
    return part.mean + jnp.sqrt(part.variance) * log1p(grown) / bend


def _bend(part: Part[Array]) -> Array:
    cube = jnp.maximum(part.variance * jnp.sqrt(part.variance), 1e-300)
    return jnp.clip(-part.third / (3 * cube), 1e-9, 0.35)
