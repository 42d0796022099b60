"""XLA's threads do not survive a fork, and a child that needs them waits for ever."""

import os
import sys

_started = False  # whether lotfit has asked for a device
_orphaned = False


def refuse_if_forked() -> None:
    """Call this before using a device."""
    global _started
    if _orphaned:
        raise RuntimeError(
            "this process was made by fork after JAX had started, so a fit in it would hang. Start "
            'workers with spawn instead, as in multiprocessing.get_context("spawn"), or pass all '
            "the lots to one fit, which already uses every core"
        )
    _started = True


def _after_fork() -> None:
    global _orphaned
    _orphaned = _started or bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
