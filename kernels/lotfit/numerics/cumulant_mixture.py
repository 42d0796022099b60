"""An uncertain number: a mixture of nearly normal parts, each known by three cumulants."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc

from lotfit.numerics.elementary import decay, expm1, log1p
from lotfit.numerics.masked import T, materialise
from lotfit.numerics.roots import Search, advance, begin, choose


class Part(NamedTuple, Generic[T]):
    weight: T
    mean: T
    variance: T
    third: T


CumulantMixture = tuple[Part[Array], ...]


def mean(blur: CumulantMixture) -> Array:
    return sum((part.weight * part.mean for part in blur), jnp.zeros(()))


def variance(blur: CumulantMixture) -> Array:
    return sum((p.weight * (p.variance + (p.mean - mean(blur)) ** 2) for p in blur), jnp.zeros(()))


def widened(blur: CumulantMixture, more: Array) -> CumulantMixture:
    """With independent normal noise of this variance."""
    return tuple(part._replace(variance=part.variance + more) for part in blur)


def normal_below(z: Array) -> Array:
    return erfc(-z / 2**0.5) / 2


def below(blur: CumulantMixture, x: Array, sign: Array | float = 1.0) -> tuple[Array, Array]:
    """The chance of a value below x, or with sign -1 above it, and the density there."""
    return _distribution(blur)(x, sign)


def _distribution(blur: CumulantMixture) -> Callable[[Array, Array | float], tuple[Array, Array]]:
    """`below`, with the roots and divisions done beforehand.

    Each part is made normal by Wilson and Hilferty's cube root, which suits the log of a gamma.
    """
    constants = []
    for part in blur:
        bend = _bend(part)
        gain = 1 / (bend * jnp.sqrt(1 + bend**2 / 2))
        constants.append(materialise((bend / jnp.sqrt(part.variance), bend**2 / 2, gain)))

    def at(x: Array, sign: Array | float) -> tuple[Array, Array]:
        chance = density = jnp.zeros(())
        for part, (rate, shift, gain) in zip(blur, constants, strict=True):
            grown = materialise(expm1(jnp.minimum(rate * (x - part.mean), 30)))
            z = (grown - shift) * gain
            chance += part.weight * normal_below(sign * z)
            slope = (1 + grown) * rate * gain
            density += part.weight * decay(-z * z / 2) * slope * (2 * jnp.pi) ** -0.5
        return materialise((chance, density))

    return at


def quantile(blur: CumulantMixture, reach: Array) -> Array:
    """The value that is exceeded as often as a standard normal exceeds `reach`."""
    sign, tail = jnp.where(reach > 0, -1.0, 1.0), normal_below(-jnp.abs(reach))
    likeliest = choose(blur[0].weight >= blur[-1].weight, blur[0], blur[-1])
    unit, distribution = jnp.sqrt(variance(blur)), _distribution(blur)

    def step(_: int, search: Search[Array]) -> Search[Array]:
        chance, density = distribution(search.x * unit, sign)
        moved = advance(search, sign * (tail - chance), -density * unit, most=16.0)
        return choose(jnp.abs(tail - chance) < 1e-12 * tail, search, moved)

    start = begin((likeliest.mean + reach * jnp.sqrt(likeliest.variance)) / unit, 1.0)
    x: Array = lax.fori_loop(0, 12, step, start).x * unit
    return jnp.where(jnp.isnan(reach), reach, x)


def at_normal(part: Part[Array], z: Array) -> Array:
    """The part's value at the standard normal's z: the inverse of the transform in `below`."""
    bend = _bend(part)
    grown = jnp.maximum(bend * (z * jnp.sqrt(1 + bend**2 / 2) + bend / 2), -0.999)
    return part.mean + jnp.sqrt(part.variance) * log1p(grown) / bend


def _bend(part: Part[Array]) -> Array:
    cube = jnp.maximum(part.variance * jnp.sqrt(part.variance), 1e-300)
    return jnp.clip(-part.third / (3 * cube), 1e-9, 0.35)
