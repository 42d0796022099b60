"""The table of models. Dispatch, refusals, charges, reports and the docs all follow it.

A client has no JAX, so a recipe names its code, and `pipeline.recipes` looks that up.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

FAMILIES = ("weibull", "lognormal", "loglogistic")
ANY = None  # in place of the values that a recipe accepts
Accepted = Mapping[str, tuple[Any, ...] | None]
# What a recipe accepts unless it says otherwise. Options that are not here go with every recipe.
USUALLY: Accepted = {
    "model": ("single",),
    "terms": ((),),
    "method": ("mle",),
    "threshold": (False,),
    "distribution": ("weibull",),
    "shape": (None,),
    "bounds": ("wald", "none"),
    "correction": ("auto", "none"),
    "sample_moments": (False,),
    "parameters": ANY,
}
_LINE = "location_scale.LocationScale"
_PROFILED: Accepted = {"shape": ANY, "bounds": ("wald", "likelihood", "none")}
_WITHOUT_A_SCALE: Accepted = {"parameters": ("shape-scale",)}


class Charge(NamedTuple):
    """The time of some work, in rows of a plain Weibull fit."""

    call: float  # for any number of lots, beyond what the plain fit takes for one
    lot: float
    row: float


class Recipe(NamedTuple):
    # `python -m benchmarks.charges` compares each charge with its time, and `benchmarks.memory`
    # checks the bytes.
    charge: Charge
    accepts: Accepted
    title: str = "{family}"
    model: str = _LINE  # in `lotfit.models`
    estimator: str = "likelihood"  # in `lotfit.pipeline.estimators`
    own_parameters: tuple[str, ...] = ()  # result columns, beyond shape and scale
    life: str = "parametric"  # or "series" or "binned": the kind of `FittedLife`
    forecast_charge: int = 4  # for each row that a forecast reads, in each period
    bytes_a_row: int = 500  # of a lot in hand, padded, in the kernel that takes most
    all_fail: bool = True  # otherwise an infinite life is an answer, and no overflow
    checked: bool = True  # whether its fit can be tested
    if_nested: str = ""  # the remark on a lot that the simpler model fits as well
    rival: str = ""  # its name, if a report is to try it on a lot whose own model does not fit

    @property
    def is_parametric(self) -> bool:
        return self.life == "parametric"

    @property
    def by_mode(self) -> bool:
        """Whether it reads the failure modes."""
        return self.life == "series"

    @property
    def is_one_line(self) -> bool:
        """Whether it is a straight line on probability paper, the same for every unit."""
        return self.is_parametric and self.model == _LINE


# By the word of the option `model`.
MODELS = {
    "single": Recipe(
        Charge(150_000, 150, 5),
        dict.fromkeys(("distribution", "shape", "bounds", "correction", "sample_moments"), ANY),
    ),
    "defective": Recipe(
        Charge(500_000, 11_000, 65),
        {"distribution": FAMILIES, **_PROFILED},
        "{family} for a defective share",
        model="defective.Defective",
        own_parameters=("share",),
        forecast_charge=10,
        bytes_a_row=700,
        all_fail=False,
        if_nested="No share below 1 fits better than the plain {family}, so this is that fit. For "
        "the least share that the data allow, use bounds likelihood.",
        rival='model="defective"',
    ),
    "mixture": Recipe(
        Charge(1_200_000, 220_000, 4000),
        {},
        "{family} mixture of two",
        model="mixture.Mixture",
        estimator="mixture",
        own_parameters=("share", "shape_2", "scale_2"),
        forecast_charge=20,
        bytes_a_row=1200,
        rival='model="mixture"',
    ),
    "competing": Recipe(
        Charge(300_000, 9000, 30),
        _WITHOUT_A_SCALE,
        "{family}s in series, one for each mode",
        estimator="competing",
        life="series",
        rival='model="competing"',
    ),
    "flexible": Recipe(
        Charge(800_000, 80_000, 500),
        _WITHOUT_A_SCALE,
        "{family} whose shape may drift",
        estimator="flexible",
        life="binned",
        forecast_charge=40,
        bytes_a_row=1200,
        all_fail=False,
        checked=False,
    ),
}
# For `threshold`, by maximum likelihood.
THRESHOLD = Recipe(
    Charge(400_000, 8000, 30),
    {"threshold": (True,), "distribution": FAMILIES, **_PROFILED},
    model="threshold.Threshold",
    own_parameters=("threshold",),
    bytes_a_row=700,
    if_nested="The likelihood is highest at a threshold of 0, so this is the plain fit.",
    rival="a minimum life (threshold)",
)
# For `terms`. Its own parameters are their coefficients, and its charge is for one.
REGRESSION = Recipe(
    Charge(250_000, 400, 8),
    {"terms": ANY, "distribution": (*FAMILIES, "exponential"), **_PROFILED},
    "{family} regression",
    model="regression.Regression",
    estimator="regression",
)
_RANKS = Recipe(
    Charge(150_000, 50, 20),
    {"method": ANY, "threshold": ANY, "distribution": FAMILIES, "sample_moments": ANY},
    estimator="ranks",
)
_MOMENTS = Recipe(
    Charge(100_000, 850, 1), {"method": ANY, "sample_moments": ANY}, estimator="moments"
)
# By the word of the option `method`, for a straight line.
LINES = {
    "mle": MODELS["single"],
    "rank": _RANKS,
    "rank-y": _RANKS,
    "moments": _MOMENTS,
    "menon": _MOMENTS._replace(charge=Charge(100_000, 50, 1)),
}
