"""What a person sees: the summary, the progress bar and errors."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from lotfit import Fits, Lots
from lotfit.data.cut_off import cut_off_warning
from lotfit.declarations.options import Options
from lotfit.hosting import calendar_in, compile_clock, rows_in
from lotfit.text import summaries, wording

_FARTHEST_HORIZON = 5  # in greatest ages


def say(text: str) -> None:
    print("\n".join(map(wording.printable, text.split("\n"))), file=sys.stderr)


def width() -> int:
    return shutil.get_terminal_size().columns


def wrapped(lines: Iterable[str]) -> str:
    """For the terminal's width. A line keeps its indent."""
    return "\n".join(
        line
        if len(line) <= width()
        else textwrap.fill(
            line, min(width(), 100), subsequent_indent=" " * (len(line) - len(line.lstrip()))
        )
        for line in map(wording.printable, lines)
    )


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory: fit fewer lots at a time"
    expected = isinstance(error, ValueError | OSError | RuntimeError | ImportError)
    return str(error) if expected else f"unexpected {type(error).__name__}: {error}"


def doubt_horizon(lots: Lots, options: Options) -> None:
    """A horizon in days, for ages in months, would give a forecast that looks like any other."""
    oldest = float(np.fmax.reduce(rows_in(lots).time, initial=0))
    if options.horizon and options.horizon > _FARTHEST_HORIZON * oldest > 0:
        say(
            f"Warning: the horizon is {options.horizon / oldest:,.0f} times the greatest age, "
            f"which is {oldest:g}. It must be in the unit of the ages."
        )


def doubt_cut_off(lots: Lots, options: Options) -> None:
    """Each lot alone may have too few failures to show that they stop with the warranty."""
    is_given = options.observed_until or calendar_in(lots).observed_until
    if not is_given and (warning := cut_off_warning(rows_in(lots))):
        say(f"Warning: {warning}")


def summary(fits: Fits, seconds: float) -> str:
    tally = summaries.tally({"outcome": fits["outcome"]})
    return f"{wording.counted(len(fits), 'lot')} in {duration(seconds)}: {tally}"


def duration(seconds: float) -> str:
    """Of the command's work, which includes all its compiling."""
    if compiling := compile_clock.seconds():
        return f"{max(seconds - compiling, 0):.2f} s, after {compiling:.1f} s of compiling"
    return f"{seconds:.2f} s"


@contextlib.contextmanager
def progress(total: int | None) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal's standard error, which leaves no trace. Yields how to advance it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Fitting", total=total)
        yield lambda lots: bar.advance(task, lots)
