"""The roles of a table's columns, as far as they are settled."""

from dataclasses import dataclass, field

from lotfit.declarations.rows import Status
from lotfit.text.statuses import meaning
from lotfit.text.vocabulary import words
from lotfit_service.files.cells import statuses
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.questions import Answer, Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.headers import Event
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table
from lotfit_service.spelling import flag


@dataclass
class Roles:
    """Columns by position."""

    table: Table
    free: dict[int, Hint]  # those without a role, and what each might be
    single: dict[Role, int] = field(default_factory=dict)
    lot: list[int] = field(default_factory=list)
    covariates: list[int] = field(default_factory=list)  # in the order given

    @classmethod
    def named(cls, table: Table, choices: Choices) -> "Roles":
        """The roles that the caller gave."""
        free = {k: columns.hint_for(table, k) for k in columns.unclaimed(table, choices)}
        roles = cls(table, free)
        for role, name in choices.named:
            k = columns.find(table, role, name)
            if role in (Role.LOT, Role.TERMS):
                (roles.lot if role is Role.LOT else roles.covariates).append(k)
            elif role is Role.START_DATE and not choices.has_dated_ages:
                roles.single[Role.START] = k
            elif role is not Role.IGNORE:
                roles.single[role] = k
        return roles

    def header(self, role: Role) -> str:
        return self.table.headers[self.single[role]]

    def has(self, *roles: Role) -> bool:
        """Whether any of these has a column."""
        return any(role in self.single for role in roles)

    def named_or(self, role: Role, candidates: list[int]) -> list[int]:
        """The column that has this role, or else these."""
        return [self.single[role]] if role in self.single else candidates

    def hinted(self, *hints: Hint) -> list[int]:
        return [k for k, hint in self.free.items() if hint in hints]

    def dates_of(self, *events: Event) -> list[int]:
        """The free columns of dates on which one of these happened."""
        found = self.hinted(Hint.DATE)
        if "begins" not in events:  # while no unit has failed, its cells cannot tell
            found += [k for k in self.hinted(Hint.UNKNOWN) if not self.table.values(k)]
        return [k for k in found if headers.event_of(self.table.headers[k]) in events]

    def set_aside(self, used: list[int]) -> None:
        self.free = {k: hint for k, hint in self.free.items() if k not in used}

    def fill(self, role: Role, found: list[int]) -> None:
        """Give the role to one of these, unless it has a column. Several are a question."""
        if role not in self.single and (k := self._pick(role, found)) is not None:
            self.single[role] = k

    def fill_lot(self) -> None:
        for hint in (Hint.LOT, Hint.GROUP):
            if not self.lot and (k := self._pick(Role.LOT, self.hinted(hint))) is not None:
                self.lot = [k]

    def _pick(self, role: Role, found: list[int]) -> int | None:
        if len(found) > 1:
            found = [k for k in found if self.table.values(k)] or found[:1]
        if len(found) > 1 and role is Role.STATUS:
            found = _without_namesakes(self.table, found)
        if len(found) > 1:
            raise self._which(role, found)
        if found:
            del self.free[found[0]]
        return found[0] if found else None

    def _which(self, role: Role, found: list[int]) -> Question:
        numeric = [k for k in self.hinted(Hint.UNKNOWN) if self.table.figures(k) is not None]
        are_all = set(numeric) <= set(found) and not self.has(Role.STATUS)
        if role is Role.TIME:  # the age may as well be a column whose header is less plain
            varied = (k for k in numeric if 2 * len(self.table.values(k)) > len(self.table.lines))
            spoken = (k for k in numeric if headers.speaks_of_ages(self.table.headers[k]))
            found = list(dict.fromkeys([*found, *spoken, *varied]))
        names = [self.table.headers[k] for k in found]
        text = f"columns {listed(names)} could each be the {role}. Choose with {flag(role)}"
        answers: list[Answer] = [{str(role): name} for name in names]
        if role is Role.TIME and are_all:
            text += ", or give --layout columns if each is a group's failures"
            answers.append({"layout": "columns"})
        return Question(text, *answers)


def _without_namesakes(table: Table, found: list[int]) -> list[int]:
    """Beside statuses in words, a `State` such as Texas or a `Failure Code` is no rival."""

    def is_namesake(k: int) -> bool:
        name, values = " ".join(words(table.headers[k])), table.values(k)
        codes = sum(statuses.is_code(value) or headers.is_datum(value) for value in values)
        return name in ("state", "failure code", "failure type") and 2 * codes < len(values)

    rest = [k for k in found if not is_namesake(k)]
    if len(rest) == 1 and Status.FAILED in map(meaning, table.values(rest[0])):
        return rest
    return found
