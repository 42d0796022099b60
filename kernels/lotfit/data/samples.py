"""The standard fleet, which benchmarks and `lotfit simulate` share."""

from typing import NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats, Ints, Mask


class Sample(NamedTuple):
    time: Floats
    failed: Mask
    sizes: Ints
    shape: Floats  # the truth, per lot


def standard_fleet(lots: int = 100_000, seed: int = 0, sizes: Ints | None = None) -> Sample:
    """10 to 120 units a lot, shapes from 0.7 to 4, scale 1000, suspensions from 500 to 2000."""
    random = np.random.default_rng(seed)
    sizes = random.integers(10, 121, lots) if sizes is None else sizes
    shape = random.uniform(0.7, 4, len(sizes))
    life = 1000 * random.weibull(np.repeat(shape, sizes))
    stop = random.uniform(500, 2000, len(life))
    return Sample(np.minimum(life, stop), life <= stop, sizes, shape)
