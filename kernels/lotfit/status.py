"""What a row says about its units."""

from enum import IntEnum

from lotfit.types import Bytes, Mask


class Status(IntEnum):
    """The numbers are those on the wire. Odd ones are failures; 0 is a missing status."""

    FAILED = 1
    RIGHT = 2
    LEFT = 3
    REMOVED = 4
    INTERVAL = 5


MISSING = 0
WORDS = {status.name.lower(): int(status) for status in Status}


def is_failure(status: Bytes) -> Mask:
    """Which rows failed, at a known age or not."""
    return (status & 1).view(bool)
