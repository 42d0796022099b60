"""Results for a person: a few lots as a block each, and more as a table."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.text import effects, fleet, wording
from lotfit.text.layout import GAP, Heading, Page, Table, width_of
from lotfit.text.wording import Results

MOST_BLOCKS = 3
_MOST_BLOCK_ROWS, _MOST_MESSAGES, _MOST_HIDDEN = 40, 8, 6
_TEXTS = ("lot", "outcome", "distribution")
_NOT_IN_BLOCKS = re.compile(r"(var|cov|se)_.*|.*_(lower|upper)")
_NOT_IN_TABLES = re.compile(
    r"(var|cov|aicc|se)_.*|message|stresses|log_likelihood|mean|scale_(lower|upper)"
)
# Its first lines, with their labels. A bare "shape" would be taken for a Weibull's.
_OF_LOGNORMAL = {
    "mu": "mu",
    "sigma": "sigma",
    "shape": "shape (1 / sigma)",
    "scale": "scale (exp mu)",
}
_PLAINER = {"p_terms": "p_terms (lack of fit)"}  # lest it be taken for a test of their effect
_B_LIFE = re.compile(r"b[\d.]+")
# Where room is short, the lowest go first. What the options added has 1, and its bounds 4.
_URGENCY = dict.fromkeys(("lot", "outcome", "flagged", "hazard_ratio", "p_worse", "failures"), 0)
_URGENCY |= {"shape": 2, "b10": 2, "b10_lower": 3, "scale": 4, "units": 6, "p_fit": 5}
_URGENCY |= {"shape_lower": 6, "shape_corrected": 7, "expected_failures": 7, "aicc": 7}
_URGENCY |= {"unexplained_ratio": 3, "unexplained_ratio_lower": 7}


def tally(fits: Results) -> str:
    outcomes = Counter(fits["outcome"].tolist()).most_common()
    return ", ".join(f"{n:,} {outcome}" for outcome, n in outcomes) or "nothing to fit"


def page(fits: Results, options: Options | None, width: int, most: int) -> Page:
    """At most `most` lots. `options` are None where they were not recorded."""
    lots, pooled = len(fits["lot"]), "flagged" in fits
    order = fleet.worst_first(fits) if pooled else np.arange(lots)
    shown = {name: values[order[:most]] for name, values in fits.items()}
    cautions = wording.cautions(shown, options) if options else [""] * len(shown["lot"])
    about = [f"{wording.method(options)}. {wording.level(options)}."] if options else []
    if options and options.fixed_shape and "ok" not in fits["outcome"]:
        about = [f"{wording.method(options)}. {wording.lone_level(options).capitalize()}."]
    if pooled and options:
        about = [f"Pooled estimates, with {100 * options.confidence:.10g}% bounds."]
    if not lots:
        return ["No lots."]
    if "systems" in fits and options:
        about.append(wording.of_repairs(options))
    if lots <= MOST_BLOCKS and not pooled:
        blocks = [_block(shown, lot, caution, options) for lot, caution in enumerate(cautions)]
        return [*about, *(part for block in blocks for part in block)]
    table, hidden = _table(_for_a_table(shown, options), width)
    notes = [f"The {'worst' if pooled else 'first'} {most:,} of {lots:,} lots."] * (lots > most)
    if hidden:
        more = f" and {len(hidden) - _MOST_HIDDEN} more" * (len(hidden) > _MOST_HIDDEN)
        notes.append(f"No room for: {', '.join(hidden[:_MOST_HIDDEN])}{more}.")
    return [*about, table, *_messages(shown, cautions), *notes]


def _block(fits: Results, lot: int, caution: str, options: Options | None) -> Page:
    row = {name: values.tolist()[lot] for name, values in fits.items()}
    heading = f"{wording.short(row['lot'])}: {row['failures']:,} of "
    heading += f"{wording.counted(row['units'], 'unit')} failed"
    if "systems" in row:
        heading = f"{wording.short(row['lot'])}: {wording.counted(row['failures'], 'repair')} of "
        heading += wording.counted(row["systems"], "system")
    heading += f". Best distribution: {row['distribution']}" if row.get("distribution") else ""
    heading += f". No estimate: {row['outcome']}" * (row["outcome"] != "ok")
    if row["outcome"] == "invalid":  # its counts mean nothing
        heading = f"{wording.short(row['lot'])}: invalid"
    lines = []
    is_lognormal = row.get("distribution", options and options.distribution) == "lognormal"
    labels = _OF_LOGNORMAL if is_lognormal else {}
    for name in dict.fromkeys([*(name for name in labels if name in row), *row]):
        value = row[name]
        is_shown = isinstance(value, float) and not _NOT_IN_BLOCKS.fullmatch(name)
        if is_shown and any(cells := _told_apart(name, row)):
            lines.append(
                (
                    name.upper()
                    if _B_LIFE.fullmatch(name)
                    else (labels | _PLAINER).get(name, name),
                    *cells,
                )
            )
    notes = [text for text in (row["message"], caution) if text]
    if len(lines) > _MOST_BLOCK_ROWS:
        notes.insert(0, f"... and {len(lines) - _MOST_BLOCK_ROWS:,} more.")
    columns = zip(
        ("", "estimate", "lower", "upper"),
        zip(*lines[:_MOST_BLOCK_ROWS], strict=True),
        strict=False,
    )
    table = Table({header: list(cells) for header, cells in columns if any(cells)}, texts=("",))
    of_terms = effects.of_regression(row, options) if options and options.is_regression else []
    return [Heading(heading), *[table] * bool(lines), *of_terms, *notes]


def _told_apart(name: str, row: dict[str, Any]) -> list[str]:
    """An estimate and its bounds, with enough digits that different numbers look different."""
    values = {each: row.get(each, math.nan) for each in with_bounds(name)}
    different = len({value for value in values.values() if not math.isnan(value)})
    for digits in range(3, 9):
        cells = [cell(each, value, digits) for each, value in values.items()]
        if len(set(cells) - {""}) >= different:
            break
    return cells


def _for_a_table(fits: Results, options: Options | None) -> Results:
    """With a regression's p-values, and with a lognormal's mu and sigma in place of its shape."""
    table = dict(fits)
    if options and options.is_regression:
        rows = ({name: column[k] for name, column in fits.items()} for k in range(len(fits["lot"])))
        tests = [effects.p_values(row, options) for row in rows]
        table |= {f"p({name})": np.array([each[name] for each in tests]) for name in tests[0]}
    if options and options.distribution == "lognormal":
        first = ("lot", "outcome", "units", "failures", "mu", "sigma")
        table = {n: table[n] for n in (*first, *table) if not n.startswith("shape")}
    return table


def _table(fits: Results, room: int) -> tuple[Table, list[str]]:
    """The columns that fit whole, and the others' headers."""
    # A pooled shape is in the summary, and a fixed one was given.
    one_shape = "flagged" in fits or (
        "distribution" not in fits and np.any(fits.get("var_shape", 1) == 0)
    )
    cells = {
        name: [cell(name, value) for value in values.tolist()]
        for name, values in fits.items()
        if not _NOT_IN_TABLES.fullmatch(name) and not (one_shape and name.startswith("shape"))
    }
    if "systems" in cells:  # its rows are spells between repairs, and no units
        cells["units"] = cells.pop("systems")
    if set(cells["outcome"]) == {"ok"}:
        del cells["outcome"]
    for name in [name for name in cells if name.endswith("_lower")]:
        if (upper := cells.pop(name.removesuffix("lower") + "upper", None)) is not None:
            cells[name] = list(map(_span, cells[name], upper))
    # Bounds go beside their estimate.
    order = [each for name in cells for each in (name, f"{name}_lower") if each in cells]
    headers = {name: re.sub("_lower$", " bounds", name) for name in order if any(cells[name])}

    if "systems" in fits:
        headers |= {"units": "systems", "failures": "repairs"}

    def urgency(name: str) -> int:
        if name.endswith("_lower"):
            pairs = zip(cells[name], cells.get(name.removesuffix("_lower"), ()), strict=False)
            if any(bound and not estimate for bound, estimate in pairs):  # all that some lot has
                return 1
        if "flagged" in fits and name.startswith(("b10", "scale", "forecast_")):
            return 4 + (name != "forecast_lower") * 2
        return _URGENCY.get(name, 4 if name.endswith("_lower") else 1)

    kept, room = set[str](), room + GAP
    for name in sorted(headers, key=urgency):
        needed = max(map(width_of, [headers[name], *cells[name]])) + GAP
        estimate = name.removesuffix("_lower")
        is_stray = estimate != name and estimate in headers.keys() - kept and urgency(name) > 1
        if (needed <= room and not is_stray) or name in ("lot", "outcome"):
            kept.add(name)
            room -= needed
    return (
        Table({header: cells[name] for name, header in headers.items() if name in kept}, _TEXTS),
        [header for name, header in headers.items() if name not in kept],
    )


def _span(lower: str, upper: str) -> str:
    if lower and upper:
        return f"{lower} to {upper}"
    return f"at least {lower}" if lower else upper and f"at most {upper}"


def _messages(fits: Results, cautions: list[str]) -> list[str]:
    lots_by_message: dict[str, list[str]] = {}
    for lot, *texts in zip(fits["lot"], fits["message"], cautions, strict=True):
        for text in filter(None, texts):
            lots_by_message.setdefault(text, []).append(wording.short(lot))
    lines = [
        ", ".join(lots[:3]) + f" and {len(lots) - 3} more" * (len(lots) > 3) + f": {text}"
        for text, lots in lots_by_message.items()
    ]
    if len(lines) > _MOST_MESSAGES:
        lines[_MOST_MESSAGES:] = [f"The column `message` has {len(lines) - _MOST_MESSAGES} more."]
    return lines


def cell(name: str, value: Any, digits: int = 3) -> str:
    """A value of this column. No number is cut short."""
    if isinstance(value, str):
        return wording.short(value)
    if isinstance(value, bool):
        return "yes" * value
    if isinstance(value, int):
        return f"{value:,}"
    if math.isnan(value):
        return ""
    if name == "p_worse":
        return wording.chance(value)
    if name.startswith(("p_", "p(")):
        return "<0.0001" if value < 1e-4 else f"{value:#.2g}"
    if name.startswith("forecast") and name.endswith(("_lower", "_upper")) and value < 1e9:
        return f"{value:,.0f}"
    if name.startswith(("aicc", "log_likelihood")) and abs(value) < 1e9:  # differences matter
        return f"{value:,.2f}"
    if (
        name.startswith(("reliability", "share", "plot")) and 0.99 < value < 1 and digits == 3
    ):  # a reliability of 0.9996 must not read as 1
        return f"{value:.{1 - math.floor(math.log10(1 - value))}f}"
    return wording.number(value, digits)
