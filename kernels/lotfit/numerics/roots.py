"""Newton's method for the root of a falling function of one number, made safe.

    x <- x - f(x) / f'(x)

A step that does not shrink, or that leaves the bracket, gives way to bisection (Brent, 1973).
"""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.numerics.masked import T, Tree, materialise

# Newton's step is trusted up to these shares of the step before, and of the bracket.
_MUST_SHRINK, _MOST_OF_BRACKET = 0.6, 0.9
_FIRST_MOVE = 50.0


class Search(NamedTuple, Generic[T]):
    x: T
    low: T
    high: T
    last: T  # the length of the last move
    proposed: T  # Newton's step there, with its sign


def begin(x: Array, first_move: Array | float = 2.0) -> Search[Array]:
    endless = jnp.full_like(x, jnp.inf)
    return Search(x, -endless, endless, jnp.full_like(x, first_move / _MUST_SHRINK), endless)


def advance(
    search: Search[Array], value: Array, slope: Array, most: Any = math.inf
) -> Search[Array]:
    """Newton's step while the steps shrink. Otherwise halve the bracket, or stride to find one."""
    x, onward = search.x, value > 0
    low, high = jnp.where(onward, x, search.low), jnp.where(onward, search.high, x)
    newton = jnp.where(slope < 0, jnp.abs(value / slope), jnp.inf)
    # Down an exponential wall Newton's steps all have one length, and would take for ever.
    again = onward == (search.proposed > 0)
    before = jnp.where(again, jnp.minimum(search.last, jnp.abs(search.proposed)), search.last)
    trusted = (newton <= _MUST_SHRINK * before) & (newton <= _MOST_OF_BRACKET * (high - low))
    stride = jnp.fmin(2 * jnp.maximum(search.last, newton), jnp.maximum(2 * search.last, 1))
    move = jnp.where(trusted, newton, jnp.where(high - low < jnp.inf, (high - low) / 2, stride))
    move = materialise(jnp.minimum(move, most))
    return Search(
        x + jnp.where(onward, move, -move), low, high, move, jnp.where(onward, newton, -newton)
    )


def root(
    function: Callable[[Array], tuple[Array, Array]],
    start: Array,
    steps: int,
    bracket: tuple[Array, Array] | None = None,
) -> Array:
    """`function` gives its value and slope. The answer is the point where it came nearest to 0."""

    def step(_: int, state: tuple[Search[Array], Any]) -> tuple[Search[Array], Any]:
        search, best = state
        value, slope = function(search.x)
        best = choose(jnp.abs(value) < best[1], (search.x, jnp.abs(value)), best)
        return advance(search, value, slope), best

    first = begin(start, _FIRST_MOVE)
    first = first if bracket is None else first._replace(low=bracket[0], high=bracket[1])
    x: Array = lax.fori_loop(0, steps, step, (first, (start, first.proposed)))[1][0]
    return x


def choose(condition: Array, one: Tree, other: Tree) -> Tree:
    """`jnp.where` over a whole tree."""
    chosen: Tree = jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)
    return chosen
