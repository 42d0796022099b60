"""The hand-written C loop, on the same cores as lotfit."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np

from lotfit.data.samples import Sample
from lotfit.declarations.arrays import Floats
from lotfit.runtime.workers import usable_cores

SOURCE = Path(__file__).with_name("newton.c")
BUILDS = {
    "plain": (["-O2"], ["-lm"]),
    "vector": (["-Ofast", "-march=native", "-mprefer-vector-width=512"], ["-lmvec", "-lm"]),
}


def c_loop(build: str, fleet: Sample) -> Callable[[], Floats]:
    """A function that fits the fleet, and returns each lot's shape, scale and shape variance."""
    compiling, linking = BUILDS[build]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["gcc", *compiling, "-c", "-fPIC", SOURCE], cwd=folder, check=True)
        subprocess.run(
            ["gcc", "-shared", "newton.o", "-o", "c.so", *linking], cwd=folder, check=True
        )
        fit = ctypes.CDLL(f"{folder}/c.so").fit
    fit.argtypes = [ctypes.c_long] + [ctypes.c_void_p] * 6
    offsets, count = np.append(0, np.cumsum(fleet.sizes)), np.ones(len(fleet.time))
    cuts = np.searchsorted(offsets, np.linspace(0, offsets[-1], usable_cores() + 1)).tolist()
    out = np.empty((len(fleet.sizes), 3))

    def share(span: tuple[int, int]) -> None:
        start, stop = span
        scratch = np.empty(fleet.sizes.max())
        arrays = (offsets[start:], fleet.time, count, fleet.failed, out[start:], scratch)
        fit(stop - start, *(array.ctypes.data for array in arrays))

    def run() -> Floats:
        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(share, pairwise(cuts)))
        return out

    return run
