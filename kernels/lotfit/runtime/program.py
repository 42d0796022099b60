"""The one place where a kernel of one lot becomes a compiled program for many."""

import contextvars
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from lotfit.numerics.masked import FOR_CPU, Rows, materialise
from lotfit.runtime.buckets import Layout

Shape = tuple[int, ...]


class Program(NamedTuple):
    """Everything that decides the compiled code, and so the key under which it is cached."""

    kernel: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]  # keyword arguments fixed at compile time
    columns: tuple[tuple[str, str], ...]  # the rows' names and dtypes, if it reads rows
    arguments: Any  # the tree of the per-lot arguments
    layout: Layout
    shapes: tuple[Shape, ...]  # of its leaves; most are scalars
    for_cpu: bool = True  # which of the kernel's two forms: see `masked.FOR_CPU`

    def lower(self, device: Any) -> tuple[Any, "Nesting"]:
        """The lowered code for a device, which need not be present, and how its results nest."""
        on_one = getattr(jax.sharding, "make_single_device_sharding", None)  # new in JAX 0.11
        inputs = self.signature((on_one or jax.sharding.SingleDeviceSharding)(device))
        traced, nesting = self.trace(inputs)
        return traced.lower(), nesting

    def trace(self, inputs: tuple[Any, ...]) -> tuple[Any, "Nesting"]:
        """The traced function of this `signature`, and how its results nest."""
        nestings: list[Nesting] = []
        context = contextvars.copy_context()
        context.run(FOR_CPU.set, self.for_cpu)
        return context.run(self._jit(nestings).trace, *inputs), nestings[0]

    def signature(self, sharding: Any = None) -> tuple[Any, ...]:
        """Shapes of the inputs: the row columns, and the per-lot numbers.

        Each lot's numbers are its size, its start in the columns, and its arguments. Unused
        places have size 0. With a `source`, a last input shifts the starts for each column.
        """
        tiles, lots, width, source = self.layout
        length = (source or tiles * lots * width,)
        dtypes = [dtype for _, dtype in self.columns]
        numbers = (2 + sum(map(math.prod, self.shapes)), tiles, lots)
        return (
            tuple(jax.ShapeDtypeStruct(length, dtype, sharding=sharding) for dtype in dtypes),
            jax.ShapeDtypeStruct(numbers, "float64", sharding=sharding),
            *[jax.ShapeDtypeStruct((len(dtypes),), "uint32", sharding=sharding)] * bool(source),
        )

    def _jit(self, nestings: list["Nesting"]) -> Any:
        """A function from `signature()` to one array of results. Tracing it fills `nestings`.

        One array in and one out keeps the cost of a launch, and a GPU's transfers, to a minimum.
        """
        tiles, lots, width, source = self.layout

        @jax.jit
        @jax.vmap
        def one_lot(columns: tuple[Array, ...], numbers: list[Array]) -> list[Array]:
            size, _, *leaves = numbers
            arguments = self.arguments.unflatten(leaves)
            if self.columns:
                arguments = (self._rows(columns, size), *arguments)
            results = self.kernel(*arguments, **dict(self.static))
            outputs, tree = jax.tree.flatten(results)
            nestings.append(Nesting(tree, tuple(map(jnp.shape, outputs))))
            return [jnp.asarray(output, jnp.float64) for output in outputs]

        def run(columns: tuple[Array, ...], numbers: Array, shifts: Any = None) -> Array:
            def tile(k: Any) -> Array:
                if source:
                    padded = _cut(columns, shifts, numbers[1, k].astype(jnp.uint32), width)
                else:
                    padded = tuple(column.reshape(tiles, lots, width)[k] for column in columns)
                leaves = materialise(list(unstacked(numbers[:, k], ((), (), *self.shapes))))
                results = materialise(one_lot(padded, leaves))
                return jnp.concatenate([each.reshape(lots, -1).T for each in results])

            if tiles == 1:
                results = tile(0)[:, None]
            else:
                # The number of tiles is traced, so the empty end of a launch costs nothing.
                used = jnp.sum(numbers[0, :, 0] > 0)
                empty = jnp.zeros((jax.eval_shape(tile, 0).shape[0], tiles, lots))
                results = lax.fori_loop(0, used, lambda k, out: out.at[:, k].set(tile(k)), empty)
            return results

        return jax.jit(run, keep_unused=True)

    def _rows(self, columns: tuple[Array, ...], size: Array) -> Rows:
        given = dict(zip(dict(self.columns), columns, strict=True))
        inside = jnp.arange(self.layout.width) < size.astype(jnp.int64)
        return Rows(given | {"count": jnp.where(inside, given.get("count", 1.0), jnp.float64(0))})


class Nesting(NamedTuple):
    """How a kernel nests its results, which its executable gives as one array."""

    tree: Any
    shapes: tuple[Shape, ...]


def unstacked(numbers: Any, shapes: Iterable[Shape]) -> Iterator[Any]:
    """Leaves, with the lots first, from an array that has a row for each of their entries."""
    start = 0
    for shape in shapes:
        stop = start + math.prod(shape)
        yield numbers[start:stop].T.reshape(-1, *shape) if shape else numbers[start]
        start = stop


def _cut(columns: tuple[Array, ...], shifts: Array, starts: Array, width: int) -> tuple[Array, ...]:
    def rows(start: Array) -> tuple[Array, ...]:
        return tuple(
            lax.dynamic_slice(c, (start + shifts[k],), (width,)) for k, c in enumerate(columns)
        )

    return materialise(jax.vmap(rows)(starts))
