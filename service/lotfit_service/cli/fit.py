"""`lotfit fit`."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

from lotfit import Fits, Lots
from lotfit.declarations.conflicts import parse_options
from lotfit.text.forecasts import STEADY
from lotfit_service.cli import flags


@flags.with_flags(
    reading=flags.READING, connection=flags.CONNECTION, options=flags.option_flags("fit")
)
def fit(
    files: flags.Files,
    reading: dict[str, Any],
    connection: dict[str, Any],
    options: dict[str, Any],
    output: flags.Output = None,
    format: flags.Format = None,
    verbatim: flags.Verbatim = False,
    server: flags.Server = None,
    cluster: flags.Cluster = None,
    by_mode: flags.ByMode = False,
    per_unit: flags.PerUnit = False,
    device: flags.Device = "auto",
    strict: flags.Strict = False,
) -> None:
    """Fit every lot in the files, and write one row of results for each."""
    from lotfit_service.cli import terminal
    from lotfit_service.cli.results import Delivery
    from lotfit_service.cli.source import Source
    from lotfit_service.errors import OldServerError

    flags.check_place(connection, device, server, cluster)
    flags.check_per_unit(per_unit, options)
    if per_unit and cluster is not None:
        raise ValueError("--per-unit needs the rows here, so it cannot go with --cluster")
    delivery = Delivery(files, output, format, verbatim)
    unasked = {"check": True} if delivery.to_a_person and not options.get("check") else {}
    options, asked = options | unasked, options
    parsed = parse_options(options)  # a mistake should show before a large file is read
    source = Source(files, reading, options, by_mode)
    risks = None
    if cluster is not None:
        from lotfit_service.cluster.files import fit_files

        began = perf_counter()
        fits = fit_files(source.on(cluster), options, device)
    else:
        lots = source.read()
        terminal.doubt_horizon(lots, parsed)
        terminal.doubt_cut_off(lots, parsed)
        began = perf_counter()
        with terminal.progress(len(lots)) as advance:
            if server is None:
                from lotfit.hosting import find_devices, fit_on

                devices = [each.for_one_job() for each in find_devices(device)]
                began = perf_counter()  # importing JAX is no part of the fit
                fits = fit_on(devices, lots, parsed, advance)
            else:
                try:
                    fits = _on_server(server, connection, lots, options, advance)
                except OldServerError as error:
                    if error.lacks not in unasked:
                        raise
                    terminal.say("warning: this server is too old to test the fit")
                    fits = _on_server(server, connection, lots, asked, advance)
        risks = fits.risks(lots) if per_unit else None
    summary = terminal.summary(fits, perf_counter() - began)
    summary += "" if parsed.horizon is None else f"\n{STEADY}"
    if per_unit and by_mode:
        summary += "\nWarning: each risk is of one failure mode, as if there were no others."
    delivery.deliver(fits, summary, strict, risks)


def _on_server(
    server: str,
    connection: dict[str, Any],
    lots: Lots,
    options: dict[str, Any],
    advance: Callable[[int], object],
) -> Fits:
    from lotfit_service.client.blocking import Client

    parts = []
    with Client(server, **connection) as client:
        for part in client.stream(lots, **options):
            parts.append(part)
            advance(len(part))
    return Fits.concat(parts)
