"""Decide which column plays which role. Where there is doubt, ask."""

from dataclasses import dataclass

from lotfit_service.files import dates, headers, statuses
from lotfit_service.files.choices import Choices, flag, listed
from lotfit_service.files.table import Table


@dataclass(frozen=True)
class Roles:
    """Columns by position."""

    lot: list[int]
    single: dict[str, int]  # by the keywords of `read_lots`
    unused: list[int]


def assign_roles(table: Table, choices: Choices) -> Roles:
    taken = [(role, _find(table, role, name)) for role, name in choices.named]
    single = {role: k for role, k in taken if role not in ("lot", "ignore")}
    lot = [k for role, k in taken if role == "lot"]
    spoken = {k for _, k in taken}
    free = {k: _role(table, k) for k in range(len(table.headers)) if k not in spoken}

    def pick(role: str, *kinds: str) -> int | None:
        found = [k for k, kind in free.items() if kind in kinds]
        if len(found) > 1:
            found = [k for k in found if table.values(k)] or found[:1]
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
    fill("entry", "entry")
    for kind in ("lot", "group"):
        if not lot and (k := pick("lot", kind)) is not None:
            lot = [k]
    _question_leftovers(table, free, single, choices)
    return Roles(lot, single, list(free))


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
    if role == "entry" and "entry" not in headers.words(header):
        values = table.values(column)
        if values and (not any(map(headers.is_datum, values)) or "truncated" in header.lower()):
            return "truncation"
    return role


def _spells_statuses(table: Table, column: int, role: str | None) -> bool:
    if role not in (None, "aside"):
        return False
    values = table.values(column)
    return all(map(statuses.meaning, values)) and any(v.startswith("fail") for v in values)


def _question_leftovers(
    table: Table, free: dict[int, str | None], single: dict[str, int], choices: Choices
) -> None:
    """Some columns would change the answer if they are what they seem."""
    for k, kind in free.items():
        name = table.headers[k]
        if kind == "weight" and "count" not in single and set(table.values(k)) - {"1"}:
            question = "the count. Name it with --count"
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
