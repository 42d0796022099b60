"""How long this process has spent compiling, so that a command can say so."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

_lock = threading.Lock()
_compilers, _since, _seconds = 0, 0.0, 0.0
listeners: list[Callable[[], object]] = []  # called when compiling begins


def seconds() -> float:
    """On the wall clock: threads that compile side by side count once."""
    return _seconds


@contextlib.contextmanager
def running() -> Iterator[None]:
    global _compilers, _since, _seconds
    with _lock:
        if _compilers == 0:
            _since = time.perf_counter()
            for listener in listeners:
                listener()
        _compilers += 1
    try:
        yield
    finally:
        with _lock:
            _compilers -= 1
            _seconds += (time.perf_counter() - _since) * (_compilers == 0)
