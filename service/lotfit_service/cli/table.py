"""Results as a table on a terminal."""

import math
import re
from collections.abc import Callable
from typing import Any

from lotfit import Fits
from lotfit.hosting import select
from lotfit_service.cli.terminal import printable, say

MOST_ROWS = 200
# A terminal has no room for these, and a person seldom reads them.
_LEFT_OUT = re.compile(r"(var|cov|aicc|se)_.*|message|log_likelihood|mean|scale_(lower|upper)")
_URGENCY = {
    "failures": 2,
    "shape": 2,
    "b10": 2,
    "scale": 3,
    "units": 4,
    "p_fit": 4,
    "shape_corrected": 5,
}
_GAP = 2


def show_table(fits: Fits) -> None:
    """The main columns, as many as fit whole, and then the messages."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console, shown = Console(highlight=False), select(fits, slice(MOST_ROWS))
    table = Table(box=None, pad_edge=False, header_style="bold")
    columns, (kept, hidden) = [], _fitted_columns(shown, cell_len, console.width)
    for header, cells in kept.items():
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
    if hidden:
        say(f"No room for: {', '.join(hidden)}.")


def _fitted_columns(
    fits: Fits, width: Callable[[str], int], room: int
) -> tuple[dict[str, list[str]], list[str]]:
    """The cells of the columns that fit, and the others' headers. No number is cut short."""
    # A pooled shape is in the summary, and a fixed one was given.
    one_shape = "flagged" in fits.columns or (
        "distribution" not in fits.columns and (fits["var_shape"] == 0).any()
    )
    cells = {
        name: [_cell(value) for value in fits[name].tolist()]
        for name in fits.columns
        if not _LEFT_OUT.fullmatch(name) and not (one_shape and name.startswith("shape"))
    }
    for name in [name for name in cells if name.endswith("_lower")]:
        lower, upper = cells[name], cells.pop(name.removesuffix("lower") + "upper")
        cells[name] = [f"{a} .. {b}" if a or b else "" for a, b in zip(lower, upper, strict=True)]
    headers = {name: re.sub("_lower$", " bounds", name) for name in cells if any(cells[name])}

    def urgency(name: str) -> int:
        """What the options asked for comes before what every fit has, and bounds come last."""
        if name in ("lot", "outcome", "flagged", "hazard_ratio"):
            return 0
        if name.endswith("_lower"):  # unless they are all that some lot has
            pairs = zip(cells[name], cells.get(name.removesuffix("_lower"), ()), strict=False)
            return 1 if any(bound and not estimate for bound, estimate in pairs) else 5
        return _URGENCY.get(name, 1)

    kept, room = set(), room + _GAP
    for name in sorted(headers, key=urgency):
        needed = max(map(width, [headers[name], *cells[name]])) + _GAP
        if needed <= room or name in ("lot", "outcome"):
            kept.add(name)
            room -= min(needed, 42)
    return (
        {header: cells[name] for name, header in headers.items() if name in kept},
        [header for name, header in headers.items() if name not in kept],
    )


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
