"""Life tables: a row to an age or an interval, with its failures and its other units."""

from dataclasses import replace

import numpy as np

from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import MISSING, Status
from lotfit.text.vocabulary import says, words
from lotfit_service.files import columns, headers, hidden_counts, notations
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Part, Plain
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import Roles, find_ages, find_lot, named_roles
from lotfit_service.files.table import Table

_RUNNING_TOTAL = r"\b(a?cum|kumul)|to date|so far"
_INSPECTIONS = r"inspect|read ?(out|point)|check|examin"
_TAKEN_OUT = r"remov|pulled|withdr|retir|scrap|lost"
_ONCE = r"suspen|cens|runout"


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    names = table.headers
    if not told and not any(headers.other_units(name) in ("survivors", "total") for name in names):
        return None
    roles = named_roles(table, choices)
    counts = [
        k
        for k in roles.free
        if columns.are_whole(table, k) and not headers.speaks_of_ages(names[k])
    ]
    failing = [roles.single[role] for role in ("count", "status") if role in roles.single]
    failing = failing or [k for k in counts if headers.speaks_of_failures(names[k])]
    failing = [k for k in failing if not says(_RUNNING_TOTAL, names[k])] or failing
    if not told and not (
        failing
        and headers.speaks_of_failures(names[failing[0]])
        and columns.are_whole(table, failing[0])
    ):
        return None
    kinds = {k: headers.other_units(names[k]) for k in counts if k not in failing}
    kinds |= {
        roles.single[role]: kind
        for role, kind in (("survivors", "survivors"), ("at_risk", "total"))
        if role in roles.single
    }
    others = {k: kind for k, kind in kinds.items() if kind in ("survivors", "total")}
    if not told and not any(hidden_counts.holds_other_units(table, k, failing[0]) for k in others):
        return None
    if not told and any(columns.spells_statuses(table, k) for k in roles.free):
        return None
    if len(failing) != 1:
        raise Question(
            "it is unclear which column counts the failures. Name it with --count",
            *({"count": names[k]} for k in failing or counts),
        )
    used = [*failing, *others, *(k for k in counts if says(_RUNNING_TOTAL, names[k]))]
    roles.free = {k: kind for k, kind in roles.free.items() if k not in used}
    find_lot(roles)
    if not roles.of_kind("time", "lower", "upper") and "time" not in roles.single and roles.free:
        roles.fill("time", [k for k in roles.free if notations.holds_ages(table, k)][:1])
    find_ages(roles, replace(choices, as_of=None))
    if "time" not in roles.single:
        raise ValueError("a life table needs ages, and this has dates. Name them with --time")
    return _as_rows(roles, choices, failing[0], others, used)


def _as_rows(
    roles: Roles, choices: Choices, failing: int, others: dict[int, str], used: list[int]
) -> Plain:
    table, names, group = roles.table, roles.table.headers, plain.groups_of(roles)
    lower, upper, ranged = _ages(roles, choices)
    failed, *counts = map(np.nan_to_num, plain.read_figures(table, [failing, *others], choices))
    before = _rows_before(group, lower)
    if says(_RUNNING_TOTAL, names[failing]):
        failed = failed - np.where(before >= 0, failed[before], 0)
    elif choices.count is None and "total" in words(names[failing]) and _only_rises(failed, before):
        raise Question(
            f"{names[failing]!r} never falls. If it is a running total, call it Cumulative Failed. "
            "If it has each row's own failures, confirm that with --count",
            {"count": names[failing]},
        )
    chained, leaving = {}, {}
    for (k, kind), units in zip(others.items(), counts, strict=True):
        if kind == "total" or (
            k != roles.single.get("survivors") and _are_left(names[k], units, failed, before)
        ):
            chained[k] = units - failed * (kind == "total")
        else:
            leaving[names[k]] = units
    once = False
    if chained:
        k = next(iter(chained))
        gone = sum(leaving.values(), 0 * failed)
        left, once = _unexplained(roles, k, others[k], chained[k], failed, gone, before)
        leaving[names[k]] = left
    inspected = choices.ages == "intervals" or (
        choices.ages is None and says(_INSPECTIONS, roles.header("time"))
    )
    if once or (inspected and not ranged):
        lower, upper, ranged = np.where((before >= 0) & ~once, lower[before], 0.0), lower, True
    closed, every = np.isfinite(upper), np.ones(len(failed), bool)
    end = np.where(closed, upper, lower)
    if ranged and choices.ages != "exact":
        status = np.where(closed, np.where(upper > lower, "interval", "failed"), "right")
        if beyond := failed[~closed].sum():
            table.notes.append(
                f"warning: {beyond:,.0f} failures lie in an interval without an end, so all that "
                "is known is that they outlived its start. They count as running"
            )
        parts = [Part(every, lower, status, failed, np.where(upper > lower, upper, np.nan))]
    else:
        parts = [Part(every, end, "failed", failed)]
    parts += [
        Part(every, end, "removed" if says(_TAKEN_OUT, name) else "right", units)
        for name, units in leaving.items()
    ]
    how = (
        "within each interval, and the others leave at its end"
        if parts[0].time is lower
        else "at each age"
    )
    table.notes.insert(
        0, f"a life table: units fail {how}" + "; each row is a sample of its own" * once
    )
    ends = [roles.single[role] for role in ("time", "time_upper") if role in roles.single]
    sources = {
        "time": [names[k] for k in ends],
        "failures": [names[failing]],
        "other units": [names[k] for k in others],
    }
    return plain.stacked(table, choices, parts, [*used, *ends], **sources)


def _ages(roles: Roles, choices: Choices) -> tuple[Floats, Floats, bool]:
    """Each row's two ends, and whether it has two."""
    wanted = {role: k for role, k in roles.single.items() if role in ("time", "time_upper")}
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
    at_risk = kind == "survivors" or "at_risk" in roles.single or "risk" in words(name)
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
