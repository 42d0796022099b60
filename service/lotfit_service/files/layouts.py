"""Say how files were read, and refuse to merge those that disagree."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lotfit_service.files import headers
from lotfit_service.files.choices import COLUMN_ROLES, Choices, listed
from lotfit_service.files.roles import Roles
from lotfit_service.files.table import Table

Explain = Callable[[str], None]
_MOST_EXPLAINED = 10


class Layout(NamedTuple):
    """How one file was read."""

    file: str
    rows: int
    columns: dict[str, list[str]]  # headers, by role
    account: str


def describe_layout(file: str, table: Table, roles: Roles, how: dict[str, str]) -> Layout:
    places = {"lot": roles.lot} | {r: [roles.single[r]] for r in COLUMN_ROLES if r in roles.single}
    places["covariates"] = roles.covariates
    columns = {role: [table.headers[k] for k in ks] for role, ks in places.items() if ks}
    lines = [
        f"{role} from {listed(names)}" + (f" ({how[role]})" if how.get(role) else "")
        for role, names in columns.items()
    ]
    if unused := [table.headers[k] for k in roles.unused if table.headers[k]]:
        lines.append(f"not used: {listed(unused)}")
    return Layout(file, len(table.lines), columns, "\n  ".join(["", *lines, *table.notes]))


def check_layouts(layouts: Sequence[Layout], choices: Choices, explain: Explain | None) -> None:
    filled = [layout for layout in layouts if layout.rows]
    for other in () if choices.merge else filled[1:]:
        for role in ("lot", "time", "status"):
            pair = [layout.columns.get(role, []) for layout in (filled[0], other)]
            if [*map(headers.words, pair[0])] != [*map(headers.words, pair[1])]:
                first, second = (listed(names) or "no column" for names in pair)
                raise ValueError(
                    f"{filled[0].file} takes its {role} from {first}, but {other.file} from "
                    f"{second}. If they mean the same, in the same units, give --merge"
                )
    if explain is None:
        return
    alike: dict[str, list[Layout]] = {}
    for layout in layouts:
        alike.setdefault(layout.account, []).append(layout)
    for account, group in list(alike.items())[:_MOST_EXPLAINED]:
        more = f" and {len(group) - 1} more" if len(group) > 1 else ""
        rows = sum(layout.rows for layout in group)
        explain(f"Read {rows:,} row{'s' * (rows != 1)} of {group[0].file}{more}:{account}")
    if len(alike) > _MOST_EXPLAINED:
        explain(f"Other files were read in {len(alike) - _MOST_EXPLAINED} more ways.")
