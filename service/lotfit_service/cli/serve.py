"""`lotfit serve`."""

import asyncio
from typing import Annotated

import typer

from lotfit_service.cli import flags


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(help="The port; 0 takes a free one.")] = 50051,
    device: flags.Device = "auto",
) -> None:
    """Serve fits over gRPC."""
    from lotfit_service.server import lifecycle

    asyncio.run(lifecycle.serve(host, port, device))
