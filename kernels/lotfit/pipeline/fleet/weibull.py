"""The fleet's curve as a Weibull, ln H(t) = level + shape (ln t - centre), and its fit.

The curve's parameters are ln shape and the level. Throughout, `first` holds each slab's exposures
at shape 1, which also say at what ages its lots failed and were last seen.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import cast

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.estimation import dense
from lotfit.estimation.dense import Local, Position
from lotfit.models import frailty
from lotfit.models.frailty import Exposure
from lotfit.pipeline.fleet.engine import USUAL_FRAILTY, Expected, Fit, Fleet, Slab
from lotfit.runtime.workers import in_parallel

# A guess at each lot's ln H(last age) and at the shape, about which the likelihood of a failure
# within an interval is approximated: see `frailty.exposure`.
Anchor = tuple[Floats | float, float]
_FIRST_ANCHOR = -100.0, 1.0  # no interval holds much hazard
_LOWEST_LOG_EXPECTED = -1e6  # the y of a lot without exposure

# The start.
_FIRST_SHAPE_TIMES_LAG = 1.5  # the b of `estimation.cohen`
# A large fleet is first fitted roughly on a sample of its lots, if those have enough failures.
_SAMPLE_LOTS, _FEWEST_SAMPLE_FAILURES, _SAMPLE_STEP_TOLERANCE = 2000, 100, 1e-2

# Newton's method.
_MOST_STEPS, _GAIN_TOLERANCE = 400, 0.005
_LONGEST_FINAL_STEP, _LEAST_CURVATURE = 0.03, 1e-12  # beyond either there is no maximum
_IDLE_STEPS, _LEAST_GAIN = 30, 1e-5  # so many steps that gain less are creeping towards a limit
_FARTHEST_LOG_SHAPE = 12.0  # from its start: a shape that gets so far is running to 0 or infinity
_LEEWAY, _LAST_LEEWAY = 1e-5, 1e-10  # how far ln shape may move before the rows are read again

# With intervals the fleet is fitted again from its own answer, until that moves by less than the
# tolerance. An answer that still moves by more than the last of these at the end is running off.
_MOST_REFITS, _REFIT_TOLERANCE, _MOST_FINAL_CHANGE = 60, 1e-9, 1e-4


def exposure(slab: Slab, shape: float = 1.0, anchor: Anchor = _FIRST_ANCHOR) -> Exposure[Floats]:
    """Each lot's exposure at this shape, from one pass over the rows."""
    return cast("Exposure[Floats]", slab.over_rows(frailty.exposure, shape, anchor))


class WeibullCurve:
    """Only the shape needs the rows, and it settles long before the spread does.

    So the rows are read again only when ln shape has moved by more than the `leeway`.
    """

    size = 2

    def __init__(
        self,
        slabs: Sequence[Slab],
        centre: float,
        fixed_shape: float | None,
        anchors: Sequence[Anchor] = (),
    ) -> None:
        self.centre, self.fixed_shape, self.leeway = centre, fixed_shape, _LEEWAY
        self._slabs, self._anchors = slabs, anchors or [_FIRST_ANCHOR] * len(slabs)
        self._read: dict[int, tuple[float, Exposure[Floats]]] = {}  # by slab, with the ln shape

    def shape(self, parameters: Floats) -> float:
        """The shape: exactly as it was given, if it is fixed."""
        return self.fixed_shape or math.exp(parameters[0])

    def exposure(self, k: int, parameters: Floats) -> Exposure[Floats]:
        """Slab k's exposures, by Taylor series from the shape at which they were last read."""
        if k not in self._read or abs(parameters[0] - self._read[k][0]) > self.leeway:
            at = exposure(self._slabs[k], self.shape(parameters), self._anchors[k])
            self._read[k] = parameters[0], at
        read_at, at = self._read[k]
        if not (step := parameters[0] - read_at):
            return at
        bend, (value, first, second) = at.slope + at.curve, at.rise
        return at._replace(
            log_value=at.log_value + step * (at.slope + step * bend / 2),
            slope=at.slope + step * bend,
            curve=at.curve * math.exp(2 * step),  # a variance of log ages, times the shape squared
            rise=(value + step * (first + step * second / 2), first + step * second, second),
        )

    def expected(self, k: int, parameters: Floats) -> Expected:
        at = self.exposure(k, parameters)
        # An exposure is measured from its lot's last age, and the curve from the centre. The shift
        # is in proportion to the shape, so it is its own derivative in ln shape.
        shift = self.shape(parameters) * (at.log_last - self.centre)
        y = np.fmax(parameters[1] + shift + at.log_value, _LOWEST_LOG_EXPECTED)
        # A lot without any age has NaN here, and is to add nothing.
        slope, bend = _or_zero(shift + at.slope), _or_zero(shift + at.slope + at.curve)
        r = at.failures
        value = np.nansum(r * (parameters[0] - at.log_value) + at.rise[0])
        score = np.nansum(r * (1 - at.slope) + at.rise[1])
        second = np.nansum(at.rise[2] - r * (at.slope + at.curve))

        def hessian(weights: Floats) -> Floats:
            return np.diag([second + weights @ bend, 0])

        slopes = np.array([slope, np.ones_like(y)])
        return Expected(r, y, slopes, value, np.array([score, 0]), hessian)


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def curve_of(fit: Fit) -> WeibullCurve:
    return cast(WeibullCurve, fit.fleet.curve)


def fit_weibull(
    slabs: Sequence[Slab],
    first: Sequence[Exposure[Floats]],
    shape: float | None,
    term_prior: Floats,
) -> Fit | None:
    """The fleet at the maximum of its posterior; None if there is none. A free shape is None."""
    found = _from_scratch(slabs, first, shape, term_prior)
    # The likelihood of an interval is only right near its anchor, which has to follow the answer.
    change = math.inf if any(slab.inspected for slab in slabs) else 0.0
    for _ in range(_MOST_REFITS):
        if found is None or change < _REFIT_TOLERANCE:
            return found
        before, found = found, _maximise(_anchored(found, first), found.point)
        change = np.abs(found.point - before.point).max() if found else math.inf
    return found if change < _MOST_FINAL_CHANGE else None


def _anchored(fit: Fit, first: Sequence[Exposure[Floats]]) -> Fleet:
    """The fleet, with each lot anchored at its own ln H(last age) and shape under this fit."""
    (fleet, point, _), curve = fit, curve_of(fit)
    shape = curve.shape(point)
    anchors = [
        (point[1] + log_ratio + shape * (at.log_last - curve.centre), shape)
        for at, log_ratio in zip(first, fleet.log_ratios(point), strict=True)
    ]
    return fleet._replace(curve=WeibullCurve(fleet.slabs, curve.centre, curve.fixed_shape, anchors))


def _from_scratch(
    slabs: Sequence[Slab],
    first: Sequence[Exposure[Floats]],
    shape: float | None,
    term_prior: Floats,
) -> Fit | None:
    """The maximum under the first anchors, from a rough start; None if there is none."""
    failures = np.concatenate([each.failures for each in first])
    log_last = np.concatenate([each.log_last for each in first])
    # At shape 1 this is each lot's sum of ln(t / last) over its failures.
    failure_log_ages = np.concatenate([each.rise[1] for each in first])
    # The lag is how far the failures' mean log age falls short of the fleet's latest.
    log_latest = np.nanmax(log_last)
    lag = -np.nansum(failure_log_ages + failures * (log_last - log_latest)) / failures.sum()
    if shape is None and lag <= 0:  # the likelihood rises with the shape for ever
        return None
    log_shape = math.log(shape or _FIRST_SHAPE_TIMES_LAG / lag)
    start = np.concatenate([[log_shape, 0], np.zeros(len(term_prior)), USUAL_FRAILTY])

    def fleet_of(some: Sequence[Slab], share: float = 1.0) -> Fleet:
        return Fleet(some, WeibullCurve(some, float(log_latest - lag), shape), term_prior, share)

    if len(failures) > 4 * _SAMPLE_LOTS:  # a sample leaves the whole fleet only the last few steps
        chosen = np.arange(0, len(slabs[0].lots), max(1, len(slabs[0].lots) // _SAMPLE_LOTS))
        sample = replace(slabs[0], lots=slabs[0].lots[chosen].compacted())
        if sample.failures.sum() > _FEWEST_SAMPLE_FAILURES:
            rough = _maximise(
                some := fleet_of([sample], len(chosen) / len(failures)), _levelled(some, start)
            )
            if rough and (found := _maximise(fleet_of(slabs), rough.point)):
                return found
    return _maximise(fleet := fleet_of(slabs), _levelled(fleet, start))


def _levelled(fleet: Fleet, point: Floats) -> Floats:
    """The point with the level at which the fleet would expect as many failures as it has."""
    log_expected = in_parallel(lambda k: fleet.standing(k, point)[1], range(len(fleet.slabs)))
    failures = sum(slab.failures.sum() for slab in fleet.slabs)
    step = math.log(failures) - np.logaddexp.reduce(np.concatenate(log_expected))
    return np.asarray(point + step * np.eye(len(point))[1])


def _maximise(fleet: Fleet, start: Floats) -> Fit | None:
    """The maximum that Newton's method reaches; None if it runs off or is level.

    A sample of the fleet gets a rough answer. Raises ArithmeticError if the steps run out.
    """
    curve = cast(WeibullCurve, fleet.curve)
    is_free = np.append(curve.fixed_shape is None, np.ones(len(start) - 1, bool))

    def evaluate(point: Floats) -> Local:
        """The log posterior. A fixed shape has a row of the identity, so that it moves no other."""
        value, score, information = fleet.log_posterior(point)
        are_free = np.outer(is_free, is_free)
        return Local(value, score * is_free, np.where(are_free, information, np.eye(len(point))))

    longest = np.concatenate([[1, np.inf], np.full(len(start) - 4, np.inf), [1, 2]])
    values, length, best = [-math.inf] * _IDLE_STEPS, math.inf, None
    for best in islice(dense.ascend(evaluate, start, longest), _MOST_STEPS):
        values.append(best.local.value)
        creeps = values[-1] - values[-_IDLE_STEPS] < _LEAST_GAIN
        if creeps or abs(best.point[0] - start[0]) > _FARTHEST_LOG_SHAPE:
            return None
        length = best.length(best.steps)
        if fleet.share < 1 and length < _SAMPLE_STEP_TOLERANCE:
            return Fit(fleet, best.point, np.empty(0))
        if length < dense.NOISY_STEP and best.gain < _GAIN_TOLERANCE:
            break  # so short a step is taken unseen, and leaves an error of about its square
    if best is None or best.gain >= _GAIN_TOLERANCE:
        if best and abs(best.point[0] - start[0]) > _FARTHEST_LOG_SHAPE / 3:
            return None  # still climbing, up a ridge that leads ever further
        raise ArithmeticError("the fleet's parameters did not settle")
    is_short = length < dense.NOISY_STEP
    if length > _LONGEST_FINAL_STEP or best.pivots.min() <= (0 if is_short else _LEAST_CURVATURE):
        return None
    point, curve.leeway = best.moved(best.steps) if is_short else best.point, _LAST_LEEWAY
    covariance = Position.of(point, evaluate(point)).covariance()
    return Fit(fleet, point, covariance * np.outer(is_free, is_free))
