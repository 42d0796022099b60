"""What a person sees: the table, the summary, the progress bar and errors."""

import contextlib
import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from lotfit.fits import Fits

MOST_ROWS = 200
# A terminal has no room for these, and a person seldom reads them.
_LEFT_OUT = re.compile(r"(var|cov)_.*|message|log_likelihood|mean|scale_(lower|upper)")


def printable(text: str) -> str:
    """Text from a file or a server, with its control characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory: fit fewer lots at a time"
    expected = isinstance(error, ValueError | OSError | RuntimeError | ImportError)
    return str(error) if expected else f"unexpected {type(error).__name__}: {error}"


def summary(fits: Fits, seconds: float) -> str:
    tally = Counter(fits["outcome"].tolist()).most_common()
    outcomes = ", ".join(f"{n:,} {outcome}" for outcome, n in tally) or "nothing to fit"
    return f"{len(fits):,} lot{'s' * (len(fits) != 1)} in {seconds:.2f} s: {outcomes}"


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


def show_table(fits: Fits) -> None:
    """The main columns, as many as fit whole, and then the messages."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console, shown = Console(highlight=False), fits._slice(0, MOST_ROWS)
    table = Table(box=None, pad_edge=False, header_style="bold")
    columns, room = [], console.width + 2
    for header, cells in _fitted_columns(shown, lambda text: cell_len(text) + 2, room):
        is_text = header in ("lot", "outcome", "distribution")
        table.add_column(header, justify="left" if is_text else "right", overflow="fold")
        columns.append(cells)
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    console.print(table)
    lots_by_message: dict[str, list[str]] = {}
    for lot, message in zip(shown["lot"], shown["message"], strict=True):
        if message:
            lots_by_message.setdefault(message, []).append(lot)
    for message, lots in lots_by_message.items():
        who = ", ".join(lots[:3]) + (f" and {len(lots) - 3} more" if len(lots) > 3 else "")
        console.print(Text.assemble("\n", (printable(who), "bold"), ": ", printable(message)))
    part = f"the first {MOST_ROWS} lots and " if len(fits) > MOST_ROWS else ""
    say(f"\nShowing {part}the main columns, rounded. Use -o or --format csv for everything.")


def _fitted_columns(
    fits: Fits, width: Callable[[str], int], room: int
) -> list[tuple[str, list[str]]]:
    """Estimates take the room first, and bounds what is left: a number is never cut short."""
    pooled = "flagged" in fits.columns  # then the shape is in the summary
    cells = {
        name: [_cell(value) for value in fits[name].tolist()]
        for name in fits.columns
        if not _LEFT_OUT.fullmatch(name) and not (pooled and name.startswith("shape"))
    }
    for name in [name for name in cells if name.endswith("_lower")]:
        lower, upper = cells[name], cells.pop(name.removesuffix("lower") + "upper")
        cells[name] = [f"{a} .. {b}" if a or b else "" for a, b in zip(lower, upper, strict=True)]
    headers = {name: re.sub("_lower$", " bounds", name) for name in cells if any(cells[name])}
    kept = set()
    for name in sorted(headers, key=_urgency):
        needed = max(map(width, [headers[name], *cells[name]]))
        if needed <= room or name in ("lot", "outcome"):
            kept.add(name)
            room -= min(needed, 42)
    return [(header, cells[name]) for name, header in headers.items() if name in kept]


def _urgency(name: str) -> int:
    if name in ("lot", "outcome", "flagged", "hazard_ratio"):
        return 0
    return 2 if name.endswith(("_lower", "_corrected")) else 1


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, int):
        return f"{value:,}"
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e3 <= value < 1e7 else f"{value:#.4g}"
