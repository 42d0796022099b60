"""The compiled programs that this process has loaded."""

import contextlib
import gc
import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lotfit.runtime import store
from lotfit.runtime.compiler import compile_program
from lotfit.runtime.program import Program
from lotfit.spec.arrays import Floats

# Ordinary use needs a few dozen programs. Each takes hundreds of memory maps, and a process that
# runs out of those crashes, so programs also make way once this share of Linux's limit is in use.
FEWEST_LOADED, MOST_LOADED = 8, 256
_SHARE_OF_MAPS = 0.6

_lock = threading.Lock()
_loaded: OrderedDict[tuple[Program, Any], "Compiled"] = OrderedDict()  # the latest used is last


class Compiled:
    """One program on one device. Whoever needs it first builds it; only its other users wait."""

    def __init__(self, program: Program, device: Any) -> None:
        self._program, self._device = program, device
        self._lock = threading.Lock()
        self._executable: Any = None

    @property
    def ready(self) -> bool:
        return self._executable is not None

    def launch(self, *inputs: Any) -> tuple[Floats, Any]:
        """The results, and how the kernel nests them."""
        if not self.ready:
            with self._lock:
                if not self.ready:
                    return self._first_launch(inputs)
        return _launch(self._executable, inputs)

    def _first_launch(self, inputs: tuple[Any, ...]) -> tuple[Floats, Any]:
        _make_room()
        path = store.path_of(self._program, self._device)
        # A file that is missing, damaged, foreign or fails to run only means compiling again.
        with contextlib.suppress(Exception):
            return self._adopt(store.load(path, self._device), inputs)
        results = self._adopt(compile_program(self._program, self._device), inputs)
        if path is not None:
            with contextlib.suppress(Exception):
                data = store.serialise(self._executable)
                # What JAX took from its own disk cache is serialised without its machine code.
                if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
                    _launch(store.deserialise(data, self._device), inputs)
                store.save(path, data)
        return results

    def _adopt(self, executable: Any, inputs: tuple[Any, ...]) -> tuple[Floats, Any]:
        results = _launch(executable, inputs)
        self._executable = executable
        return results


def compiled(program: Program, device: Any) -> Compiled:
    key = program, device
    with _lock:
        if (found := _loaded.get(key)) is None:
            found = _loaded[key] = Compiled(program, device)
        _loaded.move_to_end(key)
        return found


def forget(keep: int = 0) -> None:
    """All but the programs that were used last."""
    with _lock:
        while len(_loaded) > keep:
            _loaded.popitem(last=False)


def _launch(executable: Any, inputs: tuple[Any, ...]) -> tuple[Floats, Any]:
    output, nesting = executable(*inputs)
    return np.asarray(output), nesting


def _make_room() -> None:
    forget(MOST_LOADED)
    if len(_loaded) > FEWEST_LOADED and _short_of_maps():
        forget(max(FEWEST_LOADED, len(_loaded) * 3 // 4))
        gc.collect()  # an executable sits in a cycle of references
        if _short_of_maps():  # JAX 0.12 keeps all that it has compiled, in a cache of its own
            jax.clear_caches()
            gc.collect()


def _short_of_maps() -> bool:
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _SHARE_OF_MAPS * limit
    except OSError:  # not Linux
        return False
