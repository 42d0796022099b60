"""Check the devices, and compile the common kernels."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lotfit import Lots
from lotfit.data.cost import SMALL_JOB_ROWS
from lotfit.data.samples import standard_fleet
from lotfit.declarations.conflicts import parse_options
from lotfit.hosting import Builder, Device, check_the_rest, fit_here, self_check, usable_cores
from lotfit_service.server.scheduler import Counting, give_way

_SMALL_ROWS, _BULK_ROWS = (16, 64, 256), (16, 32, 48, 64, 80, 96, 128)
_MORE_COLUMNS = {"b_life": [1, 10], "reliability_at": [1000]}


def warm_up(devices: Sequence[Device]) -> None:
    """What must come before the first call: the self-check, and the kernels for small calls."""
    steps = []
    for device in _counting(devices):
        steps.append(partial(self_check, device, every_row=False))
        steps += [partial(_fit, device, 1, rows, {}) for rows in _SMALL_ROWS]
        steps += [partial(_fit, device, 1, rows, _MORE_COLUMNS) for rows in _SMALL_ROWS]
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda step: step(), steps))


def warm_further(devices: Sequence[Device], build: Builder) -> None:
    """What may follow while calls are served. A call that needs one of these sooner compiles it."""
    give_way(10)
    for device in _counting(devices, build):
        self_check(device)
        for rows in _BULK_ROWS:
            _fit(device, SMALL_JOB_ROWS // rows + 300, rows, {})
        _fit(device, 1, 1024, {})
        check_the_rest(device)


def _counting(devices: Sequence[Device], build: Builder | None = None) -> list[Device]:
    return [replace(device, supervisor=Counting(build)) for device in devices]


def _fit(device: Device, lots: int, rows: int, options: dict[str, Any]) -> None:
    fleet = standard_fleet(sizes=np.full(lots, rows))
    fit_here(
        device, Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes), parse_options(options)
    )
