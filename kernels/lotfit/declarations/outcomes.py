"""How a lot's fit ended, and what to tell the user about it."""

from enum import IntEnum, auto


class Outcome(IntEnum):
    """How a lot's fit ended.

    From 1 up: OK, NO_FAILURES, NO_MAXIMUM, OUT_OF_RANGE, INVALID, UNSUPPORTED and NOT_CONVERGED.
    The `outcome` column has the names in lower case; the wire and `fit_padded` the numbers.
    """

    __module__ = "lotfit"  # which a pickle then names, wherever this file goes

    OK = 1
    NO_FAILURES = 2
    NO_MAXIMUM = 3
    OUT_OF_RANGE = 4
    INVALID = 5
    UNSUPPORTED = 6
    NOT_CONVERGED = 7


class SolverStatus(IntEnum):
    """What a kernel reports: finer than an outcome, so that the message can give the cause."""

    SOLVED = 0
    NOT_CONVERGED = auto()
    NO_FAILURES = auto()
    FAILURES_LAST = auto()
    SCALE_OUT_OF_RANGE = auto()
    NO_SURVIVAL = auto()
    SINGLE_INSPECTION = auto()
    ONE_AGE_FITS_ALL = auto()
    NO_RISE = auto()
    STEEP_LIMIT = auto()
    FLAT_LIMIT = auto()
    LEVEL = auto()
    NO_SPREAD = auto()
    TOO_FEW_FOR_THRESHOLD = auto()
    ITERATION_FAILED = auto()
    NESTED_FITS_BEST = auto()
    ONE_FAILURE_AGE = auto()
    EXTREME_SHAPE = auto()
    SHARE_NEAR_ONE = auto()
    CURVE_OUT_OF_RANGE = auto()
    THRESHOLD_RUNS_UP = auto()
    THRESHOLD_CORNER = auto()
    NO_MIXTURE = auto()
    CONSTANT_COVARIATE = auto()
    ONE_STRESS = auto()
    COLLINEAR = auto()
    SEPARATED = auto()
    SHAPE_UNSETTLED = auto()
    USE_OUT_OF_RANGE = auto()
    ENDLESS_RIDGE = auto()
    STALLED = auto()
    TOO_STEEP = auto()
    FAINT = auto()
    NEARLY_ONE_STRESS = auto()
    NEARLY_COLLINEAR = auto()


MISFIT = (
    "This distribution clearly does not fit these ages, so its lives and forecasts may mislead. "
    'Look at the probability plot, and try model="flexible" for forecasts.'
)
FLEET_MISFIT = (
    "One Weibull clearly does not fit this fleet's ages, so its lives and forecasts may mislead. "
    'Use model="flexible".'
)
_FIX_SHAPE = "Fix the shape with the `shape` option, or pool this lot with similar ones."

EXPLANATIONS: dict[SolverStatus, tuple[Outcome, str]] = {
    SolverStatus.SOLVED: (Outcome.OK, ""),
    SolverStatus.NOT_CONVERGED: (
        Outcome.NOT_CONVERGED,
        "The solver did not reach the maximum. This is a fault in lotfit: please report it with "
        "this lot's rows.",
    ),
    SolverStatus.NO_FAILURES: (
        Outcome.NO_FAILURES,
        "No unit failed, so there is no estimate. Give a `shape` to get lower bounds on life.",
    ),
    SolverStatus.FAILURES_LAST: (
        Outcome.NO_MAXIMUM,
        "Every failure is at the latest time, so the likelihood rises without end as the shape "
        f"grows. {_FIX_SHAPE}",
    ),
    SolverStatus.NO_SURVIVAL: (
        Outcome.NO_MAXIMUM,
        "No unit is known to have survived for any time: each had failed when it was first seen, "
        "so ever shorter lives fit ever better. Add the units still running, or inspect earlier.",
    ),
    SolverStatus.SINGLE_INSPECTION: (
        Outcome.NO_MAXIMUM,
        "All units were inspected at a single age. That gives the share failed by then, but every "
        "shape fits it equally well. Inspect at a second age, or fix the shape with `shape`.",
    ),
    SolverStatus.ONE_AGE_FITS_ALL: (
        Outcome.NO_MAXIMUM,
        "All the failures could have come at one age that no unit is known to have outlived, so "
        "the likelihood keeps rising as the shape grows. Inspect more often, or fix the shape with "
        "`shape`.",
    ),
    SolverStatus.NO_RISE: (
        Outcome.NO_MAXIMUM,
        "The share found failed does not rise with age, so the likelihood is highest as the shape "
        "goes to 0. Check for units that were dead on arrival, or fix the shape with `shape`.",
    ),
    SolverStatus.STEEP_LIMIT: (
        Outcome.NO_MAXIMUM,
        "With these entry ages, no finite shape fits better than all failures coming at one age, "
        "which is the limit as the shape grows. Inspect more often, or fix the shape with `shape`.",
    ),
    SolverStatus.FLAT_LIMIT: (
        Outcome.NO_MAXIMUM,
        "With these entry ages, failures thin out with age so fast that the likelihood keeps "
        "rising as the shape or the scale goes to 0. Add units that were watched from new, or fit "
        "a Weibull with a fixed `shape`.",
    ),
    SolverStatus.NESTED_FITS_BEST: (Outcome.OK, ""),  # the nested model's own status replaces it
    SolverStatus.ONE_FAILURE_AGE: (
        Outcome.NO_MAXIMUM,
        "All the failures could have come at one age, with every survivor sound, so the likelihood "
        "rises without end as the shape grows. Fix the shape with `shape`, or use model single.",
    ),
    SolverStatus.EXTREME_SHAPE: (
        Outcome.NO_MAXIMUM,
        "The likelihood keeps rising as the shape goes to 0 or to infinity. Inspect more often, "
        "fix the shape with `shape`, or use model single.",
    ),
    SolverStatus.SHARE_NEAR_ONE: (
        Outcome.NO_MAXIMUM,
        "The likelihood is highest when nearly all units fail before these entry ages, so that the "
        "share cannot be told from 1. Add units that were watched from new.",
    ),
    SolverStatus.CURVE_OUT_OF_RANGE: (
        Outcome.UNSUPPORTED,
        "These ages lie too far apart, or too close together, for a flexible curve. Use model "
        "single.",
    ),
    SolverStatus.THRESHOLD_RUNS_UP: (
        Outcome.NO_MAXIMUM,
        "The likelihood only rises as the threshold nears the first failure, and a minimum life at "
        "the lowest sample value is no sensible estimate. Use method=rank, or no `threshold`.",
    ),
    SolverStatus.THRESHOLD_CORNER: (
        Outcome.UNSUPPORTED,
        "The search ended where the threshold equals an inspection or entry age. The likelihood "
        "has a corner there, and so gives no covariance. Fit without `threshold`.",
    ),
    SolverStatus.NO_MIXTURE: (
        Outcome.NO_MAXIMUM,
        "No start leads to a maximum with two parts that each have three failures or more, and a "
        "shape of at most 50. Use model single, or model defective.",
    ),
    # The next ten are given the covariates at fault.
    SolverStatus.CONSTANT_COVARIATE: (
        Outcome.NO_MAXIMUM,
        "The covariate {} has one value in this lot, so its effect cannot be estimated. Leave out "
        "that term, or put the units of all its values in one lot.",
    ),
    SolverStatus.ONE_STRESS: (
        Outcome.NO_MAXIMUM,
        "All the failures came at one value of {}, and the other units set no limit to its effect. "
        "Test until units fail at a second value.",
    ),
    SolverStatus.NEARLY_ONE_STRESS: (
        Outcome.UNSUPPORTED,
        "The failures came at nearly one value of {}, so its effect, and life at use, would be "
        "all noise. Test until units fail at a second value.",
    ),
    SolverStatus.NEARLY_COLLINEAR: (
        Outcome.UNSUPPORTED,
        "Among the failures, {} are so nearly collinear that their effects are lost in rounding. "
        "Leave out one of those terms, or vary them separately.",
    ),
    SolverStatus.COLLINEAR: (
        Outcome.NO_MAXIMUM,
        "Among the failures, {} are collinear, so their effects cannot be told apart. Leave out "
        "one of those terms, or vary them separately.",
    ),
    SolverStatus.SEPARATED: (
        Outcome.NO_MAXIMUM,
        "The rows set no limit to the effect of {}: the likelihood is level, or keeps rising, as "
        "it grows. Inspect earlier and more often, or leave out that term.",
    ),
    SolverStatus.FAINT: (
        Outcome.UNSUPPORTED,
        "The likelihood has a maximum, but is so nearly level in the effect of {} that the "
        "estimates would lack their digits. Leave out that term, or vary it more.",
    ),
    SolverStatus.SHAPE_UNSETTLED: (
        Outcome.NO_MAXIMUM,
        "With {} allowed for, the rows do not settle the shape: the likelihood is level, or keeps "
        "rising as the shape goes to 0 or to infinity. Fix the shape with `shape`.",
    ),
    SolverStatus.ENDLESS_RIDGE: (
        Outcome.NOT_CONVERGED,
        "With these entry ages, the likelihood was still rising along a ridge in the shape and the "
        "effect of {} when the search ended. Add units that were watched from new.",
    ),
    SolverStatus.USE_OUT_OF_RANGE: (
        Outcome.OUT_OF_RANGE,
        "The likelihood has a maximum, but the life at use is beyond the range of float64. Check "
        "the value of {} in `at`.",
    ),
    SolverStatus.STALLED: (
        Outcome.NOT_CONVERGED,
        "The solver stalled short of a maximum. This is a fault in lotfit: please report it with "
        "this lot's rows.",
    ),
    SolverStatus.TOO_STEEP: (
        Outcome.UNSUPPORTED,
        "The terms give the failure ages almost exactly, with a shape of over 1e7, at which the "
        "estimates would lack their digits. Check the ages, or fix the shape with `shape`.",
    ),
    SolverStatus.LEVEL: (
        Outcome.NO_MAXIMUM,
        "The likelihood is level, to within rounding, over a range of estimates. Inspect more "
        "often, or give a smaller `shape`.",
    ),
    SolverStatus.NO_SPREAD: (
        Outcome.UNSUPPORTED,
        "This method needs failures at two different ages. Use method mle.",
    ),
    SolverStatus.TOO_FEW_FOR_THRESHOLD: (
        Outcome.UNSUPPORTED,
        "A threshold needs failures at three different ages. Fit without `threshold`.",
    ),
    SolverStatus.ITERATION_FAILED: (
        Outcome.NOT_CONVERGED,
        "The iteration did not reach the root from this start. Try another, or use `fit`.",
    ),
    SolverStatus.SCALE_OUT_OF_RANGE: (
        Outcome.OUT_OF_RANGE,
        "The likelihood has a maximum, but the shape is so small that the scale is beyond the "
        "range of float64. Fix a larger `shape`, or pool this lot with similar ones.",
    ),
}


def explained(status: float) -> tuple[Outcome, str]:
    """From a kernel's number."""
    return EXPLANATIONS[SolverStatus(int(status))]
