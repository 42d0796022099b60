"""Hand a table of results to the user: to a file, a pipe or a terminal."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path

import polars as pl
import typer

from lotfit import Fits
from lotfit.hosting import options_in, shown_in
from lotfit.text import effects, layout, summaries, wording
from lotfit_service.cli import terminal
from lotfit_service.files import writing
from lotfit_service.files.formats.sources import find_files

_MOST_SHOWN, _MOST_POOLED = 200, 20  # lots. Pooled ones come worst first
_MOST_UNITS = 20


def show(fits: Fits) -> None:
    columns, width, most = shown_in(fits), terminal.width(), _MOST_SHOWN
    if "flagged" in columns:
        most = min(_MOST_SHOWN, max(_MOST_POOLED, int(columns["flagged"].sum())))
    print(layout.as_text(summaries.page(columns, options_in(fits), width, most), width), flush=True)
    terminal.say("\nThese are rounded. For every lot and column, use -o or --format csv.")


def show_risks(risks: pl.DataFrame) -> None:
    shown, texts = risks.head(_MOST_UNITS), ("lot", "unit")
    columns = {name: [wording.short(text or "") for text in shown[name]] for name in texts}
    for name in shown.columns[len(texts) :]:
        numbers = shown[name].cast(float).fill_null(math.nan)
        columns[name] = [summaries.cell(name, number) for number in numbers]
    columns["count"] = [f"{count or 0:,}" for count in shown["count"]]
    table = layout.Table({name: cells for name, cells in columns.items() if any(cells)}, texts)
    page: layout.Page = [table if len(shown) else "No unit is running."]
    print(layout.as_text(page, terminal.width()), flush=True)
    share = f"{len(shown):,} of {len(risks):,} rows"
    terminal.say(f"\nThe highest {share}. For all, use -o or --format csv.")


def say_effects(fits: Fits) -> None:
    """A few regressions' tests and acceleration factors, which their table has no columns for."""
    options = options_in(fits)
    if not (options and options.is_regression) or len(fits) > summaries.MOST_BLOCKS:
        return
    if page := effects.of_regressions(shown_in(fits), options):
        terminal.say(layout.as_text(page, terminal.width()))


class Delivery:
    """Made before the work, so that a mistake in the flags costs no waiting."""

    def __init__(
        self, files: Sequence[str], output: Path | None, format: str | None, verbatim: bool
    ) -> None:
        self._output, self._verbatim = output, verbatim
        self._format = writing.choose_format(output, format)
        self.to_a_person = output is None and format is None and sys.stdout.isatty()
        writing.check_output(output, find_files(files))

    def deliver(
        self, fits: Fits, summary: str, strict: bool, risks: pl.DataFrame | None = None
    ) -> None:
        """Show or write the lots' results, or else the units' `risks`, and then the summary."""
        if self.to_a_person and risks is None:
            show(fits)
        elif self.to_a_person and risks is not None:
            show_risks(risks)
        else:
            self.write(fits.to_polars() if risks is None else risks)
            say_effects(fits)
        if risks is not None and (lacking := risks["risk"].null_count()):
            summary += (
                f"\nWarning: {lacking:,} of {len(risks):,} rows have no risk, for want of an "
                "estimate. Without --per-unit, each lot's message says why."
            )
        terminal.say(terminal.wrapped(summary.split("\n")) if self.to_a_person else summary)
        if strict and (fits["outcome"] != "ok").any():
            raise typer.Exit(1)

    def write(self, rows: pl.DataFrame) -> None:
        writing.write_table(rows, self._output, self._format, self._verbatim)
