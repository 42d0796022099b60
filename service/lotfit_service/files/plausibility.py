"""The last stage: are the rows plausible as lives, whatever their headers said?

Each rule looks for what one kind of misreading leaves behind in the rows.
"""

from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.rows import is_failure
from lotfit.text.vocabulary import says, words
from lotfit_service.files import questions, repeats
from lotfit_service.files.choices import HISTORIES, Choices, listed
from lotfit_service.files.layouts import outages
from lotfit_service.files.questions import Answer, Caution, Question, Rule
from lotfit_service.files.repeats import Repeats
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.hidden_status import hidden_status
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.roles.leftovers import question_leftovers
from lotfit_service.files.table import FEWEST_ROWS, SAMPLE_ROWS, made

_CALENDAR_POSITIONS = {"month": 12, "week": 53, "day": 31, "weekday": 7, "quarter": 4, "hour": 24}
_FEWEST_RISES = 8  # in age, of things whose header does not say that it names units
_MOST_TYPICAL_COUNT = 100  # of the failures in a row
_LEAST_AGREEMENT = 0.8  # the correlation of two measures of age
_LEAST_PILE = 3  # of ties at the greatest age, each weighted by how much rounder it is than others
_MOST_CROSSED = 0.2  # of the intervals, which may be slips
_SHORT_STOPPAGE = 0.5  # of the time between two


class Rows(NamedTuple):
    """What has been read, in the order of the file."""

    roles: Roles
    choices: Choices
    columns: dict[str, Column]
    span: tuple[Floats, Floats] | None  # the dates or readings between which each age was measured
    is_status_assumed: bool  # nothing says that any unit survived

    @property
    def failed(self) -> Mask:
        return is_failure(self.columns["status"])

    def header(self, role: Role) -> str | None:
        """The header of the file's own column in this role."""
        is_own = self.roles.has(role) and self.roles.header(role) != made(role)
        return (self.roles.header(role) or "(no header)") if is_own else None

    def are_single_lives(self) -> bool:
        """Whether each row is taken for one unit's whole life, without the caller's saying so."""
        is_made = not all(map(self.header, self.roles.single.keys() - {Role.MODE}))
        are_groups = is_made or np.mean(self.columns.get("count", np.ones(1)) > 1) > 0.1
        return self.choices.layout not in ("rows", *HISTORIES) and not are_groups

    def repeats(self) -> list[Repeats]:
        time = self.columns["time"]
        nothing = np.broadcast_to(np.nan, len(time))
        begins, ends = self.span or (nothing, nothing)
        lives = {"time": time, "failed": self.failed, "entry": self.columns.get("entry", nothing)}
        return list(repeats.repeats_in(self.roles, lives | {"begins": begins, "ends": ends}))

    def other_ages(self, *also: Hint) -> dict[int, Floats]:
        """The first numbers of each free column that could be ages at all."""
        table, found = self.roles.table, {}
        for k in self.roles.hinted(Hint.UNKNOWN, Hint.EARLIER, Hint.TIME, *also):
            if (figures := table.figures(k)) is None or columns.numbers_the_rows(table, k):
                continue
            if says(r"\b(rank|order|sequence|no|nr|number|id)$", table.headers[k]):
                continue
            if len(set(figures[np.isfinite(figures)])) > 2 and not (figures < 0).any():
                found[k] = figures
        return found


def stoppages(rows: Rows) -> Question | None:
    """Each row is short, and a long wait follows before the same thing's next."""
    if not rows.are_single_lives() or len(rows.failed) < FEWEST_ROWS:
        return None
    if (span := rows.span or (outages.span_in(rows.roles) if rows.failed.all() else None)) is None:
        return None
    (begins, ends), order = span, np.argsort(span[0][:SAMPLE_ROWS])
    found = [
        each
        for each in rows._replace(span=span).repeats()
        if _are_brief(span, each.steps("begins", "ends"))
    ]
    names = [each.name for each in found if each.is_identifier] or [each.name for each in found]
    if not (names or _are_brief(span, begins[order][1:] - ends[order][:-1])):
        return None
    return Question(
        f"the rows{f' of each {names[0]!r}' if names else ''} are short, and follow each other "
        "after long waits, as stoppages do. For the lives between them, give --layout outages. If "
        "each row is a life of its own, give --layout rows",
        *[{"layout": "outages", "unit": name} for name in names] or [{"layout": "outages"}],
        {"layout": "rows"},
    )


def _are_brief(span: tuple[Floats, Floats], waits: Floats) -> bool:
    """Whether most rows follow another, seldom overlap it, and are far shorter than the wait."""
    waits, lengths = (each[np.isfinite(each)] for each in (waits, span[1] - span[0]))
    if (
        not len(lengths)
        or len(waits) < min(len(span[0]), SAMPLE_ROWS) / 2
        or np.mean(waits < 0) > 0.1
    ):
        return False
    return bool(np.median(lengths) < _SHORT_STOPPAGE * np.median(waits))


def units_that_recur(rows: Rows) -> Question | None:
    """Some column names the same units in row after row."""
    slight = None
    for each in rows.repeats() if rows.are_single_lives() else ():
        if (
            each.follow_on()
            or each.are_gaps()
            or headers.speaks_of_gaps(rows.header(Role.TIME) or "")
        ):
            continue
        layouts = _histories_like(each, rows)
        flags = " or ".join(f"--layout {layout}" for layout in layouts or ("repairs", "snapshots"))
        text = (
            f"{each.name!r} names the same units again and again ({each.units:,} in "
            f"{len(each.rows):,} rows). For their histories, give {flags}. If each row is a life "
            "of its own, give --layout rows"
        )
        if layouts:
            answers = ({"layout": layout, "unit": each.name} for layout in layouts)
            return Question(text, *answers, {"layout": "rows"})
        slight = slight or (Caution(text) if each.is_identifier else None)
    return slight


def _histories_like(each: Repeats, rows: Rows) -> list[str]:
    """The layouts that these rows speak for."""
    if each.fail_last():
        return ["snapshots"]
    if each.end_running():
        return ["repairs"]
    if each.is_identifier:
        is_one_clock = each.only_age() or each.share_a_start() or headers.names_serials(each.name)
    else:  # lives are often sorted within a group or a level of stress, so ask for more
        numbers = rows.roles.table.figures(columns.find(rows.roles.table, Role.UNIT, each.name))
        are_names = each.units > 2 and (numbers is None or np.nanmax(numbers) == len(set(numbers)))
        is_log = each.rows["failed"].all() or each.rows["date"].is_finite().any()
        is_one_clock = are_names and is_log and each.only_age(_FEWEST_RISES)
    return ["repairs", "snapshots"] if is_one_clock else []


def running_total_of_ages(rows: Rows) -> Question | None:
    """One system's log, in which each failure comes later than the last on its clock."""
    name, time = rows.header(Role.TIME) or "", rows.columns["time"]
    if not (says(r"\b(a?cum|kumul)", name) and rows.are_single_lives() and not rows.roles.lot):
        return None
    if len(time) < FEWEST_ROWS or (np.diff(time) < 0).any() or not rows.failed[:-1].all():
        return None
    text = f"{name!r} only rises, as one system's age does at its repairs. If it is that, give "
    text += "--layout repairs. If each row is a life of its own, give --layout rows"
    return Question(text, {"layout": "repairs"}, {"layout": "rows"})


def age_is_a_code(rows: Rows) -> Question | None:
    """The ages are only 0 and 1, or no more than places in the calendar."""
    name, time = rows.header(Role.TIME), rows.columns["time"][:SAMPLE_ROWS]
    time = time[np.isfinite(time)]
    if not name or len(time) < FEWEST_ROWS or (time % 1).any() or rows.roles.has(Role.TIME_UPPER):
        return None
    last = max(_CALENDAR_POSITIONS.get(word, 0) for word in ["", *words(name)])
    if set(time) == {0, 1}:
        text = f"{name!r} holds only 0 and 1, as a status does"
    elif time.max() <= last and rows.other_ages() and not says("service|since|age", name):
        text = f"{name!r} runs no further than {time.max():g}, as a place in the calendar does"
    else:
        return None
    text += ". Name the age with --time"
    return Caution(text) if rows.choices.time else Question(text, *_choices_of_age(rows, name))


def count_is_the_age(rows: Rows) -> Question | None:
    """No header speaks of an age, and the counts are as many and as varied as cycles are."""
    name, counted = rows.header(Role.TIME), rows.header(Role.COUNT)
    if (
        not (name and counted)
        or rows.choices.time
        or rows.choices.count
        or headers.speaks_of_ages(name)
    ):
        return None
    counts = rows.columns["count"][rows.failed][:SAMPLE_ROWS]
    if len(counts) < FEWEST_ROWS or np.median(counts) < _MOST_TYPICAL_COUNT:
        return None
    text = f"{counted!r} could as well be the age as count the units. Name the age with --time"
    return Question(text, {"time": counted}, {"time": name})


def _choices_of_age(rows: Rows, chosen: str) -> list[Answer]:
    names = [rows.roles.table.headers[k] for k in rows.other_ages(Hint.WEIGHT, Hint.ASIDE)]
    pairs = [(a, b) for a in names for b in names if headers.are_twins(a, b)]
    alone = [name for name in (*names, chosen) if not any(name in pair for pair in pairs)]
    return [*({"time": a, "time_upper": b} for a, b in pairs), *({"time": n} for n in alone)]


def another_measure_of_age(rows: Rows) -> Question | None:
    """A column that was not used runs as an age does, though its header does not say so."""
    return _rival_ages(rows, by_header=False)


def another_age(rows: Rows) -> Question | None:
    """A column that was not used is named as an age, and could as well be the one."""
    return _rival_ages(rows, by_header=True)


def _rival_ages(rows: Rows, by_header: bool) -> Question | None:
    if rows.choices.time or not (chosen := rows.header(Role.TIME)):
        return None
    time, rivals = rows.columns["time"][:SAMPLE_ROWS], []
    for k, other in rows.other_ages().items():
        name = rows.roles.table.headers[k]
        if rows.roles.free[k] is not Hint.UNKNOWN or (
            headers.speaks_of_ages(name) and not by_header
        ):
            continue
        is_varied = 2 * len(set(other)) > len(other) and np.nanstd(other) > np.nanmean(other) / 4
        if _is_named_as_age(name, chosen, is_varied) or _runs_as_age(other, time, rows.failed):
            rivals.append(name)
    text = f"{listed(rivals)} could as well be the age as {chosen!r}. Choose with --time"
    return Question(text, *({"time": name} for name in (*rivals, chosen))) if rivals else None


def _is_named_as_age(name: str, chosen: str, is_varied: bool) -> bool:
    """Whether its header is as good as the chosen one. A bare `age` is often a covariate."""
    is_weak = "age" in words(chosen) and not headers.unit_of(chosen)
    if is_weak and is_varied and hint_of(chosen) is not Hint.TIME:  # such as `Well Age`
        return True
    if says(r"\b(survival|lifespan|endurance)\b", name) or name.lower() in _CALENDAR_POSITIONS:
        return is_weak
    is_brief = len(words(name)) == 1 and not name.lower().endswith("s")
    in_one_unit = headers.unit_of(chosen) in ("", headers.unit_of(name))
    return headers.speaks_of_ages(name) and (is_weak if is_brief else in_one_unit)


def _runs_as_age(other: Floats, time: Floats, failed: Mask) -> bool:
    """Whether it grows in step with the age, or is where all the survivors stop."""
    stops, ages = other[~failed[: len(other)]], time[~failed[: len(time)]]
    if len(set(ages)) > 2 and (stops == np.nanmax(other)).all() and len(set(other)) > FEWEST_ROWS:
        return True
    if repeats.correlation(other, time) < _LEAST_AGREEMENT:
        return False
    both = (other > 0) & (time > 0)
    spreads = np.log(other[both]).std(), np.log(time[both]).std()
    # A rank, or the same age in another unit, only repeats it.
    is_derived = (np.diff(other[both][np.lexsort((other[both], time[both]))]) >= 0).all()
    return bool(max(spreads) < 2 * min(spreads) and not is_derived)


def ends_that_cross(rows: Rows) -> Question | None:
    """Many an upper end is below its lower one, so the two columns are no intervals."""
    first, second = rows.header(Role.TIME), rows.header(Role.TIME_UPPER)
    if rows.choices.time_upper or not (first and second) or rows.span is None:
        return None
    crossed = (rows.span[1] < rows.span[0]) & (rows.span[1] > 0)
    if crossed.sum() < max(2, _MOST_CROSSED * len(crossed)):
        return None
    return Question(
        f"{second!r} is often less than {first!r}, so they are not the ends of intervals. If each "
        "is a group's lives, give --layout columns",
        {"layout": "columns"},
        {"time": first, "ignore": second},
        {"time": second, "ignore": first},
    )


def leftover_columns(rows: Rows) -> None:
    question_leftovers(rows.roles, rows.choices, rows.failed)


def ages_in_several_units(rows: Rows) -> None:
    names = list(filter(None, map(rows.header, (Role.TIME, Role.TIME_UPPER, Role.ENTRY))))
    if len(set(map(headers.unit_of, names)) - {""}) > 1:
        raise ValueError(f"columns {listed(names)} have different units. Convert them to one")


def count_is_the_number_at_risk(rows: Rows) -> Question | None:
    """The count falls by one at each failure, whether it is taken before the row's or after."""
    if rows.choices.count or not (name := rows.header(Role.COUNT)) or not rows.header(Role.STATUS):
        return None
    falls, failed = -np.diff(rows.columns["count"][:SAMPLE_ROWS]), rows.failed[:SAMPLE_ROWS]
    if falls.sum() < 2 or not ((falls == failed[:-1]).all() or (falls == failed[1:]).all()):
        return None
    text = f"column {name!r} might be the number at risk. Say so with --at-risk {name!r}, or "
    return Question(f"{text}confirm with --count {name!r}", {"at_risk": name}, {"count": name})


def blank_for_some(rows: Rows) -> Question | None:
    """All are said to have failed, but some have no date or kind of failure."""
    table = rows.roles.table
    for k in rows.roles.free if rows.is_status_assumed else ():
        name, blanks = table.headers[k], table.blanks(k)
        if not (headers.event_of(name) == "fails" and blanks.any() and not blanks.all()):
            continue
        text = (
            f"{name!r} is blank in {blanks.sum():,} of {len(blanks):,} rows, as if those units had "
            f"not failed. If so, give --status {name!r} --censored-value ''"
        )
        if rows.choices.all_failed:
            return Caution(text)
        answer = {"status": name, "censored_value": ""}
        return Question(f"{text}. Otherwise give --all-failed", answer, {"all_failed": True})
    return None


def status_in_another_column(rows: Rows) -> Question | None:
    is_open = rows.is_status_assumed and not rows.choices.all_failed
    return hidden_status(rows.roles) if is_open else None


def pile_at_the_greatest_age(rows: Rows) -> Question | None:
    """Many are said to have failed at one last round age, which is where a test was stopped."""
    name, time = rows.header(Role.TIME), rows.columns["time"]
    if not name or "time_upper" in rows.columns or len(time) < FEWEST_ROWS or not rows.failed.all():
        return None
    known = np.isfinite(time) & (time > 0)
    ages, place = np.unique(time[known], return_inverse=True)
    ties = np.bincount(place, rows.columns["count"][known] if "count" in rows.columns else None)
    if len(ages) < 3 or not _is_pile(ages, ties):
        return None
    cell = rows.roles.table.cells(rows.roles.single[Role.TIME])[int(np.nanargmax(time))]
    text = f"{ties[-1]:,.0f} of the failures are at {cell}, the greatest age, as if those units "
    text += "were still running when a test was stopped. If so, give them that status"
    if not rows.is_status_assumed or rows.choices.all_failed:
        return Caution(text)
    answer = {"time": name, "status": name, "censored_value": cell}
    return Question(f"{text}. Otherwise give --all-failed", answer, {"all_failed": True})


def _is_pile(ages: Floats, ties: Column) -> bool:
    """Whether the last age has more ties, or is rounder, than chance would give."""
    digits = [len(f"{age:.8e}".split("e")[0].replace(".", "").rstrip("0")) for age in ages[-50:]]
    rounder = max(float(np.median(digits[:-1])) - digits[-1], 0)
    if ties[-1] < 2 * ties[-6:-1].max():
        return False
    return bool(ties[-1] * rounder >= _LEAST_PILE or ties[-1] >= _LEAST_PILE * ties[:-1].max())


# fmt: off
RULES: tuple[Rule[Rows], ...] = (
    Rule(ends_that_cross, "left_hinge,right_hinge\n23,20\n11,6\n45,47"),
    Rule(age_is_a_code, "Result,Load,Status\n0,32,S\n1,56,F\n0,47,S\n1,53,F\n0,41,S"),
    Rule(count_is_the_age, "Width,N\n7.9,7157\n8.1,4801\n8.2,3833\n7.8,3550\n8,8070"),
    Rule(stoppages, "Start,End" + "".join(f"\n2024-0{m}-01,2024-0{m}-02" for m in "13579")),
    Rule(units_that_recur, "Serial,Hours,Status\nA,1,S\nA,2,F\nB,1,S\nB,3,S"),
    Rule(running_total_of_ages, "Cum Hours\n12\n55\n71\n184\n263"),
    Rule(another_measure_of_age, "Openings,Weeks\n81,20\n23,7\n355,64\n159,23\n100,46\n237,40"),
    Rule(leftover_columns, "Hours,status,Weight\n5,F,3"),
    Rule(another_age, "Hours,Idle hours,Status\n17,45,F\n34,42,F\n15,25,S"),
    Rule(ages_in_several_units, "Hours,status,Truncation Days\n5,F,1"),
    Rule(count_is_the_number_at_risk, "Hours,Failed,N\n1,1,50\n2,1,49\n3,1,48", always_asks=True),
    Rule(blank_for_some, "Hours,Failure Date\n5014,\n3698,2023-03-05"),
    Rule(status_in_another_column, "Hours,Label\n5,0\n7,1"),
    Rule(pile_at_the_greatest_age, "Cycles\n683\n912\n1471\n2000\n2000\n2000"),
)
# fmt: on


def question_rows(rows: Rows) -> None:
    """Raise the first question that the rows give cause for. Lesser doubts go to the table's."""
    questions.apply(RULES, rows, rows.choices.names_age_and_status, rows.roles.table.doubts)
