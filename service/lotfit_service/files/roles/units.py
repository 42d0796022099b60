"""Which column names the units."""

from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Hint, Role


def find_label(roles: Roles) -> None:
    """Give the role to the likeliest column, if any is. It changes no fit, so nothing is asked."""
    names = roles.table.headers
    found = sorted(_named_as_units(roles), key=lambda k: not headers.names_serials(names[k]))
    roles.fill(Role.UNIT, found[:1])


def find_followed(roles: Roles, choices: Choices) -> None:
    """Give the role to the column whose units a history follows. With none, a lot is one system."""
    table = roles.table
    if roles.has(Role.UNIT):
        return
    named = _named_as_units(roles)
    serials = [k for k in named if headers.names_serials(table.headers[k])]
    if choices.layout == "snapshots":  # a file may be one day's, in which nothing repeats
        roles.fill(Role.UNIT, serials or named)
    else:
        roles.fill(Role.UNIT, [k for k in named if not columns.numbers_the_rows(table, k)])
    if not roles.has(Role.UNIT):
        _ask_which(roles, choices)


def _ask_which(roles: Roles, choices: Choices) -> None:
    table = roles.table
    labels = roles.hinted(Hint.UNKNOWN, Hint.ASIDE, Hint.FAMILY)
    labels = [k for k in labels if not headers.names_kinds(table.headers[k])]
    others = [
        table.headers[k] for k in labels if 1 < len(table.values(k)) <= len(table.lines) / 1.5
    ]
    if others or choices.layout == "snapshots":
        raise Question(
            "no column is known to name the units. Name it with --unit"
            + (f", or give --ignore for {listed(others)} if there is one system" if others else ""),
            *({"unit": name} for name in others),
            *({"ignore": name} for name in others[:1] if choices.layout != "snapshots"),
        )


def _named_as_units(roles: Roles) -> list[int]:
    table = roles.table
    found = [
        k
        for k in roles.hinted(Hint.UNKNOWN, Hint.ASIDE, Hint.WEIGHT)
        if headers.names_units(table.headers[k])
    ]
    return [
        k for k in found if not set(table.cells(k, 20).str.to_lowercase()) <= {"", *headers.UNITS}
    ]
