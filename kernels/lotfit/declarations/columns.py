"""The one declaration of the result columns, and their order."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lotfit.declarations.options import Options
from lotfit.declarations.terms import labels_of

COVARIANCE = ("var_shape", "cov_shape_scale", "var_scale")
PARAMETERS = {
    "gamma-theta": ("gamma", "theta", "var_gamma", "cov_gamma_theta", "var_theta"),
    "mu-sigma": ("mu", "sigma", "var_mu", "cov_mu_sigma", "var_sigma"),
}
SAMPLE_MOMENTS = ("variance", "sample_mean", "sample_variance")
CANDIDATES = ("exponential", "weibull", "lognormal", "loglogistic")  # for `best`, simplest first
LEVEL_TESTS = ("p_one_shape", "p_terms")
KEPT_LIFE = ("own_life", "shared_life")  # of bytes: see `pipeline.kept_lives`
KEPT_FRAILTY = "frailty"  # likewise
UNLISTED = ("remarks", *KEPT_LIFE)
# Every column that does not hold floats.
OTHER_TYPES: dict[str, type] = {
    "units": np.int64,
    "failures": np.int64,
    "running": np.int64,
    "planned": np.int64,
    "steps": np.int64,
    "flagged": np.bool_,
    "distribution": object,
    "message": object,
    "remarks": object,
}


@lru_cache(maxsize=1024)
def named(prefix: str, number: float) -> str:
    """A column named after a number, in its shortest plain decimal: `b0.1`."""
    return prefix + np.format_float_positional(number, trim="-")


def with_bounds(name: str) -> tuple[str, str, str]:
    return name, f"{name}_lower", f"{name}_upper"


def covariance_columns(parameters: Sequence[str]) -> list[str]:
    """The upper triangle of the parameters' covariance matrix, column by column."""
    return [
        f"var_{one}" if one == other else f"cov_{one}_{other}"
        for j, other in enumerate(parameters)
        for one in parameters[: j + 1]
    ]


def lives(options: Options) -> dict[str, float]:
    """Each B-life's column, and the cumulative hazard that defines it."""
    return {named("b", percent): -math.log1p(-percent / 100) for percent in options.b_life}


def reliabilities(options: Options) -> dict[str, float]:
    return {named("reliability_", age): age for age in options.reliability_at}


def residual_lives(options: Options) -> dict[str, float]:
    return {named("residual_life_", age): age for age in options.residual_life_at}


def forecasts(options: Options) -> dict[str, tuple[float, float]]:
    """Each forecast's column, and the times from now at which it starts and ends."""
    if (horizon := options.horizon) is None:
        return {}
    n = options.periods
    parts = {f"forecast_{k + 1}": (horizon * (k / n), horizon * ((k + 1) / n)) for k in range(n)}
    return {"forecast": (0.0, horizon)} | (parts if n > 1 else {})


def parameter_sets(options: Options) -> list[str]:
    wanted = {options.parameters, "mu-sigma" if options.distribution != "weibull" else ""}
    return [name for name in PARAMETERS if name in wanted]


@lru_cache(maxsize=64)
def fit_columns(options: Options) -> tuple[str, ...]:
    """The columns after `lot` and `outcome`. The data adds only a factor's levels."""
    names = ["units", "failures", "shape", "scale", "shape_corrected"]
    names += with_bounds("shape")[1:] + with_bounds("scale")[1:]
    for name in lives(options):
        names += with_bounds(name)
    names += ["mean", *COVARIANCE, "log_likelihood"]
    for name in (own := options.recipe.own_parameters):
        names += with_bounds(name)
    names += [f"se_{label}" for label in labels_of(options.regressors)]
    names += covariance_columns(("shape", "scale", *own))[len(COVARIANCE) :]
    for name in reliabilities(options) | residual_lives(options) | forecasts(options):
        names += with_bounds(name)
    for name in parameter_sets(options):
        names += PARAMETERS[name]
    if options.sample_moments:
        names += SAMPLE_MOMENTS
    if options.correction == "johnson":
        names.append("scale_corrected")
    if options.estimator.ranks:
        names.append("plot_correlation")
    if options.threshold and options.estimator.ranks:
        names.append("threshold")
    if options.distribution == "best":
        names += ["distribution", "aicc"]
        names += [f"aicc_{name}" for name in CANDIDATES] * options.check
    if options.check:
        names += ["p_fit", *(LEVEL_TESTS if options.terms else ())]
    return (*names, "message", *["remarks"] * options.remarks)


def pool_columns(options: Options) -> tuple[str, ...]:
    """The test of fit is the fleet's, and so is in the summary."""
    added = (*with_bounds("hazard_ratio"), "expected_failures", "p_worse", "flagged")
    unexplained = with_bounds("unexplained_ratio") if options.terms else ()
    of_fit = fit_columns(replace(options, check=False, terms=()))
    place = of_fit.index("message")
    return (*of_fit[:place], *added, *unexplained, *of_fit[place:])


def unlisted_columns(options: Options) -> tuple[str, ...]:
    """What results keep for each lot beside their table."""
    return ("remarks",) if options.recipe.is_parametric else UNLISTED


# The keys of every pooled fleet's summary. `periods` adds its forecasts.
SUMMARY = (
    *("outcome", "lots", "lots_pooled", "units", "failures", "flagged"),
    *with_bounds("shape"),
    *with_bounds("scale"),
    *("spread", "outlier_share", "p_one_shape", "shape_spread", "p_fit"),
    *with_bounds("forecast"),
    "message",
    "remarks",
)


def summary_keys(options: Options) -> tuple[str, ...]:
    """The keys of a pooled fleet's summary under these options."""
    added = (key for name in forecasts(options) for key in with_bounds(name))
    effects = [
        key
        for label in labels_of(options.regressors)
        for key in with_bounds(f"hazard_ratio_{label}")
    ]
    effects += [f"p_{term.covariate}" for term in options.regressors]
    return tuple(dict.fromkeys((*SUMMARY, *added, *effects)))


TESTS = ("same_distribution", "same_shape", "same_scale", "log_rank")
# The keys of every comparison.
COMPARISON = (
    *("outcome", "lots", "lots_compared", "units", "failures", "shape"),
    *(f"{what}_{test}" for test in TESTS for what in ("p", "statistic", "df")),
    "message",
    "remarks",
)
