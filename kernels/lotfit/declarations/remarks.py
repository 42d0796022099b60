"""The one declaration of remarks: a code for each thing that a message can say.

Programs decide by the codes, and people read the message, whose wording may change. A lot that a
solver turned away has the code of that `SolverStatus`.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from lotfit.declarations.arrays import Ints, Mask, Texts
from lotfit.declarations.outcomes import Outcome, SolverStatus, explained


class Remark(Enum):
    """Each has its meaning, and the outcome that it brings if it ends a fit."""

    # Of a lot without estimates.
    BAD_ROW = "A row is impossible.", Outcome.INVALID
    NO_MODE = "A failure has no mode.", Outcome.INVALID
    EMPTY = "The lot has no units.", Outcome.NO_FAILURES
    NO_FAILURES = "No unit failed.", Outcome.NO_FAILURES
    LOWER_BOUNDS_ONLY = "No unit failed, but a fixed shape gives lower bounds.", Outcome.NO_FAILURES
    UNSUITABLE_ROWS = "An option cannot use some of the lot's rows.", Outcome.UNSUPPORTED
    TOO_MANY_FAILURES = "There are too many failures to rank.", Outcome.UNSUPPORTED
    TOO_MANY_MODES = "There are too many failure modes.", Outcome.UNSUPPORTED
    RARE_MODE = "A mode has a single failure.", Outcome.UNSUPPORTED
    LEVEL_ABSENT = "No unit has the level that `at` names.", Outcome.UNSUPPORTED
    NEVER_RUNNING = "No unit was seen running.", Outcome.UNSUPPORTED
    LEVEL_WITHOUT_FAILURES = "No unit failed at one level of a factor.", Outcome.NO_MAXIMUM
    BOUND_NOT_FOUND = "The search for a likelihood bound failed.", Outcome.NOT_CONVERGED
    # Of an estimate.
    READING_IN_DOUBT = "The file may not mean what it was taken to mean."
    ZEROS_DROPPED = "Failures at age 0 were left out."
    BEYOND_FLOAT64 = "Some values are unbounded, or too large or small to hold."
    MISFIT = "The distribution clearly does not fit."
    CUT_OFF = "Failures stop abruptly at some age, as if later ones went unrecorded."
    PLANNED_LEFT_OUT = "Units that are yet to be shipped are not in this forecast."
    TOO_MANY_RENEWALS = "Units are replaced too often within the horizon for a forecast."
    NESTED_FIT = "The plain distribution fits as well, and is the result."
    THRESHOLD_AT_FIRST_FAILURE = "Rank regression put the threshold just below the first failure."
    PROFILE_TOO_FLAT = "A profile likelihood never reaches its level, so a bound is endless."
    ONE_PART_SUFFICES = "A single Weibull fits about as well as the mixture."
    RIVAL_MAXIMUM = "Another maximum is nearly as high."
    TOO_FEW_TO_CHOOSE = "There are too few failures to choose a distribution."
    CANDIDATE_LEFT_OUT = "One of the distributions has no estimate."
    TOO_FEW_TO_CORRECT = "The correction needs more failures."
    TOO_LARGE_TO_SIMULATE = "The lot is too large to simulate."
    SIMULATION_FAILED = "Too few simulated lots had an estimate."
    TAKEN_AS_TYPE2 = "Exact bounds take the test to have ended at a failure."
    MODES_WITHIN_INTERVALS = "Modes were separated within intervals by an assumption."
    MODES_OVERLAP = "Forecasts by mode count a unit once for each mode."
    VAGUE_AT_USE = "The failures say very little about life at the use condition."
    MAYBE_KELVINS = "The temperature of use looks like kelvins."
    SHAPE_VARIES_BY_LEVEL = "The shape differs between the stress levels."
    TERMS_MISFIT = "The terms do not describe the stress levels."
    RISK_SET_EMPTIED = "All the units at risk failed before others entered."
    STEPS_APPROXIMATE = "Turnbull's iteration did not settle."
    FORECAST_IS_FLEXIBLE = "In a report: the forecast is the flexible model's."
    BETTER_MODEL = "In a report: the message names the model that fits best."
    # Of a fleet, a forecast or a comparison.
    NO_LOTS = "Too few lots are valid.", Outcome.NO_FAILURES
    NO_COMMON_SHAPE = "The lots' common shape runs to 0 or to infinity.", Outcome.NO_MAXIMUM
    LOTS_LEFT_OUT = "Some lots were left out."
    SEVERAL_SHAPES = "One shape does not fit all the lots."
    SPREAD_TOO_WIDE = "The lots differ more than the model allows."
    SPREAD_ASSUMED = "The spread between lots is mostly assumed."
    EFFECT_UNBOUNDED = "No unit failed at one level of a term."
    RISING = "The latest failures are clearly above what age explains."
    FALLING = "The latest failures are clearly below what age explains."
    MAYBE_LATE_CLAIMS = "That shortfall may be claims that have yet to arrive."
    DATA_END_EARLIER = "No failure is on record lately, as if the data ended earlier."
    WARRANTY_OUTLIVED = "Nearly all the failures are older than the warranty: check its unit."
    POOR_RECORD = "The bounds missed too many backtests."
    SHORT_HISTORY = "The horizon is longer than the history."
    FEW_FAILURES = "The forecast rests on few failures."
    NONE_RUNNING = "No unit is running, so there is nothing to forecast."
    NOT_SEEN_LATELY = "Many running units were last seen well before the forecast's date."
    LOG_RANK_UNSETTLED = "The log-rank test did not converge."
    P_TOO_LOW = "With so few failures, a p-value is too low."
    DIFFERENCE_IN_DOUBT = "Allowing for that, the lots do not clearly differ."
    LOTS_WITHOUT_SHAPE = "Some lots have too few failures for a shape of their own."

    def __init__(self, meaning: str, outcome: Outcome = Outcome.OK) -> None:
        self.meaning, self.outcome = meaning, outcome

    def is_in(self, remarks: str) -> bool:
        """Whether this is among the codes of a lot or a summary."""
        return code_of(self) in remarks.split()


Cause = Remark | SolverStatus


def code_of(cause: Cause) -> str:
    return cause.name.lower()


def outcome_of(cause: Cause) -> Outcome:
    return explained(cause)[0] if isinstance(cause, SolverStatus) else cause.outcome


def append_to(column: Texts, lots: Ints | Mask, text: str | Sequence[str] | Texts) -> None:
    """Add a text, or one each, to these lots' cells, after a space where they are not empty."""
    before = column[lots]
    before[before != ""] += " "
    column[lots] = before + np.asarray(text, dtype=object)


def with_remark(said: dict[str, str], cause: Cause, text: str) -> dict[str, str]:
    """The `message` and `remarks` of a summary, with one more sentence and its code."""
    codes = dict.fromkeys([*said["remarks"].split(), code_of(cause)])
    return {"message": f"{said['message']} {text}".strip(), "remarks": " ".join(codes)}
