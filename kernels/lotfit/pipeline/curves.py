"""`Fits.curves`, and any other value that is read off results without fitting again."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from lotfit.declarations.arrays import Column, Floats, Ints, Mask
from lotfit.declarations.columns import COVARIANCE, KEPT_LIFE, with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.values import Number
from lotfit.inference.quantities import Quantity, Reliability
from lotfit.pipeline.kept_lives import Table, recall
from lotfit.pipeline.lives import Lives
from lotfit.runtime.device import find_devices

_VALUE, _LOWER = 0, 1  # among a value and its two bounds


def options_behind(fits: Table) -> Options:
    """Options that suffice to draw the curves of results that do not say how they were made.

    They are inferred from the columns present. Raises ValueError where those leave the model open.
    """
    if "distribution" in fits:  # each lot names its own
        return Options(distribution="best")
    model_is_open = "mu" in fits or "share" in fits or fits.keys() & KEPT_LIFE
    if model_is_open:
        raise ValueError("these results do not record their distribution: fit the lots again")
    if "threshold" in fits:
        # Only maximum likelihood gives the threshold a variance.
        return Options(threshold=True, method="mle" if "var_threshold" in fits else "rank")
    return Options()


def fitted_curves(fits: Table, options: Options, given: Any) -> dict[str, Column]:
    """The columns of `Fits.curves`, with a row for each lot and age.

    `given` is the caller's ages: one number, or an array or other iterable of them.
    """
    given = given.tolist() if hasattr(given, "tolist") else given
    given = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    ages, lots = np.array([Number(or_zero=True).check("ages", age) for age in given]), fits["lot"]
    # The four are the reliability, its lower and upper bound, and last the hazard.
    found = np.full((4, len(ages), len(lots)), np.nan)
    if len(ages):
        found[:-1] = read_off(fits, options, Reliability(), ages)
        for index, lives in _lives(fits, options, fits["outcome"] == "ok"):
            found[-1][:, index] = lives.hazards(ages)
    # Flattened so that each lot's ages follow one another.
    values = found.swapaxes(1, 2).reshape(len(found), -1)
    names = *with_bounds("reliability"), "hazard"
    keys = {"lot": lots.repeat(len(ages)), "age": np.tile(ages, len(lots))}
    return keys | dict(zip(names, values, strict=True))


def read_off(fits: Table, options: Options, quantity: Quantity, ats: Floats) -> Floats:
    """(3, ats, lots): the quantity and its Wald bounds; NaN where a lot has none.

    `ats` are cumulative hazards for B-lives, and ages for the other quantities. A lot without
    failures has at most a lower bound.
    """
    found = np.full((3, len(ats), len(fits["outcome"])), np.nan)
    for index, lives in _lives(fits, options, fits["outcome"] == "ok"):
        found[:, :, index] = lives.read(quantity, ats)
    has_only_a_bound = (fits["outcome"] == "no_failures") & (fits["scale_lower"] > 0)
    if has_only_a_bound.any() and options.fixed_shape:
        # The line through the lower bound on the scale is the lower bound at every age.
        shapes = np.full(len(has_only_a_bound), options.fixed_shape)
        line = {"shape": shapes, "scale": fits["scale_lower"]}
        line |= dict.fromkeys(COVARIANCE, np.nan * shapes)
        for index, lives in _lives(line, options, has_only_a_bound):
            found[_LOWER][:, index] = lives.read(quantity, ats)[_VALUE]
    if quantity == Reliability() and "threshold_lower" in fits:
        found[_LOWER][may_have_failed(ats[:, None], fits)] = np.nan
    return found


def may_have_failed(age: Floats | float, fits: Table) -> Mask:
    """Where `age` is no later than the fitted threshold, but later than its lower bound.

    There the fitted reliability is exactly 1, and the delta method sees no doubt. Yet the true
    threshold may well lie earlier.
    """
    return np.asarray((age <= fits["threshold"]) & (age > fits["threshold_lower"]))


def _lives(fits: Table, options: Options, which: Mask) -> Iterator[tuple[Ints, Lives]]:
    """The lots in the mask `which`, in groups: their positions, and their lives on the CPU."""
    (cpu,) = find_devices("cpu")
    for index, life in recall(cpu, fits, options, np.flatnonzero(which)):
        yield index, Lives(cpu, life, options.z_critical)
