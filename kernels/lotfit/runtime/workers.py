"""Share a job among the cores or the GPUs, a slab of lots at a time."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import TypeVar

from lotfit.data.cost import ROWS_PER_LOT, SMALL_JOB_ROWS
from lotfit.data.ragged import Ragged
from lotfit.runtime.buckets import WIDEST_CUT, is_small, job_widths
from lotfit.runtime.device import Device
from lotfit.runtime.interruptions import interrupted_when

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    """Cores this process may run on, and no more than its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores or 1, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no container, or no quota
        return cores or 1


def seats(devices: Sequence[Device]) -> list[Device]:
    """The device of each worker thread. A GPU gets two, so that one packs while one waits."""
    on_cpu = len(devices) == 1 and devices[0].jax_device.platform == "cpu"
    return list(devices) * (usable_cores() if on_cpu else 2)


def over_slabs(
    task: Callable[[Device, int, int], Result],
    lots: Ragged,
    devices: Sequence[Device],
    row_cost: int = 1,
) -> Iterator[Result]:
    """Run `task(device, start, stop)` over runs of lots, and yield the results in order.

    `row_cost` is the cost of a row relative to a plain fit's. Costly work takes smaller slabs, so
    that it is shared and its progress shows.
    """
    rows = lots.length + ROWS_PER_LOT * len(lots)
    if not is_small(lots.sizes):
        widths = job_widths(lots.sizes, devices[0].plan)
        devices = [device.with_widths(widths) for device in devices]
    if rows * row_cost <= 2 * SMALL_JOB_ROWS or len(lots) <= 1:
        yield task(devices[0], 0, len(lots))
        return
    workers = seats(devices)
    most = devices[0].plan.slab_rows // max(1, row_cost // 16)
    # Whole rounds of equal slabs, so that the workers finish together. A slab ends between
    # lots, so each has a little slack.
    rounds = math.ceil(rows / (most * len(workers)))
    slab = max(math.ceil(1.002 * rows / (rounds * len(workers))), 2 * SMALL_JOB_ROWS // row_cost)
    slab = min(slab, most)
    spans = _with_short_end(list(lots.spans(slab, ROWS_PER_LOT)), lots)
    yield from _on_threads(
        lambda k: task(workers[k % len(workers)], *spans[k]), range(len(spans)), len(workers)
    )


def _with_short_end(spans: list[tuple[int, int]], lots: Ragged) -> list[tuple[int, int]]:
    """The last slab has no room beyond it, and so is copied. Make it a short one."""
    start, stop = spans[-1]
    cut = int(lots.starts.searchsorted(lots.length - 2 * WIDEST_CUT))
    if not start < cut < stop or lots.starts[cut] - lots.starts[start] < 8 * WIDEST_CUT:
        return spans
    return [*spans[:-1], (start, cut), (cut, stop)]


def in_parallel(task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The task's result for each item, computed on all the cores."""
    if len(items) <= 1:
        return list(map(task, items))
    return list(_on_threads(task, items, usable_cores()))


def _on_threads(
    task: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """The results in order. After an error or Ctrl-C, running tasks end at their next launch."""
    is_over = threading.Event()

    def run(item: Item) -> Result:
        with interrupted_when(is_over.is_set):
            return task(item)

    pool = ThreadPoolExecutor(threads, thread_name_prefix="lotfit")
    try:
        # The context carries the caller's own conditions for an interruption.
        pending = deque(pool.submit(copy_context().run, run, item) for item in items)
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        is_over.set()
