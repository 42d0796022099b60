"""`lotfit pool`."""

from time import perf_counter
from typing import Any

from lotfit.declarations.conflicts import parse_options
from lotfit.hosting import columns_in, modes_in, options_in
from lotfit.text import fleet, layout
from lotfit.text.forecasts import STEADY
from lotfit_service.cli import flags


@flags.with_flags(
    reading=flags.READING, connection=flags.CONNECTION, options=flags.option_flags("pool")
)
def pool(
    files: flags.Files,
    reading: dict[str, Any],
    connection: dict[str, Any],
    options: dict[str, Any],
    output: flags.Output = None,
    format: flags.Format = None,
    verbatim: flags.Verbatim = False,
    server: flags.Server = None,
    by_mode: flags.ByMode = False,
    per_unit: flags.PerUnit = False,
    device: flags.Device = "auto",
    strict: flags.Strict = False,
) -> None:
    """Fit the lots of one product together, flag the bad ones, and forecast failures."""
    from lotfit_service.cli import terminal
    from lotfit_service.cli.results import Delivery
    from lotfit_service.cli.source import Source

    parsed = parse_options(options, "pool")
    flags.check_place(connection, device, server)
    flags.check_per_unit(per_unit, options)
    delivery = Delivery(files, output, format, verbatim)
    lots = Source(files, reading, options, by_mode=False).read()
    terminal.doubt_horizon(lots, parsed)
    if by_mode and len(modes_in(lots)) > 1:
        terminal.say("Warning: all the modes are pooled, with one shape and one typical rate.")
    lots = lots.by_mode() if by_mode else lots
    began = perf_counter()
    with terminal.progress(None):
        if server is None:
            from lotfit.hosting import find_devices, pool_on

            devices = [each.for_one_job() for each in find_devices(device)]
            began = perf_counter()  # importing JAX is no part of the fit
            fits = pool_on(devices, lots, parsed)
        else:
            from lotfit_service.client.blocking import Client

            with Client(server, **connection) as client:
                fits = client.pool(lots, **options)
    said = fleet.sentences(columns_in(fits), fits.summary, options_in(fits) or parsed)
    lines = [terminal.summary(fits, perf_counter() - began), *said.values()]
    if said.get("forecast"):
        lines.append(STEADY)
    if (periods := fleet.periods(fits.summary)).columns:
        lines.append("\n" + layout.as_text([periods], terminal.width()))
    risks = fits.risks(lots) if per_unit else None
    delivery.deliver(fits, "\n".join(filter(None, lines)), strict, risks)
