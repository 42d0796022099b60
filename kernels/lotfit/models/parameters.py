"""A model's named parameters, and the links that map each one's range onto the whole line.

Solvers and Wald bounds work on the link scale. Ages there are relative to a reference time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from lotfit.numerics import jet
from lotfit.numerics.elementary import exp
from lotfit.numerics.jet import Jet


class Link(NamedTuple):
    """Both functions also take the reference time."""

    forward: Callable[[Jet, Array], Jet]
    inverse: Callable[[Array, Array], Array]
    rises: bool = True  # False if the link reverses the order


def _log_odds(share: Jet) -> Jet:
    """ln(share / (1 - share)), which at either end is infinite and has no slope."""
    inside = (share.value > 0) & (share.value < 1)
    end = jnp.where(share.value > 0, jnp.inf, -jnp.inf)
    return jet.where(inside, jet.log(share) - jet.log(1 - share), end)


IDENTITY = Link(lambda value, _: value, lambda value, _: value)
LOG = Link(lambda value, _: jet.log(value), lambda value, _: exp(value))
LOG_ODDS = Link(lambda share, _: _log_odds(share), lambda value, _: jax.nn.sigmoid(value))
LOG_AGE = Link(lambda age, time: jet.log(age * (1 / time)), lambda value, time: time * exp(value))
# For an age before the reference time: the log odds of the gap between the two.
GAP_ODDS = Link(
    lambda age, time: -_log_odds(age * (1 / time)),
    lambda value, time: time * jax.nn.sigmoid(-value),
    rises=False,
)


class Parameter(NamedTuple):
    name: str  # of its result column
    link: Link
    longest_step: float = 2.0  # how far one Newton step may move it, on the link scale


SCALE = Parameter("scale", LOG_AGE, math.inf)
SHAPE = Parameter("shape", LOG)
