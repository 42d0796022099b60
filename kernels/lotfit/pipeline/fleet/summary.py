"""What pooling says about the fleet as a whole."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lotfit.declarations.arrays import Floats, Mask
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.inference import forecast
from lotfit.models.frailty import capped_variance
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.fleet.members import Share
from lotfit.pipeline.fleet.weibull import Fleet
from lotfit.runtime.device import Device


def describe_fleet(fleet: Fleet, options: Options) -> dict[str, Any]:
    """The summary's numbers for the typical lot, with Wald bounds, and for the frailties."""
    log_shape, level, log_spread, log_odds = fleet.parameters
    slopes = np.array([level, -1, 0, 0]) / fleet.shape  # of ln(scale), in those four
    z_critical = np.array([0, *options.z_critical])
    with np.errstate(over="ignore"):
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
    return found | {"shape": fleet.shape} | describe_frailty(log_spread, log_odds)


def describe_frailty(log_spread: float, log_odds: float) -> dict[str, float]:
    return {
        "spread": math.sqrt(capped_variance(math.exp(2 * log_spread))),
        "outlier_share": 1 / (1 + math.exp(-log_odds)),
    }


def total_forecast(
    device: Device, shares: Sequence[Share], covariance: Floats, options: Options
) -> list[float]:
    """The whole fleet's expected failures and their bounds, from the slabs' shares."""
    running, expected, variance, slopes = (
        np.sum(field, axis=0) for field in zip(*shares, strict=True)
    )
    share = min(max(expected / (running or 1), 1e-300), 1 - 1e-15)
    hazard = -math.log1p(-share)
    # The survivors' count is taken as lognormal, which also holds when nearly all will fail.
    survivors = (running or 1) * (1 - share)
    relative = (
        math.sqrt(math.log1p((variance + slopes @ covariance @ slopes) / survivors**2)) / hazard
    )
    log_variance = math.log1p(min(relative, 1e6) ** 2)
    if not options.recipe.is_parametric:  # a curve's doubt is normal on the log scale
        log_variance = min(relative, 1e6) ** 2
    own = math.log1p((math.sqrt(variance) / (expected or 1)) ** 2)
    mixture = (Part(1.0, math.log(hazard) - own / 2, log_variance, 0.0),)
    bounds = device.over_values(forecast.interval, np.array([running]), mixture, options.z_critical)
    return [float(each) for each in (expected, *np.ravel(bounds))]


def flag(p_worse: Floats, false_discovery: float) -> Mask:
    """The most lots among which the expected share of false flags is within the limit.

    Sure cases do not buy room for a lot that is more likely sound than not, and ties stay together.
    """
    chances, lots = np.unique(p_worse[p_worse >= min(0.5, 1 - false_discovery)], return_counts=True)
    chances, lots = chances[::-1], lots[::-1]
    within = np.cumsum(lots * (1 - chances)) <= false_discovery * np.cumsum(lots)
    return np.asarray(p_worse >= chances[within].min(initial=np.inf))
