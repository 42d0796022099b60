"""How a lot's fit ended, and what to tell the user about it."""

from enum import IntEnum, auto


class Outcome(IntEnum):
    """The `outcome` column has the names in lower case; the wire and `fit_padded` the numbers."""

    OK = 1
    NO_FAILURES = 2
    NO_MAXIMUM = 3
    OUT_OF_RANGE = 4
    INVALID = 5
    UNSUPPORTED = 6
    NOT_CONVERGED = 7


class Verdict(IntEnum):
    """What a kernel reports: finer than an outcome, so that the message can give the cause."""

    SOLVED = 0
    UNSETTLED = auto()
    NO_FAILURES = auto()
    FAILURES_LAST = auto()
    SCALE_OUT_OF_RANGE = auto()


_FIX_SHAPE = "Fix the shape with the `shape` option, or pool this lot with similar ones."

EXPLANATIONS: dict[Verdict, tuple[Outcome, str]] = {
    Verdict.SOLVED: (Outcome.OK, ""),
    Verdict.UNSETTLED: (
        Outcome.NOT_CONVERGED,
        "The solver did not reach the maximum. This is a fault in lotfit: please report it with "
        "this lot's rows.",
    ),
    Verdict.NO_FAILURES: (
        Outcome.NO_FAILURES,
        "No unit failed, so there is no estimate. Give a `shape` to get lower bounds on life.",
    ),
    Verdict.FAILURES_LAST: (
        Outcome.NO_MAXIMUM,
        "Every failure is at the latest time, so the likelihood rises without end as the shape "
        f"grows. {_FIX_SHAPE}",
    ),
    Verdict.SCALE_OUT_OF_RANGE: (
        Outcome.OUT_OF_RANGE,
        "The likelihood has a maximum, but its scale is beyond the range of float64: the data "
        f"show almost no trend with age. {_FIX_SHAPE}",
    ),
}
