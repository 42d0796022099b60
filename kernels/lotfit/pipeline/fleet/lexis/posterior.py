"""The posterior of the age and period effects, averaged over the priors' settings.

Newton's method finds the mode under the likeliest setting. About that mode the likelihood is taken
as normal, which gives every other setting's posterior and evidence in closed form (Laplace's
method). If another setting is then likelier, the mode is found again under that one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtr

from lotfit.data.histories import Histories
from lotfit.declarations.arrays import Floats, Ints
from lotfit.estimation import dense
from lotfit.pipeline.fleet.lexis import priors
from lotfit.pipeline.fleet.lexis.grid import BINS, BINS_BEYOND, PERIODS, STEPS, Grid
from lotfit.pipeline.fleet.lexis.likelihood import Expansion, expand
from lotfit.pipeline.fleet.lexis.priors import Process
from lotfit.pipeline.fleet.lexis.table import Table, table_of
from lotfit.runtime.device import Device
from lotfit.runtime.interruptions import checkpoint

_MOST_STEPS, _LONGEST_STEP = 200, 3.0  # of Newton's method
_GAIN_TOLERANCE = 1e-3  # on the gain in log posterior that a step promises
_VALUE_ROUND_OFF = 1e-13  # relative, below which no gain can be seen
_MOST_ROUNDS, _PRECISION_TOLERANCE = 8, 0.05  # of choosing a setting and the lots' spread
_SHAPES = (0.2, 12.0)  # the least and the greatest for the base Weibull
_PILOT_FAILURES, _PILOT_LOTS = 5000, 500  # which are enough to choose that shape


class Setting(NamedTuple):
    """Places among the settings of the age's prior and the calendar's, and among the scenarios."""

    age: int
    calendar: int
    scenario: int


class Draws(NamedTuple):
    """Draws from the posterior, one in each row."""

    age: Floats  # the effects of all the bins
    calendar: Floats  # those of the past periods, and then of the future steps
    departures: Floats  # of what the data show from the expansion's point
    scenario: Ints  # of late reports


@dataclass(frozen=True)
class Posterior:
    grid: Grid
    at: Expansion
    age: Process
    calendar: Process
    weights: Floats  # (age settings, calendar settings, scenarios)

    def draw(self, count: int, random: np.random.Generator) -> Draws:
        """So many draws, in pairs that mirror each other, which halves the noise of a median."""
        # Even spacing gives each setting its share of the pairs, to within one.
        places = (np.arange(count // 2) + 0.5) / (count // 2)
        chosen = np.searchsorted(self.weights.cumsum()[:-1], places)
        sizes = BINS + PERIODS, 2 * BINS + BINS_BEYOND, 2 * PERIODS + STEPS
        normals = random.standard_normal((len(chosen), 1, sum(sizes))) * [[1], [-1]]
        parts = []
        for flat in np.unique(chosen):
            setting = Setting(*map(int, np.unravel_index(flat, self.weights.shape)))
            own = normals[chosen == flat].reshape(-1, sum(sizes))
            parts.append(self._draw(setting, *np.split(own, np.cumsum(sizes)[:-1], axis=1)))
        return Draws(*map(np.concatenate, zip(*parts, strict=True)))

    def hazard_ratios(self, z_critical: tuple[float, float]) -> Floats:
        """(3, lots): each lot's median ratio to the typical lot, and its bounds.

        The calendar is taken out, so a lot is not blamed for the seasons that it met.
        """
        at = self.at
        shapes, precision = at.lot_information, at.precision
        chances = ndtr(np.array([0, *z_critical]))[:, None]
        median, *ends = np.log(gammaincinv(shapes, chances) * at.ratios / shapes)
        # The typical lot's own rate is in doubt too, as far as the data decide each lot's.
        decided = np.clip(1 - precision * at.ratios / shapes, 0, 1)
        shared = decided**2 / (precision * decided.sum())
        reach = [
            np.sign(z) * np.sqrt((end - median) ** 2 + z**2 * shared)
            for z, end in zip(z_critical, ends, strict=True)
        ]
        typical = gammaincinv(precision, 0.5) / precision
        return np.asarray(np.exp(median + np.array([0 * median, *reach])) / typical)

    def _draw(self, setting: Setting, shown: Floats, age: Floats, calendar: Floats) -> Draws:
        """Draws under one setting, from standard normals for what is shown and for each process."""
        mean, precision = _prior(self.age, self.calendar, setting)
        information = _usable(self.at.information)
        # In units of the prior, since the information would lose digits if added to its precisions.
        root = np.linalg.inv(np.linalg.cholesky((precision + precision.T) / 2))
        whitened = np.eye(len(mean)) + root @ information @ root.T
        root = np.linalg.solve(np.linalg.cholesky(whitened), root)
        covariance, from_mean = root.T @ root, self.at.point - mean
        departures = covariance @ (self.at.score + information @ from_mean) - from_mean
        departures = departures + shown @ root
        points = self.at.point + departures
        # A rate's posterior is skewed, and its mean log lies below its mode. Taken as normal, each
        # effect that the data decide would add half a failure to those expected.
        effective_parameters = np.sum(information * covariance)
        excess = np.log1p(effective_parameters / (2 * self.at.by_cell.sum() + 1))
        return Draws(
            self.age.completed(setting.age, 0, points[:, :BINS], age) - excess,
            self.calendar.completed(*setting[1:], points[:, BINS:], calendar),
            departures,
            np.full(len(points), setting.scenario),
        )


def fit_posterior(
    devices: Sequence[Device], fleet: Histories, grid: Grid, calendar: Process, chances: Floats
) -> Posterior:
    """The posterior of a fleet that has failures. `chances` are the scenarios' prior ones.

    Raises ArithmeticError if there is no mode to be found.
    """
    # The hazard is flat within a bin but for the base Weibull, so a pilot fit chooses its shape.
    pilot = _fit(table_of(devices, _thinned(fleet), grid), grid, calendar, chances, None)
    log_ages, failures = grid.log_ages()[:BINS], pilot.at.by_cell.sum(axis=1)
    weights = np.sqrt(failures / failures.sum() + 1e-6)  # `polyfit` squares them
    if not np.isfinite(weights).all():
        raise ArithmeticError("no failure is known to have come at an age that is on record")
    slope = np.polyfit(log_ages, pilot.at.point[:BINS], 1, w=weights)[0]
    # Rounded, so that round-off in the pilot cannot stir the priors, which are ill-conditioned.
    grid = replace(grid, shape=round(float(np.clip(grid.shape + slope, *_SHAPES)), 2))
    return _fit(table_of(devices, fleet, grid), grid, calendar, chances, pilot)


def _thinned(fleet: Histories) -> Histories:
    """Every so many lots of a large fleet, counted from the one with most failures."""
    failures = fleet.by_lot(fleet.failed)
    stride = int(min(failures.sum() // _PILOT_FAILURES, fleet.lots // _PILOT_LOTS))
    if stride <= 1:
        return fleet
    first = int(failures.argmax()) % stride
    kept = fleet.lot % stride == first
    columns = {name: c[kept] for name, c in vars(fleet).items() if name in _THINNED}
    columns["lot"] = columns["lot"] // stride
    return replace(fleet, lots=len(range(first, fleet.lots, stride)), reported=None, **columns)


_THINNED = ("lot", "count", "start", "entry", "time", "upper", "failed", "running")


def _fit(
    table: Table, grid: Grid, calendar: Process, chances: Floats, pilot: Posterior | None
) -> Posterior:
    """The posterior on this table, starting from a pilot's if there is one."""
    exposure = table.exposure.sum()
    if table.intervals is not None:
        exposure += table.intervals.units @ table.intervals.crossings.sum(axis=1) / 2
    level = float(np.log(table.failures.sum() / exposure))
    age = priors.age_process(grid, level)
    point, precision = np.append(np.full(BINS, level), calendar.means[0]), priors.FIRST_PRECISION
    setting = Setting(len(age.log_weights) // 2, int(calendar.log_weights.argmax()), 0)
    if pilot is not None:
        setting, precision = _likeliest(pilot.weights), pilot.at.precision
        # The same hazard at each bin's middle, on the new base.
        tilt = (pilot.grid.shape - grid.shape) * grid.log_ages()[:BINS]
        point = pilot.at.point + np.pad(tilt + np.log(pilot.grid.shape / grid.shape), (0, PERIODS))
    for _ in range(_MOST_ROUNDS):
        at = _mode(table, point, precision, *_prior(age, calendar, setting))
        weights = _weights(at, age, calendar, chances)
        typical = np.maximum((table.failures + precision) / at.ratios - precision, 0)
        better = priors.lots_precision(table.failures, typical)
        is_likely = weights[setting] > weights.max() / 2
        if is_likely and abs(np.log(better / precision)) < _PRECISION_TOLERANCE:
            break
        point, precision, setting = at.point, better, _likeliest(weights)
    return Posterior(grid, at, age, calendar, weights)


def _likeliest(weights: Floats) -> Setting:
    return Setting(*map(int, np.unravel_index(weights.argmax(), weights.shape)))


def _prior(age: Process, calendar: Process, setting: Setting) -> tuple[Floats, Floats]:
    """The prior mean and precision of a point, under one setting."""
    precision = np.zeros((BINS + PERIODS, BINS + PERIODS))
    precision[:BINS, :BINS] = age.precisions[setting.age]
    precision[BINS:, BINS:] = calendar.precisions[setting.calendar]
    return np.append(age.means[0], calendar.means[setting.scenario]), precision


def _mode(table: Table, start: Floats, precision: float, mean: Floats, prior: Floats) -> Expansion:
    """The expansion at the posterior's mode, by Newton's method. `prior` is its precision."""

    expansions: dict[bytes, Expansion] = {}  # of the latest trials, by their points

    def log_posterior(point: Floats) -> dense.Local:
        checkpoint()
        at = expansions[point.tobytes()] = expand(table, point, precision)
        pull = prior @ (point - mean)
        value = at.value - float((point - mean) @ pull) / 2
        return dense.Local(value, at.score - pull, _usable(at.information) + prior)

    for best in islice(dense.ascend(log_posterior, start, _LONGEST_STEP), _MOST_STEPS):
        at = expansions[best.point.tobytes()]
        if 2 * best.gain < max(_GAIN_TOLERANCE, _VALUE_ROUND_OFF * abs(at.value)):
            return at
        expansions = {best.point.tobytes(): at}
    raise ArithmeticError("the fleet's effects did not settle")


def _usable(information: Floats) -> Floats:
    """The information without any negative part, which intervals or round-off may leave in it."""
    sizes, axes = np.linalg.eigh(information)
    return np.asarray(information - (axes * np.minimum(sizes, 0)) @ axes.T)


def _weights(at: Expansion, age: Process, calendar: Process, chances: Floats) -> Floats:
    """Each setting's posterior chance, if the likelihood is as its expansion says."""
    count, size = len(calendar.log_weights), BINS + PERIODS
    prior = np.zeros((len(age.log_weights), count, size, size))
    prior[..., :BINS, :BINS] = age.precisions[:, None]
    prior[..., BINS:, BINS:] = calendar.precisions[None]
    means = np.hstack([np.tile(age.means, (len(chances), 1)), calendar.means])
    from_means = (at.point - means).T  # a column for each scenario
    pull, posterior = prior @ from_means, prior + _usable(at.information)
    scores = at.score[:, None] - pull
    # Twice the log posterior at each setting's own mode, and twice the log of Laplace's factor.
    heights = np.sum(scores * np.linalg.solve(posterior, scores) - from_means * pull, axis=-2)
    volumes = np.add.outer(*(np.linalg.slogdet(each.precisions)[1] for each in (age, calendar)))
    volumes -= np.linalg.slogdet(posterior)[1]
    log_priors = np.add.outer(age.log_weights, calendar.log_weights)
    log_weights = heights / 2 + (volumes / 2 + log_priors)[..., None] + np.log(chances)
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())
