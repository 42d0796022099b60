"""Check the devices, and compile the common kernels, before the first call."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from lotfit import Lots
from lotfit.hosting import (
    SMALL_JOB_ROWS,
    Device,
    fit_here,
    parse_options,
    self_check,
    standard_fleet,
    usable_cores,
)
from lotfit_service.server.scheduler import count_launch

# Lots and rows per lot: a monitor's calls, then bulk jobs.
_JOBS = [(1, rows) for rows in (16, 64, 256, 1024)]
_JOBS += [(SMALL_JOB_ROWS // rows + 300, rows) for rows in (16, 32, 48, 64, 80, 96, 128)]


def warm_up(devices: Sequence[Device]) -> None:
    steps = []
    for device in (replace(device, before_launch=count_launch) for device in devices):
        steps += [partial(self_check, device), *(partial(_fit, device, *job) for job in _JOBS)]
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda step: step(), steps))


def _fit(device: Device, lots: int, rows: int) -> None:
    fleet = standard_fleet(sizes=np.full(lots, rows))
    options = parse_options({"b_life": [1, 10], "reliability_at": [1000]})
    fit_here(device, Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes), options)
