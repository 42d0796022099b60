"""`lotfit serve`."""

import os
import signal
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import typer

from lotfit_service.cli import flags
from lotfit_service.server import memory
from lotfit_service.server.settings import Settings
from lotfit_service.spelling import flag

if TYPE_CHECKING:
    import asyncio


def _setting_flags() -> flags.Flags:
    found = {}
    for each in fields(Settings):
        help, variable = each.metadata["help"], f"LOTFIT_{each.name.upper()}"
        if each.default is not None and each.default is not False:
            help += f"  [default: {each.default}]"
        found[each.name] = each.type, typer.Option(flag(each.name), envvar=variable, help=help)
    return found


@flags.with_flags(given=_setting_flags())
def serve(given: dict[str, Any]) -> None:
    """Serve fits over gRPC, until SIGTERM or Ctrl-C."""
    settings = Settings(**given)

    memory.share_arenas()

    import asyncio

    from lotfit.hosting import compile_clock, find_devices
    from lotfit_service.server import logs
    from lotfit_service.server.lifecycle import Server
    from lotfit_service.server.scheduler import Scheduler

    async def run() -> None:
        stop = asyncio.Event()
        _on_signals(asyncio.get_running_loop(), stop.set)
        await Server(settings, Scheduler(find_devices(settings.device))).run(stop)

    compile_clock.listeners.clear()  # a server's standard error holds its log alone
    logs.configure(settings.log_level)
    sys.setswitchinterval(0.0002)  # so that a small call does not wait long for the GIL
    asyncio.run(run())
    # A thread may still be compiling, and XLA crashes if Python is torn down under it.
    sys.stderr.flush()
    os._exit(0)


def _on_signals(loop: "asyncio.AbstractEventLoop", stop: Callable[[], None]) -> None:
    """Have the loop call `stop` on Ctrl-C, on SIGTERM, and on Windows' Ctrl-Break."""
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if (number := getattr(signal, name, None)) is None:
            continue
        try:
            loop.add_signal_handler(number, stop)
        except NotImplementedError:  # no event loop on Windows has that method
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))
