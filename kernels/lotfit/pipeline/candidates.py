"""The models that `distribution` and `shape` choose between."""

import math
from typing import NamedTuple

from lotfit.spec.options import DECLARED, Options


class Model(NamedTuple):
    name: str
    family: str
    shape: float  # NaN when it is estimated

    @property
    def free(self) -> bool:
        return math.isnan(self.shape)


def candidates(options: Options) -> list[Model]:
    """One model, or for `best` all of them, the simplest first."""
    names = [options.distribution]
    if options.distribution == "best":
        words = DECLARED["distribution"].kind.words  # type: ignore[union-attr]
        names = sorted(set(words) - {"best"}, key=lambda n: (n != "exponential", words.index(n)))
    shape = math.nan if options.shape is None else options.shape
    return [Model(n, "weibull", 1.0) if n == "exponential" else Model(n, n, shape) for n in names]
