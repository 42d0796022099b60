"""A function's value with its derivatives."""

from typing import NamedTuple

from jax import Array


class Jet(NamedTuple):
    value: Array
    slope: Array
    curve: Array
