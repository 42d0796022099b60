"""One padded lot, and sums over it."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.declarations.rows import TERM, Status

Tree = TypeVar("Tree")
# A scalar inside a kernel; a NumPy column, with one entry per lot, outside.
T = TypeVar("T")
# Whether the kernel in hand is traced for a CPU. A GPU's compiler weighs repeated work itself, and
# every barrier would cost it a launch.
FOR_CPU = ContextVar("FOR_CPU", default=True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """One lot's columns by name, each an array of n rows.

    Count 0 marks padding, where the other columns may hold anything, NaN included. Life data
    without `time_upper` has no left or interval rows, and without `entry` no truncation.
    """

    columns: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def present(self) -> Array:
        return self["count"] > 0

    @property
    def terms(self) -> list[Array]:
        """The columns that a regression's coefficients multiply."""
        names = sorted(name for name in self.columns if name.startswith(TERM))
        return [jnp.where(self.present, self[name], 0.0) for name in names]

    def are(self, status: Status) -> Array:
        return self.present & (self["status"] == int(status))


def total(values: Array) -> Array:
    """Sum over the rows."""
    return materialise(jnp.sum(values))


def largest(values: Array) -> Array:
    """Maximum over the rows."""
    return materialise(jnp.max(values))


def running_total(values: Array, place: Array | None = None) -> Array:
    """Cumulative sums, which begin again at each row whose `place` is 0.

    They are formed by doubling, which vectorises, and rounds the same at every padded width.
    """
    step = 1
    while step < len(values):
        before = jnp.pad(values[:-step], (step, 0))
        values = materialise(
            values + (before if place is None else jnp.where(place >= step, before, 0))
        )
        step *= 2
    return values


def in_float32(values: Tree) -> Tree:
    """For rough steps, which cost a third as much. They only give the exact steps their start."""
    rough: Tree = materialise(jax.tree.map(lambda each: each.astype(jnp.float32), values))
    return rough


def materialise(values: Tree) -> Tree:
    """Have these computed once and stored. On a CPU, XLA would repeat the work in every use."""
    kept: Tree = lax.optimization_barrier(values) if FOR_CPU.get() else values
    return kept
