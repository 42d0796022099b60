"""Logarithms and exponentials that keep their digits, in vector instructions.

`log(a) - log(b)` loses the digits that tell close times apart, `log(a / b)` overflows, and XLA's
float64 logarithm on a CPU is a scalar call that would cost more than the rest of the first pass.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

_FRACTION_BITS = 52
_EXPONENT_OF_ONE = 1023
_BIAS = 2048


def _economised(series: list[float], span: tuple[float, float], terms: int) -> list[float]:
    """A power series in fewer terms, by dropping its highest Chebyshev ones (Lanczos, 1956)."""
    chebyshev = Polynomial(series).convert(domain=span, kind=Chebyshev)
    dropped = chebyshev.copy()
    dropped.coef[:terms] = 0
    lost: list[Any] = dropped.convert(kind=Polynomial).coef.tolist()
    return [float(term - part) for term, part in zip(series[:terms], lost, strict=False)]


_EXP2_SERIES = [math.log(2) ** k / math.factorial(k) for k in range(1, 16)]
_EXP2 = {bits: _economised(_EXP2_SERIES, (-0.5, 0.5), n) for bits, n in ((32, 6), (64, 11))}
_ATANH = _economised([2 / power for power in range(1, 26, 2)], (0, 0.04), 8)


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """ln(a / b), for positive, finite, normal float64."""
    a_bits, b_bits = (lax.bitcast_convert_type(x, jnp.uint64) for x in (a, b))
    # Take out the power of two nearest to the ratio, and bring both numbers near 1: all exact.
    # The power is kept positive, since AVX2 can neither shift nor convert signed 64-bit integers.
    twos = (a_bits - b_bits + jnp.uint64((2 * _BIAS + 1) << _FRACTION_BITS - 1)) >> _FRACTION_BITS
    shift = (b_bits >> _FRACTION_BITS) - _EXPONENT_OF_ONE
    a = lax.bitcast_convert_type(a_bits - ((twos - _BIAS + shift) << _FRACTION_BITS), jnp.float64)
    b = lax.bitcast_convert_type(b_bits - (shift << _FRACTION_BITS), jnp.float64)
    power: Array = (twos.astype(jnp.int32) - _BIAS).astype(jnp.float64)
    return power * math.log(2) + _twice_atanh((a - b) / (a + b))


@log_ratio.defjvp
def _derivative(at: tuple[Array, Array], change: tuple[Array, Array]) -> tuple[Array, Array]:
    return log_ratio(*at), change[0] / at[0] - change[1] / at[1]


def log(a: Array) -> Array:
    """ln(a), for positive, finite, normal a."""
    if a.dtype == jnp.float32:  # there XLA's is vectorised
        return jnp.log(a)
    return log_ratio(a, jnp.ones((), a.dtype))


def log1p(x: Array) -> Array:
    """ln(1 + x), for x > -1."""
    return jnp.where(jnp.abs(x) < 0.3, _twice_atanh(x / (2 + x)), log(1 + x))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def exp(x: Array, largest: float = math.inf) -> Array:
    """exp(min(x, largest)), twice as fast as XLA's, and as exact as the last digit of x allows."""
    power, excess = _split_exponential(x, largest)
    return power * (excess + 1)


@exp.defjvp
def _growth(largest: float, at: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    value = exp(*at, largest)
    return value, value * change[0]


def expm1(x: Array) -> Array:
    """exp(x) - 1."""
    power, excess = _split_exponential(x, math.inf)
    return jnp.where(power < jnp.inf, power * excess + (power - 1), power)


def _split_exponential(x: Array, largest: float) -> tuple[Array, Array]:
    """exp(x) = power (1 + excess), with a whole power of two. That may be 0 or infinity."""
    info = jnp.finfo(x.dtype)  # type: ignore[no-untyped-call]
    least, most = info.minexp - 1, min(info.maxexp, largest * math.log2(math.e))
    # `where` is one instruction here, and `clip` several.
    twos = x * math.log2(math.e)
    twos = jnp.where(twos < least, least, jnp.where(twos > most, most, twos))
    whole = jnp.round(twos)
    rest = twos - whole
    # 2^rest - 1, as odd and even terms that the processor can overlap.
    terms = _EXP2[info.bits]
    odd, even = (polynomial(terms[first::2], rest * rest) for first in (0, 1))
    # This sum's last bits are the exponent of 2^whole.
    bits = lax.bitcast_convert_type(whole + (2.0**info.nmant + info.maxexp - 1), f"uint{info.bits}")
    return lax.bitcast_convert_type(bits << info.nmant, x.dtype), (odd + even * rest) * rest


def polynomial(terms: Sequence[float], x: Array) -> Array:
    value = terms[-1] * x + terms[-2]
    for term in reversed(terms[:-2]):
        value = value * x + term
    return value


def _twice_atanh(s: Array) -> Array:
    """ln((1 + s) / (1 - s)). For |s| <= 1/5."""
    return s * polynomial(_ATANH, s * s)


def log_gamma(x: Array) -> Array:
    """ln Gamma(x) for x >= 1: Stirling's series at x + 9, to an absolute 1e-14."""
    x = jnp.minimum(x, 1e30)
    y, inverse = x + 9, 1 / (x + 9)
    terms = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
    series = polynomial(terms, inverse**2)
    skipped = math.prod((x + k for k in range(1, 9)), start=x)
    return (y - 0.5) * log(y) - y + math.log(2 * math.pi) / 2 + series * inverse - log(skipped)
