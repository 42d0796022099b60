"""The one place where a kernel of one lot becomes a compiled program for many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.batch.buckets import Layout
from lotfit.core.rows import Rows


class Program(NamedTuple):
    """Everything that decides the compiled code, and so the key under which it is cached."""

    kernel: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]  # keyword arguments fixed at compile time
    columns: tuple[str, ...]  # of rows; none for a kernel of estimates
    arguments: Any  # the tree of the per-lot arguments
    layout: Layout

    def signature(self, sharding: Any = None) -> tuple[Any, ...]:
        """Shapes of the inputs: the row columns, the per-lot numbers, and how many tiles are used."""

        def array(shape: tuple[int, ...], dtype: str) -> Any:
            return jax.ShapeDtypeStruct(shape, dtype, sharding=sharding)

        tiles, lots, _ = self.layout
        columns = tuple(
            array(self.layout, "uint8" if name == "status" else "float64") for name in self.columns
        )
        numbers = array((1 + self.arguments.num_leaves, tiles, lots), "float64")
        return (columns, numbers, array((), "int32")) if tiles > 1 else (columns, numbers)

    def jit(self) -> Any:
        """A function of `signature()`. It returns one array of results, and their empty tree.

        One array in and one out keeps the cost of a launch, and a GPU's transfers, to a minimum.
        """
        trees = []

        def one_lot(columns: tuple[Array, ...], numbers: Array) -> Array:
            size, *leaves = jnp.unstack(numbers)
            arguments = self.arguments.unflatten(leaves)
            if self.columns:
                arguments = (self._rows(columns, size), *arguments)
            results = self.kernel(*arguments, **dict(self.static))
            trees.append(jax.tree.map(lambda _: None, results))
            return jnp.stack([jnp.asarray(leaf, jnp.float64) for leaf in jax.tree.leaves(results)])

        def run(columns: tuple[Array, ...], numbers: Array, used: Any = None) -> tuple[Array, Any]:
            one_tile = jax.jit(jax.vmap(one_lot, in_axes=(0, 1), out_axes=1))

            def tile(k: Any) -> Array:
                results: Array = one_tile(tuple(c[k] for c in columns), numbers[:, k])
                return results

            if self.layout.tiles == 1:
                return tile(0)[:, None], trees[0]
            # The number of tiles is traced, so the empty end of a launch costs nothing.
            fields, lots = jax.eval_shape(tile, 0).shape
            empty = jnp.zeros((fields, self.layout.tiles, lots))
            return lax.fori_loop(0, used, lambda k, out: out.at[:, k].set(tile(k)), empty), trees[0]

        return jax.jit(run, keep_unused=True)

    def _rows(self, columns: tuple[Array, ...], size: Array) -> Rows:
        given = dict(zip(self.columns, columns, strict=True))
        inside = jnp.arange(self.layout.width) < size.astype(jnp.int64)
        return Rows(**given | {"count": jnp.where(inside, given.get("count", 1.0), jnp.float64(0))})
