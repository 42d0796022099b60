"""The models that the options choose between, and lots once one is fitted to them."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.columns import CANDIDATES
from lotfit.declarations.methods import THRESHOLD
from lotfit.declarations.options import Options
from lotfit.estimation.cohen import Censoring
from lotfit.estimation.estimate import Estimate
from lotfit.models.defective import Defective
from lotfit.models.location_scale import LocationScale
from lotfit.models.mixture import Mixture
from lotfit.models.model import Model
from lotfit.models.regression import Regression
from lotfit.models.threshold import Threshold
from lotfit.runtime.trees import pick

MODELS = {"defective": Defective, "mixture": Mixture}  # the others are, or start from, plain fits


class Candidate(NamedTuple):
    distribution: str
    model: Model
    shape: Floats | float = math.nan  # unless it is fixed: for all lots, or by their `index`

    @property
    def free(self) -> bool:
        return isinstance(self.shape, float) and math.isnan(self.shape)

    def shape_of(self, lots: Ragged) -> Floats | float:
        return pick(self.shape, lots.index)


class Fitted(NamedTuple):
    """Some lots, with their estimates. A plain number holds for all of them."""

    lots: Ragged
    candidate: Candidate
    estimate: Estimate[Floats]
    censoring: Censoring[Floats | float] = Censoring(math.nan, math.nan)  # from Cohen's path alone
    threshold: Floats | float = 0.0  # the model describes the life beyond it

    def pick(self, which: Mask | Ints) -> "Fitted":
        return Fitted(self.lots[which], self.candidate, *pick(self[2:], which))


def candidates(options: Options) -> list[Candidate]:
    """One, or for `best` all of them, the simplest first."""
    kind: Callable[..., Model]
    kind, shape = MODELS.get(options.model, LocationScale), options.shape or math.nan
    kind = Threshold if options.model_facts is THRESHOLD else kind
    if options.terms:
        kind = partial(Regression, coefficients=len(options.model_facts.own_parameters))
    return [
        Candidate(name, kind(), 1.0)
        if name == "exponential"
        else Candidate(name, kind(name), shape)
        for name in CANDIDATES
        if options.distribution in ("best", name)
    ]
