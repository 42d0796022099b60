"""`lotfit compare`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import typer

from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import Options
from lotfit_service.cli import flags

if TYPE_CHECKING:
    from lotfit import Fits, Lots

_OF_LIVES = ("bounds", "confidence", "sides", "b_life")  # which a terminal shows beside the tests


@flags.with_flags(
    reading=flags.READING,
    connection=flags.CONNECTION,
    options=flags.option_flags("compare", _OF_LIVES),
)
def compare(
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
    device: flags.Device = "auto",
    strict: flags.Strict = False,
) -> None:
    """Test whether two lots or more have the same life, and write one row of p-values."""
    import polars as pl

    from lotfit_service.cli import terminal
    from lotfit_service.cli.results import Delivery
    from lotfit_service.cli.source import Source
    from lotfit_service.reports import comparison

    parsed = parse_options(options, "compare")
    flags.check_place(connection, device, server, cluster)
    delivery, source = (
        Delivery(files, output, format, verbatim),
        Source(files, reading, options, by_mode),
    )
    task = partial(_compare_here, device, delivery.to_a_person)
    if cluster is not None:
        from lotfit_service.cluster.files import over_shares

        found, fits = over_shares(source.on(cluster), parsed, task, whole=True)[0].result
    elif server is not None:
        from lotfit_service.client.blocking import Client

        lots = source.read()
        with Client(server, **connection) as client:
            found = client.compare(lots, **options)
            fits = client.fit(lots, **options) if delivery.to_a_person else None
    else:
        found, fits = task(source.read(), parsed)
    verdict = comparison.verdict(found, parsed, fits)
    if fits is not None:
        lines = [verdict, "", *comparison.lives(fits, parsed), "", *comparison.tests(found)]
        print(terminal.wrapped(lines))
    else:
        row = {name: value for name, value in found.items() if name != "remarks" or parsed.remarks}
        delivery.write(pl.DataFrame([row]).fill_nan(None))
        terminal.say(verdict)
    if strict and found["outcome"] != "ok":
        raise typer.Exit(1)


def _compare_here(
    device: str, with_fits: bool, lots: "Lots", options: Options
) -> tuple[dict[str, Any], "Fits | None"]:
    from lotfit.hosting import compare_on, find_devices, fit_on

    devices = [each.for_one_job() for each in find_devices(device)]
    fits = fit_on(devices, lots, options) if with_fits else None
    return compare_on(devices[0], lots, options), fits
