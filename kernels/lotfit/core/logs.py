"""Logarithms of ratios, to full relative precision and in vector instructions.

`log(a) - log(b)` loses the digits that tell close times apart, `log(a / b)` overflows, and XLA's
float64 logarithm on a CPU is a scalar call that would cost more than the rest of the first pass.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

_FRACTION_BITS = 52
_EXPONENT_OF_ONE = 1023


@jax.custom_jvp
def log_ratio(a: Array, b: Array) -> Array:
    """ln(a / b), for positive, finite, normal float64."""
    a_bits, b_bits = (lax.bitcast_convert_type(x, jnp.int64) for x in (a, b))
    # Take out the power of two nearest to the ratio, and bring both numbers near 1: all exact.
    twos = (a_bits - b_bits + (1 << _FRACTION_BITS - 1)) >> _FRACTION_BITS
    shift = (b_bits >> _FRACTION_BITS) - _EXPONENT_OF_ONE
    a = lax.bitcast_convert_type(a_bits - ((twos + shift) << _FRACTION_BITS), jnp.float64)
    b = lax.bitcast_convert_type(b_bits - (shift << _FRACTION_BITS), jnp.float64)
    # ln(a / b) = 2 atanh(s), and |s| <= 1/5, so eleven terms of the series reach float64's limit.
    s = (a - b) / (a + b)
    square = s * s
    series = 2 / 21 * square + 2 / 19
    for power in range(17, 0, -2):
        series = series * square + 2 / power
    return twos.astype(jnp.float64) * math.log(2) + s * series


@log_ratio.defjvp
def _derivative(at: tuple[Array, Array], change: tuple[Array, Array]) -> tuple[Array, Array]:
    return log_ratio(*at), change[0] / at[0] - change[1] / at[1]


def log(a: Array) -> Array:
    """ln(a), for positive, finite, normal float64."""
    return log_ratio(a, jnp.ones((), a.dtype))
