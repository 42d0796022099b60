"""A processor, and how to run a kernel over many lots on it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxlib import xla_client

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Column, Floats, Ints
from lotfit.declarations.options import check_device
from lotfit.runtime import forks, settings
from lotfit.runtime.buckets import (
    CPU_PLAN,
    GPU_PLAN,
    Layout,
    Plan,
    is_small,
    launches,
    value_launches,
)
from lotfit.runtime.cache import compiled
from lotfit.runtime.interruptions import checkpoint
from lotfit.runtime.packing import aligned, pad_rows, window
from lotfit.runtime.program import Program, unstacked
from lotfit.runtime.supervision import Launch, Supervisor


@dataclass(frozen=True)
class Device:
    """Kernels take and return trees of numbers. Here each leaf has one more axis, for the lots.

    An argument that is the same for all lots may be a plain number. Keyword arguments are fixed at
    compile time. Every result comes back as float64.
    """

    jax_device: Any
    plan: Plan
    supervisor: Supervisor = Supervisor()  # noqa: RUF009  (it has no state)
    uploads: dict[str, tuple[Column, Any, int]] | None = None  # of the slab in hand, by column

    def __str__(self) -> str:
        device = self.jax_device
        return f"{device.platform}:{device.id} {device.device_kind}".removesuffix(" cpu")

    @functools.cached_property
    def frugal(self) -> "Device":
        """This device, for a kernel that is costly to compile and has many intermediate arrays."""
        tile = self.plan.tile_cells // (2 if self.plan.tile_cells < self.plan.launch_cells else 1)
        return replace(self, plan=replace(self.plan, tile_cells=tile, frugal=True, widths=()))

    @functools.cached_property
    def roomy(self) -> "Device":
        """This device, for a kernel that holds matrices for each lot."""
        return replace(self, plan=replace(self.frugal.plan, most_lots=self.plan.matrix_lots))

    def with_widths(self, widths: tuple[int, ...]) -> "Device":
        return replace(self, plan=replace(self.plan, widths=widths))

    def for_one_job(self) -> "Device":
        """For a process that ends with its job, so that only a huge one repays more widths."""
        return replace(self, plan=replace(self.plan, thrifty_rows=1 << 28))

    def for_slab(self) -> "Device":
        """One that is sent each column once, however many kernels read it."""
        return replace(self, uploads={})

    def is_small(self, lots: Ragged) -> bool:
        """Whether these lots take the few, general programs of small jobs."""
        return not self.plan.widths and is_small(lots.sizes)

    def over_rows(self, kernel: Callable[..., Any], lots: Ragged, *each: Any, **static: Any) -> Any:
        """`kernel(rows, *each, **static)` for one or more lots, none of them empty."""
        work = launches(lots.sizes, lots.length, self.plan)
        return self._run(kernel, static, lots, len(lots), each, work)

    def over_values(self, kernel: Callable[..., Any], *each: Any, **static: Any) -> Any:
        """`kernel(*each, **static)`, for a kernel of no rows. Some leaf must be a column."""
        count = next(len(leaf) for leaf in jax.tree.leaves(each) if getattr(leaf, "ndim", 0))
        return self._run(kernel, static, None, count, each, value_launches(count, self.plan))

    def once(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """`kernel(*arguments)`, for a single lot."""
        each = jax.tree.map(lambda leaf: np.asarray(leaf, float)[None], arguments)
        return jax.tree.map(lambda leaf: leaf[0], self.over_values(kernel, *each))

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
        shapes = tuple(getattr(leaf, "shape", ())[1:] for leaf in leaves)
        leaves = [*((1, 0) if lots is None else (lots.sizes, lots.starts)), *leaves]
        columns = {} if lots is None else dict(sorted(lots.columns.items()))
        dtypes = tuple((name, column.dtype.char) for name, column in columns.items())
        results: Floats | None = None
        done, order, shared = 0, [], None
        fixed, for_cpu = tuple(static.items()), self.plan.for_cpu
        with settings.for_launching():
            for layout, members in work:
                checkpoint()
                numbers, where = _numbers(leaves, members, layout)
                if layout.source:
                    rows, shifts = shared = shared or self._upload(columns, layout.source)
                    inputs: tuple[Any, ...] = rows, numbers, shifts
                else:
                    rows = tuple(pad_rows(c, leaves[1][where], layout) for c in columns.values())
                    inputs = rows, numbers
                used = int(numbers[0].sum()) if layout.width else 0
                cells = -(-len(members) // layout.lots) * layout.lots * layout.width
                launch = Launch(self.plan.frugal, used, cells - used)
                program = Program(kernel, fixed, dtypes, arguments, layout, shapes, for_cpu)
                run = compiled(program, self.jax_device)
                output, nesting = run.launch(inputs, launch, self.supervisor)
                values = output.reshape(-1, layout.capacity)[:, : len(members)]
                results = np.empty((len(values), count)) if results is None else results
                results[:, done : done + len(members)] = values
                done += len(members)
                order.append(members)
        assert results is not None, "a launch needs at least one lot"
        if not all(isinstance(members, range) for members in order):
            # One gather puts them in order, three times as fast as a scatter after each launch.
            back = np.empty(count, np.intp)
            back[np.concatenate(order)] = np.arange(count)
            results = results.take(back, axis=1, mode="clip")
        return nesting.tree.unflatten(unstacked(results, nesting.shapes))

    def _upload(self, columns: dict[str, Column], length: int) -> tuple[Any, ...]:
        held = {} if self.uploads is None else self.uploads
        for name, column in columns.items():
            if name not in held or held[name][0] is not column:
                rows, shift = window(column, length, align=self.plan.borrows)
                if self.jax_device.platform != "cpu":
                    with self.supervisor.waiting_for_device():
                        rows = jax.device_put(rows, self.jax_device)
                held[name] = column, rows, shift
        _, windows, shifts = zip(*(held[name] for name in columns), strict=True)
        return windows, np.array(shifts, np.uint32)


def _numbers(leaves: list[Any], members: Ints | range, layout: Layout) -> tuple[Floats, Any]:
    """The per-lot inputs of a launch, and the index of its lots: a slice where that will do."""
    count = len(members)
    where = slice(members.start, members.stop) if isinstance(members, range) else members
    rows: list[Any] = []
    for leaf in leaves:
        if getattr(leaf, "ndim", 0) > 1:
            rows.extend(leaf[where].reshape(count, -1).T)
        else:
            rows.append(leaf[where] if getattr(leaf, "ndim", 0) else leaf)
    numbers = aligned(len(rows) * layout.capacity, np.dtype(float)).reshape(len(rows), -1)
    numbers[:, count:] = 0
    for row, values in zip(numbers[:, :count], rows, strict=True):
        row[:] = values
    return numbers.reshape(-1, layout.tiles, layout.lots), where


def find_devices(choice: str) -> tuple[Device, ...]:
    """All GPUs, or the CPU. "auto" takes GPUs if JAX has any; "gpu" never falls back."""
    check_device(choice)
    forks.refuse_if_forked()
    return _devices(choice)


@functools.cache
def _devices(choice: str) -> tuple[Device, ...]:
    if choice == "gpu" or (choice == "auto" and jax.default_backend() == "gpu"):
        try:
            return tuple(Device(gpu, GPU_PLAN) for gpu in jax.local_devices(backend="gpu"))
        except RuntimeError as error:
            raise ValueError(
                "device is gpu, but JAX finds no GPU. Install lotfit with its `cuda` or `cuda12` "
                f"extra on a machine with an NVIDIA driver, or choose cpu. JAX said: {error}"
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
