"""Rows that give two ages, in the conventions of Minitab, Weibull++, JMP and R."""

from collections.abc import Callable

import numpy as np

from lotfit.declarations.arrays import Bytes, Floats, Mask
from lotfit.declarations.rows import Status
from lotfit.text.vocabulary import words
from lotfit_service.files.headers import role_of
from lotfit_service.files.questions import Question, spelled
from lotfit_service.files.roles import Roles

FAILED, RIGHT, LEFT, REMOVED, INTERVAL = map(np.uint8, Status)
_BOUNDS = {
    "lower",
    "upper",
    "left",
    "right",
    "l",
    "r",
    "lo",
    "hi",
    "low",
    "high",
    "inspected",
    "inspection",
}
_BEGINNINGS = {"start", "begin", "from", "time1", "time2"}
_FEWEST_READINGS = 5


def statuses_of_spans(lower: Floats, upper: Floats) -> Bytes:
    """Without a status column, the open end tells."""
    kinds = [np.isnan(upper) | (upper == np.inf), lower == upper, _is_open(lower)]
    return np.select(kinds, [RIGHT, FAILED, LEFT], INTERVAL)


def resolve_spans(
    lower: Floats, upper: Floats, status: Bytes, header: str, spoil: Callable[[Mask, str], None]
) -> tuple[Floats, Floats, Bytes]:
    """Time, time_upper and status as `Lots` takes them. `header` is that of the lower ends."""
    failed, unfailed = status == FAILED, (status == RIGHT) | (status == REMOVED)
    closed = np.isfinite(upper) & (upper != 0)
    wide, from_birth = closed & (lower < upper), closed & _is_open(lower)
    at_upper = from_birth & ~unfailed & ((status != INTERVAL) | (lower != 0))
    clash = (status == LEFT) & wide & ~from_birth
    clash |= (status != INTERVAL) & closed & ((lower > upper) | ((lower < 0) & ~from_birth))
    if (status == INTERVAL).any():  # a file that has this word would have used it
        clash |= failed & wide & ~from_birth
    if "last" in words(header):  # Weibull++: a suspension is at the end of its state
        clash |= failed & closed & np.isnan(lower)
        at_upper |= unfailed & closed
    elif role_of(header) == "time":  # our own layout, where only an interval has an upper end
        clash &= ~unfailed
        at_upper |= unfailed & closed & np.isnan(lower)
    else:
        clash |= unfailed & wide & ~from_birth
        at_upper |= unfailed & from_birth
    spoil(clash, "the ages {time} and {time_upper} do not fit the status. Correct one of them.")
    status = np.where(failed & wide, INTERVAL, status)
    status = np.where(at_upper & (failed | (status == INTERVAL)), LEFT, status)
    return np.where(at_upper, upper, lower), np.where(status == INTERVAL, upper, np.nan), status


def _is_open(lower: Floats) -> Mask:
    return np.asarray(np.isnan(lower) | (lower == 0) | (lower == -np.inf))


def question_ends(roles: Roles, lower: Floats, upper: Floats, status: Bytes | None) -> None:
    """Two ages that the caller did not name may be something other than an interval."""
    first, second = roles.header("time"), roles.header("time_upper")
    as_ends, said = {"time": first, "time_upper": second}, set(words(f"{first} {second}"))
    as_meter = {"start_reading": first, "end_reading": second}
    meter = f"{spelled(as_meter)} for a meter's readings"
    wide = (lower < upper) & np.isfinite(upper)
    if status is None:
        if role_of(first) == "time" and np.isnan(upper).any():
            raise Question(
                f"there is no status column, so a blank {second!r} is unclear. Give "
                f"{spelled(as_ends)} if it means still running, or --all-failed if it means an "
                "exact failure",
                as_ends,
                {"all_failed": True},
            )
        # Inspections share their ages, or leave some unit failed before the first.
        inspected = (
            _is_open(lower).any()
            or (lower == upper).any()
            or np.isin(upper, lower).sum() > wide.sum() / 5
        )
        if not (inspected or said & _BOUNDS) and wide.sum() >= _FEWEST_READINGS:
            raise Question(
                f"{first!r} and {second!r} do not look like inspections. Give {spelled(as_ends)} "
                f"if units failed between those ages, or {meter}",
                as_ends,
                as_meter,
            )
        return
    # R writes late entry as (start, stop, event), with both ages in every row.
    only_events = not np.isin(status, (LEFT, INTERVAL)).any()
    if said & _BEGINNINGS and only_events and wide.any() and not np.isnan(upper).any():
        as_entry = {"entry": first, "time": second}
        intervals = [as_ends] * (not (wide & (status != FAILED) & (lower > 0)).any())
        raise Question(
            f"{first!r} could be the age at entry, a meter's reading, or the start of an interval. "
            f"Give --entry {first!r} --time {second!r} for late entry, {meter}"
            + f", or {spelled(as_ends)}"
            * len(intervals),
            as_entry,
            as_meter,
            *intervals,
        )
    # Beside a plain age, a column such as `Test End Hours` need not be an end of an interval.
    others = [name for name in (first, second) if role_of(name) != "time"]
    vague = len(others) == 1 and not {"lower", "upper", "last"} & set(words(others[0]))
    if vague and ((status == FAILED) & (lower != upper) & ~np.isnan(upper)).any():
        raise Question(
            f"column {others[0]!r} might be one end of an interval. Give {spelled(as_ends)}, or "
            f"--ignore {others[0]!r}",
            as_ends,
            {"ignore": others[0]},
        )
