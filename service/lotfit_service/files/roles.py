"""Decide which column plays which role. Where there is doubt, ask."""

import re
from dataclasses import dataclass

from lotfit.hosting import Status
from lotfit_service.files import dates, headers, life_tables, statuses
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.numbers import BLANKS
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag


@dataclass(frozen=True)
class Roles:
    """Columns by position."""

    lot: list[int]
    single: dict[str, int]  # by the keywords of `read_lots`
    unused: list[int]
    covariates: list[int]  # in the order given


def assign_roles(table: Table, choices: Choices) -> Roles:
    taken = [(role, _find(table, role, name)) for role, name in choices.named]
    single = {role: k for role, k in taken if role not in ("lot", "ignore", "terms")}
    lot = [k for role, k in taken if role == "lot"]
    spoken = {k for _, k in taken}
    free = {k: _role(table, k) for k in range(len(table.headers)) if k not in spoken}

    def pick(role: str, *kinds: str) -> int | None:
        found = [k for k, kind in free.items() if kind in kinds]
        if len(found) > 1:
            found = [k for k in found if table.values(k)] or found[:1]
        if len(found) > 1 and role == "status":
            found = _without_namesakes(table, found)
        if len(found) > 1:
            names = listed([table.headers[k] for k in found])
            raise ValueError(f"columns {names} could each be the {role}. Choose with {flag(role)}")
        if found:
            del free[found[0]]
        return found[0] if found else None

    def fill(role: str, *kinds: str) -> None:
        if role not in single and (k := pick(role, *kinds)) is not None:
            single[role] = k

    if choices.start_date is None:
        kinds = set(free.values())
        if "time" not in single and "lower" in kinds and kinds & {"time", "upper"}:
            fill("time_upper", *(["upper"] if "upper" in kinds else ["time"]))
            fill("time", "lower", "time")
        elif "time" not in single and "time" not in kinds and "time_upper" not in single:
            fill("time", "upper")  # such as `State End Time` with no inspections
        else:
            fill("time", "time", "lower")
            if choices.time is None or headers.role_of(choices.time) in ("lower", "time"):
                fill("time_upper", "upper")
        if "time" not in single and len(table.headers) == 1 and free == {0: None}:
            single["time"] = free.popitem()[0]
        if "time" not in single and table.headers == ["", "x"] and 1 in free:
            single["time"] = free.popitem()[0]  # how R's write.csv saves a vector
        if "time" not in single:
            raise ValueError(
                f"none of the columns {listed(table.headers)} is known to hold ages. Name one with "
                "--time, or give --start-date and --end-date"
            )
    if not choices.all_failed:
        fill("status", "status")
        if "status" not in single:
            free |= {k: "status" for k in free if _spells_statuses(table, k, free[k])}
            fill("status", "status")
    fill("count", "count")
    if choices.count is None:
        life_tables.refuse_units_at_risk(table, single)
    fill("entry", "entry")
    for kind in ("lot", "group"):
        if not lot and (k := pick("lot", kind)) is not None:
            lot = [k]
    # Modes change no fit unless they are asked for. Without a status they may be one, so they stay.
    modes = [k for k in free if headers.names_modes(table.headers[k])]
    if "mode" not in single and "status" in single and len(modes) == 1:
        single["mode"] = modes[0]
        del free[modes[0]]
    _question_leftovers(table, free, single, bool(lot))
    return Roles(lot, single, list(free), [k for role, k in taken if role == "terms"])


def refuse_hidden_status(table: Table, roles: Roles) -> None:
    """Call this before taking rows for failures without a status column to say so."""
    doubts = [
        table.headers[k]
        for k in roles.unused
        if (values := table.values(k))
        and headers.role_of(table.headers[k]) != "truncation"
        and not _is_aside(table.headers[k], values, len(table.lines))
    ]
    doubts += [
        table.headers[k]
        for k in roles.lot
        if headers.role_of(table.headers[k]) == "group"
        and len(values := table.values(k)) > 1
        and all(map(statuses.is_code, values))
    ]
    if doubts:
        raise ValueError(
            f"no column is known to be the status, and {listed(doubts)} might be. Name it with "
            "--status, or give --all-failed"
        )
    for name in [table.headers[k] for k in roles.single.values()]:
        if headers.speaks_of_survivors(name):
            raise ValueError(
                f"{name!r} suggests that not every unit failed, but there is no status column. "
                "Add one, or give --all-failed"
            )


def _is_aside(header: str, values: list[str], rows: int) -> bool:
    if headers.role_of(header) != "aside" or all(map(statuses.is_code, values[:20])):
        return len(values) == rows == 1 and not header
    # With no header, or one as vague as `code`, only a value for each row shows it to be a label.
    return len(values) == rows or headers.words(header) not in ([], ["code"], ["s"], ["name"])


def _find(table: Table, role: str, name: str) -> int:
    for spelled in (str, lambda text: text.casefold().strip(), headers.words):
        found = [k for k, header in enumerate(table.headers) if spelled(header) == spelled(name)]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are called {name!r}. Rename all but one")
        if found:
            return found[0]
    raise ValueError(f"it has no column {name!r}. Give {flag(role)} one of {listed(table.headers)}")


def _role(table: Table, column: int) -> str | None:
    header = table.headers[column]
    role = headers.role_of(header)
    if headers.words(header) in (["unit"], ["units"], ["time", "unit"], ["time", "units"], ["uom"]):
        units = {headers.UNITS.get(value) for value in table.values(column)}
        if len(units - {None}) > 1:
            raise ValueError(f"{header!r} names several units of time. Convert the ages to one")
        if units and None not in units:
            return "aside"
    if role in ("time", "lower", "upper", "entry") and dates.are_dates(table.columns[column]):
        return None
    said = headers.words(header)
    if role in ("lot", "group") and _is_empty(table, column):
        return "aside"  # Weibull++ saves `Subset ID` whether or not it was filled in
    if said == ["charge"] and any(re.search(r"[.,]\d\d?$", v) for v in table.values(column)):
        return "family"  # a lot in German, but this looks like money
    if role == "entry" and "right" in said:
        return "ceiling"
    if role == "entry" and "data" in said:
        return None
    if said in (["n"], ["entry"]) and _numbers_the_rows(table, column, at_least=5):
        return "weight" if said == ["n"] else "earlier"
    if said in (["number"], ["num"]) and _numbers_the_rows(table, column, at_least=3):
        return "aside"
    if role == "entry" and "entry" not in said:
        values = table.values(column)
        if values and (not any(map(headers.is_datum, values)) or "truncated" in header.lower()):
            return "truncation"
    return role


def _is_empty(table: Table, column: int) -> bool:
    first = table.text(column)[:1].fill_null("").str.strip_chars().to_list()
    return first == [""] and not table.values(column)


def _numbers_the_rows(table: Table, column: int, at_least: int) -> bool:
    first = table.text(column)[:100].str.strip_chars().to_list()
    return len(first) >= at_least and first == [str(k + 1) for k in range(len(first))]


def _without_namesakes(table: Table, columns: list[int]) -> list[int]:
    """Beside statuses in words, a `State` such as Texas or a `Failure Code` is no rival."""

    def is_namesake(k: int) -> bool:
        name, values = " ".join(headers.words(table.headers[k])), table.values(k)
        codes = sum(statuses.is_code(value) or headers.is_datum(value) for value in values)
        return name in ("state", "failure code", "failure type") and 2 * codes < len(values)

    rest = [k for k in columns if not is_namesake(k)]
    if len(rest) == 1 and Status.FAILED in map(statuses.meaning, table.values(rest[0])):
        return rest
    return columns


def _might_count(table: Table, column: int, kind: str | None) -> bool:
    said = headers.words(table.headers[column])
    vague = said in (["no"], ["nr"], [])
    plural = kind is None and len(said) == 1 and re.search("[^su]s$", said[0]) is not None
    if not (kind == "weight" or vague or plural):
        return False
    values = set(table.values(column)) - set(BLANKS)
    if kind == "weight":
        return any(map(headers.is_datum, values - {"1"}))
    # Such as `Fans`: positive whole numbers. A `No.` that labels rows would not repeat.
    whole = all(value.isdecimal() for value in values) and "0" not in values
    return whole and len(values) > 1 and (plural or len(values) < len(table.lines))


def _holds_ages(table: Table, column: int) -> bool:
    if dates.are_dates(table.columns[column]):
        return False
    return any(map(headers.is_nonzero, table.values(column)))


def _spells_statuses(table: Table, column: int, role: str | None) -> bool:
    if role not in (None, "aside"):
        return False
    values = table.values(column)
    return all(map(statuses.meaning, values)) and any(v.startswith("fail") for v in values)


def _question_leftovers(
    table: Table, free: dict[int, str | None], single: dict[str, int], has_lot: bool
) -> None:
    """Some columns would change the answer if they are what they seem."""
    time = set(headers.words(table.headers[single["time"]])) if "time" in single else set()
    for k, kind in free.items():
        name = table.headers[k]
        if life_tables.holds_other_units(table, k, single):
            question = (
                "about further units. Give each group of units a row of its own, with its age, "
                "status and count"
            )
        elif "count" not in single and _might_count(table, k, kind):
            question = "the count. Name it with --count"
        elif kind == "family" and not has_lot and len(table.values(k)) > 1:
            question = "the lot. Name it with --lot"
        elif kind == "earlier" and "entry" not in single and _holds_ages(table, k):
            question = (
                "the age at entry or where an interval begins. Name it with --entry or --time"
            )
        elif "min" in time and "max" in headers.words(name) and "time_upper" not in single:
            question = "where an interval ends. Name it with --time-upper"
        elif kind == "ceiling" and set(table.values(k)) - {*BLANKS, "0", "inf", "no", "false"}:
            question = "right truncation, which cannot be fitted. Remove those rows"
        elif kind == "lower" and not {"time_upper", "entry", "start_date"} & single.keys():
            question = "where an interval or the observation begins. Name it with --time or --entry"
        elif kind == "truncation" and {"right", "interval"} & set(table.values(k)):
            question = "a kind of truncation that cannot be fitted. Remove those rows"
        elif kind == "truncation" and "entry" not in single and "left" in table.values(k):
            question = "a mark of late entry. Name the column of entry ages with --entry"
        else:
            continue
        raise ValueError(f"column {name!r} might be {question}, or give --ignore {name!r}")
    ages = [table.headers[single[r]] for r in ("time", "time_upper", "entry") if r in single]
    if len(set(map(headers.unit_of, ages)) - {""}) > 1:
        raise ValueError(f"columns {listed(ages)} have different units. Convert them to one")
