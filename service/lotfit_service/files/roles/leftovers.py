"""Look again at each column without a role. One that could change the result is a question."""

from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.text.statuses import BLANKS
from lotfit.text.vocabulary import words
from lotfit_service.files import questions
from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import Answer, Question, Rule
from lotfit_service.files.roles import counts, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.guesses import two_ages
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import FEWEST_ROWS

_NO_LIMIT = {*BLANKS, "0", "inf", "no", "false"}
_FURTHEST_CAP = 6  # in typical ages


class Leftover(NamedTuple):
    """A column without a role, as the rules see it."""

    roles: Roles
    choices: Choices
    failed: Mask
    k: int
    name: str
    hint: Hint

    def values(self) -> list[str]:
        return self.roles.table.values(self.k)

    def beside_ages(self) -> tuple[Floats, Floats] | None:
        """Its first numbers and the ages beside them, if it has numbers that are not all 0."""
        table, time = self.roles.table, self.roles.single.get(Role.TIME)
        figures = None if self.hint is Hint.DATE else table.figures(self.k)
        if time is None or figures is None or not np.nan_to_num(figures).any():
            return None
        ages = table.figures(time)
        return figures, figures + np.nan if ages is None else ages

    def might_be(self, text: str, *answers: Answer) -> Question:
        return self.or_nothing(Question(f"column {self.name!r} might be {text}", *answers))

    def or_nothing(self, question: Question) -> Question:
        text = f"{question}, or give --ignore {self.name!r}"
        return Question(text, *question.answers, {"ignore": self.name})


def right_truncation(column: Leftover) -> None:
    """No flag mends this, so none is offered."""
    values = set(column.values() if column.hint in (Hint.CEILING, Hint.TRUNCATION) else ())
    if (column.hint is Hint.CEILING and values - _NO_LIMIT) or values & {"right", "interval"}:
        raise ValueError(
            f"column {column.name!r} shows right truncation, which cannot be fitted: only units "
            "that failed early enough are listed. List the units that have not failed too, and "
            "remove that column"
        )


def further_units(column: Leftover) -> None:
    roles, of_failures = column.roles, None
    for role in (Role.COUNT, Role.STATUS):
        if roles.has(role) and headers.speaks_of_failures(roles.header(role)):
            of_failures = roles.single[role]
    has_no_status = not roles.has(Role.STATUS, Role.START_DATE)
    is_aged = has_no_status and headers.other_units(column.name) == "ages"
    may_count = of_failures is not None or (has_no_status and not roles.has(Role.COUNT))
    if (is_aged and any(map(headers.is_nonzero, column.values()))) or (
        may_count and counts.holds_other_units(roles.table, column.k, of_failures)
    ):
        raise ValueError(
            f"column {column.name!r} is about further units, which would be left out. If neither "
            "the status nor the count is named, the file can be read as a life table, or as ages "
            "side by side"
        )


def count_by_its_header(column: Leftover) -> Question | None:
    roles = column.roles
    if roles.has(Role.COUNT) or not counts.is_said_to_count(roles.table, column.k, column.hint):
        return None
    return column.might_be("the count. Name it with --count", {"count": column.name})


def count_by_its_cells(column: Leftover) -> Question | None:
    roles, _, failed, k, name, hint = column
    if roles.has(Role.COUNT) or not counts.looks_like_counts(roles.table, k, hint, failed):
        return None
    return column.might_be("the count. Name it with --count", {"count": name})


def lot(column: Leftover) -> Question | None:
    if column.hint is not Hint.FAMILY or column.roles.lot or len(column.values()) < 2:
        return None
    return column.might_be("the lot. Name it with --lot", {"lot": column.name})


def mark_of_late_entry(column: Leftover) -> Question | None:
    is_unexplained = column.hint is Hint.TRUNCATION and not column.roles.has(Role.ENTRY)
    if not (is_unexplained and "left" in column.values()):
        return None
    return column.might_be("a mark of late entry. Name the column of entry ages with --entry")


def earlier_age_by_its_header(column: Leftover) -> Question | None:
    is_earlier = column.hint in (Hint.EARLIER, Hint.LOWER) and column.beside_ages()
    return _earlier_age(column) if is_earlier else None


def earlier_age_by_its_cells(column: Leftover) -> Question | None:
    if (pair := column.beside_ages()) is None:
        return None
    begins = headers.speaks_of_ages(column.name) and headers.event_of(column.name) == "begins"
    is_twin = headers.are_twins(column.name, column.roles.header(Role.TIME))
    return _earlier_age(column) if is_twin or (begins and not (pair[0] > pair[1]).any()) else None


def _earlier_age(column: Leftover) -> Question | None:
    if column.roles.has(Role.TIME_UPPER, Role.ENTRY):
        return None
    meanings = ("entry",) if column.choices.time else ("entry", "meter", "interval")
    return column.or_nothing(two_ages(column.name, column.roles.header(Role.TIME), *meanings))


def upper_end(column: Leftover) -> Question | None:
    if "max" not in words(column.name) or column.roles.has(Role.TIME_UPPER):
        return None
    if not (column.beside_ages() and "min" in words(column.roles.header(Role.TIME))):
        return None
    text = "where an interval ends. Name it with --time-upper"
    return column.might_be(text, {"time_upper": column.name})


def later_reading(column: Leftover) -> Question | None:
    ends = headers.speaks_of_ages(column.name) and headers.event_of(column.name) in (
        "ends",
        "fails",
    )
    if not ends or (pair := column.beside_ages()) is None or (pair[0] < pair[1]).any():
        return None
    if headers.event_of(time := column.roles.header(Role.TIME)) != "begins":
        return None
    return column.or_nothing(two_ages(time, column.name, "meter"))


def cap_on_each_age(column: Leftover) -> Question | None:
    """It lies just above each age, as the longest age that could have been seen does."""
    is_measured = "(" in column.name and not headers.unit_of(column.name)
    if column.hint is not Hint.UNKNOWN or is_measured or not column.failed.all():
        return None
    if (pair := column.beside_ages()) is None or len(pair[0]) < FEWEST_ROWS:
        return None
    caps, ages = pair
    is_above = (caps > ages).any() and not (caps < ages).any()
    if not is_above or np.nanmedian(caps) >= _FURTHEST_CAP * np.nanmedian(ages):
        return None
    text = "the age up to which a failure could be seen. That is right truncation, which cannot be "
    is_varied = len(set(caps)) > len(ages) / 2
    return column.might_be(text + "fitted: list the other units too") if is_varied else None


# fmt: off
RULES: tuple[Rule[Leftover], ...] = (
    Rule(right_truncation, "Hours,status,Right Truncation Hours\n5,F,9", always_asks=True),
    Rule(further_units, "Hours,Suspension Hours\n509,910\n660,920", always_asks=True),
    Rule(count_by_its_header, "Hours,status,Sample Size\n5,F,1\n6,S,12", always_asks=True),
    Rule(count_by_its_cells, "Hours,status,w2\n5,F,1\n6,S,20\n7,F,2\n8,S,35"),
    Rule(lot, "Hours,status,Test Group\n5,F,a\n6,S,b", always_asks=True),
    Rule(mark_of_late_entry, "Hours,status,Truncation Indicator\n5,F,Left", always_asks=True),
    Rule(earlier_age_by_its_header, "Hours,status,Initial Hours\n5,F,2", always_asks=True),
    Rule(earlier_age_by_its_cells, "Hours,status,Hours when fitted\n5,F,2"),
    Rule(upper_end, "Hours Min,Hours Max,status\n5,7,F", always_asks=True),
    Rule(later_reading, "Hours In,Hours at removal,Hours idle,status\n5,7,0,F"),
    Rule(cap_on_each_age, "Hours,Seen\n5,7\n6,9\n2,8\n4,11\n3,6"),
)
# fmt: on


def question_leftovers(roles: Roles, choices: Choices, failed: Mask) -> None:
    table = roles.table
    for k, hint in roles.free.items():
        column = Leftover(roles, choices, failed, k, table.headers[k], hint)
        questions.apply(RULES, column, choices.names_age_and_status, table.doubts)
        if headers.speaks_of_stress(column.name) and _varies_within_lots(roles, k):
            table.notes.append(
                f"{column.name!r} looks like a stress, and lives at all its levels are fitted "
                f"together. To model its effect, give --terms {column.name!r}"
            )


def _varies_within_lots(roles: Roles, column: int) -> bool:
    lots = roles.table.sample(roles.lot)
    return roles.table.sample([*roles.lot, column]).n_unique() > (
        lots.n_unique() if roles.lot else 1
    )
