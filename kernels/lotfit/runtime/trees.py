"""Choosing and replacing lots in a kernel's arguments and results, which are trees of columns."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import numpy as np

from lotfit.declarations.arrays import Ints, Mask

Tree = TypeVar("Tree")


def pick(tree: Tree, which: Mask | Ints) -> Tree:
    """A leaf that is a plain number holds for every lot, and stays."""
    if which.dtype == bool and which.all():
        return tree
    picked: Tree = jax.tree.map(lambda leaf: leaf[which] if np.ndim(leaf) else leaf, tree)
    return picked


def place(tree: Tree, which: Mask | Ints, values: Tree) -> None:
    where = slice(None) if which.dtype == bool and which.all() else which
    for column, new in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        column[where] = new


def gather(parts: Sequence[tuple[Mask, Tree]]) -> Tree:
    """Put together the results of lots that were sorted into groups."""
    which, first = parts[0]
    if len(parts) == 1:
        return first
    whole: Tree = jax.tree.map(lambda leaf: np.empty((len(which), *leaf.shape[1:])), first)
    for which, values in parts:
        place(whole, which, values)
    return whole


def joined(parts: Sequence[Tree]) -> Tree:
    """The results of several runs of lots, one after another."""
    whole: Tree = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
    return whole
