"""Kernels that misbehave while they are traced, for a child process to import."""

import os
import time
from pathlib import Path


def where_traced(x):
    return x + os.getpid()


def aborting(x):
    os.abort()


def waiting(x, *, folder):
    """Leaves its process's number in the folder, and ends once a file `go` is there."""
    (Path(folder) / f"{os.getpid()}.began").touch()
    deadline = time.monotonic() + 120
    while not (Path(folder) / "go").exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return 2 * x
