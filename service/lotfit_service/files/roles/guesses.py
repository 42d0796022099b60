"""Give a role to each column whose header or cells make it plain. Where there is doubt, ask."""

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.declarations.rows import Status
from lotfit.text.statuses import meaning
from lotfit.text.vocabulary import says, words
from lotfit_service.files.cells import dates, notations
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.questions import Answer, Caution, Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag

_FEWEST_ENDING_TOGETHER = 3  # starts whose units all reach one date, to show that they are starts


def assign_roles(table: Table, choices: Choices) -> Roles:
    roles = Roles.named(table, choices)
    if not choices.all_failed:
        roles.fill(Role.STATUS, roles.hinted(Hint.STATUS))
    if not choices.all_failed and not roles.has(Role.STATUS):
        found = roles.hinted(Hint.UNKNOWN, Hint.ASIDE)
        roles.fill(Role.STATUS, [k for k in found if columns.spells_statuses(table, k)])
    roles.fill(Role.COUNT, roles.hinted(Hint.COUNT))
    roles.fill(Role.ENTRY, roles.hinted(Hint.ENTRY))
    roles.fill_lot()
    _find_start(roles)
    if not (choices.time or choices.entry or choices.start_date or choices.as_of):
        _find_readings(roles)
    if not roles.has(Role.START_READING):
        find_ages(roles, choices)
    if roles.has(Role.TIME) and not choices.time:
        _question_dates_as_ages(roles)
    _find_modes(roles)
    return roles


def _question_dates_as_ages(roles: Roles) -> None:
    ends = {str(r): roles.single[r] for r in (Role.TIME, Role.TIME_UPPER) if roles.has(r)}
    names = [roles.table.headers[k] for k in ends.values()]
    if any(map(headers.unit_of, names)) or len(roles.table.lines) < 3:
        return
    if all(dates.could_be_dates(roles.table, k) for k in ends.values()):
        raise Question(
            f"{listed(names)} might hold dates, as years or Excel's day numbers. Give --start-date "
            "and --end-date, or confirm that these are ages with --time",
            *[{"start_date": names[0], "end_date": names[1]}] if len(names) == 2 else (),
            dict(zip(ends, names, strict=True)),
        )


def _find_modes(roles: Roles) -> None:
    """Modes change no fit unless asked for. Without a status they may be one, so they stay free."""
    if not roles.has(Role.STATUS) or roles.has(Role.MODE):
        return
    if len(modes := [k for k in roles.free if headers.names_modes(roles.table.headers[k])]) == 1:
        roles.fill(Role.MODE, modes)
    elif headers.names_modes(roles.header(Role.STATUS)):
        roles.single[Role.MODE] = roles.single[Role.STATUS]


def _find_start(roles: Roles) -> None:
    """Give a column of numbers headed `start` its role, unless it is the lower end of intervals."""
    table = roles.table
    ages = [roles.single[Role.TIME]] if roles.has(Role.TIME) else roles.hinted(Hint.TIME)
    named = [k for k in roles.hinted(Hint.LOWER) if words(table.headers[k]) == ["start"]]
    if len(ages) != 1 or len(named) != 1 or headers.event_of(table.headers[ages[0]]) == "ends":
        return
    start, time = table.figures(named[0]), table.figures(ages[0])
    if start is not None and time is not None and _are_starts(roles, start, time):
        roles.fill(Role.START, named)
        reports = [k for k in roles.free if words(table.headers[k]) == ["reported"]]
        roles.fill(Role.REPORTED, reports)


def _are_starts(roles: Roles, start: Floats, time: Floats) -> bool:
    if (start > time).any() or (start < 0).any():
        return True
    if not roles.has(Role.STATUS) or not (start < time).any() or np.isnan(start).any():
        return False
    said = set(map(meaning, roles.table.values(roles.single[Role.STATUS])))
    if said & {Status.LEFT, Status.INTERVAL}:
        return False
    are_last = np.isclose(start + time, np.fmax.reduce(start + time), rtol=1e-6, atol=0)
    if len(set(start[are_last])) < _FEWEST_ENDING_TOGETHER:
        text = "`start` is taken for when the units were new, which changes no fit. If it is their "
        roles.table.doubts.append(Caution(text + "age when first watched, name it with --entry"))
    return True


def _find_readings(roles: Roles) -> None:
    """Two ages, of which one is from when the unit was put in and one from when it came out."""
    table = roles.table
    aged = [k for k in roles.free if headers.speaks_of_ages(table.headers[k])]
    aged = [k for k in aged if roles.free[k] is not Hint.DATE and table.figures(k) is not None]
    is_settled = roles.has(Role.ENTRY, Role.START_READING) or roles.hinted(Hint.LOWER, Hint.UPPER)
    if len(aged) != 2 or is_settled:
        return
    if headers.event_of(table.headers[aged[0]]) != "begins":
        aged.reverse()
    first, second = table.headers[aged[0]], table.headers[aged[1]]
    is_pair = headers.event_of(first) == "begins" and headers.event_of(second) in ("ends", "fails")
    if not is_pair or (np.asarray(table.figures(aged[0])) > table.figures(aged[1])).any():
        return
    # A part is fitted to a machine, whose meter it is. A machine itself may enter late.
    if not (headers.reads_a_meter(first) and says("install|fit|mount", first)):
        raise two_ages(first, second, "meter", "entry")
    roles.fill(Role.START_READING, aged[:1])
    roles.fill(Role.END_READING, aged[1:])


def two_ages(first: str, second: str, *meanings: str) -> Question:
    """The question of which of these meanings a lesser and a greater age have."""
    known = {
        "entry": ("a unit's ages when it was first and last seen", "entry", "time"),
        "meter": (
            "a meter's readings, whose difference is the age",
            "start_reading",
            "end_reading",
        ),
        "interval": ("the ends of an interval in which it failed", "time", "time_upper"),
    }
    ways = [known[meaning] for meaning in meanings]
    texts = (f"{text} ({flag(one)} {first!r} {flag(two)} {second!r})" for text, one, two in ways)
    answers = ({one: first, two: second} for _, one, two in ways)
    return Question(f"{first!r} and {second!r} might be {', or '.join(texts)}", *answers)


def find_ages(roles: Roles, choices: Choices) -> None:
    """One column of ages, two that make an interval, or two of dates."""
    is_aged = roles.has(Role.TIME) or roles.hinted(Hint.TIME, Hint.LOWER, Hint.UPPER)
    if choices.has_dated_ages or (choices.as_of and not choices.time) or not is_aged:
        _find_dates(roles, choices)
    if roles.has(Role.START_DATE):
        return
    if choices.as_of:
        raise _about_dates(roles, "--as-of needs dates")
    if not roles.has(Role.TIME_UPPER) and (
        roles.has(Role.TIME) or not roles.hinted(Hint.TIME, Hint.LOWER)
    ):
        _find_twins(roles)
    _find_by_hints(roles, choices)
    if not roles.has(Role.TIME):
        _find_any_age(roles)


def _find_by_hints(roles: Roles, choices: Choices) -> None:
    times, uppers = roles.hinted(Hint.TIME), roles.hinted(Hint.UPPER)
    if not roles.has(Role.TIME) and roles.hinted(Hint.LOWER) and (times or uppers):
        roles.fill(Role.TIME_UPPER, uppers or times)
        roles.fill(Role.TIME, roles.hinted(Hint.LOWER, Hint.TIME))
    elif not (roles.has(Role.TIME, Role.TIME_UPPER) or times):
        roles.fill(Role.TIME, uppers)  # such as `State End Time` with no inspections
    else:
        roles.fill(Role.TIME, roles.hinted(Hint.TIME, Hint.LOWER))
        if choices.time is None or hint_of(choices.time) in (Hint.LOWER, Hint.TIME):
            roles.fill(Role.TIME_UPPER, uppers)


def _find_any_age(roles: Roles) -> None:
    """A header that speaks of ages will do, or else the only numbers, or the only column."""
    table = roles.table
    numeric = [
        k for k in roles.hinted(Hint.UNKNOWN, Hint.EARLIER) if notations.holds_ages(table, k)
    ]
    spoken = [k for k in numeric if headers.speaks_of_ages(table.headers[k])]
    undated = [k for k in numeric if not dates.could_be_dates(table, k)]
    roles.fill(Role.TIME, spoken or (undated if len(numeric) == 1 else []))
    if len(table.headers) == 1:
        roles.fill(Role.TIME, roles.hinted(Hint.UNKNOWN))
    if roles.has(Role.TIME):
        return
    asked = _about_dates(roles, "Name one with --time")
    text, answers = str(asked), [*asked.answers, *({"time": table.headers[k]} for k in undated)]
    if len(numeric) == len(table.headers):
        text += ". If each is a group's failures, give --layout columns"
        answers.append({"layout": "columns"})
    names = listed(table.headers)
    raise Question(f"none of the columns {names} is known to hold ages. {text}", *answers)


def _find_dates(roles: Roles, choices: Choices) -> None:
    starts, ends = roles.dates_of("begins"), roles.dates_of("fails") or roles.dates_of("ends")
    if choices.start_date or choices.end_date or (starts and ends):
        roles.fill(Role.START_DATE, starts)
        roles.fill(Role.END_DATE, [k for k in ends if k in roles.free])
        if not (roles.has(Role.START_DATE) and roles.has(Role.END_DATE)):
            missing = "end_date" if choices.start_date else "start_date"
            answers = ({missing: roles.table.headers[k]} for k in roles.hinted(Hint.DATE))
            text = f"no column is known to be the {missing}. Give {flag(missing)}"
            raise Question(text, *answers)


def _about_dates(roles: Roles, lead: str) -> Question:
    table = roles.table
    found = [k for k in roles.free if roles.free[k] is Hint.DATE or dates.could_be_dates(table, k)]
    answers: list[Answer] = []
    if len(found) == 2:
        answers = [{"start_date": table.headers[found[0]], "end_date": table.headers[found[1]]}]
    elif len(found) == 1:  # a log that has only the date of each event
        answers = [{"layout": "outages"}]
    return Question(f"{lead}, or give --start-date and --end-date", *answers)


def _find_twins(roles: Roles) -> None:
    """Such as `Strength Lower` and `Strength Upper`, whatever they measure."""
    names, unknown = roles.table.headers, roles.hinted(Hint.UNKNOWN)
    lowers = roles.hinted(Hint.UNKNOWN, Hint.EARLIER)
    if roles.has(Role.TIME):
        lowers = [roles.single[Role.TIME]]
    pairs = [(a, b) for a in lowers for b in unknown if headers.are_twins(names[a], names[b])]
    if len(pairs) != 1 or not notations.holds_ages(roles.table, pairs[0][0]):
        return
    # A previous reading may be an entry age, but then rows do not follow on from each other.
    earlier, later = (set(roles.table.values(k)) for k in pairs[0])
    if not says("^pr(ev|ior)", names[pairs[0][0]]) or earlier - {"0"} <= later:
        roles.fill(Role.TIME, [pairs[0][0]])
        roles.fill(Role.TIME_UPPER, [pairs[0][1]])
