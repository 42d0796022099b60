"""Compiled programs, kept in memory and on disk.

JAX's own disk cache is switched on through settings of the whole process, which are the caller's,
and it still traces a kernel before it can look it up. This one stores the finished executable.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import threading
import zlib
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from lotfit.runtime.program import Program

# Bounds on memory and disk. Ordinary use needs a few dozen programs.
MOST_LOADED = 256
MOST_STORED = 2048
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # The library to which XLA hands sums takes twice as long over narrow lots.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The first would split a tile between threads, though every core already has a worker. The
    # second would drop the barriers with which `materialise` stops XLA from repeating work.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander",
}


class Compiled:
    """One program on one device. Whoever needs it first builds it; only its other users wait."""

    def __init__(self, program: Program, device: Any) -> None:
        self._program, self._device = program, device
        self._lock = threading.Lock()
        self._executable: Any = None

    @property
    def ready(self) -> bool:
        return self._executable is not None

    def get(self) -> Any:
        with self._lock:
            if self._executable is None:
                self._executable = _load_or_compile(self._program, self._device)
            return self._executable


@functools.lru_cache(maxsize=MOST_LOADED)
def compiled(program: Program, device: Any) -> Compiled:
    return Compiled(program, device)


def cache_folder() -> Path | None:
    """LOTFIT_CACHE_DIR (empty for no cache), else `lotfit` in the user's cache folder."""
    if (chosen := os.environ.get("LOTFIT_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lotfit"
    except RuntimeError:  # a user without a home
        return None


def _load_or_compile(program: Program, device: Any) -> Any:
    path = _path(program, device)
    if path is not None:
        # A missing, damaged or foreign file only means compiling again.
        with contextlib.suppress(Exception):
            return _load(path, device)
    options = _CPU_OPTIONS if device.platform == "cpu" else None
    executable = program.lower(device).compile(compiler_options=options)
    if path is not None:
        with contextlib.suppress(OSError, ValueError, NotImplementedError):
            _store(path, executable)
    return executable


def _path(program: Program, device: Any) -> Path | None:
    if (folder := cache_folder()) is None:
        return None
    name = f"{program.kernel.__module__}.{program.kernel.__qualname__}"
    target = (device.id, device.device_kind, device.client.platform_version)
    key = repr((_build(), os.environ.get("XLA_FLAGS"), target, name, program[1:]))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.kernel"


@functools.cache
def _build() -> str:
    """What else the machine code depends on: our source, the compiler and the processor."""
    # A home folder may be shared between machines with different instructions.
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    versions = (jax.__version__, jaxlib.version.__version__, sys.version, platform.machine())
    return repr((source_digest(Path(__file__).parents[1]), versions, features))


def source_digest(package: Path) -> str:
    """Of the whole package, so that no kernel can drop out of the key by being moved."""
    digest = hashlib.sha256()
    for source in sorted(package.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _load(path: Path, device: Any) -> Any:
    with path.open("rb") as file:
        # The file is code that we are about to run, so nobody else may have written it.
        about = os.fstat(file.fileno())
        if os.name == "posix" and (about.st_uid not in (os.getuid(), 0) or about.st_mode & 0o022):
            raise PermissionError(path)
        # zlib's checksum catches damage.
        code, inputs, outputs = pickle.loads(zlib.decompress(file.read()))
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, backend=device.client, execution_devices=[device]
    )


def _store(path: Path, executable: Any) -> None:
    data = zlib.compress(pickle.dumps(serialize_executable.serialize(executable)), level=1)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".kernel", delete=False) as file:
        file.write(data)
    os.replace(file.name, path)
    stored = list(path.parent.glob("*.kernel"))
    if len(stored) > MOST_STORED:
        for old in sorted(stored, key=os.path.getmtime)[: MOST_STORED // 4]:
            old.unlink(missing_ok=True)
