"""`terms`: a regression for each lot, or the covariate that stands in its way."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lotfit.data.covariates import origins
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import EXPLANATIONS, SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.declarations.rows import TERM, is_failure
from lotfit.declarations.terms import Term, labels_of
from lotfit.estimation import plane
from lotfit.estimation.estimate import Estimate
from lotfit.models.regression import FIRST_COEFFICIENT
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.kinds import Kind, fast_over_kinds
from lotfit.pipeline.recipes import candidates
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.rounds import best_of_starts, in_rounds, is_climbing
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick

# A row of millions of units, beside rows of a few, makes a narrow ridge that takes thousands.
_MOST_ROUNDS, _TRUNCATED_ROUNDS = 10_000, 300
_HOTTEST_USE = 250.0  # in Celsius. A use condition above it is more likely in kelvins
_VAGUE = 9.0  # a variance of ln(scale) at which 95% bounds span a factor of 100,000
_CLEAR = 2.0  # standard errors from 0, at which a coefficient is more than noise
_SOLVED = int(SolverStatus.SOLVED)
_OF_ONE_TERM = (
    SolverStatus.CONSTANT_COVARIATE,
    SolverStatus.ONE_STRESS,
    SolverStatus.NEARLY_ONE_STRESS,
)


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Fitted]:
    """The lots that have a maximum, as one group with their estimates. The others are refused."""
    (candidate,) = candidates(options)
    if (fitted := _by_regression(device, lots, candidate, options, results)) is not None:
        yield fitted
        _describe_terms(fitted, options, results)  # now that the other columns are written


def _by_regression(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted | None:
    """The lots that have an estimate, if any do. It refuses the others."""
    terms = options.regressors
    # `present`, like each mask of blame below, is (lots, coefficients).
    lots, present = _with_sound_factors(lots, terms, results)
    if not len(lots):
        return None
    obstacles, state = _start(device, lots, candidate, terms, multiple=1.0)
    for cause, flags in (
        (SolverStatus.CONSTANT_COVARIATE, obstacles.constant),
        (SolverStatus.ONE_STRESS, obstacles.one_sided),
    ):
        _refuse(lots.index, cause, (flags > 0) & present, terms, results)
    if not (sound := results.ok[lots.index]).any():
        return None
    lots, present, obstacles = lots[sound], present[sound], pick(obstacles, sound)
    found = _highest(device, lots, candidate, terms, pick(state, sound))
    for cause, blamed in _causes(found, obstacles):
        _refuse(lots.index, cause, blamed & present, terms, results)
    solved = results.ok[lots.index]
    return Fitted(lots, candidate, found.estimate).pick(solved) if solved.any() else None


def _causes(
    found: plane.Found[Floats], obstacles: plane.Obstacles[Floats]
) -> Iterator[tuple[SolverStatus, Mask]]:
    """Why climbs gave no estimate, the most telling cause first, and the coefficients at fault.

    Each mask is (lots, coefficients). A lot may be in several, and is refused for the first.
    """
    estimate, status = found.estimate, found.estimate.status[:, None]
    coefficients = range(FIRST_COEFFICIENT, len(estimate.parameters))
    # The likelihood is level in some direction. The obstacles seen at the start may say why.
    is_level = status == int(SolverStatus.SEPARATED)
    yield SolverStatus.ONE_STRESS, is_level & (obstacles.one_stress > 0)
    yield SolverStatus.COLLINEAR, is_level & (obstacles.collinear > 0)
    is_lost = np.isin(status, (SolverStatus.SEPARATED, SolverStatus.FAINT, SolverStatus.STALLED))
    yield SolverStatus.NEARLY_COLLINEAR, is_lost & (obstacles.nearly_collinear > 0)
    # Failing that, blame the coefficient that is least well known.
    vaguest = np.arange(len(coefficients)) == found.vaguest[:, None]
    for cause in (SolverStatus.SEPARATED, SolverStatus.FAINT):
        yield cause, (status == int(cause)) & vaguest
    # An oven that wavers gives a maximum, but one that only follows the noise.
    with np.errstate(over="ignore"):
        is_noise = np.column_stack(
            [
                estimate.parameters[k] ** 2 < _CLEAR**2 * estimate.covariance[k, k]
                for k in coefficients
            ]
        )
    wavers = (obstacles.narrow > 0) & (obstacles.one_stress == 0) & is_noise
    has_maximum = np.isin(status, (_SOLVED, SolverStatus.USE_OUT_OF_RANGE))
    yield SolverStatus.NEARLY_ONE_STRESS, has_maximum & wavers & _is_vague(estimate)[:, None]
    # Any other ending blames all the coefficients.
    for other in np.unique(status[status != _SOLVED]).astype(int).tolist():
        yield SolverStatus(other), np.broadcast_to(status == other, is_noise.shape)


def _describe_terms(fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """Add the standard errors, and blank the levels that a lot does not have."""
    index, labels = fitted.lots.index, labels_of(options.regressors)
    names = "shape", "scale", *options.recipe.own_parameters
    # The coefficients follow the line's two parameters, in `names` as in the estimate.
    for k, label in enumerate(labels, FIRST_COEFFICIENT):
        variance = fitted.estimate.covariance[k, k]
        results.put(index, [f"se_{label}"], [np.sqrt(variance)])
        # The coefficient of a level that a lot lacks was held at 0, and has no variance.
        if len(absent := index[(variance == 0) & (fitted.estimate.parameters[k] == 0)]):
            pairs = [f"cov_{other}_{names[k]}" for other in names[:k]]
            pairs += [f"cov_{names[k]}_{other}" for other in names[k + 1 :]]
            for name in (*with_bounds(names[k]), f"se_{label}", f"var_{names[k]}", *pairs):
                results.column(name)[absent] = np.nan
    text = (
        f"The failures say very little about life at this value of {_named(options.regressors)}: "
        "go by the bounds, and not by the estimate."
    )
    results.note(index[_is_vague(fitted.estimate)], Remark.VAGUE_AT_USE, text)
    for term in options.regressors:
        if term.function == "arrhenius" and float(term.at) > _HOTTEST_USE:
            text = f"arrhenius takes Celsius: check that {term.covariate!r} is not in kelvins."
            results.note(index, Remark.MAYBE_KELVINS, text)


@np.errstate(over="ignore")
def _is_vague(estimate: Estimate[Floats]) -> Mask:
    """Where life at use is hardly known: var(ln scale), as var(intercept) / shape^2, is huge."""
    _, log_shape, *_ = estimate.parameters
    return np.asarray(estimate.covariance[0, 0] > _VAGUE * np.exp(2 * log_shape))


def _with_sound_factors(
    lots: Ragged, terms: Sequence[Term], results: ResultBuilder
) -> tuple[Ragged, Mask]:
    """The lots that have failures at each of their levels, and which coefficients each has.

    A factor is a term with named levels. It has a coefficient and a column of 0 and 1 for each
    level but the one at use. The mask is (lots, coefficients). The other lots are refused.
    """
    present = np.ones((len(lots), len(labels_of(terms))), bool)
    if not any(term.is_factor for term in terms):
        return lots, present
    lots, first = lots.compacted(), 0
    counted, columns = lots.filled("count") > 0, lots.named(TERM)
    for term in terms:
        # This term's share of the coefficients.
        own, first = slice(first, first + len(term.labels)), first + len(term.labels)
        if not term.is_factor:
            continue
        # The rows of each level. The level at use goes first, and has the rows that are in no
        # other.
        levels = [counted & (lots.columns[name] > 0) for name in columns[own]]
        levels.insert(0, counted & ~np.any(levels, axis=0))
        # (levels, lots): whether there are any units, and whether any failed.
        units = np.array([lots.total(rows) > 0 for rows in levels])
        failed = np.array([lots.total(rows & is_failure(lots.status)) > 0 for rows in levels])
        present[:, own], name = units[1:].T, repr(term.covariate)
        _refuse_other_levels(lots.index, term, units, results)
        _, template = EXPLANATIONS[SolverStatus.CONSTANT_COVARIATE]
        constant = template.format(name)
        has_one_level = (units.sum(axis=0) == 1) & results.ok[lots.index]
        results.refuse(lots.index[has_one_level], SolverStatus.CONSTANT_COVARIATE, constant)
        for level, lacks in zip((term.at, *term.levels), units & ~failed, strict=True):
            text = (
                f"No unit failed at the level {level!r} of {name}, so its effect has no limit. "
                "Merge it with another level, or leave out its rows."
            )
            blamed = lots.index[lacks & results.ok[lots.index]]
            results.refuse(blamed, Remark.LEVEL_WITHOUT_FAILURES, text)
    sound = results.ok[lots.index]
    return lots[sound], present[sound]


def _refuse_other_levels(index: Ints, term: Term, units: Mask, results: ResultBuilder) -> None:
    """Refuse the lots that lack the factor's level at use, and say which levels they do have.

    `units` is (levels, lots), and True where a lot has units. Its first row is the level at use.
    """
    lacking = ~units[0] & results.ok[index]
    # Bit k is set if a lot has the k-th other level. Lots with one pattern share a message.
    patterns = (1 << np.arange(len(term.levels))) @ units[1:]
    for pattern in np.unique(patterns[lacking]).tolist():
        own = ", ".join(repr(level) for k, level in enumerate(term.levels) if pattern >> k & 1)
        text = (
            f"No unit has the level {term.at!r} of {term.covariate!r}, which `at` asks about. This "
            f"lot has {own:.300}."
        )
        results.refuse(index[lacking & (patterns == pattern)], Remark.LEVEL_ABSENT, text)


def _refuse(
    index: Ints, status: SolverStatus, blamed: Mask, terms: Sequence[Term], results: ResultBuilder
) -> None:
    """Refuse the lots, not yet refused, in which some coefficient is `blamed`.

    `blamed` is (lots, coefficients). The message is that of `status`, with the covariates at fault.
    """
    if not (blamed := blamed & results.ok[index, None]).any():
        return
    (_, text), owners = EXPLANATIONS[status], [term for term in terms for _ in term.labels]
    # Bit k is set if coefficient k is blamed. Lots with one pattern share a message.
    patterns = blamed @ (1 << np.arange(len(owners)))
    for pattern in np.unique(patterns[patterns > 0]).tolist():
        guilty = [term for k, term in enumerate(owners) if pattern >> k & 1]
        alone = status in _OF_ONE_TERM
        names = _named(guilty[:1] if alone else guilty)
        results.refuse(index[patterns == pattern], status, text.format(names))


def _named(terms: Sequence[Term]) -> str:
    """The terms' covariates for a message: quoted, each once, and joined by "and"."""
    return " and ".join(dict.fromkeys(repr(term.covariate) for term in terms))


def _start(
    device: Device, lots: Ragged, candidate: Candidate, terms: Sequence[Term], multiple: float
) -> tuple[plane.Obstacles[Floats], plane.Climb[Floats]]:
    """What stands in each lot's way, and a climb from this multiple of the usual shape."""
    # What was taken off each term's column to make it 0 at use, repeated for every lot.
    offsets = np.broadcast_to(origins(terms), (len(lots), len(labels_of(terms))))
    each = offsets, candidate.shape, multiple
    obstacles, state = fast_over_kinds(device, plane.start, lots, *each, model=candidate.model)
    return obstacles, state


def _highest(
    device: Device,
    lots: Ragged,
    candidate: Candidate,
    terms: Sequence[Term],
    state: plane.Climb[Floats],
) -> plane.Found[Floats]:
    """The highest end of a climb. Truncated rows may give several peaks, or a limit above all.

    So after the climb from `state`, truncated lots with a free shape also climb from other shapes.
    """
    best = _climb(device, lots, candidate, state)
    which = np.flatnonzero((lots.kinds & int(Kind.TRUNCATED) > 0) & candidate.free)

    def climb_from(shape_multiple: float) -> plane.Found[Floats]:
        """The ends of the climbs of the lots `which`, from this multiple of the usual shape."""
        _, start = _start(device, lots[which], candidate, terms, shape_multiple)
        return _climb(device, lots[which], candidate, start)

    best_of_starts(best, which, climb_from, lambda found: found.estimate)
    return best


def _climb(
    device: Device, lots: Ragged, candidate: Candidate, start: plane.Climb[Floats]
) -> plane.Found[Floats]:
    """The end of each lot's climb from this start."""

    def advance(going: Mask, before: tuple[plane.Climb[Floats], Any]) -> Any:
        """The solver's state and its findings so far, for the lots `going`, one round later."""
        state, _ = before
        given = lots[going], state, candidate.free
        return fast_over_kinds(device, plane.climb, *given, model=candidate.model)

    both = advance(np.ones(len(lots), bool), (start, None))
    found: plane.Found[Floats] = both[1]  # the findings, which the rounds update in place
    is_unfinished = in_rounds(
        both, advance, lambda _: is_climbing(found.estimate), _TRUNCATED_ROUNDS
    )
    # Only truncation bends the likelihood's ridges. Elsewhere an endless climb is our own fault.
    is_endless = is_unfinished & (lots.kinds & int(Kind.TRUNCATED) > 0)
    found.estimate.status[is_endless] = SolverStatus.ENDLESS_RIDGE
    in_rounds(both, advance, lambda _: is_climbing(found.estimate), _MOST_ROUNDS)
    return found
