"""End a job early, from outside: for Ctrl-C, and for a server whose caller has gone.

Python cannot stop a thread, so a job asks at each `checkpoint` whether it should go on. Every
launch is one. A long loop on the host must have its own.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_CONDITIONS: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("conditions", default=())


class Interrupted(Exception):
    """Nobody wants this job's results any more."""


@contextlib.contextmanager
def interrupted_when(condition: Callable[[], bool]) -> Iterator[None]:
    """A context whose checkpoints raise once the condition holds, in a job's own threads too."""
    token = _CONDITIONS.set((*_CONDITIONS.get(), condition))
    try:
        yield
    finally:
        _CONDITIONS.reset(token)


def checkpoint() -> None:
    """Raise `Interrupted` if the job in hand is no longer wanted."""
    for condition in _CONDITIONS.get():
        if condition():
            raise Interrupted
