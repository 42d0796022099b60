"""`lotfit fit`."""

import logging
import sys
from time import perf_counter
from typing import Annotated, Any

import typer

from lotfit.options import Options
from lotfit_service.cli import flags


@flags.with_flags(reading=flags.READING, connection=flags.CONNECTION, options=flags.option_flags())
def fit(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Life data: files or globs; - is standard input."),
    ],
    reading: dict[str, Any],
    connection: dict[str, Any],
    options: dict[str, Any],
    output: flags.Output = None,
    format: flags.Format = None,
    verbatim: flags.Verbatim = False,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Fit on this lotfit server.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Read and fit on this Dask cluster.")
    ] = None,
    device: flags.Device = "auto",
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 if any lot is not ok.")] = False,
) -> None:
    """Fit every lot in the files, and write one row of results for each."""
    import lotfit
    from lotfit_service.cli import terminal
    from lotfit_service.files import writing
    from lotfit_service.files.reading import read_lots
    from lotfit_service.files.sources import find_files

    Options.parse(options)  # a mistake should show before a large file is read
    chosen = writing.choose_format(output, format)
    writing.check_output(output, find_files(files))
    if cluster is not None:
        _refuse_server_flags(server, connection)
        from lotfit_service.cluster.files import fit_files

        logging.disable()  # Dask logs tracebacks for failures that we report ourselves
        began = perf_counter()
        fits = fit_files(cluster, files, reading, options, device, terminal.progress, terminal.say)
    else:
        lots = read_lots(files, **reading, explain=terminal.say)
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
        writing.write_table(fits.to_polars(), output, chosen, verbatim)
    terminal.say(terminal.summary(fits, seconds))
    if strict and (fits["outcome"] != "ok").any():
        raise typer.Exit(1)


def _refuse_server_flags(server: str | None, connection: dict[str, Any]) -> None:
    if server is not None:
        raise ValueError("give --server or --cluster, not both")
    # Ignoring --tls would leave a user believing that the connection is protected.
    if given := [name for name, value in connection.items() if value is not False]:
        raise ValueError(
            f"--{given[0].replace('_', '-')} (or LOTFIT_CLIENT_{given[0].upper()}) is for "
            "--server. A cluster takes its settings from Dask's own configuration"
        )
