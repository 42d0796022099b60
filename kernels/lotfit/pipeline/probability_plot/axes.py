"""Probability paper: the scale on which a family's distribution is straight against log age."""

import math
from statistics import NormalDist

import numpy as np

from lotfit.spec.arrays import Floats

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
_normal_height = np.vectorize(NormalDist().inv_cdf, otypes=[float])
_erfc = np.vectorize(math.erfc, otypes=[float])


def paper_for(distribution: str) -> str:
    return distribution if distribution in ("lognormal", "loglogistic") else "weibull"


def height(paper: str, percent: Floats) -> Floats:
    """The family's standard variable z at which this percentage has failed."""
    share = np.clip(np.asarray(percent) / 100, 1e-300, 1 - 1e-16)
    if paper == "lognormal":
        with np.errstate(invalid="ignore"):
            return np.asarray(_normal_height(share))
    log_surviving = np.log1p(-share)
    return np.asarray(
        np.log(-log_surviving) if paper == "weibull" else np.log(share) - log_surviving
    )


def percent_at(paper: str, z: Floats) -> Floats:
    """The inverse of `height`."""
    z = np.clip(z, -700, 700)
    if paper == "lognormal":
        return np.asarray(50 * _erfc(-np.clip(z, -37, 37) / math.sqrt(2)))
    return np.asarray(-100 * np.expm1(-np.exp(z)) if paper == "weibull" else 100 / (1 + np.exp(-z)))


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
    heights = height(paper, wanted)
    room, kept = (heights[1] - heights[0]) / 23, [0]
    for k, z in enumerate(heights):
        if np.abs(heights[kept] - z).min() > room:
            kept.append(k)
    return np.sort(wanted[kept])
