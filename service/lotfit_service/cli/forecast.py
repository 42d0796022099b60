"""`lotfit forecast`."""

import os
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.values import Choice
from lotfit_service.cli import flags

if TYPE_CHECKING:
    from lotfit import Forecast, Lots
    from lotfit_service.cli.source import Source

_TABLES = {"periods": "by_period", "lots": "by_lot", "history": "history", "record": "record"}
_MOST_SHOWN = 200


@flags.with_flags(
    reading=flags.READING, connection=flags.CONNECTION, options=flags.option_flags("forecast")
)
def forecast(
    files: flags.Files,
    reading: dict[str, Any],
    connection: dict[str, Any],
    options: dict[str, Any],
    table: Annotated[
        str, typer.Option(metavar="|".join(_TABLES), help="The table to write.")
    ] = "periods",
    output: flags.Output = None,
    format: flags.Format = None,
    verbatim: flags.Verbatim = False,
    server: flags.Server = None,
    cluster: flags.Cluster = None,
    by_mode: flags.ByMode = False,
    device: flags.Device = "auto",
    strict: flags.Strict = False,
) -> None:
    """Forecast a fleet's failures by calendar period, from data that have dates."""
    from lotfit.hosting import sentences_of
    from lotfit.text import forecasts, layout
    from lotfit_service.cli import terminal
    from lotfit_service.cli.results import Delivery
    from lotfit_service.cli.source import Source

    parsed = parse_options(options, "forecast")
    wanted = _TABLES[Choice(tuple(_TABLES)).check("--table", table)]
    if table == "record" and not parsed.backtests:
        raise ValueError("--table record needs --backtests")
    flags.check_place(connection, device, server, cluster)
    delivery = Delivery(files, output, format, verbatim)
    source = Source(files, reading, options, by_mode)
    if cluster is not None:
        from lotfit_service.cluster.files import on_one_worker

        if "planned" in reading:  # a worker has its own working directory
            reading["planned"] = os.path.abspath(reading["planned"])
        found = on_one_worker(source.on(cluster), partial(_on_a_worker, source, options, device))
    else:
        lots, options = source.read_dated(options)
        terminal.doubt_horizon(lots, parsed)
        with terminal.progress(None):
            found = _forecast(lots, options, device, server, connection)
    if not found.summary["lots_forecast"]:
        raise ValueError(found.summary["message"])
    rows, said = getattr(found, wanted), list(filter(None, sentences_of(found).values()))
    if delivery.to_a_person:
        shown = [forecasts.table(rows, _MOST_SHOWN)] if len(rows) else []
        print(layout.as_text([*said, *shown], min(terminal.width(), 100)), flush=True)
    else:
        delivery.write(rows)
        terminal.say("\n".join(said))
    if strict and (found.by_lot["outcome"] != "ok").any():
        raise typer.Exit(1)


def _forecast(
    lots: "Lots",
    options: dict[str, Any],
    device: str,
    server: str | None,
    connection: dict[str, Any],
) -> "Forecast":
    if server is None:
        import lotfit

        return lotfit.forecast(lots, device=device, **options)
    from lotfit_service.client.blocking import Client

    with Client(server, **connection) as client:
        return client.forecast(lots, **options)


def _on_a_worker(
    source: "Source", options: dict[str, Any], device: str, files: list[str], explain: Any
) -> "Forecast":
    lots, options = source._replace(files=files).read_dated(options, explain)
    return _forecast(lots, options, device, None, {})
