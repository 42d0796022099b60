"""Probability paper: the scale on which a family's distribution is straight against log age."""

from collections.abc import Callable

import numpy as np
from jax import Array

from lotfit.declarations.arrays import Floats
from lotfit.models.family import FAMILIES, cumulative_hazard
from lotfit.runtime.device import find_devices

_DECADES = range(-10, 1)
_BOTTOMS = [float(f"{digit}e{power}") for power in reversed(_DECADES) for digit in (5, 1)]
_TOPS = (20, 50, 90, 99, 99.9, 99.99, 99.9999)
# Percentages at which a line and its band are computed: close enough to join with straight strokes.
RUNGS = np.array(
    [float(f"{digits}e{power}") for power in _DECADES for digits in (1, 1.5, 2, 3, 5, 7)]
    + [10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 85, 90, 95, 98, 99, 99.7, 99.9, 99.99, 99.9999]
)
_TICKS_BY_RANK = (
    [10, *(float(f"1e{power}") for power in reversed(_DECADES))],
    [99, 50, 90, 99.9999, 99.9, 20, 70, 30, 99.99],
    [float(f"{digit}e{power}") for digit in (5, 2) for power in (0, -1, -2, -3)],
)


def paper_for(distribution: str) -> str:
    return distribution if distribution in FAMILIES else "weibull"


def quantile(paper: str, percent: Floats) -> Floats:
    """The family's standard variable z at which this percentage has failed."""
    share = np.clip(np.asarray(percent) / 100, 1e-300, 1 - 1e-16)
    return _by_family(_z_at, paper, -np.log1p(-share))


def percent_at(paper: str, z: Floats) -> Floats:
    """The inverse of `quantile`."""
    return -100 * np.expm1(-_by_family(_hazard_at, paper, np.clip(z, -700, 700)))


def _by_family(kernel: Callable[..., Array], paper: str, values: Floats) -> Floats:
    if not values.size:
        return values
    found: Floats = find_devices("cpu")[0].over_values(kernel, values.ravel(), family=paper)
    return np.where(np.isnan(values), np.nan, found.reshape(values.shape))


def _z_at(hazard: Array, *, family: str) -> Array:
    return FAMILIES[family].inverse_cumulative_hazard(hazard)


def _hazard_at(z: Array, *, family: str) -> Array:
    return cumulative_hazard(FAMILIES[family], z)


def extent(percents: Floats, marked: float) -> tuple[float, float]:
    """The bottom and top of a paper that holds these points, and the percentage `marked`."""
    least = min(0.9 * percents.min(initial=2), marked / 2)
    most = max(percents.max(initial=0), marked / 4)
    # Few failures need no paper up to 99%, where the line would be all extrapolation.
    wanted = max(marked, min(5 * most, 100 - (100 - most) * (0.35 if most < 90 else 0.8)))
    bottom = next((bottom for bottom in _BOTTOMS if bottom <= least), _BOTTOMS[-1])
    return bottom, next((top for top in _TOPS if top >= wanted), _TOPS[-1])


def ticks(paper: str, bottom: float, top: float) -> Floats:
    """Round percentages to label, the roundest first in line for the room."""
    wanted = np.array([bottom, top, *(tick for rank in _TICKS_BY_RANK for tick in rank)])
    wanted = wanted[(wanted >= bottom) & (wanted <= top)]
    heights = quantile(paper, wanted)
    room, kept = (heights[1] - heights[0]) / 23, [0]
    for k, z in enumerate(heights):
        if np.abs(heights[kept] - z).min() > room:
            kept.append(k)
    return np.sort(wanted[kept])
