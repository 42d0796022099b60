"""How a server watches over a job's use of a device."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

from lotfit.runtime.program import Program
from lotfit.runtime.store import Built

# Takes a program, JAX's device, and whether stored code may be reused, as `compiler.build` does.
Builder = Callable[[Program, Any, bool], Built]


class Launch(NamedTuple):
    is_costly: bool  # whether the kernel takes several times as long as a plain fit's
    rows: int
    padding: int


class Supervisor:
    """This one allows everything. A server's may raise from any method, to end the job."""

    def before_loading(self) -> None:
        """Called when a program is not in memory, before it is sought on disk."""

    def builder(self) -> Builder | None:
        """What is to build a program that is not on disk either; None for the job's own thread."""
        return None

    def launching(self, launch: Launch) -> contextlib.AbstractContextManager[None]:
        """A context that lasts for as long as the device works on this launch."""
        return contextlib.nullcontext()

    def waiting_for_device(self) -> contextlib.AbstractContextManager[None]:
        """The same for an upload of rows."""
        return contextlib.nullcontext()
