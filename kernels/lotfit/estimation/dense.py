"""Newton's method for one dense vector of parameters, such as a whole fleet has. It is on the host.

The safeguards are those of `newton`, which has the reasons. They act in the uncorrelated
coordinates of the information's factors L D L': |D| stands in for D, no coordinate moves beyond a
trust radius, and steps down an exponential wall are doubled.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats

NOISY_STEP = 1e-7  # below this, a step may be the rounding error of a flat maximum
_FIRST_RADIUS, _LEAST_RADIUS, _SHRINK, _GROW = 2.0, 1e-14, 0.25, 2.0
_EQUAL_STEP_RATIO = 0.75  # two steps whose ratio is between this and its inverse are of one length
_LARGE_PARAMETER = 4.0  # a parameter beyond this is measured relative to its size
_PIVOT_TOLERANCE = 1e-13  # a pivot this far below its diagonal entry counts as 0
_ABSOLUTE_ROUNDING, _RELATIVE_ROUNDING = 1e-11, 1e-13  # of a log-likelihood


class Local(NamedTuple):
    """A function near a point, to second order."""

    value: float
    score: Floats
    information: Floats


class Position(NamedTuple):
    """A point, with the function there and Newton's step from it."""

    point: Floats
    local: Local
    lower: Floats  # L
    pivots: Floats  # D
    steps: Floats  # in the uncorrelated coordinates

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, point: Floats, local: Local) -> "Position":
        remaining, pulls = local.information.copy(), local.score.copy()
        lower, pivots = np.eye(len(point)), np.zeros(len(point))
        for k, least in enumerate(_PIVOT_TOLERANCE * np.abs(np.diag(local.information))):
            if not abs(remaining[k, k]) <= least:  # otherwise the coordinate takes no step
                pivots[k], later = remaining[k, k], slice(k + 1, None)
                lower[later, k] = remaining[later, k] / pivots[k]
                pulls[later] -= lower[later, k] * pulls[k]
                remaining[later, later] -= np.outer(lower[later, k], remaining[k, later])
        return cls(point, local, lower, pivots, np.where(pivots == 0, 0, pulls / np.abs(pivots)))

    @property
    def gain(self) -> float:
        """The rise that the whole step promises."""
        return float(np.abs(self.pivots) @ self.steps**2 / 2)

    def length(self, moves: Floats) -> float:
        """The longest of these moves, each in the unit of its parameter."""
        return float(np.max(np.abs(moves) / _units(self.point)))

    def moved(self, moves: Floats) -> Floats:
        """The point to which moves in the uncorrelated coordinates lead."""
        return self.point + np.linalg.solve(self.lower.T, moves)

    def covariance(self) -> Floats:
        """The inverse of the information."""
        axes = np.linalg.inv(self.lower)
        return np.asarray(axes.T / self.pivots @ axes)


def ascend(
    evaluate: Callable[[Floats], Local], start: Floats, longest: Floats | float
) -> Iterator[Position]:
    """The best position so far, after each trial. The caller decides when that is good enough.

    `longest` limits each coordinate's move. It ends by itself once no step can be told from none.
    """
    best, radius = Position.of(start, evaluate(start)), _FIRST_RADIUS
    wanted = np.abs(best.steps)
    while radius >= _LEAST_RADIUS and np.isfinite(best.local.value + wanted.sum()):
        yield best
        allowed = np.minimum(radius * _units(best.point), longest)
        moves = np.sign(best.steps) * np.minimum(wanted, allowed)
        trial = Position.of(point := best.moved(moves), evaluate(point))
        if _climbs(best, trial):
            with np.errstate(all="ignore"):
                ratios = trial.steps / best.steps
            on_a_wall = (ratios > _EQUAL_STEP_RATIO) & (ratios < 1 / _EQUAL_STEP_RATIO)
            wanted = np.maximum(np.abs(trial.steps), _GROW * np.abs(moves) * on_a_wall)
            best, radius = trial, max(radius, _GROW * best.length(moves))
        else:
            wanted, radius = np.abs(best.steps), _SHRINK * best.length(moves)


def _climbs(best: Position, trial: Position) -> bool:
    """Whether the trial is usable and higher. Where rounding hides the rise, the scores tell."""
    if not np.isfinite(trial.local.value + trial.steps.sum()):
        return False
    change, rise = trial.point - best.point, trial.local.value - best.local.value
    noise = _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * abs(trial.local.value)
    may_hide_a_rise = rise > -noise or trial.length(change) < NOISY_STEP
    scores_rise = (best.local.score + trial.local.score) @ change >= 0
    return bool(rise > noise or (may_hide_a_rise and scores_rise))


def _units(point: Floats) -> Floats:
    return np.maximum(np.abs(point) / _LARGE_PARAMETER, 1)
