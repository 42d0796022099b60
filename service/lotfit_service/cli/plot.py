"""`lotfit plot`."""

from pathlib import Path
from typing import Annotated, Any, cast

import typer

from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import declared_for
from lotfit_service.cli import flags

_FORMATS = ("png", "svg", "pdf")
_JOBS = {"forecast": "forecast", "effects": "pool"}  # by kind; the others draw fits


@flags.with_flags(
    reading=flags.READING, options=flags.option_flags("fit", declared_for("forecast"))
)
def plot(
    files: flags.Files,
    reading: dict[str, Any],
    options: dict[str, Any],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .png, .svg or .pdf file.")
    ] = Path("plot.png"),
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Draw this lot. May be repeated. Default: the worst four."
        ),
    ] = None,
    kind: Annotated[
        str,
        typer.Option(
            metavar="probability|survival|hazard|contour|life-stress|forecast|mcf|effects",
            help="The picture.",
        ),
    ] = "probability",
    title: flags.Title = None,
    age_label: flags.AgeLabel = "Age",
    by_mode: flags.ByMode = False,
    device: flags.Device = "auto",
) -> None:
    """Draw a few lots with their fits, a fleet's forecast or effects, or systems' repairs."""
    is_forecast = kind == "forecast"
    # A mistake should show before a large file is read.
    parse_options(options, _JOBS.get(kind, "fit"))
    if (format := output.suffix[1:].lower()) not in _FORMATS:
        raise ValueError(f"cannot draw {output.name!r}: end its name in .png, .svg or .pdf")

    from lotfit_service.cli import terminal
    from lotfit_service.cli.source import Source
    from lotfit_service.files import writing
    from lotfit_service.files.formats.sources import find_files
    from lotfit_service.reports import figure

    writing.check_output(output, find_files(files))
    if kind == "mcf" and reading.get("layout") == "repairs":
        options["repair"] = "minimal"  # which keeps the systems' ages, whatever a repair does
    source = Source(files, reading, options, by_mode)
    lots, options = source.read_dated(options) if is_forecast else (source.read(), options)
    drawn = figure.plot(
        lots,
        kind=cast(Any, kind),
        only=only,
        title=title,
        age_label=age_label,
        explain=terminal.say,
        device=device,
        **options,
    )
    with writing.replacing(output) as file:
        drawn.savefig(file, format=format)
    if not only and kind not in (*_JOBS, "mcf") and len(lots) > figure.DEFAULT_LOTS:
        terminal.say("Choose lots with --only NAME, or see them all with `lotfit report`.")
    terminal.say(f"Wrote {output}")
