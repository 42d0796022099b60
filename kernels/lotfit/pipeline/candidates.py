"""A model that is to be fitted, and lots once one is."""

import math
from typing import NamedTuple

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.estimation.cohen import Censoring
from lotfit.estimation.estimate import Estimate
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.fitted.parametric import ParametricLife
from lotfit.models.model import Model
from lotfit.pipeline.bands import Bands
from lotfit.runtime.trees import pick


class Candidate(NamedTuple):
    """A model to fit, with its distribution's name and any fixed shape."""

    distribution: str
    model: Model
    shape: Floats | float = math.nan  # unless it is fixed: for all lots, or by their `index`

    @property
    def free(self) -> bool:
        """Whether the shape is to be estimated, which a single NaN stands for."""
        return isinstance(self.shape, float) and math.isnan(self.shape)

    def shape_of(self, lots: Ragged) -> Floats | float:
        """The fixed shape of each of these lots, or one number for all; NaN if it is free."""
        return pick(self.shape, lots.index)


class Fitted(NamedTuple):
    """Some lots, with their estimates. A plain number holds for all of them."""

    lots: Ragged
    candidate: Candidate
    estimate: Estimate[Floats]
    censoring: Censoring[Floats | float] = Censoring(math.nan, math.nan)  # from Cohen's path alone
    threshold: Floats | float = 0.0  # the model describes the life beyond it

    @property
    def life(self) -> ParametricLife:
        """The fitted distributions, off which lives and reliabilities are read."""
        return ParametricLife(self.estimate, self.threshold, self.candidate.model)

    def pick(self, which: Mask | Ints) -> "Fitted":
        """Just the lots `which`, with their estimates."""
        by_lot = self.estimate, self.censoring, self.threshold
        return Fitted(self.lots[which], self.candidate, *pick(by_lot, which))


class Living(NamedTuple):
    """Some lots whose life is no `Model`'s, so that it has no parameters to report."""

    lots: Ragged
    life: FittedLife
    bands: Bands | None = None
