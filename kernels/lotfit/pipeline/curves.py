"""`Fits.curves`: reliability and hazard, from result columns alone."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.columns import covariance_columns, with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.values import Number
from lotfit.inference.survival import survival
from lotfit.pipeline.candidates import candidates
from lotfit.runtime.device import find_devices
from lotfit.runtime.trees import pick
from lotfit.text.wording import Results

_COLUMNS = (*with_bounds("reliability"), "hazard")
_AT_ONCE = 1 << 18  # pairs of a lot and an age


def options_behind(fits: Results) -> Options:
    """For results that do not say how they were made: enough of that to draw their curves."""
    if "distribution" in fits:
        return Options(distribution="best")
    if "mu" in fits or "share" in fits:
        raise ValueError("these results do not record their distribution: fit the lots again")
    return Options()


def fitted_curves(fits: Results, options: Options, given: Any) -> dict[str, Column]:
    if not options.model_facts.parametric:
        raise ValueError(
            f"model {options.model} keeps no parameters to draw curves from: fit with "
            "reliability_at=ages, or plot with kind survival or hazard"
        )
    given = given.tolist() if hasattr(given, "tolist") else given
    given = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    ages = np.array([Number(or_zero=True).check("ages", age) for age in given])
    found = np.full((len(_COLUMNS), len(fits["lot"]), len(ages)), np.nan)
    # At the use condition a regression is a plain line, and so is the life beyond a threshold.
    for candidate in candidates(replace(options, terms=(), threshold=False)):
        own = fits["outcome"] == "ok"
        if "distribution" in fits:
            own &= fits["distribution"] == candidate.distribution
        each = _parameters(fits, ("shape", "scale", *candidate.model.own_parameters, "threshold"))
        pairs = np.flatnonzero(own.repeat(len(ages)))
        for first in range(0, len(pairs), _AT_ONCE):
            lot, age = np.divmod(pairs[first : first + _AT_ONCE], len(ages))
            found[:, lot, age] = find_devices("cpu")[0].over_values(
                survival, *pick(each, lot), ages[age], options.z_critical, model=candidate.model
            )
    if options.fixed_shape and (lone := np.flatnonzero(_has_only_a_bound(fits))).size and len(ages):
        # The line at the lower bound on the scale is the lower bound at every age.
        line = {name: fits[name][lone] for name in ("lot", "scale_lower")}
        line |= {"scale": line["scale_lower"], "shape": np.full(len(lone), options.fixed_shape)}
        line["outcome"] = np.full(len(lone), "ok", object)
        found[1, lone] = fitted_curves(line, options, ages)["reliability"].reshape(len(lone), -1)
    found[1, _may_have_failed(fits, ages)] = np.nan
    keys = {"lot": fits["lot"].repeat(len(ages)), "age": np.tile(ages, len(fits["lot"]))}
    return keys | dict(zip(_COLUMNS, found.reshape(len(_COLUMNS), -1), strict=True))


def _has_only_a_bound(fits: Results) -> Mask:
    return np.asarray((fits["outcome"] == "no_failures") & (fits["scale_lower"] > 0))


def _parameters(fits: Results, names: tuple[str, ...]) -> tuple[list[Floats], list[Floats]]:
    """With their covariances. A parameter that is absent, or at the end of its range, has none."""
    zeros = np.zeros(len(fits["lot"]))
    unknown = 0 * fits.get("var_shape", zeros + np.nan)  # some methods give no covariance
    variance = fits.get("var_scale", zeros)
    unknown[(variance < sys.float_info.min) | np.isinf(variance)] = np.nan  # it has lost its digits
    entries = [fits.get(name, zeros) for name in covariance_columns(names)]
    covariance = [np.where(np.isnan(each), unknown, each + unknown) for each in entries]
    return [fits.get(name, zeros) for name in names], covariance


def _may_have_failed(fits: Results, ages: Floats) -> Mask:
    """The delta method sees no doubt before the threshold, though that may lie earlier."""
    absent = np.full(len(fits["lot"]), np.nan)
    estimate, least = (fits.get(name, absent)[:, None] for name in ("threshold", "threshold_lower"))
    return np.asarray((ages <= estimate) & (ages > least))
