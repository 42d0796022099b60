"""Keep NumPy's linear algebra on one thread, for work that is thousands of small solves.

BLAS would share each of them among its threads, which wait for each other by spinning. On a busy
machine that makes such work tens of times slower.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# The limit is the whole process's, so the first caller sets it and the last one lifts it.
_limits: list[Any] = []


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """A block within which BLAS uses one thread. The caller's own setting returns after it."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


@functools.cache
def _controller() -> Any:
    return ThreadpoolController()
