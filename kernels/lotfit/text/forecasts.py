"""A forecast in words and in rounded tables, for a terminal, a notebook and the report."""

import math
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.text import wording
from lotfit.text.layout import Table

if TYPE_CHECKING:
    import polars

STEADY = (
    "The forecast's bounds assume steady conditions. On real fleets, which rise and fall with the "
    "calendar, such bounds held about half the time. `lotfit forecast` allows for that."
)
REPAIRS = {
    "none": "",
    "replace": " Each failed unit is replaced by a new one, which may fail too.",
    "minimal": " Each failed unit is repaired, and may fail again.",
}
_MOST_ROWS = 40
_HEADERS = {
    "as_of": "made on",
    "forecast": "failures",
    "cumulative": "so far",
    "calendar_factor": "calendar factor",
}


class Context(NamedTuple):
    """What the sentences must know beside the summary."""

    unit: str  # of the ages; "" if that is not known
    warranty: float | None
    confidence: float
    repair: str

    @classmethod
    def of(cls, options: Options, unit: str) -> "Context":
        return cls(unit, options.warranty, options.confidence, options.repair)

    @property
    def noun(self) -> str:
        """What is counted."""
        return "claims" if self.warranty else "failures"

    def length(self, value: float) -> str:
        return length(value, self.unit)


def length(value: float, unit: str) -> str:
    """A length of time, such as "12 months"."""
    return f"{value:,.6g} {unit.removesuffix('s') if value == 1 else unit}".strip()


def sentences(summary: dict[str, Any], context: Context) -> dict[str, str]:
    """The forecast in a few sentences, by topic. One that does not apply is empty."""
    if summary["outcome"] != "ok":
        return {"warning": f"There is no forecast. {summary['message']}"}
    when = f"in the {context.length(summary['horizon'])} after {moment(summary['as_of'])}"
    if not context.unit:
        when = f"within {context.length(summary['horizon'])} after time {moment(summary['as_of'])}"
    if context.warranty:
        when += f", under a warranty of {context.length(context.warranty)}"
    level = f"with {100 * context.confidence:g}% confidence"
    said = {
        "forecast": f"Expected {context.noun} {when}: {_bounded(summary, 'forecast', level)}.",
        "cost": cost_sentence(*map(summary.__getitem__, with_bounds("cost")))
        if "cost" in summary
        else "",
        "basis": _basis(summary, context),
        "record": "",
        "warning": summary["message"] and f"Warning: {summary['message']}",
    }
    if summary["backtests"]:
        said["record"] = (
            f"Made again at {wording.counted(summary['backtests'], 'earlier date')}, its bounds "
            f"held {wording.counted(summary['backtests_held'], 'time')}."
        )
    return said


def cost_sentence(cost: float, lower: float, upper: float) -> str:
    """The cost to three digits, which is all that its bounds warrant."""

    def rounded(value: float) -> str:
        return amount(float(f"{value:.3g}"))

    return f"Expected cost: {rounded(cost)}{wording.bounds(lower, upper, rounded)}."


def _basis(summary: dict[str, Any], context: Context) -> str:
    """What the forecast counts, and what it was made from."""
    text = f"The forecast is for {wording.counted(summary['running'], 'unit')} in service"
    if summary["planned"]:
        text += f" and {summary['planned']:,} yet to be shipped"
    text += f", going by {wording.counted(summary['failures'], 'failure')} so far."
    text += REPAIRS[context.repair]
    if not math.isnan(summary["unreported"]):
        text += (
            f" It counts {context.noun} as they are reported, with about "
            f"{summary['unreported']:,.0f} that happened already and did not yet come in."
        )
    if not math.isnan(summary["observed_until"]):
        text += f" Failures beyond the age of {context.length(summary['observed_until'])} are "
        text += "taken to have gone unrecorded."
    return text


def moment(value: float | date) -> str:
    """A date in ISO form, or a number."""
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds")
    return value.isoformat() if isinstance(value, date) else f"{value:,.8g}"


def amount(value: float) -> str:
    """A count or a cost, which is whole unless it is small."""
    return f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.3g}"


def _bounded(summary: dict[str, Any], name: str, level: str = "") -> str:
    bounds = wording.bounds(summary[f"{name}_lower"], summary[f"{name}_upper"], amount)
    return amount(summary[name]) + (f"{bounds[:-1]}, {level})" if level and bounds else bounds)


def table(frame: "polars.DataFrame", most: int = _MOST_ROWS) -> Table:
    """One of a forecast's tables, rounded, with each pair of bounds in the cell of its value."""
    rows, columns = frame.head(most).to_dicts(), {}
    shown = [name for name in frame.columns if not name.endswith(("_lower", "_upper", "_mean"))]
    for name in (name for name in shown if name not in ("message", "remarks")):
        cells = [_cell(row, name) for row in rows]
        columns[_HEADERS.get(name, name)] = [*cells, "..."] if len(frame) > most else cells
    return Table(columns, ("lot", "outcome"))


def _cell(row: dict[str, Any], name: str) -> str:
    if (value := row[name]) is None:
        return ""
    if isinstance(value, str):
        return wording.short(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, date) or name in ("as_of", "begins", "ends"):
        return moment(value)
    ends = (row.get(f"{name}_{side}") for side in ("lower", "upper"))
    lower, upper = (math.nan if end is None else end for end in ends)
    return amount(value) + wording.bounds(lower, upper, amount)
