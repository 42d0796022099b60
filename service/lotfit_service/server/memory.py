"""Keep the process's memory level."""

import contextlib
import ctypes
import gc

_M_ARENA_MAX = -8


def share_arenas() -> None:
    """glibc gives each thread a heap of its own, and each then grows to hold a peak of its own."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)


def tidy() -> None:
    """Free what refused calls left in reference cycles, and hand unused pages back."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
