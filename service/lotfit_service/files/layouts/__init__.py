"""Ways to keep life data other than a row to a group of units. Each turns its own into those.

A module's `convert` returns None if the table is not of its kind, unless it is `told` that it is.
Snapshots and repairs are read as plain rows first, and `histories` then finds the lives in them.
"""

import re

from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import (
    by_group,
    life_table,
    nevada,
    outages,
    returns,
    side_by_side,
)
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.questions import Question
from lotfit_service.files.roles.headers import is_datum
from lotfit_service.files.table import Table

_RECOGNISED = {
    "nevada": nevada.convert,
    "returns": returns.convert,
    "life-table": life_table.convert,
    "side-by-side": side_by_side.convert,
}
# No cell tells these from plain rows, so they must be asked for.
_ASKED_FOR = {"columns": by_group.convert, "outages": outages.convert}


def plain_rows(table: Table, choices: Choices) -> Plain:
    """A copy of the table, with a row to each group of like units."""
    told = _layout_told(choices)
    if told in _ASKED_FOR:
        return _ASKED_FOR[told](table.copy(), choices)
    is_open = told == "auto" and not (
        choices.all_failed or choices.failed_value or choices.start_reading
    )
    for name, convert in _RECOGNISED.items():
        if (is_open or told == name) and (plain := convert(table.copy(), choices, told == name)):
            return plain
    if choices.ages is not None:
        raise ValueError("--ages is for a life table or a Nevada chart, and this is read as rows")
    cells = re.split(r"[\s,;|\"]+", " ".join(table.headers))
    if len(table.lines) < 3 and sum(map(is_datum, cells)) > max(len(cells) / 2, 2):
        raise ValueError("its ages seem to run along one line. Put each on a line of its own")
    return Plain(table.copy(), choices, {})


def _layout_told(choices: Choices) -> str:
    """The layout that the caller has named, or implied."""
    told = "life-table" if choices.at_risk or choices.survivors else choices.layout or "auto"
    if choices.ages == "centred" and told not in ("auto", "nevada"):
        raise ValueError("--ages centred is for a Nevada chart")
    if told == "repairs" and choices.repair in (None, "none"):
        raise Question(
            "what does a repair do? Give --repair replace if it renews the system, or --repair "
            "minimal if it leaves the system as old as it was",
            {"repair": "replace"},
            {"repair": "minimal"},
        )
    return "nevada" if choices.ages == "centred" else told
