"""Rows that give two ages, in the conventions of Minitab, Weibull++, JMP and R."""

from collections.abc import Callable

import numpy as np

from lotfit.hosting import Bytes, Floats, Mask, Status
from lotfit_service.files.headers import role_of, words

FAILED, RIGHT, LEFT, REMOVED, INTERVAL = map(np.uint8, Status)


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
