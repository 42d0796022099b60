"""What each value of `method` can do. Other code asks here, and tests no name."""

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
