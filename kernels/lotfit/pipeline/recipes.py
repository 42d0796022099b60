"""The code that the table in `declarations.recipes` names."""

import functools
import importlib
import math
import pkgutil
from collections.abc import Callable, Iterator

from lotfit.data.ragged import Ragged
from lotfit.declarations.columns import CANDIDATES
from lotfit.declarations.options import Options
from lotfit.models.model import Model
from lotfit.pipeline.candidates import Candidate, Fitted, Living
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device

# It takes lots with failures, refuses those that it cannot fit, and yields the rest in groups.
Estimator = Callable[[Device, Ragged, Options, ResultBuilder], Iterator[Fitted | Living]]


def estimator_of(options: Options) -> Estimator:
    """The function `estimate` of the module in `estimators/` that the options' recipe names."""
    module = importlib.import_module(f"lotfit.pipeline.estimators.{options.recipe.estimator}")
    estimator: Estimator = module.estimate
    return estimator


def candidates(options: Options) -> list[Candidate]:
    """The models to fit: one, or for `best` one in each family, the simplest first."""
    make = _model_class(options.recipe.model)
    if options.is_regression:
        make = functools.partial(make, coefficients=len(options.recipe.own_parameters))
    # The exponential is a Weibull whose shape is fixed at 1. A shape of NaN is free.
    return [
        Candidate(name, make("weibull"), shape=1.0)
        if name == "exponential"
        else Candidate(name, make(name), options.shape or math.nan)
        for name in CANDIDATES
        if options.distribution in ("best", name)
    ]


@functools.cache
def _model_class(name: str) -> Callable[..., Model]:
    """The class that a recipe names, by its module in `lotfit.models` and its own name."""
    model: Callable[..., Model] = pkgutil.resolve_name(f"lotfit.models.{name}")
    return model
