"""Say how files were read, and refuse to merge those that disagree."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lotfit import Lots
from lotfit.data.provenance import Doubt
from lotfit.declarations.rows import is_failure
from lotfit.hosting import calendar_in, names_in, rows_in
from lotfit.text.vocabulary import words
from lotfit.text.wording import counted
from lotfit_service.files import repeats
from lotfit_service.files.choices import HISTORIES, Choices, listed, with_keywords
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Role
from lotfit_service.files.table import made

Explain = Callable[[str], object]
_MOST_EXPLAINED = 10


class Account(NamedTuple):
    """How one file was read."""

    file: str
    rows: int
    columns: dict[str, list[str]]  # headers, by role
    text: str
    doubts: dict[str, tuple[str, ...]]  # with the lots that each bears on
    units: int
    failures: int
    oldest: float
    observed_until: float | None  # where a chart stops recording
    sightings: repeats.Sightings


def of(
    file: str,
    rows: int,
    roles: Roles,
    how: dict[Role, str],
    sources: dict[str, list[str]],
    lots: Lots,
) -> Account:
    """The account of a file. `sources` has the headers from which a layout made its columns."""
    table, columns = roles.table, _headers_by_role(roles) | sources
    remarks = {str(role): f" ({text})" for role, text in how.items() if text}
    lines = [f"{r} from {listed(names)}{remarks.get(r, '')}" for r, names in columns.items()]
    if unused := [table.headers[k] for k in roles.free if table.headers[k]]:
        lines.append(f"not used: {listed(unused)}")
    doubts = {str(doubt).replace("\\x00", ""): tuple(names_in(lots)) for doubt in table.doubts}
    lines += [*dict.fromkeys(table.notes), *(f"warning: {doubt}" for doubt in doubts)]
    return Account(
        file,
        rows,
        columns,
        "\n  ".join(["", *lines]).replace("\\x00", ""),
        {text: tuple(map(str, names)) for text, names in doubts.items()},
        *units_and_failures(lots),
        float(np.fmax.reduce(rows_in(lots).time, initial=0)),
        calendar_in(lots).observed_until,
        repeats.sightings(lots),
    )


def _headers_by_role(roles: Roles) -> dict[str, list[str]]:
    places = {"lot": roles.lot} | {str(r): [roles.single[r]] for r in Role if r in roles.single}
    places["covariates"] = roles.covariates
    columns = {role: [roles.table.headers[k] for k in ks] for role, ks in places.items() if ks}
    return {role: names for role, names in columns.items() if names != [made(role)]}


def units_and_failures(lots: Lots) -> tuple[int, int]:
    rows = rows_in(lots)
    failed, count = is_failure(rows.status), rows.columns.get("count")
    if count is None:
        return rows.length, int(np.count_nonzero(failed))
    known = np.isfinite(count)
    return int(count.sum(where=known)), int(count.sum(where=known & failed))


def tally(units: int, failures: int, systems: Mapping[str, int] | None = None) -> str:
    if systems:
        return f"{counted(sum(systems.values()), 'system')}, {counted(failures, 'repair')}"
    return f"{counted(units, 'unit')}, {failures:,} failed"


def check_agreement(accounts: Sequence[Account], choices: Choices) -> None:
    """Raise ValueError if these files cannot be read as one."""
    filled = [each for each in accounts if each.rows]
    for other in () if choices.merge else filled[1:]:
        _check_headers(filled[0], other)
    for chart in (each for each in filled if each.observed_until):
        limit = chart.observed_until or math.inf
        if older := [e.file for e in filled if min(e.oldest, e.observed_until or math.inf) > limit]:
            raise ValueError(
                f"{chart.file} records no failures beyond the age of {limit:g}, but {older[0]} "
                "does. Read them apart, or write 0 where nothing came back"
            )
    if not choices.names_age_and_status and (doubt := _units_seen_again(filled, choices)):
        raise ValueError(doubt)


def _check_headers(first: Account, other: Account) -> None:
    for role in (Role.LOT, Role.TIME, Role.STATUS):
        pair = [each.columns.get(role, []) for each in (first, other)]
        if [*map(words, pair[0])] != [*map(words, pair[1])]:
            one, another = (listed(names) or "no column" for names in pair)
            raise ValueError(
                f"{first.file} takes its {role} from {one}, but {other.file} from {another}. If "
                "they mean the same, in the same units, give --merge"
            )


def _units_seen_again(accounts: Sequence[Account], choices: Choices) -> str:
    """The doubt that each file is a snapshot of the same units, or ""."""
    for one, other in () if choices.layout in ("rows", *HISTORIES) else pairwise(accounts):
        if repeats.are_seen_again(one.sightings, other.sightings):
            return (
                f"{listed(one.columns[Role.UNIT])} names the same units in {one.file} and in "
                f"{other.file}. If each file is a reading of them, give --layout snapshots. If "
                "each row is a life of its own, give --layout rows"
            )
    return ""


def doubts(accounts: Sequence[Account], choices: Choices) -> list[Doubt]:
    """The warnings of all these files, as the results are to repeat them."""
    found: dict[str, list[str]] = {}
    for account in accounts:
        for text, lots in account.doubts.items():
            found.setdefault(text, []).extend(lots if len(accounts) > 1 else ())
    if text := _units_seen_again(accounts, choices):
        found[text] = []
    return [as_doubt(text, lots) for text, lots in found.items()]


def as_doubt(text: str, lots: Sequence[str] = ()) -> Doubt:
    return Doubt(f"Check how the data were read: {with_keywords(text)}.", tuple(lots))


def texts(accounts: Sequence[Account], choices: Choices) -> Iterator[str]:
    """A paragraph for each way in which some of the files were read."""
    alike: dict[str, list[Account]] = {}
    for each in accounts:
        alike.setdefault(each.text, []).append(each)
    for text, group in list(alike.items())[:_MOST_EXPLAINED]:
        rows, units, failures = np.sum([(e.rows, e.units, e.failures) for e in group], 0).tolist()
        more = f" and {len(group) - 1} more" if len(group) > 1 else ""
        held = "" if choices.layout in HISTORIES else f" ({tally(units, failures)})"
        yield f"Read {counted(rows, 'row')} of {group[0].file}{more}{held}:{text}"
    if len(alike) > _MOST_EXPLAINED:
        yield f"Other files were read in {len(alike) - _MOST_EXPLAINED} more ways."
    if doubt := _units_seen_again(accounts, choices):
        yield f"warning: {doubt}"
