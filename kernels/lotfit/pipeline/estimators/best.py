"""Choose each lot's best distribution: the one with the lowest AICc, counting failures."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lotfit.declarations.arrays import Ints
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.recipes import candidates
from lotfit.pipeline.results import ResultBuilder


def solved_by(
    fit: Callable[[Candidate], Fitted], options: Options, results: ResultBuilder
) -> Iterator[Fitted]:
    """The lots that `fit` solves, by the candidate that is chosen for them. It refuses the rest.

    `fit` fits all the lots to one candidate. There are several only for the distribution `best`.
    """
    fits = [fit(candidate) for candidate in candidates(options)]
    index = fits[0].lots.index
    chosen = choose_models(fits, results) if len(fits) > 1 else np.zeros(len(index), np.int64)
    for k, fitted in enumerate(fits):
        own = chosen == k
        # Of the lots that chose this candidate, keep those that it solved.
        own[own] = results.record(index[own], fitted.estimate.status[own])
        if own.any():
            yield fitted.pick(own)


def choose_models(fits: Sequence[Fitted], results: ResultBuilder) -> Ints:
    """Each lot's place in `fits`. A tie goes to the earlier model.

    `fits` has the same lots under each candidate. It writes their AICc columns and `distribution`.
    """
    lots, models = fits[0].lots.index, [fitted.candidate for fitted in fits]
    failures, estimates = results.failures[lots], [fitted.estimate for fitted in fits]
    statuses = np.array([estimate.status for estimate in estimates])
    solved = statuses == int(SolverStatus.SOLVED)
    # (models, lots): AICc = 2k + 2k(k + 1) / (failures - k - 1) - 2 ln L, or infinity without one.
    scores = np.full(solved.shape, np.inf)
    for model, estimate, fitted, score in zip(models, estimates, solved, scores, strict=True):
        k = 1 + model.free  # parameters: the scale, and the shape unless it is fixed
        valid = fitted & (failures > k + 1)
        penalty = 2 * k + 2 * k * (k + 1) / (failures[valid] - k - 1)
        score[valid] = penalty - 2 * estimate.log_likelihood[valid]
        if (column := f"aicc_{model.distribution}") in results.rows:
            results.put(lots, [column], [np.where(valid, score, np.nan)])
    best = scores.argmin(axis=0)
    # A solver's failure must show, even where another model was fitted.
    unsettled = statuses == int(SolverStatus.NOT_CONVERGED)
    best = np.where(unsettled.any(axis=0), unsettled.argmax(axis=0), best)

    # For each lot, the entries of its chosen model.
    is_solved, lowest = np.choose(best, solved), np.choose(best, scores)
    results.put(lots, ["aicc"], [np.where(np.isfinite(lowest), lowest, np.nan)])
    results.extras["distribution"][lots[is_solved]] = np.array(
        [m.distribution for m in models], object
    )[best[is_solved]]
    few = failures <= 3
    results.note(
        lots[is_solved & few],
        Remark.TOO_FEW_TO_CHOOSE,
        "AICc needs four failures to weigh two parameters, so this is exponential.",
    )
    for model, fitted in zip(models, solved, strict=True):
        results.note(
            lots[is_solved & ~few & ~fitted],
            Remark.CANDIDATE_LEFT_OUT,
            f"The {model.distribution} has no estimate, and was left out.",
        )
    return np.asarray(best, np.int64)
