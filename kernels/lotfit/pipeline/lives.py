"""Read B-lives, reliabilities, residual lives and hazards off the fitted lives of many lots."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from lotfit.declarations import columns
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.options import Options
from lotfit.inference import curves
from lotfit.inference.fitted import life as kernels
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.fitted.parametric import ParametricLife
from lotfit.inference.quantities import Life, Quantity, Reliability, ResidualLife
from lotfit.pipeline.bands import Bands
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.buckets import FEW_VALUES
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick

# `at` is a B-life's cumulative hazard, or the age of a reliability or a residual life.
Asked = tuple[str, Quantity, float]  # a column, its quantity, and the `at` of that

_KERNELS = {
    Life(): kernels.life_at,
    Reliability(): kernels.reliability_at,
}
# Of a lot and a value: as many as a small job's program takes, and as a large one's does.
_FEW_PAIRS, _MANY_PAIRS = FEW_VALUES, 1 << 12


def asked_for(options: Options) -> Iterator[Asked]:
    """The (column, quantity, at) of each B-life, then each reliability and residual life wanted."""
    for quantity, wanted in (
        (Life(), columns.lives),
        (Reliability(), columns.reliabilities),
        (ResidualLife(), columns.residual_lives),
    ):
        yield from ((name, quantity, at) for name, at in wanted(options).items())


class Lives:
    """The lives of some lots. For a binned life, `bands` may be given in place of its own.

    `life` holds arrays with an entry for each lot. `z_critical` puts the lower and the upper bound
    so many standard errors from the estimate, and is NaN for one that is not wanted.
    """

    def __init__(
        self,
        device: Device,
        life: FittedLife,
        z_critical: tuple[float, float],
        bands: Bands | None = None,
    ) -> None:
        # A parametric life is a few numbers for each lot. Any other holds whole arrays for each, so
        # it runs on `device.roomy`: the same device, with fewer lots in a launch to bound memory.
        self._device = device if isinstance(life, ParametricLife) else device.roomy
        self._life, self._z_critical, self._given_bands = life, z_critical, bands
        # The number of lots: the length of any of the life's arrays.
        self._lots = len(jax.tree.leaves(life)[0])

    def read(self, quantity: Quantity, ats: Floats) -> Floats:
        """(3, ats, lots): the quantity, its lower bound and its upper.

        `ats` are cumulative hazards for B-lives, and ages for the other quantities.
        """
        if quantity == ResidualLife():
            return self._residual_lives(ats)
        # Without bands the kernels give Wald's bounds. With them, all three are read off the bands.
        if self._bands is None:
            return self._over_pairs(_KERNELS[quantity], ats, self._z_critical)
        along = self._bands.life if quantity == Life() else self._bands.reliability
        return np.stack([along(at) for at in ats], axis=1)

    def hazards(self, ages: Floats) -> Floats:
        """(ages, lots): the hazard rate at each age."""
        return self._over_pairs(kernels.hazard_at, ages)

    def describe(self, index: Ints, asked: Iterable[Asked], results: ResultBuilder) -> None:
        """Write the `asked` columns, with their bounds, for the lots at `index` in `results`."""
        # Neighbouring columns of one quantity are read together.
        for quantity, alike in groupby(asked, key=itemgetter(1)):
            names, _, ats = zip(*alike, strict=True)
            found = self.read(quantity, np.array(ats))
            # With the axes swapped, each column has a (3, lots) array.
            for name, bounded in zip(names, found.swapaxes(0, 1), strict=True):
                results.put(index, columns.with_bounds(name), bounded)

    @cached_property
    def _bands(self) -> Bands | None:
        """The bands given, or else a binned life's own. None where Wald's bounds serve."""
        life = self._life
        if self._given_bands is not None or not isinstance(life, BinnedLife):
            return self._given_bands
        curve = self._device.over_values(curves.curve, life.grid, life.posterior)
        return Bands.around(curve, self._z_critical)

    @np.errstate(invalid="ignore")
    def _residual_lives(self, ages: Floats) -> Floats:
        """(3, ages, lots): the mean life left to a unit of each age, and its two bounds."""
        found = self._over_pairs(kernels.residual_life_at, ages, self._z_critical)
        if 0 in ages and self._bands is not None:
            # At age 0 it must equal the `mean` column, which the bands integrate by a coarser rule.
            mean = self._bands.mean()
            # So the value (row 0) becomes that mean, and the bounds (rows 1, 2) are scaled with it.
            found[1:, ages == 0] *= np.where(mean < np.inf, mean / found[0, ages == 0], np.nan)
            found[0, ages == 0] = mean
        return found

    def _over_pairs(self, kernel: Callable[..., Any], ats: Floats, *more: Any) -> Floats:
        """(..., ats, lots): `kernel(life, at, *more)` for every pair of a value and a lot.

        The values are `ats`. The kernel takes one for each lot, so the lots are repeated to serve
        several values in one launch (one call to the device). Few lots then need few launches.
        """
        # Programs are compiled for fixed sizes. The large one is used only if over half is filled.
        is_small_job = len(ats) * self._lots <= _MANY_PAIRS // 2
        pairs_per_launch = _FEW_PAIRS if is_small_job else _MANY_PAIRS
        values_per_launch, parts = max(1, pairs_per_launch // self._lots), []
        for first in range(0, len(ats), values_per_launch):
            some, life = ats[first : first + values_per_launch], self._life
            if len(some) > 1:
                # All the lots for the first value, then all for the second, and so on.
                life = pick(life, np.tile(np.arange(self._lots), len(some)))
            found = np.array(self._device.over_values(kernel, life, some.repeat(self._lots), *more))
            parts.append(found.reshape(*found.shape[:-1], len(some), self._lots))
        return np.concatenate(parts, axis=-2)
