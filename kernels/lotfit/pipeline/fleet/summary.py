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
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.fleet.engine import Fit
from lotfit.pipeline.fleet.members import Share
from lotfit.pipeline.fleet.weibull import curve_of
from lotfit.pipeline.outlooks import count_bounds
from lotfit.runtime.device import Device

# These keep a forecast's hazard, its logarithm and the variance of that finite.
_LEAST_SHARE_FAILING, _MOST_SHARE_FAILING = 1e-300, 1 - 1e-15
_MOST_RELATIVE_ERROR = 1e6


@np.errstate(over="ignore")
def describe_weibull(fit: Fit, at: Floats, options: Options) -> dict[str, Any]:
    """The shape, and the scale of the typical lot with the terms `at`, with Wald bounds."""
    curve, z_critical = curve_of(fit), np.array([0, *options.z_critical])
    shape, level = curve.shape(fit.point), fit.point[1] + fit.point[2:-2] @ at
    # H is 1 at the scale, so ln(scale) = centre - level / shape. These are its slopes.
    slopes = np.concatenate([[level, -1], -at, [0, 0]]) / shape
    scales = np.exp(
        curve.centre - level / shape + z_critical * math.sqrt(slopes @ fit.covariance @ slopes)
    )
    # A fixed shape has variance 0. NaN in its place leaves it without bounds.
    bounds = shape * np.exp(z_critical[1:] * math.sqrt(fit.covariance[0, 0] or math.nan))
    names = with_bounds("shape") + with_bounds("scale")
    return dict(zip(names, [shape, *bounds.tolist(), *scales.tolist()], strict=True))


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
