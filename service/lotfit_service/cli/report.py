"""`lotfit report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lotfit.declarations.conflicts import parse_options
from lotfit.text import wording
from lotfit_service.cli import flags


@flags.with_flags(reading=flags.READING, options=flags.option_flags("report"))
def report(
    files: flags.Files,
    reading: dict[str, Any],
    options: dict[str, Any],
    output: Annotated[Path, typer.Option("--output", "-o", help="An .html file.")] = Path(
        "report.html"
    ),
    title: flags.Title = None,
    age_label: flags.AgeLabel = "Age",
    by_mode: flags.ByMode = False,
    device: flags.Device = "auto",
) -> None:
    """Write one HTML file that has the forecast, the bad lots and each lot's plot."""
    parsed = parse_options(options, "report")  # a mistake should show before a large file is read
    if output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"cannot write a report to {output.name!r}: end its name in .html")

    from lotfit_service.cli import terminal
    from lotfit_service.cli.source import Source
    from lotfit_service.files import writing
    from lotfit_service.files.formats.sources import find_files
    from lotfit_service.reports import page

    writing.check_output(output, find_files(files))
    lots = Source(files, reading, options, by_mode).read()
    terminal.doubt_horizon(lots, parsed)
    if title is None:
        named = len(files) == 1 and files != ["-"]
        title = f"Life data: {Path(files[0]).name}" if named else "Life data report"
    html = page.report(lots, title=title, age_label=age_label, device=device, **options)
    with writing.replacing(output) as file:
        file.write(html.encode())
    size = f"{wording.counted(len(lots), 'lot')}, {len(html) / 1e6:.2f} MB"
    terminal.say(f"Wrote {output} ({size})")
