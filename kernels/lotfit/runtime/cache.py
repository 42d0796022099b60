"""The compiled programs that this process has loaded."""

import gc
import threading
from collections import OrderedDict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.runtime import compiler, store
from lotfit.runtime.program import Nesting, Program
from lotfit.runtime.store import Built
from lotfit.runtime.supervision import Launch, Supervisor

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
        self._built: Built | None = None

    def launch(
        self, inputs: tuple[Any, ...], launch: Launch, supervisor: Supervisor
    ) -> tuple[Floats, Nesting]:
        """The results, and how the kernel nests them."""

        def run(built: Built) -> tuple[Floats, Nesting]:
            with supervisor.launching(launch):
                output = np.asarray(built.executable(*inputs))
            self._built = built
            return output, built.nesting

        if self._built is not None:
            return run(self._built)
        supervisor.before_loading()
        _make_room()
        built = store.find(self._program, self._device) or self._build(supervisor, reuse=True)
        try:
            return run(built)
        except RuntimeError:  # stored code may load, and then fail to run
            if built.is_new:
                raise
        self._built = None
        return run(self._build(supervisor, reuse=False))

    def _build(self, supervisor: Supervisor, reuse: bool) -> Built:
        if (elsewhere := supervisor.builder()) is not None:
            return elsewhere(self._program, self._device, reuse)
        with self._lock:
            if self._built is None:
                self._built = compiler.build(self._program, self._device, reuse)
            return self._built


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
