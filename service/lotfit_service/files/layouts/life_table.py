"""Life tables: a row to an age or an interval, with its failures and its other units."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import MISSING, Status
from lotfit.text.vocabulary import says, words
from lotfit_service.files.cells import notations
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import entrants, plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.questions import Caution, Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.counts import holds_other_units
from lotfit_service.files.roles.guesses import find_ages
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import Table

_RUNNING_TOTAL = r"\b(a?cum|kumul)|to date|so far"
_INSPECTIONS = r"inspect|read ?(out|point)|check|examin"
_TAKEN_OUT = r"remov|pulled|withdr|retir|scrap|lost"
_NAMED_KINDS = {Role.SURVIVORS: "survivors", Role.AT_RISK: "total"}
_ONCE = r"suspen|cens|runout"


class _Columns(NamedTuple):
    failing: list[int]  # the candidates
    others: dict[int, str]  # "survivors" or "total"
    entering: list[int]
    sums: list[int]  # which only repeat the others


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    names = table.headers
    if not told and not any(headers.other_units(name) in ("survivors", "total") for name in names):
        return None
    roles = Roles.named(table, choices)
    counts = [
        k
        for k in roles.free
        if columns.are_whole(table, k) and not headers.speaks_of_ages(names[k])
    ]
    found = _candidates(roles, counts)
    if not (told or _is_life_table(roles, found)):
        return None
    if len(found.failing) != 1:
        text = "it is unclear which column counts the failures. Name it with --count"
        raise Question(text, *({"count": names[k]} for k in found.failing or counts))
    used = [*found.failing, *found.others, *found.entering, *found.sums]
    roles.set_aside(used)
    _find_ages(roles, choices)
    return _as_rows(roles, choices, found, used)


def _candidates(roles: Roles, counts: list[int]) -> _Columns:
    names = roles.table.headers
    kinds = {k: headers.other_units(names[k]) for k in counts}
    running_totals = [k for k in counts if says(_RUNNING_TOTAL, names[k])]
    failing = [roles.single[role] for role in (Role.COUNT, Role.STATUS) if roles.has(role)]
    failing, sums = _by_their_sum(roles.table, counts, failing) or (failing, [])
    failing = failing or [k for k in counts if headers.speaks_of_failures(names[k])]
    failing = [k for k in failing if k not in running_totals] or failing
    kinds |= {roles.single[role]: kind for role, kind in _NAMED_KINDS.items() if roles.has(role)}
    return _Columns(
        failing,
        _others(kinds, [*failing, *sums]),
        entrants.among(roles.table, counts),
        running_totals + sums,
    )


def _others(kinds: dict[int, str | None], used: list[int]) -> dict[int, str]:
    return {
        k: kind for k, kind in kinds.items() if kind in ("survivors", "total") and k not in used
    }


def _by_their_sum(
    table: Table, counts: list[int], named: list[int]
) -> tuple[list[int], list[int]] | None:
    """The column of failures, and one of all that left, if that is the failed and the censored."""
    names, figures = table.headers, {k: np.asarray(table.figures(k)) for k in counts + named}
    leaving = [k for k in counts if headers.other_units(names[k]) == "survivors"]
    totals = [k for k in counts if says(_TAKEN_OUT + "|leav|exit", names[k])]
    for total, censored in product(totals, leaving):
        for k in named or counts:
            is_sum = np.array_equal(figures[k] + figures[censored], figures[total])
            if is_sum and k not in leaving and figures[k].any() and len(table.lines) > 2:
                return [k], [total]
    return None


def _is_life_table(roles: Roles, found: _Columns) -> bool:
    table = roles.table
    if not found.failing or not columns.are_whole(table, failing := found.failing[0]):
        return False
    is_said = headers.speaks_of_failures(table.headers[failing]) or says(
        "observed", table.headers[failing]
    )
    has_others = any(holds_other_units(table, k, failing) for k in found.others)
    return is_said and has_others and not any(columns.spells_statuses(table, k) for k in roles.free)


def _find_ages(roles: Roles, choices: Choices) -> None:
    roles.fill_lot()
    if not roles.hinted(Hint.TIME, Hint.LOWER, Hint.UPPER):
        roles.fill(Role.TIME, [k for k in roles.free if notations.holds_ages(roles.table, k)][:1])
    find_ages(roles, replace(choices, as_of=None))
    if not roles.has(Role.TIME):
        raise ValueError("a life table needs ages, and this has dates. Name them with --time")


def _as_rows(roles: Roles, choices: Choices, found: _Columns, used: list[int]) -> Plain:
    table, names, group = roles.table, roles.table.headers, plain.groups_of(roles)
    lower, upper, ranged = _ages(roles, choices)
    before, entry = _rows_before(group, lower), lower
    late = entrants.late(table, choices, found.entering, before)
    # With entrants, the number at risk is only what the other columns add up to.
    others = {k: kind for k, kind in found.others.items() if late is None or kind != "total"}
    failed, *units = map(
        np.nan_to_num, plain.read_figures(table, [*found.failing, *others], choices)
    )
    failed = _own_failures(names[found.failing[0]], choices, failed, before)
    leaving, once = _leaving(roles, others, units, failed, before)
    is_inspected = (
        choices.ages == "intervals" if choices.ages else says(_INSPECTIONS, roles.header(Role.TIME))
    )
    if once or (is_inspected and not ranged):
        lower, upper, ranged = np.where((before >= 0) & ~once, lower[before], 0.0), lower, True
    ranged = ranged and choices.ages != "exact"
    how = "within each interval, and the others leave at its end" if ranged else "at each age"
    table.notes.insert(
        0, f"a life table: units fail {how}{'; each row is a sample of its own' if once else ''}"
    )
    parts = _parts(table, lower, upper, ranged, failed, leaving)
    ends = [k for role, k in roles.single.items() if role in (Role.TIME, Role.TIME_UPPER)]
    sources = {"time": ends, "failures": found.failing, "other units": [*others, *found.entering]}
    headed = {role: [names[k] for k in some] for role, some in sources.items()}
    if late is not None:
        return entrants.stacked(table, choices, parts, (group, entry, late), [*used, *ends], headed)
    return plain.stacked(table, choices, parts, [*used, *ends], **headed)


def _own_failures(name: str, choices: Choices, failed: Floats, before: Ints) -> Floats:
    """Each row's failures, from a column that may have their running total."""
    if says(_RUNNING_TOTAL, name):
        return failed - np.where(before >= 0, failed[before], 0)
    if choices.count is None and "total" in words(name) and _only_rises(failed, before):
        raise Question(
            f"{name!r} never falls. If it is a running total, call it Cumulative Failed. If it has "
            "each row's own failures, confirm that with --count",
            {"count": name},
        )
    return failed


def _leaving(
    roles: Roles, others: dict[int, str], counts: list[Floats], failed: Floats, before: Ints
) -> tuple[dict[str, Floats], bool]:
    """The units that leave unfailed at each row, by header; and whether each is its own sample."""
    names, chained, leaving = roles.table.headers, {}, {}
    for (k, kind), units in zip(others.items(), counts, strict=True):
        if kind == "total":
            chained[k] = units - failed
        elif k != roles.single.get(Role.SURVIVORS) and _are_left(names[k], units, failed, before):
            chained[k] = units
        else:
            leaving[names[k]] = units
    if not chained:
        return leaving, False
    k, gone = next(iter(chained)), sum(leaving.values(), 0 * failed)
    leaving[names[k]], once = _unexplained(roles, k, others[k], chained[k], failed, gone, before)
    return leaving, once


def _parts(
    table: Table,
    lower: Floats,
    upper: Floats,
    ranged: bool,
    failed: Floats,
    leaving: dict[str, Floats],
) -> list[Part]:
    closed, every = np.isfinite(upper), np.ones(len(failed), bool)
    end = np.where(closed, upper, lower)
    failures = Part(every, end, "failed", failed)
    if ranged:
        status = np.where(closed, np.where(upper > lower, "interval", "failed"), "right")
        failures = Part(every, lower, status, failed, np.where(upper > lower, upper, np.nan))
    if ranged and (beyond := failed[~closed].sum()):
        text = f"{beyond:,.0f} failures lie in an interval without an end, so all that is known is "
        table.doubts.append(Caution(text + "that they outlived its start. They count as running"))
    statuses = {name: "removed" if says(_TAKEN_OUT, name) else "right" for name in leaving}
    return [failures, *(Part(every, end, statuses[name], n) for name, n in leaving.items())]


def _ages(roles: Roles, choices: Choices) -> tuple[Floats, Floats, bool]:
    """Each row's two ends, and whether it has two."""
    wanted = {str(r): k for r, k in roles.single.items() if r in (Role.TIME, Role.TIME_UPPER)}
    read = notations.read_ages(roles.table, wanted, choices)
    (lower, _), upper, marks = read["time"]
    for ages in read.values():
        if ages.numbers.bad is not None:
            plain.spoil(roles.table, ages.numbers.bad, "an age is not a number. Correct it.")
    if "time_upper" in read:
        upper = read["time_upper"].numbers.values
        return (
            np.where(np.isnan(lower) & (upper > 0), 0.0, lower),
            np.where(upper == -1, np.nan, upper),
            True,
        )
    if marks is None:
        return lower, lower, False
    closing = np.isin(marks, (MISSING, Status.LEFT))
    upper = np.where(closing, lower, np.nan if upper is None else upper)
    return np.where(marks == int(Status.LEFT), 0.0, lower), upper, True


def _rows_before(group: Ints, age: Floats) -> Ints:
    """Each row's forerunner in its group, or -1."""
    order, before = np.lexsort((age, group)), np.full(len(age), -1)
    before[order[1:]] = np.where(np.diff(group[order]) == 0, order[:-1], -1)
    return before


def _only_rises(failed: Floats, before: Ints) -> bool:
    steps = (failed - failed[before])[before >= 0]
    return bool(len(steps) > 1 and steps.min() >= 0 and steps.max() > 0)


def _are_left(name: str, units: Floats, failed: Floats, before: Ints) -> bool:
    """Whether survivors are all those left at each age, and not those last seen at it."""
    later = before >= 0
    gaps = (units[before] - failed - units)[later]
    if (
        says(_TAKEN_OUT, name)
        or says(_ONCE, name)
        or not len(gaps)
        or not units[before[later]].all()
        or units.max() == 1  # ticks, more likely than a table that ends with one unit
    ):
        return False
    if (gaps < 0).any():
        return False
    if 2 * (gaps == 0).sum() >= len(gaps) or "remaining" in words(name):
        return True
    raise Question(
        f"{name!r} falls from row to row. Give --survivors {name!r} if it counts the units last "
        "seen at each age. If it counts all that are left, add the failures to it, and give "
        "--at-risk",
        {"survivors": name},
    )


def _unexplained(
    roles: Roles, column: int, kind: str, left: Floats, failed: Floats, gone: Floats, before: Ints
) -> tuple[Floats, bool]:
    """From the units `left` after each row's failures: those that leave there unannounced.

    With whether each row is a sample of its own.
    """
    name, later, after = roles.table.headers[column], before >= 0, np.zeros(len(left))
    if kind == "survivors":  # they were counted after the others had gone
        left = left + gone
    after[before[later]] = (left + failed)[later]
    extra = left - gone - after
    followed: Mask = np.isin(np.arange(len(left)), before)
    at_risk = kind == "survivors" or roles.has(Role.AT_RISK) or "risk" in words(name)
    if (extra >= 0).all() and (at_risk or 2 * (extra[followed] == 0).sum() >= followed.sum()):
        return extra, False
    if not at_risk and (left == gone).all():  # it is just each row's sum
        return 0 * left, False
    if not at_risk and says(_INSPECTIONS, name) and (left >= gone).all():
        return left - gone, True
    if (extra >= 0).all():
        raise Question(
            f"{name!r} might be the number at risk. If so, give --at-risk {name!r}",
            {"at_risk": name},
        )
    raise ValueError(
        f"{name!r} is about further units, but {roles.table.place(int(np.argmax(extra < 0)))} "
        "does not leave enough of them for the next. Give the units that left unfailed at each "
        "age in a column `Suspended`, in its place"
    )
