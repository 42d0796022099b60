"""Say how files were read, and refuse to merge those that disagree."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lotfit import Lots
from lotfit.declarations.rows import CLOCK, is_failure
from lotfit.hosting import calendar_in, rows_in
from lotfit.text.vocabulary import words
from lotfit_service.files.choices import COLUMN_ROLES, Choices, listed
from lotfit_service.files.layouts.plain import made
from lotfit_service.files.roles import Roles

Explain = Callable[[str], None]
_MOST_EXPLAINED = 10
_ROLES = (*COLUMN_ROLES, *CLOCK)


class Account(NamedTuple):
    """How one file was read."""

    file: str
    rows: int
    columns: dict[str, list[str]]  # headers, by role
    text: str
    units: int
    failures: int
    oldest: float
    observed_until: float | None  # where a chart stops recording


def account_of(
    file: str,
    rows: int,
    roles: Roles,
    how: dict[str, str],
    sources: dict[str, list[str]],
    lots: Lots,
) -> Account:
    """`sources` has the headers from which a layout made its columns."""
    table, data = roles.table, rows_in(lots)
    places = {"lot": roles.lot} | {r: [roles.single[r]] for r in _ROLES if r in roles.single}
    places["covariates"] = roles.covariates
    columns = {role: [table.headers[k] for k in ks] for role, ks in places.items() if ks}
    columns = {role: names for role, names in columns.items() if names != [made(role)]} | sources
    lines = [
        f"{role} from {listed(names)}" + (f" ({how[role]})" if how.get(role) else "")
        for role, names in columns.items()
    ]
    if unused := [table.headers[k] for k in roles.free if table.headers[k]]:
        lines.append(f"not used: {listed(unused)}")
    failed, count = is_failure(data.status), data.columns.get("count")
    units, failures = data.length, int(np.count_nonzero(failed))
    if count is not None:
        units, failures = (
            int(np.sum(count, where=rows & np.isfinite(count))) for rows in (True, failed)
        )
    text = "\n  ".join(["", *lines, *dict.fromkeys(table.notes)]).replace("\0", "")
    return Account(
        file,
        rows,
        columns,
        text,
        units,
        int(failures),
        float(np.fmax.reduce(data.time, initial=0)),
        calendar_in(lots).observed_until,
    )


def check_accounts(accounts: Sequence[Account], choices: Choices, explain: Explain | None) -> None:
    filled = [each for each in accounts if each.rows]
    for other in () if choices.merge else filled[1:]:
        for role in ("lot", "time", "status"):
            pair = [each.columns.get(role, []) for each in (filled[0], other)]
            if [*map(words, pair[0])] != [*map(words, pair[1])]:
                first, second = (listed(names) or "no column" for names in pair)
                raise ValueError(
                    f"{filled[0].file} takes its {role} from {first}, but {other.file} from "
                    f"{second}. If they mean the same, in the same units, give --merge"
                )
    for chart in (each for each in filled if each.observed_until):
        limit = chart.observed_until or math.inf
        if older := [e.file for e in filled if min(e.oldest, e.observed_until or math.inf) > limit]:
            raise ValueError(
                f"{chart.file} records no failures beyond the age of {limit:g}, but {older[0]} "
                "does. Read them apart, or write 0 where nothing came back"
            )
    if explain is None:  # nobody is listening, but these must be heard
        for text in dict.fromkeys(each.text for each in accounts):
            for warning in re.findall("^  warning: (.*)", text, re.M):
                warnings.warn(warning, stacklevel=3)
        return
    alike: dict[str, list[Account]] = {}
    for each in accounts:
        alike.setdefault(each.text, []).append(each)
    for account, group in list(alike.items())[:_MOST_EXPLAINED]:
        more = f" and {len(group) - 1} more" if len(group) > 1 else ""
        rows = sum(each.rows for each in group)
        tally = (
            f"{sum(each.units for each in group):,} units, "
            f"{sum(each.failures for each in group):,} failed"
        )
        explain(
            f"Read {rows:,} row{'s' * (rows != 1)} of {group[0].file}{more} ({tally}):{account}"
        )
    if len(alike) > _MOST_EXPLAINED:
        explain(f"Other files were read in {len(alike) - _MOST_EXPLAINED} more ways.")
