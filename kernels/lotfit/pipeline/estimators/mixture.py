"""`model="mixture"`: find each lot's highest allowed maximum.

Many starts are improved side by side by EM, and the most promising are polished by Newton's method.
A maximum is *allowed* if each of the two parts has enough failures, and is not too steep.

A *point* has five parameters: the first part's intercept and ln shape, the log odds of its share,
and the second part's ln shape and ln scale. Scales are over the lot's reference time, and the first
part's ln scale is -intercept / shape. A start's *promise* is its rough log-likelihood from EM.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lotfit.data.ordering import in_order, places, running
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.declarations.rows import Status, is_failure
from lotfit.estimation import em, newton
from lotfit.estimation.estimate import Estimate, pairs
from lotfit.estimation.maximum_likelihood import Climb
from lotfit.models import mixture
from lotfit.models.existence import Limits
from lotfit.models.location_scale import LocationScale
from lotfit.models.mixture import FEWEST_FAILURES, STEEPEST
from lotfit.models.model import LOG_SHAPE
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.estimators.best import solved_by
from lotfit.pipeline.estimators.likelihood import by_line, finish_climb
from lotfit.pipeline.kinds import Kind, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.rounds import GAVE_UP
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place

# The first part's windows, as the middle and half the width in shares of the failures: early
# failures, late ones, a part within another, and tight clusters.
_WINDOWS = np.array(
    [(0, width) for width in (0.1, 0.25, 0.5, 0.75, 0.9)]
    + [(1, 0.15), (0.3, 0.15), (0.5, 0.25), (0.7, 0.15)]
    + [(middle, 0.035) for middle in np.linspace(0.02, 0.98, 15)]
)
_LEAST_HALF_WINDOW = 1.6  # failures
_EM_ROUNDS, _MOST_POLISHED = 2, 10
# Of Newton's method: for any start, and further for a climb whose parts are still allowed then.
_FIRST_ROUNDS, _FURTHER_ROUNDS, _MOST_EXTENSIONS = 6, 12, 25
_SAME_HEIGHT = 1e-6  # in log-likelihood
_HOPELESS = 1.2  # in log-likelihood: a start this far below the best maximum is not polished
_SAME, _NEARLY = 0.25, 1.0  # starts this close are one; maxima this close in likelihood are rivals
_CHANCE = 11.0  # about the deviance that a mixture gains on one lot in twenty of a single Weibull
_SOLVED = int(SolverStatus.SOLVED)


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Fitted]:
    """The lots that have an allowed maximum, with their estimates. The others are refused."""
    return solved_by(
        lambda each: _by_mixture(device, lots, each, options, results), options, results
    )


def _by_mixture(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    """Each lot's highest allowed maximum, or the reason that none was found."""
    failures = results.failures[lots.index]
    reference_time, starts, promise = _starts(device, lots)
    # A lot with too few failures for two parts gets no start.
    promise[failures < 2 * FEWEST_FAILURES] = -np.inf
    search = _Search(device, lots, candidate, reference_time, starts)
    search.polish(promise, _MOST_POLISHED)
    # Before a lot is said to have no maximum, every start is tried.
    without = search.best.status != _SOLVED
    search.polish(np.where(without[:, None], promise, -np.inf), len(_WINDOWS))
    best, rival = search.best, search.rival
    # If a climb that never ended got higher, the best maximum may not be the highest.
    best.status[search.unfinished > best.log_likelihood + _SAME_HEIGHT] = SolverStatus.NOT_CONVERGED
    solved = best.status == _SOLVED
    single = candidate._replace(model=LocationScale())
    plain = by_line(device, lots, single).estimate.log_likelihood
    # The mixture's deviance must beat both chance and BIC's penalty for its three more parameters.
    needless = solved & (
        plain > best.log_likelihood - np.maximum(_CHANCE, 3 * np.log(failures)) / 2
    )
    text = "A single Weibull fits about as well, so the two parts may be chance."
    results.note(lots.index[needless], Remark.ONE_PART_SUFFICES, text)
    text = "Another maximum is nearly as high, so the parts could be quite different."
    results.note(
        lots.index[solved & (rival > best.log_likelihood - _NEARLY)], Remark.RIVAL_MAXIMUM, text
    )
    return Fitted(lots, candidate, best)


class _Search:
    """Each lot's highest allowed maximum so far, among its starts: (lots, starts, parameters)."""

    def __init__(
        self,
        device: Device,
        lots: Ragged,
        candidate: Candidate,
        reference_time: Floats,
        starts: Floats,
    ) -> None:
        self._device, self._lots, self._candidate = device, lots, candidate
        self._reference_time, self._starts = reference_time, starts
        self._is_tried = np.zeros(starts.shape[:2], bool)
        self.best = _blank(reference_time, starts[:, 0]).estimate
        self.best.status[:] = SolverStatus.NO_MIXTURE
        # Log-likelihoods: of the next highest maximum, and of the highest climb that never ended.
        self.rival, self.unfinished = np.full((2, len(lots)), -np.inf)

    def polish(self, promise: Floats, most: int) -> None:
        """Climb from up to `most` more starts of each lot, by their rough log-likelihoods.

        `promise` holds those, as (lots, starts), with -inf for a start to skip. The most promising
        go first. A lot stops when those left are hopelessly far below the start of its best
        maximum.
        """
        # The rough likelihood lacks a constant, so starts are measured against `bar`: the highest
        # promise of a start that has led to a new best maximum.
        bar = np.full(len(self._lots), -np.inf)
        is_truncated = self._lots.kinds & int(Kind.TRUNCATED) > 0
        slack = np.where(is_truncated, np.inf, _HOPELESS)  # EM ignores entry ages
        for _ in range(most):
            promise = np.where(self._is_tried, -np.inf, promise)
            if not len(which := np.flatnonzero(promise.max(axis=1) > bar - slack)):
                break
            chosen = promise[which].argmax(axis=1)
            higher = self._climb(which, self._starts[which, chosen])
            bar[which[higher]] = np.maximum(bar[which], promise[which, chosen])[higher]
            # Starts close to the chosen one would climb to the same peak, so they count as tried.
            alike = _apart(self._starts[which], self._starts[which, chosen][:, None]) < _SAME
            self._is_tried[which] |= alike
            self._is_tried[which, chosen] = True

    def _climb(self, which: Ints, points: Floats) -> Mask:
        """Which of these lots find a new highest maximum from these points.

        `which` holds the lots' positions, and `points` a start for each. It updates `best`, `rival`
        and `unfinished`.
        """
        lots, reference_time = self._lots[which], self._reference_time[which]
        found = _polished(self._device, lots, self._candidate, reference_time, points)
        reached = np.where(np.isin(found.status, GAVE_UP), found.log_likelihood, -np.inf)
        self.unfinished[which] = np.fmax(self.unfinished[which], reached)
        value = np.where(found.status == _SOLVED, found.log_likelihood, -np.inf)
        before = self.best.log_likelihood[which]
        # At the same height it is the same maximum. Of two different ones, the lower is a rival.
        is_other = ~np.isclose(value, before, rtol=1e-12, atol=_SAME_HEIGHT)
        lower = np.where(is_other, np.minimum(value, before), -np.inf)
        self.rival[which] = np.maximum(self.rival[which], lower)
        higher: Mask = is_other & (value > before)
        place(self.best, which[higher], pick(found, higher))
        return higher


@np.errstate(all="ignore")  # a start may run off
def _starts(device: Device, lots: Ragged) -> tuple[Floats, Floats, Floats]:
    """The reference times, the starts, and their rough log-likelihoods: -inf if not allowed.

    They are (lots,), (lots, starts, parameters) and (lots, starts). Each start gives the failures
    in one of `_WINDOWS` to the first part, and is then improved by EM.
    """
    exact = _as_if_exact(lots)
    rows = in_order(exact)
    lot, ages, count = rows.lot[rows.failed], rows.time[rows.failed], rows.count[rows.failed]
    failures = np.bincount(lot, count)[:, None]
    # Each failure row's lot number, plus the share of that lot's failures up to it. This rises
    # through all the lots, so one search finds the quantiles of them all.
    reached = lot + np.minimum(
        running(np.add, count, places(np.bincount(lot))) / failures[lot, 0], 1
    )
    # A window is a middle and half a width, in shares of the failures. Each lot's are widened to
    # hold a few failures at least, which makes them (lots, windows).
    middles, half_widths = _WINDOWS.T
    half = np.maximum(half_widths, _LEAST_HALF_WINDOW / failures)
    # One that would reach below 0 moves up, unless it is centred on 0 to take the early failures.
    middle = np.clip(middles, np.where(middles > 0, half, 0), 1)
    # Across: the windows' lower ends, their upper ends, and last the median, the reference time.
    shares = np.clip(np.hstack([middle - half, middle + half, 0.5 + 0 * failures]), 1e-6, 1)
    shares -= 1e-7  # off the steps, where rounding would make the lot's position matter
    quantiles = ages[reached.searchsorted(np.arange(len(lots))[:, None] + shares)]
    reference_time = quantiles[:, -1].copy()
    low, high = np.split(np.log(quantiles[:, :-1]) - np.log(quantiles[:, -1:]), 2, axis=1)
    # The windows are in log age over the reference time, widened a little to hold their own ends.
    guess = device.roomy.over_rows(em.begin, exact, reference_time, low - 1e-12, high + 1e-12)
    for _ in range(_EM_ROUNDS):
        guess = device.roomy.over_rows(em.improve, exact, reference_time, guess)
    one, other = guess.parts
    # EM's parts become the five parameters of a point, with the smaller scale put first.
    first = -one.shape * one.log_scale, np.log(one.shape)
    rest = one.log_units - other.log_units, np.log(other.shape), other.log_scale
    starts = _in_order(np.stack([*first, *rest], axis=-1))
    hopeful = np.isfinite(starts).all(axis=2) & np.isfinite(guess.log_likelihood)
    # The limits are a fifth looser here, since polishing may still bring a start within them.
    for part in guess.parts:
        hopeful &= (part.shape < 1.2 * STEEPEST) & (part.failures > 0.8 * FEWEST_FAILURES)
    return reference_time, starts, np.where(hopeful, guess.log_likelihood, -np.inf)


def _as_if_exact(lots: Ragged) -> Ragged:
    """Simple lots, in which each failure within an interval lies at its middle."""
    lots = lots.compacted()
    time, status = lots.time, lots.status
    time = np.where(status == int(Status.INTERVAL), time / 2 + lots.filled("time_upper") / 2, time)
    time = np.where(
        status == int(Status.LEFT), time / 2 + np.fmax(lots.filled("entry"), 0) / 2, time
    )
    # FAILED is the code just below RIGHT, so every kind of failure becomes FAILED.
    status = np.uint8(Status.RIGHT) - is_failure(status).view(np.uint8)
    return replace(lots, columns={"time": time, "status": status, "count": lots.filled("count")})


@np.errstate(all="ignore")
def _apart(points: Floats, point: Floats) -> Floats:
    """(lots, starts): how far each of `points` lies from its lot's `point`.

    That is the greatest difference in the log shapes, the log odds, or a log scale times that
    part's shape at `point`, which makes it a difference in log cumulative hazard. `points` is
    (lots, starts, 5), and `point` is (lots, 1, 5).
    """

    def marks(each: Floats) -> Floats:
        """The five parameters along the first axis, with ln scale in place of the intercept."""
        return np.stack([-each[..., 0] * np.exp(-each[..., 1]), *np.moveaxis(each, -1, 0)[1:]])

    units = np.ones((5, *point.shape[:-1]))
    # The log scales (0 and 4) are weighed by the shapes, whose logs are 1 and 3.
    units[[0, 4]] = np.exp([point[..., 1], point[..., 3]])
    return np.asarray(np.abs((marks(points) - marks(point)) * units).max(axis=0))


@np.errstate(all="ignore")
def _in_order(points: Floats) -> Floats:
    """The same mixtures, with the parts swapped where needed to put the smaller scale first."""
    intercept, log_shape, odds, other_log_shape, other_log_scale = np.moveaxis(points, -1, 0)
    log_scale, other_intercept = (
        -intercept * np.exp(-log_shape),
        -other_log_scale * np.exp(other_log_shape),
    )
    swapped = np.stack([other_intercept, other_log_shape, -odds, log_shape, log_scale], axis=-1)
    return np.where((log_scale > other_log_scale)[..., None], swapped, points)


def _blank(reference_time: Floats, points: Floats) -> Climb[Floats]:
    """Climbs that stand at these points, (lots, parameters), and know of no limits."""

    def full(value: float) -> Floats:
        return np.full(len(points), value, float)

    covariance = {pair: full(np.nan) for pair in pairs(points.shape[1])}
    going, theta = full(SolverStatus.NOT_CONVERGED), tuple(points.T.copy())
    estimate = Estimate(going, reference_time.copy(), theta, covariance, full(-np.inf))
    limits = Limits(
        steep=full(-np.inf), flat=full(-np.inf), extent=full(1), first_entry=full(0), simple=full(0)
    )
    return Climb(estimate, limits, radius=full(newton.FIRST_RADIUS), idle=full(0))


def _polished(
    device: Device, lots: Ragged, candidate: Candidate, reference_time: Floats, points: Floats
) -> Estimate[Floats]:
    """The ends of the climbs from these points. NO_MIXTURE marks those that are not allowed."""
    state = _blank(reference_time, points)
    # `found` is the estimate within `state`, so it follows whatever is placed there.
    found = finish_climb(device, lots, candidate, state, rounds=_FIRST_ROUNDS)
    going = np.flatnonzero(found.status == int(SolverStatus.NOT_CONVERGED))
    # An unfinished climb gets more rounds only while it stays allowed.
    for _ in range(_MOST_EXTENSIONS):
        if len(going):
            going = going[_is_allowed(device, lots[going], pick(found, going))]
        if not len(going):
            break
        further = pick(state, going)
        finish_climb(device, lots[going], candidate, further, rounds=_FURTHER_ROUNDS)
        place(state, going, further)
        going = going[found.status[going] == int(SolverStatus.NOT_CONVERGED)]
    points = np.stack(found.parameters, axis=1)
    # Where the parts ended out of order, swap them and climb again, for the covariance that way.
    if (crossed := (found.status == _SOLVED) & (_in_order(points) != points).any(axis=1)).any():
        again = _blank(reference_time[crossed], _in_order(points[crossed]))
        place(found, crossed, finish_climb(device, lots[crossed], candidate, again))
    found.status[~_is_allowed(device, lots, found)] = SolverStatus.NO_MIXTURE
    return found


def _is_allowed(device: Device, lots: Ragged, at: Estimate[Floats]) -> Mask:
    """Whether each part has enough failures, and is not too steep."""
    # The failures that the mixture `at` ascribes to its first part.
    first = over_kinds(device, mixture.failures_in_first, lots, at.reference_time, at.parameters)
    compact = lots.compacted()
    failures = compact.total(compact.filled("count") * is_failure(compact.status))
    fewer = np.minimum(first, failures - first)
    steeper_log_shape = np.maximum(at.parameters[LOG_SHAPE], at.parameters[mixture.LOG_SHAPE_2])
    return np.asarray((fewer >= FEWEST_FAILURES) & (steeper_log_shape <= np.log(STEEPEST)))
