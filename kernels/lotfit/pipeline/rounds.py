"""Sending lots round again: those that are unfinished, and those that another start may improve.

A kernel takes a fixed number of steps, so that no lot waits for a slower neighbour. Most lots are
done after one such round, and only the rest are launched again.
"""

from collections.abc import Callable

import numpy as np

from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.outcomes import SolverStatus
from lotfit.estimation.estimate import Estimate
from lotfit.runtime.trees import Tree, pick, place

GAVE_UP = SolverStatus.NOT_CONVERGED, SolverStatus.STALLED
# Where a likelihood may have several peaks, climbs also start from these multiples of the shape.
OTHER_SHAPES = (1 / 8, 8.0, 1 / 200, 200.0)
_TIE, _RELATIVE_TIE = 1e-9, 1e-12  # log-likelihoods that are this close count as equal


def in_rounds(
    state: Tree,
    advance: Callable[[Mask, Tree], Tree],
    is_unfinished: Callable[[Tree], Mask],
    most_rounds: int,
) -> Mask:
    """The lots that are still unfinished after `most_rounds`. `state` is updated in place.

    `state` is any nest of tuples, lists and dicts of arrays, each with an entry for every lot.
    `advance` is given the mask of the lots that are to go round and their part of the state, and
    returns that part a round later.
    """
    unfinished = is_unfinished(state)
    for _ in range(most_rounds):
        if not unfinished.any():
            break
        place(state, unfinished, advance(unfinished, pick(state, unfinished)))
        unfinished = is_unfinished(state)
    return unfinished


def is_climbing(estimate: Estimate[Floats]) -> Mask:
    """The lots whose solver has neither found a maximum nor a reason that there is none."""
    return np.asarray(estimate.status == int(SolverStatus.NOT_CONVERGED))


def best_of_starts(
    best: Tree,
    which: Ints,
    climb_from: Callable[[float], Tree],
    estimate_in: Callable[[Tree], Estimate[Floats]] = lambda found: found,  # type: ignore[assignment, return-value]
) -> None:
    """Replace, in `best`, the results of the lots `which` that end higher from another shape.

    `climb_from` takes a multiple of the usual starting shape, and gives those lots' results.

    `estimate_in` finds the `Estimate` within such results, if they hold more than that.
    """
    if not len(which):
        return
    for shape_multiple in OTHER_SHAPES:
        other = climb_from(shape_multiple)
        wins = _beats(estimate_in(other), pick(estimate_in(best), which))
        place(best, which[wins], pick(other, wins))


def _beats(challenger: Estimate[Floats], holder: Estimate[Floats]) -> Mask:
    """Where the challenger is higher, or as high with a more definite ending."""
    margin = _TIE + _RELATIVE_TIE * np.abs(np.nan_to_num(challenger.log_likelihood))
    wins_a_tie = _definiteness(challenger) > _definiteness(holder)
    # One that would win a tie may be a margin lower. Any other must be a margin higher.
    needed = holder.log_likelihood + np.where(wins_a_tie, -margin, margin)
    return np.asarray(challenger.log_likelihood > needed)


def _definiteness(estimate: Estimate[Floats]) -> Ints:
    """2 for a maximum, 1 for a reason that there is none, and 0 for a solver that gave up."""
    is_solved = estimate.status == int(SolverStatus.SOLVED)
    return np.where(is_solved, 2, np.where(np.isin(estimate.status, GAVE_UP), 0, 1))
