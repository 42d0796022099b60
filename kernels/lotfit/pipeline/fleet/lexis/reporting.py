"""How long failures take to become known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lotfit.data.histories import Histories
from lotfit.declarations.arrays import Floats
from lotfit.pipeline.fleet.lexis.grid import PERIODS, Grid

# Without report dates, claims under a warranty may still be late. These are the mean delays tried,
# in horizons, the prior chance that there is any, and the longest as a share of the history.
_POSSIBLE_DELAYS, _CHANCE_OF_DELAY, _LONGEST_DELAY = (0.04, 0.08, 0.16, 0.32, 0.64), 0.3, 0.25
_QUANTILES = (np.arange(64) + 0.5) / 64  # at which a possible delay's distribution is taken
_LEAST_SHARE = 1e-4  # of a period's failures that count as reported, so that it has a logarithm


class Delay(NamedTuple):
    """A distribution of delays."""

    values: Floats  # in order
    chances: Floats

    def share_within(self, least: Floats, most: Floats) -> Floats:
        """The share that is reported of failures that have waited from `least` to `most`."""
        reported = self.chances.cumsum()
        so_far = np.append(0, np.cumsum(reported[:-1] * np.diff(self.values)))

        def integral(waited: Floats) -> Floats:
            beyond = np.maximum(waited - self.values[-1], 0)
            return np.asarray(np.interp(waited, self.values, so_far) + beyond)

        width = most - least
        at_a_point = np.append(0, reported)[self.values.searchsorted(least, "right")]
        mean = (integral(most) - integral(least)) / np.where(width > 0, width, 1)
        return np.clip(np.where(width > 0, mean, at_a_point), 0, 1)


NO_DELAY = Delay(np.zeros(1), np.ones(1))


@dataclass(frozen=True)
class Reporting:
    """What late reports may have done to the past periods' counts."""

    delay: Delay  # as the report dates show it, if there are any
    log_shares: Floats  # (scenarios, periods): the log of the share that has been reported
    chances: Floats  # of the scenarios, before the counts are seen
    errors: Floats  # (periods, periods): the covariance of the log shares

    @property
    def is_dated(self) -> bool:
        return self.delay is not NO_DELAY


def reporting_of(fleet: Histories, grid: Grid, history: float, are_claims: bool) -> Reporting:
    """The fleet's one scenario; or several, for claims that have no report dates."""
    delay, delays, chances = NO_DELAY, [NO_DELAY], [1.0]
    errors = np.zeros((PERIODS, PERIODS))
    if fleet.reported is not None and (fleet.failed & ~np.isnan(fleet.reported)).any():
        delay, variances = _estimated_delay(fleet, fleet.reported, grid)
        delays, errors = [delay], np.minimum.outer(variances, variances)
    elif are_claims:
        means = np.array(_POSSIBLE_DELAYS) * grid.horizon
        for mean in means[means <= _LONGEST_DELAY * history]:
            delays.append(Delay(-mean * np.log1p(-_QUANTILES), np.gradient(_QUANTILES)))
            chances.append(_CHANCE_OF_DELAY / (1 - _CHANCE_OF_DELAY) / len(means))
    shares = [each.share_within(-grid.past[1:], -grid.past[:-1]) for each in delays]
    log_shares = np.log(np.maximum(shares, _LEAST_SHARE))
    return Reporting(delay, log_shares, np.array(chances) / sum(chances), errors)


def _estimated_delay(fleet: Histories, reported: Floats, grid: Grid) -> tuple[Delay, Floats]:
    """The distribution of the delays, and the variance of each period's log share reported.

    A delay is seen only if it is no longer than the time since its failure. So this is the
    product-limit estimate with time reversed, and Greenwood's variance.
    """
    rows = fleet.failed & ~np.isnan(reported)
    failed_on = fleet.start[rows] + (fleet.time[rows] + fleet.upper[rows]) / 2
    delays = np.maximum(reported[rows] - failed_on, 0)
    longest, count = np.maximum(grid.as_of - failed_on, delays) + fleet.tolerance, fleet.count[rows]
    values, place = np.unique(delays, return_inverse=True)
    seen = np.bincount(place, count)
    too_recent = np.bincount(values.searchsorted(longest, "right"), count, len(values) + 1)[:-1]
    # The half keeps a lone long delay from claiming all the distribution.
    at_risk = np.cumsum(seen - too_recent) + 0.5
    shorter = np.cumprod((1 - seen / at_risk)[::-1])[::-1]
    chances = np.diff(np.append(shorter[1:], 1), prepend=0)
    # Doubt about delays beyond the horizon changes past and future reports alike, and so cancels.
    terms = seen / (at_risk * (at_risk - seen)) * (values <= grid.horizon)
    variances = np.append(terms[::-1].cumsum()[::-1], 0)
    waited = -(grid.past[1:] + grid.past[:-1]) / 2
    return Delay(values, chances), variances[values.searchsorted(waited, "right")]
