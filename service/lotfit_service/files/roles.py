"""Decide which column plays which role. Where there is doubt, ask."""

from dataclasses import dataclass, field

import numpy as np

from lotfit.declarations.rows import Status
from lotfit.text.statuses import meaning
from lotfit.text.vocabulary import says, words
from lotfit_service.files import columns, dates, headers, notations, statuses
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.questions import Question
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag


@dataclass
class Roles:
    """Columns by position."""

    table: Table
    free: dict[int, str | None]  # those without a role, and what each might be
    single: dict[str, int] = field(default_factory=dict)  # by the keywords of `read_lots`
    lot: list[int] = field(default_factory=list)
    covariates: list[int] = field(default_factory=list)  # in the order given

    def header(self, role: str) -> str:
        return self.table.headers[self.single[role]]

    def of_kind(self, *kinds: str | None) -> list[int]:
        return [k for k, kind in self.free.items() if kind in kinds]

    def pick(self, role: str, found: list[int]) -> int | None:
        """The one of these that has the role."""
        if len(found) > 1:
            found = [k for k in found if self.table.values(k)] or found[:1]
        if len(found) > 1 and role == "status":
            found = _without_namesakes(self.table, found)
        if len(found) > 1:
            names = [self.table.headers[k] for k in found]
            text = f"columns {listed(names)} could each be the {role}. Choose with {flag(role)}"
            if role == "time" and len(found) == len(self.free) and "status" not in self.single:
                text += ", or give --layout columns if each is a group's failures"
                raise Question(text, *({role: name} for name in names), {"layout": "columns"})
            raise Question(text, *({role: name} for name in names))
        if found:
            del self.free[found[0]]
        return found[0] if found else None

    def fill(self, role: str, found: list[int]) -> None:
        if role not in self.single and (k := self.pick(role, found)) is not None:
            self.single[role] = k


def named_roles(table: Table, choices: Choices) -> Roles:
    roles = Roles(table, {k: columns.kind_of(table, k) for k in columns.unclaimed(table, choices)})
    for role, name in choices.named:
        k = columns.find(table, role, name)
        if role in ("lot", "terms"):
            (roles.lot if role == "lot" else roles.covariates).append(k)
        elif role == "start_date" and not choices.has_dated_ages:
            roles.single["start"] = k
        elif role != "ignore":
            roles.single[role] = k
    return roles


def assign_roles(table: Table, choices: Choices) -> Roles:
    roles = named_roles(table, choices)
    if not choices.all_failed:
        roles.fill("status", roles.of_kind("status"))
    if not choices.all_failed and "status" not in roles.single:
        found = roles.of_kind(None, "aside")
        roles.fill("status", [k for k in found if columns.spells_statuses(table, k)])
    roles.fill("count", roles.of_kind("count"))
    roles.fill("entry", roles.of_kind("entry"))
    find_lot(roles)
    _find_start(roles)
    if not (choices.start_reading or _find_readings(roles, choices)):
        find_ages(roles, choices)
    # Modes change no fit unless they are asked for. Without a status they may be one, so they stay.
    if "status" in roles.single and "mode" not in roles.single:
        if len(modes := [k for k in roles.free if headers.names_modes(table.headers[k])]) == 1:
            roles.fill("mode", modes)
        elif headers.names_modes(roles.header("status")):
            roles.single["mode"] = roles.single["status"]
    return roles


def _find_start(roles: Roles) -> None:
    """Give a column of numbers headed `start` its role, unless it is the lower end of intervals."""
    table, single = roles.table, roles.single
    ages = [single["time"]] if "time" in single else roles.of_kind("time")
    named = [k for k in roles.of_kind("lower") if words(table.headers[k]) == ["start"]]
    if len(ages) != 1 or len(named) != 1 or headers.event_of(table.headers[ages[0]]) == "ends":
        return
    start, time = table.figures(named[0]), table.figures(ages[0])
    if start is None or time is None:
        return
    if not ((start > time).any() or (start < 0).any()):
        said = set(map(meaning, table.values(single["status"]))) if "status" in single else None
        if (
            said is None
            or said & {Status.LEFT, Status.INTERVAL}
            or not (start < time).any()
            or np.isnan(start).any()
        ):
            return
        ends = start + time
        if len(set(start[np.isclose(ends, np.fmax.reduce(ends), rtol=1e-6, atol=0)])) < 3:
            table.notes.append(
                f"warning: {table.headers[named[0]]!r} is taken for when the units were new, which "
                "changes no fit. If it is their age when first watched, name it with --entry"
            )
    roles.fill("start", named)
    roles.fill("reported", [k for k in roles.free if words(table.headers[k]) == ["reported"]])


def _find_readings(roles: Roles, choices: Choices) -> bool:
    """Two ages, of which one is from when the unit was put in and one from when it came out."""
    table = roles.table
    aged = [k for k in roles.free if headers.speaks_of_ages(table.headers[k])]
    aged = [k for k in aged if roles.free[k] != "date" and table.figures(k) is not None]
    if choices.time or choices.entry or choices.start_date or choices.as_of or len(aged) != 2:
        return False
    aged.sort(key=lambda k: headers.event_of(table.headers[k]) != "begins")
    first, second = (table.headers[k] for k in aged)
    begins, ends = (np.asarray(table.figures(k)) for k in aged)
    if headers.event_of(first) != "begins" or headers.event_of(second) not in ("ends", "fails"):
        return False
    if (begins > ends).any() or roles.of_kind("lower", "upper") or "entry" in roles.single:
        return False
    # A part is fitted to a machine, whose meter it is. A machine itself may enter late.
    if headers.reads_a_meter(first) and says("install|fit|mount", first):
        roles.fill("start_reading", aged[:1])
        roles.fill("end_reading", aged[1:])
        return True
    as_meter = {"start_reading": first, "end_reading": second}
    as_entry = {"entry": first, "time": second}
    raise Question(
        f"{first!r} and {second!r} might be a meter's readings, whose difference is the age "
        "(--start-reading and --end-reading), or a unit's own ages when it was first and last seen "
        "(--entry and --time)",
        as_meter,
        as_entry,
    )


def find_lot(roles: Roles) -> None:
    for kind in ("lot", "group"):
        if not roles.lot and (k := roles.pick("lot", roles.of_kind(kind))) is not None:
            roles.lot = [k]


def dates_of(roles: Roles, *events: str) -> list[int]:
    """The free columns of dates on which one of these happened."""
    found = roles.of_kind("date")
    if "begins" not in events:  # while no unit has failed, its cells cannot tell
        found += [k for k in roles.of_kind(None) if not roles.table.values(k)]
    return [k for k in found if headers.event_of(roles.table.headers[k]) in events]


def find_ages(roles: Roles, choices: Choices) -> None:
    """One column of ages, two that make an interval, or two of dates."""
    table, single = roles.table, roles.single
    aged = "time" in single or roles.of_kind("time", "lower", "upper")
    if choices.has_dated_ages or (choices.as_of and not choices.time) or not aged:
        _find_dates(roles, choices)
    if "start_date" in single:
        return
    if choices.as_of:
        raise Question(*_about_dates(roles, "--as-of needs dates"))
    _find_twins(roles)
    kinds = set(roles.free.values())
    if "time" not in single and "lower" in kinds and kinds & {"time", "upper"}:
        roles.fill("time_upper", roles.of_kind("upper" if "upper" in kinds else "time"))
        roles.fill("time", roles.of_kind("lower", "time"))
    elif "time" not in single and "time" not in kinds and "time_upper" not in single:
        roles.fill("time", roles.of_kind("upper"))  # such as `State End Time` with no inspections
    else:
        roles.fill("time", roles.of_kind("time", "lower"))
        if choices.time is None or headers.role_of(choices.time) in ("lower", "time"):
            roles.fill("time_upper", roles.of_kind("upper"))
    if "time" not in single:  # a header that speaks of ages will do, or else the only numbers
        numeric = [k for k in roles.of_kind(None, "earlier") if notations.holds_ages(table, k)]
        spoken = [k for k in numeric if headers.speaks_of_ages(table.headers[k])]
        alone = len(numeric) == 1 and not dates.could_be_dates(table, numeric[0])
        roles.fill("time", spoken or (numeric if alone else []))
    if "time" not in single and len(table.headers) == 1 and roles.free == {0: None}:
        roles.fill("time", [0])
    if "time" not in single:
        text, *answers = _about_dates(roles, "Name one with --time")
        answers += [
            {"time": table.headers[k]} for k in numeric if not dates.could_be_dates(table, k)
        ]
        if len(numeric) == len(table.headers):
            text, answers = (
                f"{text}. If each is a group's failures, give --layout columns",
                [*answers, {"layout": "columns"}],
            )
        raise Question(
            f"none of the columns {listed(table.headers)} is known to hold ages. {text}", *answers
        )


def _find_dates(roles: Roles, choices: Choices) -> None:
    starts, ends = dates_of(roles, "begins"), dates_of(roles, "fails") or dates_of(roles, "ends")
    if choices.start_date or choices.end_date or (starts and ends):
        roles.fill("start_date", starts)
        roles.fill("end_date", [k for k in ends if k in roles.free])
        if not {"start_date", "end_date"} <= roles.single.keys():
            missing = "end_date" if choices.start_date else "start_date"
            answers = ({missing: roles.table.headers[k]} for k in roles.of_kind("date"))
            raise Question(
                f"no column is known to be the {missing}. Give {flag(missing)}", *answers
            )


def _about_dates(roles: Roles, lead: str) -> tuple[str, *tuple[dict[str, str], ...]]:
    table = roles.table
    found = [
        table.headers[k]
        for k, kind in roles.free.items()
        if kind == "date" or dates.could_be_dates(table, k)
    ]
    pairs = [{"start_date": found[0], "end_date": found[1]}] if len(found) == 2 else []
    return f"{lead}, or give --start-date and --end-date", *pairs


def _find_twins(roles: Roles) -> None:
    """Such as `Strength Lower` and `Strength Upper`, whatever they measure."""
    names, single = roles.table.headers, roles.single
    if "time_upper" in single or ("time" not in single and roles.of_kind("time", "lower")):
        return
    lowers = [single["time"]] if "time" in single else roles.of_kind(None, "earlier")
    pairs = [
        (a, b) for a in lowers for b in roles.of_kind(None) if headers.are_twins(names[a], names[b])
    ]
    # A previous reading may be an entry age, but then rows do not follow on from each other.
    if len(pairs) == 1 and says("^pr(ev|ior)", names[pairs[0][0]]):
        earlier, later = (set(roles.table.values(k)) for k in pairs[0])
        pairs = pairs if earlier - {"0"} <= later else []
    if len(pairs) == 1 and notations.holds_ages(roles.table, pairs[0][0]):
        roles.fill("time", [pairs[0][0]])
        roles.fill("time_upper", [pairs[0][1]])


def _without_namesakes(table: Table, columns: list[int]) -> list[int]:
    """Beside statuses in words, a `State` such as Texas or a `Failure Code` is no rival."""

    def is_namesake(k: int) -> bool:
        name, values = " ".join(words(table.headers[k])), table.values(k)
        codes = sum(statuses.is_code(value) or headers.is_datum(value) for value in values)
        return name in ("state", "failure code", "failure type") and 2 * codes < len(values)

    rest = [k for k in columns if not is_namesake(k)]
    if len(rest) == 1 and Status.FAILED in map(meaning, table.values(rest[0])):
        return rest
    return columns
