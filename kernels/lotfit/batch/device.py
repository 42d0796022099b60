"""A processor, and how to run a kernel over many lots on it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from lotfit.batch.buckets import CPU_PLAN, GPU_PLAN, Layout, Plan, launches
from lotfit.batch.cache import compiled
from lotfit.batch.packing import pad_rows
from lotfit.batch.program import Program
from lotfit.ragged import Ragged
from lotfit.types import Column, Floats, Ints

DEVICE_CHOICES = ("auto", "cpu", "gpu")


@dataclass(frozen=True)
class Device:
    """Kernels take and return trees of scalars. Here each leaf is a column, one entry per lot.

    An argument that is the same for all lots may be a plain number. Keyword arguments are fixed at
    compile time. Every result comes back as float64.
    """

    jax_device: Any
    plan: Plan

    def over_rows(self, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any) -> Any:
        """`kernel(rows, *each, **static)` for one or more lots."""
        return self._run(kernel, static, lots, len(lots), each, launches(lots.sizes, self.plan))

    def over_values(self, kernel: Callable[..., Any], *each: Any, **static: Any) -> Any:
        """`kernel(*each, **static)`, for a kernel that needs no rows. The first leaf is a column."""
        count = len(jax.tree.leaves(each)[0])
        lots = 64 if count <= 512 else self.plan.tile_cells // 4
        work = [(Layout(1, lots, 0), slice(k, k + lots)) for k in range(0, count, lots)]
        return self._run(kernel, static, None, count, each, work)

    def _run(
        self,
        kernel: Callable[..., Any],
        static: dict[str, Any],
        lots: Ragged | None,
        count: int,
        each: tuple[Any, ...],
        work: Iterable[tuple[Layout, Ints | slice]],
    ) -> Any:
        leaves, arguments = jax.tree.flatten(each)
        numbers = np.empty((1 + len(leaves), count))
        for row, leaf in enumerate((0 if lots is None else lots.sizes, *leaves)):
            numbers[row] = leaf
        columns = {} if lots is None else lots.columns

        def launch(layout: Layout, members: Ints | slice) -> tuple[Any, Any]:
            program = Program(kernel, tuple(static.items()), tuple(columns), arguments, layout)
            rows: tuple[Column, ...] = ()
            if lots is not None:
                rows = tuple(pad_rows(c, lots.starts[members], layout) for c in columns.values())
            inputs = _pad_numbers(numbers[:, members], layout)
            return compiled(program, self.jax_device).get()(rows, *inputs)  # type: ignore[no-any-return]

        results: Floats | None = None
        # Both settings are per thread and end with the block, so the caller's are left alone.
        with jax.enable_x64(True), jax.debug_nans(False):
            for layout, members in work:
                output, tree = launch(layout, members)
                values = np.asarray(output).reshape(len(output), -1)
                if results is None:
                    results = np.empty((len(values), count))
                results[:, members] = values[:, : numbers[0, members].size]
        assert results is not None, "a launch needs at least one lot"
        return jax.tree.structure(tree, is_leaf=lambda leaf: leaf is None).unflatten(list(results))


def _pad_numbers(numbers: Floats, layout: Layout) -> tuple[Any, ...]:
    fields, count = numbers.shape
    padded = np.zeros((fields, layout.tiles * layout.lots))
    padded[:, :count] = numbers
    padded = padded.reshape(fields, layout.tiles, layout.lots)
    return (padded, np.int32(-(-count // layout.lots))) if layout.tiles > 1 else (padded,)


@functools.cache
def find_devices(choice: str) -> tuple[Device, ...]:
    """All GPUs, or the CPU. "auto" takes GPUs if JAX has any; "gpu" never falls back."""
    if choice not in DEVICE_CHOICES:
        raise ValueError(f"device must be one of {', '.join(DEVICE_CHOICES)}; got {choice!r}")
    if choice == "gpu" or (choice == "auto" and jax.default_backend() == "gpu"):
        try:
            return tuple(Device(gpu, GPU_PLAN) for gpu in jax.local_devices(backend="gpu"))
        except RuntimeError as error:
            raise ValueError(
                "device is gpu, but JAX finds no GPU. Install lotfit with its `cuda` extra on a "
                f"machine with an NVIDIA driver, or choose cpu. JAX said: {error}"
            ) from None
    return (Device(jax.local_devices(backend="cpu")[0], CPU_PLAN),)
