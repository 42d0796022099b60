"""A processor, and how to run a kernel over many lots on it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxlib import xla_client

from lotfit.data.ragged import Ragged
from lotfit.runtime.buckets import CPU_PLAN, GPU_PLAN, Layout, Plan, launches, value_launches
from lotfit.runtime.cache import compiled
from lotfit.runtime.packing import aligned, pad_rows, window
from lotfit.runtime.program import Program
from lotfit.spec.arrays import Floats, Ints
from lotfit.spec.options import check_device


class Launch(NamedTuple):
    ready: bool  # False if the program must first be compiled, or loaded from disk
    frugal: bool
    rows: int
    padding: int


@dataclass(frozen=True)
class Device:
    """Kernels take and return trees of scalars. Here each leaf is a column, one entry per lot.

    An argument that is the same for all lots may be a plain number. Keyword arguments are fixed at
    compile time. Every result comes back as float64.
    """

    jax_device: Any
    plan: Plan
    # A server counts launches with this, and may raise from it to end a fit.
    before_launch: Callable[[Launch], None] | None = None

    def __str__(self) -> str:
        device = self.jax_device
        return f"{device.platform}:{device.id} {device.device_kind}".removesuffix(" cpu")

    @functools.cached_property
    def frugal(self) -> "Device":
        """This device, for a kernel that is costly to compile and has many intermediate arrays."""
        tile = self.plan.tile_cells // (4 if self.plan.tile_cells < self.plan.launch_cells else 1)
        return replace(self, plan=replace(self.plan, tile_cells=tile, frugal=True))

    def over_rows(self, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any) -> Any:
        """`kernel(rows, *each, **static)` for one or more lots, none of them empty."""
        work = launches(lots.sizes, lots.length, self.plan)
        return self._run(kernel, static, lots, len(lots), each, work)

    def over_values(self, kernel: Callable[..., Any], *each: Any, **static: Any) -> Any:
        """`kernel(*each, **static)`, for a kernel of no rows. The first leaf is a column."""
        count = len(jax.tree.leaves(each)[0])
        return self._run(kernel, static, None, count, each, value_launches(count, self.plan))

    def _run(
        self,
        kernel: Callable[..., Any],
        static: dict[str, Any],
        lots: Ragged | None,
        count: int,
        each: tuple[Any, ...],
        work: Iterable[tuple[Layout, Ints | range]],
    ) -> Any:
        leaves, arguments = jax.tree.flatten(each)
        leaves = [*((1, 0) if lots is None else (lots.sizes, lots.starts)), *leaves]
        columns = {} if lots is None else dict(sorted(lots.columns.items()))
        dtypes = tuple((name, column.dtype.char) for name, column in columns.items())
        results: Floats | None = None
        shared = None
        # The settings are per thread and end with the block, so the caller's are left alone.
        with jax.enable_x64(True), jax.debug_nans(False):
            for layout, members in work:
                numbers, where = _numbers(leaves, members, layout)
                program = Program(kernel, tuple(static.items()), dtypes, arguments, layout)
                run = compiled(program, self.jax_device)
                if self.before_launch:
                    used = int(numbers[0].sum()) if layout.width else 0
                    cells = -(-len(members) // layout.lots) * layout.lots * layout.width
                    self.before_launch(Launch(run.ready, self.plan.frugal, used, cells - used))
                if layout.source:
                    rows, shifts = shared = shared or self._upload(columns.values(), layout.source)
                    output, nesting = run.get()(rows, numbers, shifts)
                else:
                    rows = tuple(pad_rows(c, leaves[1][where], layout) for c in columns.values())
                    output, nesting = run.get()(rows, numbers)
                values = np.asarray(output).reshape(-1, layout.capacity)
                if results is None:
                    results = np.empty((len(values), count))
                results[:, where] = values[:, : len(members)]
        assert results is not None, "a launch needs at least one lot"
        return nesting.tree.unflatten(list(results))

    def _upload(self, columns: Iterable[Any], length: int) -> tuple[Any, ...]:
        rows, shifts = zip(*(window(column, length) for column in columns), strict=True)
        if self.jax_device.platform != "cpu":
            rows = jax.device_put(rows, self.jax_device)
        return rows, np.array(shifts, np.uint32)


def _numbers(leaves: list[Any], members: Ints | range, layout: Layout) -> tuple[Floats, Any]:
    """The per-lot inputs of a launch, and the index of its lots: a slice where that will do."""
    first, count = members[0], len(members)
    in_a_row = isinstance(members, range) or (
        members[-1] - first == count - 1 and np.all(members[1:] > members[:-1])
    )
    where = slice(first, first + count) if in_a_row else members
    numbers = aligned(len(leaves) * layout.capacity, np.dtype(float)).reshape(len(leaves), -1)
    numbers[:, count:] = 0
    for row, leaf in zip(numbers[:, :count], leaves, strict=True):
        row[:] = leaf[where] if isinstance(leaf, np.ndarray) and leaf.ndim else leaf
    return numbers.reshape(-1, layout.tiles, layout.lots), where


@functools.cache
def find_devices(choice: str) -> tuple[Device, ...]:
    """All GPUs, or the CPU. "auto" takes GPUs if JAX has any; "gpu" never falls back."""
    check_device(choice)
    if choice == "gpu" or (choice == "auto" and jax.default_backend() == "gpu"):
        try:
            return tuple(Device(gpu, GPU_PLAN) for gpu in jax.local_devices(backend="gpu"))
        except RuntimeError as error:
            raise ValueError(
                "device is gpu, but JAX finds no GPU. Install lotfit with its `cuda` extra on a "
                f"machine with an NVIDIA driver, or choose cpu. JAX said: {error}"
            ) from None
    return (_cpu(),)


@functools.cache
def _cpu() -> Device:
    # JAX's own client hands each launch to a pool thread. One of ours runs it on the worker that
    # has the rows in its cache, and needs no change to the caller's settings.
    try:
        client: Any = xla_client.make_cpu_client(asynchronous=False)
        device = client.local_devices()[0]
    except (AttributeError, TypeError):  # jaxlib does not promise this function
        device = jax.local_devices(backend="cpu")[0]
    return Device(device, CPU_PLAN)
