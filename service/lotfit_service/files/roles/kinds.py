"""The roles that a column can play, and what one might be before it has a role."""

from enum import StrEnum, auto


class Role(StrEnum):
    """Each is spelled as the keyword that gives it, where there is one."""

    TIME = auto()
    STATUS = auto()
    COUNT = auto()
    TIME_UPPER = auto()
    ENTRY = auto()
    MODE = auto()
    UNIT = auto()
    START_DATE = auto()
    END_DATE = auto()
    REPORTED_DATE = auto()
    START_READING = auto()
    END_READING = auto()
    SURVIVORS = auto()
    AT_RISK = auto()
    # These may have several columns.
    LOT = auto()
    TERMS = auto()
    IGNORE = auto()
    # These have no keyword: when units with ages of their own were new, and were reported.
    START = auto()
    REPORTED = auto()


class Hint(StrEnum):
    """What a column's header and cells suggest."""

    TIME = auto()
    STATUS = auto()
    COUNT = auto()
    ENTRY = auto()
    LOT = auto()
    DATE = auto()
    LOWER = auto()  # the ends of a span of ages
    UPPER = auto()
    GROUP = auto()  # the lot, if nothing else is
    WEIGHT = auto()  # perhaps a count
    EARLIER = auto()  # perhaps an entry age
    FAMILY = auto()  # perhaps the lot
    TRUNCATION = auto()  # says which rows are truncated
    CEILING = auto()  # the ages of right truncation
    ASIDE = auto()  # a label, a stress or a price, which cannot be the status
    UNKNOWN = auto()


SINGLE_ROLES = tuple(Role)[: tuple(Role).index(Role.LOT)]
