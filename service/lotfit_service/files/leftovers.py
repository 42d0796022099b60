"""Look again at the columns without a role. One that could change the result is a question."""

from collections.abc import Iterator

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import words
from lotfit_service.files import dates, headers
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.hidden_counts import (
    holds_other_units,
    might_count,
    question_units_at_risk,
)
from lotfit_service.files.questions import Answer, Question
from lotfit_service.files.roles import Roles
from lotfit_service.files.table import FEWEST_ROWS, SAMPLE_ROWS

# What a column might be, and the answers that say so.
_Doubt = tuple[str, *tuple[Answer, ...]]


def question_leftovers(roles: Roles, choices: Choices, failed: Mask) -> None:
    for k in roles.free:
        name = roles.table.headers[k]
        if cause := _unfittable(roles, k, failed):
            raise ValueError(f"column {name!r} {cause}")
        for text, *answers in _doubts(roles, choices, k, failed):
            raise Question(
                f"column {name!r} might be {text}, or give --ignore {name!r}",
                *answers,
                {"ignore": name},
            )
    ages = [roles.header(role) for role in ("time", "time_upper", "entry") if role in roles.single]
    if len(set(map(headers.unit_of, ages)) - {""}) > 1:
        raise ValueError(f"columns {listed(ages)} have different units. Convert them to one")
    if choices.count is None and {"status", "count"} <= roles.single.keys():
        question_units_at_risk(roles)


def _unfittable(roles: Roles, column: int, failed: Mask) -> str:
    """No flag mends these, so none is offered."""
    table, single, kind = roles.table, roles.single, roles.free[column]
    values = set(table.values(column)) if kind in ("ceiling", "truncation") else set()
    if (kind == "ceiling" and values - {*BLANKS, "0", "inf", "no", "false"}) or values & {
        "right",
        "interval",
    }:
        return (
            "shows right truncation, which cannot be fitted: only units that failed early enough "
            "are listed. List the units that have not failed too, and remove that column"
        )
    counted = next(
        (
            single[r]
            for r in ("status", "count")
            if r in single and headers.speaks_of_failures(roles.header(r))
        ),
        None,
    )
    plain = not {"status", "count", "start_date"} & single.keys()
    aged = (
        headers.other_units(table.headers[column]) == "ages"
        and not {"status", "start_date"} & single.keys()
    )
    if (aged and any(map(headers.is_nonzero, table.values(column)))) or (
        (plain or counted is not None) and holds_other_units(table, column, counted)
    ):
        return (
            "is about further units, which would be left out. Without flags for the status and the "
            "count, the file can be read as a life table, or as ages side by side"
        )
    return ""


def _doubts(roles: Roles, choices: Choices, column: int, failed: Mask) -> Iterator[_Doubt]:
    table, single, kind = roles.table, roles.single, roles.free[column]
    name, figures = table.headers[column], table.figures(column)
    if "count" not in single and might_count(table, column, kind, failed[:SAMPLE_ROWS]):
        yield "the count. Name it with --count", {"count": name}
    if kind == "family" and not roles.lot and len(table.values(column)) > 1:
        yield "the lot. Name it with --lot", {"lot": name}
    if kind == "truncation" and "entry" not in single and "left" in table.values(column):
        yield ("a mark of late entry. Name the column of entry ages with --entry",)
    if _follows_units(roles, column):
        yield (
            "naming units that are seen again and again, as they age. Each life must have one row: "
            "keep a unit's last, or give the age at which each life began with --start-reading",
        )
    if (
        "time" not in single
        or figures is None
        or kind == "date"
        or not np.nan_to_num(figures).any()
    ):
        return
    time, ages = roles.header("time"), table.figures(single["time"])
    below, above = (
        (False, False) if ages is None else (not (figures > ages).any(), not (figures < ages).any())
    )
    of_ages, event = headers.speaks_of_ages(name), headers.event_of(name)
    opens = (
        kind in ("earlier", "lower")
        or headers.are_twins(name, time)
        or (of_ages and below and event == "begins")
    )
    if opens and not {"time_upper", "entry"} & single.keys():
        yield _two_readings(name, time, choices.time is None)
    if "time_upper" not in single and "min" in words(time) and "max" in words(name):
        yield "where an interval ends. Name it with --time-upper", {"time_upper": name}
    if of_ages and above and event in ("ends", "fails") and headers.event_of(time) == "begins":
        yield (
            f"the end of what {time!r} begins. Give --start-reading and --end-reading for a "
            "meter's readings",
            {"start_reading": time, "end_reading": name},
        )
    if kind is None and ages is not None and above and failed.all() and _caps(name, figures, ages):
        yield (
            "the age up to which a failure could be seen. That is right truncation, which "
            "cannot be fitted: list the other units too",
        )
    if choices.time is None and kind is None and of_ages and _rivals(name, time, figures):
        yield f"the age, and not {time!r}. Choose with --time", {"time": name}


def _follows_units(roles: Roles, column: int) -> bool:
    """Whether it names units, each of which comes back at greater ages."""
    table, single = roles.table, roles.single
    if "time" not in single or single.keys() & {"time_upper", "entry", "count", "mode"}:
        return False
    metered = headers.reads_a_meter(roles.header("time")) and "date" in roles.free.values()
    named = headers.names_units(table.headers[column]) or (
        metered and table.figures(column) is None
    )
    if not named or roles.free[column] == "date" or (ages := table.figures(single["time"])) is None:
        return False
    keys = (table.cells(k, SAMPLE_ROWS) for k in (column, *roles.lot, *roles.covariates))
    last: dict[tuple[str, ...], float] = {}
    rises = []
    for unit, age in zip(zip(*keys, strict=True), ages.tolist(), strict=True):
        rises += [age > last[unit]] if unit in last and unit[0] else []
        last[unit] = age
    # In a file that is sorted by age, anything that repeats does so at greater ages.
    is_sorted = (np.diff(ages) >= 0).all() and len(set(ages)) == len(ages)
    return len(rises) >= max(3, len(ages) / 3) and all(rises) and len(last) > 1 and not is_sorted


def _two_readings(first: str, second: str, free: bool) -> _Doubt:
    text = (
        f"the age at entry (--entry), a meter's reading when the unit was fitted, with {second!r} "
        "when it came off (--start-reading and --end-reading), or where an interval begins (--time)"
    )
    if not free:
        return text, {"entry": first}
    as_meter = {"start_reading": first, "end_reading": second}
    return text, {"entry": first}, as_meter, {"time": first, "time_upper": second}


def _caps(name: str, figures: Floats, ages: Floats) -> bool:
    """Whether it lies just above each age, as the longest age that could have been seen does."""
    near = len(ages) >= FEWEST_ROWS and np.nanmedian(figures) < 6 * np.nanmedian(ages)
    measured = "(" in name and not headers.unit_of(name)
    return bool(
        near and not measured and (figures > ages).any() and len(set(figures)) > len(ages) / 2
    )


def _rivals(name: str, time: str, figures: Floats) -> bool:
    """Whether two columns could be the age in one unit. A bare `age` is often a covariate."""
    if len(set(figures[np.isfinite(figures)])) <= 2 or (figures < 0).any():
        return False
    if len(words(name)) == 1 and not name.lower().endswith("s"):  # such as `week`
        return words(time) == ["age"]
    return headers.unit_of(time) in ("", headers.unit_of(name))


def question_dates_as_ages(roles: Roles) -> None:
    """For ages that the caller did not name."""
    table, ends = roles.table, [role for role in ("time", "time_upper") if role in roles.single]
    names = [roles.header(role) for role in ends]
    if any(map(headers.unit_of, names)) or len(table.lines) < 3:
        return
    if all(dates.could_be_dates(table, roles.single[role]) for role in ends):
        both = (
            [dict(zip(("start_date", "end_date"), names, strict=True))] if len(names) == 2 else []
        )
        raise Question(
            f"{listed(names)} might hold dates, as years or Excel's day numbers. Give --start-date "
            "and --end-date, or confirm that these are ages with --time",
            *both,
            dict(zip(ends, names, strict=True)),
        )
