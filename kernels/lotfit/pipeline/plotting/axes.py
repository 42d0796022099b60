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
_MOST_TICK_GAPS = 23  # labels are further apart than the paper's height over this

# These keep z and the cumulative hazard finite.
_LEAST_SHARE, _MOST_SHARE = 1e-300, 1 - 1e-16
_LARGEST_Z = 700

# The paper reaches down to this share of its lowest point, or of this percentage if that is lower.
_BOTTOM_MARGIN, _ALWAYS_SHOWN_PERCENT = 0.9, 2
# It reaches up to this multiple of its highest point, but leaves out a share of the survivors
# there: a larger one from this percentage on, where the paper stretches.
_TOP_MULTIPLE = 5
_SHARE_LEFT_OUT, _SHARE_LEFT_OUT_IN_TAIL, _TAIL_PERCENT = 0.35, 0.8, 90


def paper_for(distribution: str) -> str:
    """The family on whose paper a distribution is drawn: its own, or else the Weibull's."""
    return distribution if distribution in FAMILIES else "weibull"


def quantile(paper: str, percent: Floats) -> Floats:
    """The family's standard variable z at which this percentage has failed."""
    share = np.clip(np.asarray(percent) / 100, _LEAST_SHARE, _MOST_SHARE)
    # The cumulative hazard is -ln(1 - share).
    return _by_family(_z_at, paper, -np.log1p(-share))


def percent_at(paper: str, z: Floats) -> Floats:
    """The percentage that has failed at z: the inverse of `quantile`."""
    z = np.clip(z, -_LARGEST_Z, _LARGEST_Z)
    return -100 * np.expm1(-_by_family(_hazard_at, paper, z))


def _by_family(kernel: Callable[..., Array], paper: str, values: Floats) -> Floats:
    """The kernel's result for each of the values, computed on the CPU. NaN stays NaN."""
    if not values.size:
        return values
    found: Floats = find_devices("cpu")[0].over_values(kernel, values.ravel(), family=paper)
    return np.where(np.isnan(values), np.nan, found.reshape(values.shape))


def _z_at(hazard: Array, *, family: str) -> Array:
    """The z at which the family has this cumulative hazard."""
    return FAMILIES[family].inverse_cumulative_hazard(hazard)


def _hazard_at(z: Array, *, family: str) -> Array:
    """The family's cumulative hazard at z."""
    return cumulative_hazard(FAMILIES[family], z)


def extent(percents: Floats, marked: float) -> tuple[float, float]:
    """The bottom and top of a paper that holds these points, and the percentage `marked`.

    All are percentages failed. Each end is the nearest round one that leaves a margin.
    """
    lowest_point = percents.min(initial=_ALWAYS_SHOWN_PERCENT)
    # The marked percentage gets room too: down to half of it, and up as for a point at a quarter.
    wanted_bottom = min(_BOTTOM_MARGIN * lowest_point, marked / 2)
    highest_point = max(percents.max(initial=0), marked / 4)
    # Few failures need no paper up to 99%, where the line would be all extrapolation.
    left_out = _SHARE_LEFT_OUT if highest_point < _TAIL_PERCENT else _SHARE_LEFT_OUT_IN_TAIL
    above_points = min(_TOP_MULTIPLE * highest_point, 100 - (100 - highest_point) * left_out)
    wanted_top = max(marked, above_points)
    bottom = next((bottom for bottom in _BOTTOMS if bottom <= wanted_bottom), _BOTTOMS[-1])
    top = next((top for top in _TOPS if top >= wanted_top), _TOPS[-1])
    return bottom, top


def ticks(paper: str, bottom: float, top: float) -> Floats:
    """The round percentages to label, in order. Where labels would crowd, the roundest is kept."""
    candidates = np.array([bottom, top, *(tick for rank in _TICKS_BY_RANK for tick in rank)])
    candidates = candidates[(candidates >= bottom) & (candidates <= top)]
    heights = quantile(paper, candidates)
    # The first two candidates are the bottom and the top. The others follow, the roundest first.
    least_gap = (heights[1] - heights[0]) / _MOST_TICK_GAPS
    kept = [0]
    for k, height in enumerate(heights):
        if np.abs(heights[kept] - height).min() > least_gap:
            kept.append(k)
    return np.sort(candidates[kept])
