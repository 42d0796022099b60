"""`lotfit serve`."""

import os
import signal
import sys
from dataclasses import fields
from typing import Any

import typer

from lotfit_service.cli import flags
from lotfit_service.server import memory
from lotfit_service.server.settings import Settings
from lotfit_service.spelling import flag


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
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await Server(settings, Scheduler(find_devices(settings.device))).run(stop)

    compile_clock.listeners.clear()  # a server's standard error holds its log alone
    logs.configure(settings.log_level)
    sys.setswitchinterval(0.0002)  # so that a small call does not wait long for the GIL
    asyncio.run(run())
    # A thread may still be compiling, and XLA crashes if Python is torn down under it.
    sys.stderr.flush()
    os._exit(0)
