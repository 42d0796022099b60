"""Second-order forward differentiation: a value that carries its gradient and Hessian.

Arithmetic on jets follows the chain rule (Griewank and Walther, 2008), for f(g_1, ..., g_m):

    df/di = sum_k f_k dg_k/di,    d2f/didj = sum_k f_k d2g_k/didj + sum_kl f_kl dg_k/di dg_l/dj

So a log-likelihood is written as a formula, and gives its score and Hessian in one pass. Unlike
`jax.hessian`, which checks the result, this keeps each entry as a plain vector of rows, skips those
that are zero or repeated, and lets each function give derivatives that hold in its far tails.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.numerics import elementary, masked
from lotfit.numerics.masked import materialise

Key = TypeVar("Key")

# A trial point may be absurd. Capped here, its sums stay finite and still point the right way.
_LARGEST_EXPONENT = 400.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jet:
    """Variables are numbered from 0. An entry that is left out is zero."""

    value: Array
    gradient: dict[int, Array] = field(default_factory=dict)
    hessian: dict[tuple[int, int], Array] = field(default_factory=dict)  # (i, j) with i <= j

    def __add__(self, other: "Operand") -> "Jet":
        other = constant(other)
        gradient = _added([*self.gradient.items(), *other.gradient.items()])
        hessian = _added([*self.hessian.items(), *other.hessian.items()])
        return Jet(self.value + other.value, gradient, hessian)

    def __mul__(self, other: "Operand") -> "Jet":
        if not isinstance(other, Jet):
            return self.map(lambda entry: entry * other)
        one = jnp.ones_like(self.value, shape=())
        product = Jet(self.value * other.value, {0: other.value, 1: self.value}, {(0, 1): one})
        return compose(product, (self, other))

    def __neg__(self) -> "Jet":
        return self.map(jnp.negative)

    def __sub__(self, other: "Operand") -> "Jet":
        return self + -other

    def __rsub__(self, other: "Operand") -> "Jet":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def map(self, linear: Callable[[Array], Array]) -> "Jet":
        mapped: Jet = jax.tree.map(linear, self)
        return mapped

    def chain(self, value: Array, slope: Array, curve: Array) -> "Jet":
        """f(self), given f and its first two derivatives there."""
        value, slope, curve = map(materialise, (value, slope, curve))
        return compose(Jet(value, {0: slope}, {(0, 0): curve}), (self,))


Operand = Jet | Array | float


def constant(value: Operand) -> Jet:
    return value if isinstance(value, Jet) else Jet(jnp.asarray(value))


def variables(point: Iterable[Array]) -> tuple[Jet, ...]:
    return tuple(Jet(value, {k: jnp.ones_like(value)}) for k, value in enumerate(point))


def compose(outer: Jet, inner: Sequence[Jet]) -> Jet:
    """`outer`, whose variables are themselves the jets `inner`."""
    slopes = outer.gradient.items()
    curves = {(m, k): curve for (k, m), curve in outer.hessian.items()} | outer.hessian
    gradient = [(i, slope * g) for k, slope in slopes for i, g in inner[k].gradient.items()]
    hessian = [(ij, slope * h) for k, slope in slopes for ij, h in inner[k].hessian.items()]
    hessian += [
        ((i, j), curve * one * other)  # from the left, so that 0 beats an overflow
        for (k, m), curve in curves.items()
        for i, one in inner[k].gradient.items()
        for j, other in inner[m].gradient.items()
        if i <= j
    ]
    return Jet(outer.value, _added(gradient), _added(hessian))


def first_order(function: Callable[..., Array], *inner: Jet) -> Jet:
    """Any JAX function of jets, for the delta method: the result has no Hessian."""
    at = [each.value for each in inner]
    value, slopes = function(*at), jax.jacfwd(function, range(len(at)))(*at)
    return Jet(value, compose(Jet(value, dict(enumerate(slopes))), inner).gradient)


def where(condition: Array, one: Operand, other: Operand) -> Jet:
    def select(a: dict[Key, Array], b: dict[Key, Array]) -> dict[Key, Array]:
        return {key: jnp.where(condition, a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}

    one, other = constant(one), constant(other)
    value = jnp.where(condition, one.value, other.value)
    return Jet(value, select(one.gradient, other.gradient), select(one.hessian, other.hessian))


def total(values: Jet) -> Jet:
    """Sum over the rows."""
    return values.map(masked.total)


def exp(x: Jet) -> Jet:
    value = materialise(elementary.exp(x.value, _LARGEST_EXPONENT))
    return compose(Jet(value, {0: value}, {(0, 0): value}), (x,))


def log(x: Jet) -> Jet:
    # Relative changes come first, because the square of 1 / x may overflow.
    one = jnp.ones_like(x.value, shape=())
    return x.map(lambda entry: entry / x.value).chain(elementary.log(x.value), one, -one)


def reciprocal(x: Jet) -> Jet:
    inverse = 1 / x.value
    return x.chain(inverse, -(inverse**2), 2 * inverse**3)


def softplus(x: Jet) -> Jet:
    """ln(1 + exp(x))."""
    small = materialise(elementary.exp(-jnp.abs(x.value)))
    share = materialise(1 / (1 + small))
    value = jnp.maximum(x.value, 0) + elementary.log1p(small)
    return x.chain(value, jnp.where(x.value < 0, small, 1) * share, small * share**2)


def arcsinh(x: Jet) -> Jet:
    inverse = 1 / jnp.hypot(x.value, 1.0)
    # Relative changes come first, as for `log`.
    one = jnp.ones_like(x.value, shape=())
    return x.map(lambda entry: entry * inverse).chain(jnp.arcsinh(x.value), one, -x.value * inverse)


def _added(entries: Iterable[tuple[Key, Array]]) -> dict[Key, Array]:
    sums: dict[Key, Array] = {}
    for key, entry in entries:
        sums[key] = sums[key] + entry if key in sums else entry
    return sums
