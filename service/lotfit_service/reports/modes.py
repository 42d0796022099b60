"""Which failure modes get signs of their own in a picture."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from lotfit.declarations.arrays import Ints
from lotfit.pipeline.plotting.traces import Trace

_MOST_MODES = 7


def modes_shown(drawn: Sequence[Trace]) -> list[str]:
    """The commonest modes among the points, which get signs of their own."""
    tally = Counter(mode for each in drawn if each.modes is not None for mode in each.modes if mode)
    return sorted(mode for mode, _ in tally.most_common(_MOST_MODES))


def places_among(modes: list[str], trace: Trace) -> Ints:
    """Each point's mode, counted from 1; 0 for any other."""
    own = [""] * len(trace.points.age) if trace.modes is None else trace.modes
    return np.array([modes.index(mode) + 1 if mode in modes else 0 for mode in own], np.int64)
