"""Rows that give two ages, in the conventions of Minitab, Weibull++, JMP and R."""

from collections.abc import Callable

import numpy as np

from lotfit.declarations.arrays import Bytes, Floats, Mask
from lotfit.declarations.rows import Status
from lotfit.text.vocabulary import words
from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import Question
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.guesses import two_ages
from lotfit_service.files.roles.headers import word_set
from lotfit_service.files.roles.hints import hint_of
from lotfit_service.files.roles.kinds import Hint, Role

FAILED, RIGHT, LEFT, REMOVED, INTERVAL = map(np.uint8, Status)
_BOUNDS = word_set("lower upper left right l r lo hi low high inspected inspection")
_BEGINNINGS = word_set("start begin from time1 time2")
_FEWEST_READINGS = 5
Spoil = Callable[[Mask, str], None]


def read_spans(
    roles: Roles, choices: Choices, lower: Floats, upper: Floats, status: Bytes | None, spoil: Spoil
) -> tuple[Floats, Floats, Bytes]:
    """Time, time_upper and status as `Lots` takes them."""
    upper = np.where(upper == -1, np.nan, upper)  # WeibullR's open end
    names = roles.header(Role.TIME), roles.header(Role.TIME_UPPER)
    if status is None and choices.all_failed:
        status = np.full(len(lower), FAILED)
    elif choices.time_upper is None and status is not None:
        _question_beside_status(*names, lower, upper, status)
    elif choices.time_upper is None and (
        choices.time is None or hint_of(choices.time) is Hint.TIME
    ):
        _question_without_status(*names, lower, upper)
    if status is None:  # then the open end tells
        kinds = [np.isnan(upper) | (upper == np.inf), lower == upper, _is_open(lower)]
        status = np.select(kinds, [RIGHT, FAILED, LEFT], INTERVAL)
        roles.table.notes.append(
            "no status column: units failed between their two ages, or have no upper one and are "
            "still running"
        )
    return _resolved(lower, upper, status, names[0], spoil)


def _resolved(
    lower: Floats, upper: Floats, status: Bytes, header: str, spoil: Spoil
) -> tuple[Floats, Floats, Bytes]:
    """`header` is that of the lower ends."""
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
    elif hint_of(header) is Hint.TIME:  # our own layout, where only an interval has an upper end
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


def _question_without_status(first: str, second: str, lower: Floats, upper: Floats) -> None:
    """Two ages that the caller did not name may be something other than an interval."""
    if hint_of(first) is Hint.TIME and np.isnan(upper).any():
        raise Question(
            f"there is no status column, so a blank {second!r} is unclear. Give --time {first!r} "
            f"--time-upper {second!r} if it means still running, or --all-failed if it means an "
            "exact failure",
            {"time": first, "time_upper": second},
            {"all_failed": True},
        )
    # Inspections share their ages, or leave some unit failed before the first.
    wide = ((lower < upper) & np.isfinite(upper)).sum()
    is_inspected = (_is_open(lower) | (lower == upper)).any() or np.isin(
        upper, lower
    ).sum() > wide / 5
    if wide >= _FEWEST_READINGS and not (is_inspected or set(words(f"{first} {second}")) & _BOUNDS):
        raise two_ages(first, second, "interval", "meter")


def _question_beside_status(
    first: str, second: str, lower: Floats, upper: Floats, status: Bytes
) -> None:
    # R writes late entry as (start, stop, event), with both ages in every row.
    wide, has_both = (lower < upper) & np.isfinite(upper), not np.isnan(upper).any()
    only_events = not np.isin(status, (LEFT, INTERVAL)).any()
    if set(words(f"{first} {second}")) & _BEGINNINGS and only_events and wide.any() and has_both:
        are_intervals = not (wide & (status != FAILED) & (lower > 0)).any()
        raise two_ages(first, second, "entry", "meter", *["interval"] if are_intervals else ())
    # Beside a plain age, a column such as `Test End Hours` need not be an end of an interval.
    others = [name for name in (first, second) if hint_of(name) is not Hint.TIME]
    is_vague = len(others) == 1 and not {"lower", "upper", "last"} & set(words(others[0]))
    if is_vague and ((status == FAILED) & (lower != upper) & ~np.isnan(upper)).any():
        asked = two_ages(first, second, "interval")
        raise Question(
            f"{asked}, or give --ignore {others[0]!r}", *asked.answers, {"ignore": others[0]}
        )
