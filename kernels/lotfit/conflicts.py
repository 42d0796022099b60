"""Combinations of options that make no sense, each with its reason."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lotfit.options import Options


def conflicts(options: "Options") -> Iterator[tuple[bool, str]]:
    distribution, fixed = options.distribution, options.shape is not None
    yield (
        distribution == "exponential" and options.shape not in (None, 1),
        "shape cannot be set for distribution exponential, whose shape is 1",
    )
    yield (
        distribution == "best" and fixed,
        "shape cannot be fixed with distribution best: it means something else in each family",
    )
    yield (
        options.parameters == "gamma-theta" and distribution not in ("weibull", "exponential"),
        f"parameters gamma-theta describe a Weibull; use mu-sigma with distribution {distribution}",
    )
