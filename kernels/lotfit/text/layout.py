"""Paragraphs and tables, set as plain text or as HTML. Whatever they hold stays text."""

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from lotfit.text.wording import printable

GAP = 2  # between columns
TEXT_WIDTH, HTML_WIDTH = 80, 150  # in characters


class Table(NamedTuple):
    columns: dict[str, list[str]]  # by header
    texts: tuple[str, ...] = ()  # the headers of those that are no numbers


class Heading(str):
    """It starts a section."""


Page = Sequence[Table | str]


def width_of(text: str) -> int:
    """On a terminal, where accents take no room and Chinese takes double."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in ("W", "F"))
        for c in printable(text)
    )


def as_text(page: Page, width: int) -> str:
    lines: list[str] = []
    for before, part in zip([None, *page], page, strict=False):
        if lines and (isinstance(part, Table | Heading) or isinstance(before, Table)):
            lines.append("")
        if isinstance(part, Table):
            lines += _lines(part)
        else:
            lines += textwrap.wrap(printable(part), width, break_on_hyphens=False)
    return "\n".join(lines)


def as_html(page: Page) -> str:
    def element(part: Table | str) -> str:
        if isinstance(part, Table):
            return _html_table(part)
        return (
            f"<p><b>{_escaped(part)}</b></p>"
            if isinstance(part, Heading)
            else f"<p>{_escaped(part)}</p>"
        )

    # Those classes keep a notebook from reading a name between two $ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(element, page))}</div>'


def _lines(table: Table) -> list[str]:
    columns = []
    for header, cells in table.columns.items():
        cells = [printable(cell) for cell in (header, *cells)]
        widths = [width_of(cell) for cell in cells]
        spaces = [" " * (max(widths) - width) for width in widths]
        pairs = zip(*((cells, spaces) if header in table.texts else (spaces, cells)), strict=True)
        columns.append(["".join(pair) for pair in pairs])
    return [(" " * GAP).join(row).rstrip() for row in zip(*columns, strict=True)]


def _html_table(table: Table) -> str:
    sides = ["left" if header in table.texts else "right" for header in table.columns]

    def row(tag: str, cells: Sequence[str]) -> str:
        both = zip(sides, map(_escaped, cells), strict=True)
        inside = (f'<{tag} style="text-align: {side}">{cell}</{tag}>' for side, cell in both)
        return f"<tr>{''.join(inside)}</tr>"

    body = "".join(row("td", cells) for cells in zip(*table.columns.values(), strict=True))
    return f"<table><thead>{row('th', [*table.columns])}</thead><tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
