"""The one declaration of the result columns, and their order."""

from functools import lru_cache

import numpy as np

from lotfit.options import Options

COUNTS = ("units", "failures")
COVARIANCE = ("var_shape", "cov_shape_scale", "var_scale")


def named(prefix: str, number: float) -> str:
    """A column named after a number, in its shortest plain decimal: `b0.1`."""
    return prefix + np.format_float_positional(number, trim="-")


def with_bounds(name: str) -> tuple[str, str, str]:
    return name, f"{name}_lower", f"{name}_upper"


@lru_cache(maxsize=64)
def estimate_columns(options: Options) -> tuple[str, ...]:
    """The float columns of a fit. They depend on the options alone, never on the data."""
    names = ["shape", "scale", "shape_corrected"]
    names += with_bounds("shape")[1:] + with_bounds("scale")[1:]
    for percent in options.b_life:
        names += with_bounds(named("b", percent))
    names += ["mean", *COVARIANCE, "log_likelihood"]
    return tuple(names)
