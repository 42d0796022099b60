"""Choosing and replacing lots in a kernel's results, which are trees of columns."""

from typing import TypeVar

import jax

from lotfit.types import Ints, Mask

Tree = TypeVar("Tree")


def pick(tree: Tree, which: Mask | Ints) -> Tree:
    if which.dtype == bool and which.all():
        return tree
    picked: Tree = jax.tree.map(lambda column: column[which], tree)
    return picked


def place(tree: Tree, which: Mask | Ints, values: Tree) -> None:
    for column, new in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        column[which] = new
