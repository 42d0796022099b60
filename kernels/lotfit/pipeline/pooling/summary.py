"""What pooling says about the fleet as a whole."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from lotfit.inference import forecast
from lotfit.models.frailty import Standing, capped_variance
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.pooling.fleet import Fleet
from lotfit.pipeline.pooling.members import Share
from lotfit.runtime.device import Device
from lotfit.spec.arrays import Floats, Mask
from lotfit.spec.columns import with_bounds
from lotfit.spec.options import Options


def describe_fleet(fleet: Fleet, options: Options) -> dict[str, Any]:
    log_shape, level, log_spread, log_odds = fleet.parameters
    slopes = np.array([level, -1, 0, 0]) / fleet.shape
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
    return found | {
        "shape": fleet.shape,
        "spread": math.sqrt(capped_variance(math.exp(2 * log_spread))),
        "outlier_share": 1 / (1 + math.exp(-log_odds)),
    }


def compare_shapes(failures: Floats, at: Standing[Floats], is_fixed: bool) -> dict[str, float]:
    """Test whether the lots' scores for the shape scatter more than their information allows."""
    information = failures * (1 + at.curve)
    used = (failures >= 2) & (information > 1e-3)
    if (freedom := int(used.sum()) - (not is_fixed)) < 1:
        return {}
    score = (failures + at.failure_rise - failures * at.slope)[used]
    statistic = np.sum(score**2 / information[used])
    # Few failures give a score heavy tails, so this is a chi-square with fewer degrees of freedom.
    cube = np.mean(2 + 6 / failures[used]) / (9 * freedom)
    z = ((statistic / freedom) ** (1 / 3) - 1 + cube) / math.sqrt(cube)
    spread = math.sqrt(max(statistic - freedom, 0) / information[used].sum())
    return {"p_one_shape": NormalDist().cdf(-z), "shape_spread": spread}


def total_forecast(
    device: Device, shares: Sequence[Share], fleet: Fleet, options: Options
) -> dict[str, float]:
    running, expected, variance, slopes = (
        np.sum(field, axis=0) for field in zip(*shares, strict=True)
    )
    share = min(max(expected / (running or 1), 1e-300), 1 - 1e-15)
    hazard = -math.log1p(-share)
    # The survivors' count is taken as lognormal, which also holds when nearly all will fail.
    survivors = (running or 1) * (1 - share)
    relative = (
        math.sqrt(math.log1p((variance + slopes @ fleet.covariance @ slopes) / survivors**2))
        / hazard
    )
    log_variance = math.log1p(min(relative, 1e6) ** 2)
    own = math.log1p((math.sqrt(variance) / (expected or 1)) ** 2)
    mixture = (Part(1.0, math.log(hazard) - own / 2, log_variance, 0.0),)
    bounds = device.over_values(forecast.interval, np.array([running]), mixture, options.z_critical)
    return dict(
        zip(with_bounds("forecast"), map(float, (expected, *np.ravel(bounds))), strict=True)
    )


def flag(p_worse: Floats, false_discovery: float) -> Mask:
    """The most lots among which the expected share of false flags is within the limit.

    Sure cases do not buy room for a lot that is more likely sound than not, and ties stay together.
    """
    chances, lots = np.unique(p_worse[p_worse >= min(0.5, 1 - false_discovery)], return_counts=True)
    chances, lots = chances[::-1], lots[::-1]
    within = np.cumsum(lots * (1 - chances)) <= false_discovery * np.cumsum(lots)
    return np.asarray(p_worse >= chances[within].min(initial=np.inf))
