"""Ways to keep life data other than a row to a group of units. Each turns its own into those.

A module's `convert` returns None if the table is not of its kind, unless it is `told` that it is.
"""

from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import by_group, life_table, nevada, returns, side_by_side
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.table import Table

_LAYOUTS = {
    "nevada": nevada.convert,
    "returns": returns.convert,
    "life-table": life_table.convert,
    "side-by-side": side_by_side.convert,
    "columns": by_group.convert,
}


def recognise(table: Table, choices: Choices) -> Plain | None:
    """None for plain rows."""
    told = "life-table" if choices.at_risk or choices.survivors else choices.layout or "auto"
    if choices.ages == "centred" and told in ("auto", "nevada"):
        told = "nevada"
    elif choices.ages == "centred":
        raise ValueError("--ages centred is for a Nevada chart")
    if told in _LAYOUTS:
        return _LAYOUTS[told](table.copy(), choices, told=True)
    if told == "auto" and not (choices.all_failed or choices.failed_value or choices.start_reading):
        for convert in _LAYOUTS.values():
            if (plain := convert(table.copy(), choices, told=False)) is not None:
                return plain
    if choices.ages is not None:
        raise ValueError("--ages is for a life table or a Nevada chart, and this is read as rows")
    return None
