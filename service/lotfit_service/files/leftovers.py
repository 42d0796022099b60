"""Look again at the columns without a role. One that could change the result is a question."""

import re
from collections.abc import Iterator

import numpy as np

from lotfit.hosting import BLANKS, Floats, Mask, words
from lotfit_service.files import columns, dates, headers, statuses
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.questions import Answer, Question
from lotfit_service.files.roles import Roles
from lotfit_service.files.table import SAMPLE_ROWS, Table

_MOST_STATUSES = 12
_FEWEST_ROWS = 5  # from which cells say anything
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
        _question_units_at_risk(roles)


def question_hidden_status(roles: Roles) -> None:
    """Call this before taking rows for failures without a status column to say so."""
    table = roles.table
    doubts = [
        table.headers[k] for k, kind in roles.free.items() if _could_be_status(table, k, kind)
    ]
    doubts += [
        table.headers[k]
        for k in roles.lot
        if headers.role_of(table.headers[k]) == "group"
        and len(values := table.values(k)) > 1
        and all(map(statuses.is_code, values))
    ]
    if doubts:
        raise Question(
            f"no column is known to be the status, and {listed(doubts)} might be. Name it with "
            "--status, or give --all-failed",
            *({"status": name} for name in doubts),
            {"all_failed": True},
        )
    for name in map(roles.header, roles.single):
        if headers.speaks_of_survivors(name):
            raise Question(
                f"{name!r} suggests that not every unit failed, but there is no status column. "
                "Add one, or give --all-failed"
            )


def holds_other_units(table: Table, column: int, failures: int | None) -> bool:
    """Whether it counts further units, beside a column of the `failures`."""
    kind, units = headers.other_units(table.headers[column]), table.figures(column)
    if kind not in ("survivors", "total") or units is None or not columns.are_whole(table, column):
        return False
    if failures is None or (failed := table.figures(failures)) is None:
        return kind == "survivors" and bool((units > 0).any())
    # Ones and zeros only repeat a status, unless a row has both a failure and a survivor.
    both = (units == 1) & (failed >= 1) & (kind == "survivors")
    return bool(
        (
            (units > 1) & ((units > failed) | (kind == "survivors"))
            | both
            | (failed > 1) & (units > 0) & (kind == "survivors")
        ).any()
    )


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
    if "count" not in single and _might_count(table, column, kind, failed[:SAMPLE_ROWS]):
        yield "the count. Name it with --count", {"count": name}
    if kind == "family" and not roles.lot and len(table.values(column)) > 1:
        yield "the lot. Name it with --lot", {"lot": name}
    if kind == "truncation" and "entry" not in single and "left" in table.values(column):
        yield ("a mark of late entry. Name the column of entry ages with --entry",)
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
    near = len(ages) >= _FEWEST_ROWS and np.nanmedian(figures) < 6 * np.nanmedian(ages)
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


def _might_count(table: Table, column: int, kind: str | None, failed: Mask) -> bool:
    name = table.headers[column]
    if kind == "weight":
        return any(map(headers.is_datum, set(table.values(column)) - {*BLANKS, "1"}))
    said, figures = words(name), table.figures(column)
    vague = said in (["no"], ["nr"], [])
    if (
        figures is None
        or not (kind in (None, "status") or vague)
        or not columns.are_whole(table, column)
    ):
        return False
    values, tally = np.unique(figures[np.isfinite(figures)], return_counts=True)
    if (
        len(values) < 2
        or values[-1] < 2
        or columns.numbers_the_rows(table, column, 3)
        or headers.speaks_of_ages(name)
    ):
        return False
    if failed.all() and headers.speaks_of_failures(name):
        return True
    if vague:  # a `No.` that labels rows would not repeat
        return bool(values[0] > 0 and tally.max() > 1)
    label = said[-1] in ("no", "nr", "number", "num", "id") or (
        re.search(r"[(\[]", name) and not headers.speaks_of_counts(name)
    )
    plural = any(re.search("..[^su]s$", word) for word in said) and not {
        "volts",
        "amps",
        "watts",
    } & set(said)
    if (
        not label
        and (headers.speaks_of_counts(name) or plural)
        and (values[0] > 0 or headers.speaks_of_counts(name))
    ):
        return True
    mostly_ones = values[0] == 1 and tally[0] >= 0.45 * tally.sum() and len(values) > 2
    if values[0] == 0 or len(figures) < _FEWEST_ROWS - 1:
        return False
    return _is_crowded(figures, failed) or bool(mostly_ones and not label)


def _is_crowded(figures: Floats, failed: Mask) -> bool:
    """Failures come in ones and twos, and survivors in crowds."""
    few, many = (figures[rows & np.isfinite(figures)] for rows in (failed, ~failed))
    if not (len(few) and len(many)):
        return False
    return bool(few.min() <= 2 and np.median(few) <= 5 and many.mean() >= 3 * few.mean())


def evident_count(roles: Roles, failed: Mask, classes: bool) -> int | None:
    """The one column whose header and cells both say that it counts each row's units.

    `classes` says that each row has a range of ages to itself, as in a frequency table.
    """
    table = roles.table
    found = [k for k in roles.free if _might_count(table, k, roles.free[k], failed[:SAMPLE_ROWS])]
    if len(found) != 1 or len(failed) < _FEWEST_ROWS or not columns.are_whole(table, found[0]):
        return None
    if classes and len(table.headers) == 2 and headers.other_units(table.headers[found[0]]) is None:
        return found[0]
    figures = np.asarray(table.figures(found[0]))
    crowded = (figures > 0).all() and _is_crowded(figures, failed[:SAMPLE_ROWS])
    return found[0] if crowded and headers.tallies_units(table.headers[found[0]]) else None


def _could_be_status(table: Table, column: int, kind: str | None) -> bool:
    header, values = table.headers[column], [v for v in table.values(column) if v not in BLANKS]
    if not values or kind in ("truncation", "date"):
        return (
            kind == "date"
            and headers.event_of(header) == "fails"
            and bool(table.blanks(column).any())
        )
    gaps = bool(table.blanks(column).any())
    if (figures := table.figures(column)) is not None:  # codes are small whole numbers
        small = np.isin(figures[np.isfinite(figures)], range(-1, 4)).all() and len(values) <= 4
        counts_rows = not header and len(values) == len(table.lines)
        coded = (
            kind != "aside" or set(values) <= {"0", "1"} or words(header) in ([], ["code"], ["s"])
        )
        return bool(
            small and coded and not counts_rows and not columns.numbers_the_rows(table, column, 3)
        )
    if statuses.tells_survivors(values[:1000]) or all(map(statuses.is_code, values)):
        return True
    if len(values) == 1 and not gaps:
        return False
    # A value of its own for each row shows it to be a label.
    if len(values) == len(table.lines) > 2 or (
        kind == "aside" and words(header) not in ([], ["code"], ["s"], ["name"])
    ):
        return False
    return gaps or len(values) <= _MOST_STATUSES


def _question_units_at_risk(roles: Roles) -> None:
    """A count that falls by one at each failure is the number at risk."""
    count, failed = (roles.table.figures(roles.single[role]) for role in ("count", "status"))
    if count is None or failed is None or len(count) < 3:
        return
    falls = -np.diff(count)
    # It may be taken before the row's failure, or after it.
    if falls.sum() >= 2 and ((falls == failed[:-1]).all() or (falls == failed[1:]).all()):
        name = roles.header("count")
        raise Question(
            f"column {name!r} might be the number at risk. Say so with --at-risk {name!r}, or "
            f"confirm with --count {name!r}",
            {"at_risk": name},
            {"count": name},
        )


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
