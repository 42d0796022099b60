"""Hand a table of results to the user: to a file, a pipe or a terminal."""

import sys
from collections.abc import Sequence
from pathlib import Path

import polars as pl
import typer

from lotfit import Fits
from lotfit.hosting import options_in, shown_in
from lotfit.text import layout, summaries
from lotfit_service.cli import terminal
from lotfit_service.files import writing
from lotfit_service.files.formats.sources import find_files

_MOST_SHOWN, _MOST_POOLED = 200, 20  # lots. Pooled ones come worst first


def show(fits: Fits) -> None:
    columns, width, most = shown_in(fits), terminal.width(), _MOST_SHOWN
    if "flagged" in columns:
        most = min(_MOST_SHOWN, max(_MOST_POOLED, int(columns["flagged"].sum())))
    print(layout.as_text(summaries.page(columns, options_in(fits), width, most), width), flush=True)
    terminal.say("\nThese are rounded. For every lot and column, use -o or --format csv.")


class Delivery:
    """Made before the work, so that a mistake in the flags costs no waiting."""

    def __init__(
        self, files: Sequence[str], output: Path | None, format: str | None, verbatim: bool
    ) -> None:
        self._output, self._verbatim = output, verbatim
        self._format = writing.choose_format(output, format)
        self.to_a_person = output is None and format is None and sys.stdout.isatty()
        writing.check_output(output, find_files(files))

    def deliver(self, fits: Fits, summary: str, strict: bool) -> None:
        if self.to_a_person:
            show(fits)
        else:
            self.write(fits.to_polars())
        terminal.say(terminal.wrapped(summary.split("\n")) if self.to_a_person else summary)
        if strict and (fits["outcome"] != "ok").any():
            raise typer.Exit(1)

    def write(self, rows: pl.DataFrame) -> None:
        writing.write_table(rows, self._output, self._format, self._verbatim)
