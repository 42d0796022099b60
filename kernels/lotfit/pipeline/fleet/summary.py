"""What pooling says about the fleet as a whole.

The typical lot has ln H(t) = level + shape (ln t - centre), where H is the cumulative hazard. A
lot's frailty is its hazard over that one's. `options.z_critical` holds the lower and the upper
bound, in standard errors from the estimate.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.models.frailty import capped_variance
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.fleet.members import Share
from lotfit.pipeline.fleet.weibull import Fleet
from lotfit.pipeline.outlooks import count_bounds
from lotfit.runtime.device import Device

# These keep a forecast's hazard, its logarithm and the variance of that finite.
_LEAST_SHARE_FAILING, _MOST_SHARE_FAILING = 1e-300, 1 - 1e-15
_MOST_RELATIVE_ERROR = 1e6


def describe_fleet(fleet: Fleet, options: Options) -> dict[str, Any]:
    """The summary's numbers for the typical lot, with Wald bounds, and for the frailties."""
    log_shape, level, log_spread, log_odds = fleet.parameters
    # H is 1 at the scale, so ln(scale) = centre - level / shape. These are its derivatives in those
    # four parameters, for the delta method.
    slopes = np.array([level, -1, 0, 0]) / fleet.shape
    z_critical = np.array([0, *options.z_critical])  # for the estimate, and for each bound
    with np.errstate(over="ignore"):
        # A fixed shape has variance 0. NaN in its place leaves it without bounds.
        shapes = np.exp(log_shape + z_critical * math.sqrt(fleet.covariance[0, 0] or math.nan))
        scales = np.exp(
            fleet.centre
            - level / fleet.shape
            + z_critical * math.sqrt(slopes @ fleet.covariance @ slopes)
        )
    found = dict(
        zip(
            with_bounds("shape") + with_bounds("scale"),
            [*shapes.tolist(), *scales.tolist()],
            strict=True,
        )
    )
    # That NaN also spoils the shape itself, so it is set again: a fixed one exactly as given.
    return found | {"shape": fleet.shape} | describe_frailty(log_spread, log_odds)


def describe_frailty(log_spread: float, log_odds: float) -> dict[str, float]:
    """The standard deviation of ordinary lots' log frailties, and the share of outlying lots.

    `log_spread` is the log of that deviation before the model caps it, and `log_odds` are those of
    an outlier.
    """
    return {
        "spread": math.sqrt(capped_variance(math.exp(2 * log_spread))),
        "outlier_share": 1 / (1 + math.exp(-log_odds)),
    }


def total_forecast(
    device: Device, shares: Sequence[Share], covariance: Floats, options: Options
) -> list[float]:
    """The whole fleet's expected failures and their bounds, from the slabs' shares.

    The running units are treated as one lot, with one uncertain cumulative hazard over the window.
    Its doubt comes from the lots' own rates, and from the fleet's parameters with `covariance`.
    """
    running, expected, variance, slopes, by_chance = (
        np.sum(field, axis=0) for field in zip(*shares, strict=True)
    )
    if math.isnan(expected):
        return [math.nan] * 3
    # Here and below, `or 1` avoids dividing by 0 when no unit is running or expected to fail.
    share_failing = min(max(expected / (running or 1), _LEAST_SHARE_FAILING), _MOST_SHARE_FAILING)
    hazard = -math.log1p(-share_failing)
    # The survivors' count is taken as lognormal, which also holds when nearly all will fail.
    # A lognormal's log has the variance ln(1 + variance / mean^2). The hazard is -ln(survivors)
    # plus a constant, so it has that variance too.
    survivors = (running or 1) * (1 - share_failing)
    relative_error = (
        math.sqrt(math.log1p((variance + slopes @ covariance @ slopes) / survivors**2)) / hazard
    )
    log_variance = math.log1p(min(relative_error, _MOST_RELATIVE_ERROR) ** 2)  # of ln hazard
    if not options.recipe.is_parametric:  # a curve's doubt is normal on the log scale
        log_variance = min(relative_error, _MOST_RELATIVE_ERROR) ** 2
    # `expected` is a mean over the lots' own rates, and the mean of a lognormal's log lies half its
    # variance below the log of its mean.
    own_log_variance = math.log1p((math.sqrt(variance) / (expected or 1)) ** 2)
    mean_log_hazard = math.log(hazard) - own_log_variance / 2
    mixture = (Part(weight=1.0, mean=mean_log_hazard, variance=log_variance, third=0.0),)
    dispersion = by_chance / expected if by_chance else None
    bounds = count_bounds(device, np.array([running]), mixture, options.z_critical, dispersion)
    return [float(each) for each in (expected, *np.ravel(bounds))]


def flag(p_worse: Floats, false_discovery: float) -> Mask:
    """Which lots to flag: the most among which the expected share of false flags is within limit.

    `p_worse` is each lot's chance of being truly worse, so its flag is false with 1 - `p_worse`.
    Sure cases do not buy room for a lot that is more likely sound than not, and ties stay together.
    """
    chances, lots = np.unique(p_worse[p_worse >= min(0.5, 1 - false_discovery)], return_counts=True)
    chances, lots = chances[::-1], lots[::-1]  # the surest first, with the number of lots at each
    within = np.cumsum(lots * (1 - chances)) <= false_discovery * np.cumsum(lots)
    return np.asarray(p_worse >= chances[within].min(initial=np.inf))
