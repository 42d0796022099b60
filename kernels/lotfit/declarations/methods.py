"""What each value of `method` and `model` can do. Other code asks here, and tests no name."""

from typing import NamedTuple


class Method(NamedTuple):
    title: str
    # Such a method takes every kind of row and a fixed shape, and gives a covariance.
    likelihood: bool = False
    # Such a method expands counts, gives `plot_correlation`, and can find a threshold.
    ranks: bool = False
    # Such a method takes only Weibull lots in which every unit failed.
    moments: bool = False


METHODS = {
    "mle": Method("maximum likelihood", likelihood=True),
    "rank": Method("rank regression of X on Y", ranks=True),
    "rank-y": Method("rank regression of Y on X", ranks=True),
    "moments": Method("moments", moments=True),
    "menon": Method("Menon's method", moments=True),
}


class ModelFacts(NamedTuple):
    """What a client, which has no JAX, must know of a model. Its mathematics is in `models/`."""

    title: str = ""  # follows the name of the distribution
    own_parameters: tuple[str, ...] = ()  # beyond shape and scale
    all_fail: bool = True  # otherwise an infinite life is an answer, and no overflow
    if_nested: str = ""  # the remark on a lot that the simpler model fits as well
    parametric: bool = True  # otherwise it has no scale or covariance, and only Wald bounds
    profiled: bool = True  # whether it has likelihood bounds
    checked: bool = True  # whether its fit can be tested
    by_mode: bool = False  # whether it is a series of one Weibull for each failure mode


MODELS = {
    "single": ModelFacts(),
    "defective": ModelFacts(
        " for a defective share",
        ("share",),
        all_fail=False,
        if_nested="No share below 1 fits better than the plain Weibull, so this is that fit. For "
        "the least share that the data allow, use bounds likelihood.",
    ),
    "mixture": ModelFacts(" mixture of two", ("share", "shape_2", "scale_2"), profiled=False),
    "competing": ModelFacts("s in series, one for each mode", parametric=False, by_mode=True),
    "flexible": ModelFacts(
        " whose shape may drift", all_fail=False, parametric=False, checked=False
    ),
}
# A threshold that is found by maximum likelihood makes a model too.
THRESHOLD = ModelFacts(
    own_parameters=("threshold",),
    if_nested="The likelihood is highest at a threshold of 0, so this is the plain fit.",
    profiled=False,
)
# So do `terms`. Its own parameters are their coefficients.
REGRESSION = ModelFacts(" regression")
