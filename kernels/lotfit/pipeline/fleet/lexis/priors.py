"""What is believed of the age effects, the calendar and the lots before the data are seen.

Each effect is a normal process that goes on beyond the data. How large its parts are is unknown, so
it has a list of *settings*, which the posterior averages by their evidence. The constants were
chosen on the backtest in docs/accuracy.md.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import gammaln

from lotfit.declarations.arrays import Floats
from lotfit.pipeline.fleet.lexis.grid import BINS, PERIODS, STEPS, Grid

# The age effect is a straight line in log age, which is a Weibull, and an integrated random walk.
_LEVEL_SD, _USUAL_SHAPE, _SHAPE_SD = 10.0, 1.3, 1.5
_ROUGHNESSES = (0.03, 0.15, 0.6, 2.0, 6.0)
# The calendar is a random walk, white noise and a yearly season. Each size is a standard deviation:
# of the walk's change over a horizon, of the noise's mean over one, and of the season's first wave.
_WALKS = (0.02, 0.05, 0.1, 0.18, 0.32, 0.56, 1.0, 1.6)
_NOISES = (0.01, 0.03, 0.06, 0.12, 0.22, 0.4)
_USUAL_WALK, _USUAL_NOISE, _LOG_SIZE_SD = 0.15, 0.05, 1.2  # of their lognormal priors
_SEASONS = {0.0: 0.6, 0.1: 0.2, 0.35: 0.2}  # each with its prior chance
_WAVES = np.array([1, 2, 3])  # to a year. The k-th has 1 / k of the first one's size
_YEARS_FOR_A_SEASON = 2 * 0.99  # of history; two years by the calendar may be a day short
# The standard deviation of the lots' hazard ratios, with its lognormal prior.
_SPREADS, _USUAL_SPREAD, _LOG_SPREAD_SD = np.geomspace(0.03, 2.5, 32), 0.4, 0.8
FIRST_PRECISION = _USUAL_SPREAD**-2
_NUGGET = 1e-5  # a variance of each effect's own, so that equal edges leave no singular matrix


@dataclass(frozen=True)
class Process:
    """A normal prior on some effects, of which the first `seen` have data.

    What the data show of those is the effects, plus one of the `offsets`, plus normal `errors`.
    Only reports that come late bring either.
    """

    mean: Floats
    covariances: Floats  # (settings, effects, effects)
    log_weights: Floats  # of the settings
    offsets: Floats  # (scenarios, seen)
    errors: Floats  # (seen, seen)

    @property
    def seen(self) -> int:
        return len(self.errors)

    @cached_property
    def means(self) -> Floats:
        """(scenarios, seen): the prior mean of what the data show."""
        return self.mean[: self.seen] + self.offsets

    @cached_property
    def precisions(self) -> Floats:
        """(settings, seen, seen): the inverse covariance of what the data show."""
        shown = self.covariances[:, : self.seen, : self.seen] + self.errors
        return np.asarray(np.linalg.inv(shown), float)

    def completed(self, setting: int, scenario: int, shown: Floats, normals: Floats) -> Floats:
        """(draws, effects): all the effects, given draws of what the data show.

        `normals` are standard, with a column for each effect and one more for each that is seen.
        A draw from the prior is moved by its regression on what it would have shown.
        """
        covariance, size = self.covariances[setting], len(self.mean)
        effects = normals[:, :size] @ np.linalg.cholesky(covariance).T
        would_show = self.means[scenario] + effects[:, : self.seen]
        if self.errors.any():
            errors = self.errors + _NUGGET * np.eye(self.seen)
            would_show += normals[:, size:] @ np.linalg.cholesky(errors).T
        regression = self.precisions[setting] @ covariance[: self.seen]
        return np.asarray(self.mean + effects + (shown - would_show) @ regression)


def age_process(grid: Grid, level: float) -> Process:
    """The prior of the age effects. `level` is the log hazard that a constant one would have."""
    log_ages = grid.log_ages()
    centred, since_first = log_ages - log_ages[:BINS].mean(), log_ages - log_ages[0]
    near, far = np.minimum.outer(since_first, since_first), np.maximum.outer(*[since_first] * 2)
    walk = near**2 * (3 * far - near) / 6
    line = _LEVEL_SD**2 + _SHAPE_SD**2 * np.outer(centred, centred) + _NUGGET * np.eye(len(near))
    return Process(
        mean=level + (_USUAL_SHAPE - grid.shape) * centred,
        covariances=np.array([line + roughness**2 * walk for roughness in _ROUGHNESSES]),
        log_weights=np.zeros(len(_ROUGHNESSES)),
        offsets=np.zeros((1, BINS)),
        errors=np.zeros((BINS, BINS)),
    )


def calendar_process(
    grid: Grid, year: float | None, history: float, offsets: Floats, errors: Floats
) -> Process:
    """The prior of the past periods' effects and the future steps'.

    `year` is the length of one, if that is known, and `history` how long the fleet was watched.
    """
    edges = np.append(grid.past, grid.future[1:]) / grid.horizon
    middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    # The walk passes through 0 today, so that past and future are independent. Each effect is its
    # mean over a period, whose variance is a little below that at the middle.
    away = np.abs(middles)
    walk = np.minimum.outer(away, away) * (np.outer(middles, middles) > 0) - np.diag(lengths / 6)
    noise = np.diag(1 / np.maximum(lengths, 0.5 / STEPS))
    season, seasons = np.zeros_like(walk), {0.0: 1.0}
    if year is not None and history >= _YEARS_FOR_A_SEASON * year:
        season, seasons = _season(*np.array([middles, lengths]) * grid.horizon / year), _SEASONS
    settings = np.array(list(product(_WALKS, _NOISES, seasons)))
    log_sizes = np.log(settings[:, :2] / [_USUAL_WALK, _USUAL_NOISE]) / _LOG_SIZE_SD
    chances = [seasons[size] for size in settings[:, 2]]
    return Process(
        mean=np.zeros(PERIODS + STEPS),
        covariances=np.tensordot(settings**2, [walk, noise, season], 1)
        + _NUGGET * np.eye(len(walk)),
        log_weights=np.log(chances) - (log_sizes**2).sum(axis=1) / 2,
        offsets=offsets,
        errors=errors,
    )


def _season(middles: Floats, lengths: Floats) -> Floats:
    """The covariance of a season's means over periods, whose middles and lengths are in years."""
    angles = 2 * np.pi * np.outer(middles, _WAVES)
    sizes = np.sinc(np.outer(lengths, _WAVES)) / _WAVES  # a long period averages a wave away
    sizes[0] = 0  # the first period has no beginning
    waves = np.hstack([sizes * np.cos(angles), sizes * np.sin(angles)])
    return np.asarray(waves @ waves.T)


def lots_precision(failures: Floats, typical: Floats) -> float:
    """1 over the variance of the lots' hazard ratios, from their failures and those expected.

    `typical` is what each would expect at a ratio of 1. Each spread is weighted by its evidence,
    which is negative binomial, with the fleet's level integrated out.
    """
    distinct, lots = np.unique(failures, return_counts=True)
    log_weights = -((np.log(_SPREADS / _USUAL_SPREAD) / _LOG_SPREAD_SD) ** 2) / 2
    for k, precision in enumerate(_SPREADS**-2):
        log_weights[k] += lots @ (gammaln(distinct + precision) - gammaln(precision))
        log_weights[k] -= (failures + precision) @ np.log1p(typical / precision)
        log_weights[k] -= failures.sum() * np.log(precision)
        level_information = np.sum(typical * precision / (typical + precision))
        log_weights[k] -= np.log(level_information) / 2
    weights = np.exp(log_weights - log_weights.max())
    return float(np.exp(-2 * np.average(np.log(_SPREADS), weights=weights)))
