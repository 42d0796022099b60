"""`lotfit fit`."""

import sys
from time import perf_counter
from typing import Annotated, Any

import typer

from lotfit.options import Options
from lotfit_service.cli import flags


@flags.with_flags(reading=flags.READING, connection=flags.CONNECTION, options=flags.option_flags())
def fit(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Life data; - is standard input.")],
    reading: dict[str, Any],
    connection: dict[str, Any],
    options: dict[str, Any],
    output: flags.Output = None,
    format: flags.Format = None,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Fit on this lotfit server.")
    ] = None,
    device: flags.Device = "auto",
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 if any lot is not ok.")] = False,
) -> None:
    """Fit every lot in a file, and write one row of results for each."""
    import lotfit
    from lotfit_service.cli import terminal
    from lotfit_service.files import writing
    from lotfit_service.files.reading import read_lots

    Options.parse(options)  # a mistake should show before a large file is read
    chosen = writing.choose_format(output, format)
    lots = read_lots(file, **reading)
    began = perf_counter()
    with terminal.progress(len(lots)) as advance:
        if server is None:
            fits = lotfit.fit(lots, device=device, progress=advance, **options)
        else:
            from lotfit_service.client.blocking import Client

            parts = []
            with Client(server, **connection) as client:
                for part in client.stream(lots, **options):
                    parts.append(part)
                    advance(len(part))
            fits = lotfit.Fits.concat(parts)
    seconds = perf_counter() - began
    if output is None and format is None and sys.stdout.isatty():
        terminal.show_table(fits)
    else:
        writing.write_table(fits.to_polars(), output, chosen)
    terminal.say(terminal.summary(fits, seconds))
    if strict and (fits["outcome"] != "ok").any():
        raise typer.Exit(1)
