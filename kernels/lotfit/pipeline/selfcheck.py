"""Prove on the device itself that the kernels find the maximum, and the right covariance."""

from functools import partial
from typing import Literal

import numpy as np

from lotfit.data.cost import SMALL_JOB_ROWS
from lotfit.data.covariates import with_terms
from lotfit.data.ragged import Ragged
from lotfit.data.samples import standard_fleet
from lotfit.declarations.columns import covariance_columns
from lotfit.declarations.options import Options
from lotfit.declarations.rows import COVARIATE, Status
from lotfit.estimation.estimate import pairs
from lotfit.models import reference
from lotfit.models.family import FAMILIES
from lotfit.pipeline.fit import fit_lots
from lotfit.pipeline.kinds import classify, over_kinds
from lotfit.runtime.device import Device
from lotfit.runtime.workers import in_parallel

_TOLERANCE = 1e-8


def self_check(device: Device, every_row: bool = True) -> None:
    """Raise RuntimeError unless the default fit agrees with autodiff.

    Without `every_row` it takes only exact and right-censored rows, and compiles far less.
    """
    checks = [
        partial(disagreement, device, sample_lots("simple")),
        partial(_bulk_disagreement, device),
    ]
    checks += [partial(disagreement, device, sample_lots("mixed"))] * every_row
    _require(device, *in_parallel(lambda check: check(Options()), checks))


def check_the_rest(device: Device) -> None:
    """The same for the other fast paths, families and models."""
    _require(device, _bulk_disagreement(device, Options(b_life=(1.0, 10.0))))
    for family in FAMILIES:
        _require(
            device, disagreement(device, sample_lots("inspected"), Options(distribution=family))
        )
    _require(device, disagreement(device, sample_lots("defective"), Options(model="defective")))
    _require(device, disagreement(device, *with_covariates(sample_lots("simple"))))


def _require(device: Device, *errors: float) -> None:
    if not (error := np.max(errors)) < _TOLERANCE:
        raise RuntimeError(
            f"the self-check failed on {device}: fits differ from autodiff by {error:.1e}"
        )


def _bulk_disagreement(device: Device, options: Options) -> float:
    """Rows without counts take other kernels, and a large job another layout. All must agree."""
    lots, names = _fleet(), ("shape", "scale", "var_shape", "var_scale", "log_likelihood")
    wanted = fit_lots([device], lots.having("time", "status", "count"), options).table()
    errors: list[float] = []
    for copies in (1, SMALL_JOB_ROWS // lots.length + 1):
        got = fit_lots([device], Ragged.concat([lots] * copies), options).table()
        errors += (np.abs(got[name] / np.tile(wanted[name], copies) - 1).max() for name in names)
    return float(np.max(errors))


def sample_lots(rows: Literal["simple", "inspected", "mixed", "defective"]) -> Ragged:
    """Seeded lots, each followed by a row of NaN with count 0. "mixed" has every kind of row."""
    lots, random = _fleet(), np.random.default_rng(0)
    time, last = lots.time, lots.starts + lots.sizes - 1
    lots.columns["count"] = random.integers(1, 4, len(time)).astype(float)
    time[last], lots.columns["count"][last] = np.nan, 0
    if rows == "defective":
        time[lots.starts], lots.status[lots.starts], lots.columns["count"][lots.starts] = (
            1e5,
            Status.RIGHT,
            50,
        )
    if rows in ("inspected", "mixed"):
        lots.status[:] = random.choice(list(Status), len(time), p=[0.3, 0.2, 0.1, 0.1, 0.3])
        narrowest = -3.5 if rows == "mixed" else -1.5
        lots.columns["time_upper"] = time * (1 + 10 ** random.uniform(narrowest, 0, len(time)))
    if rows == "mixed":
        lots.columns["entry"] = time * np.maximum(random.uniform(-0.5, 0.5, len(time)), 0)
    return lots


def with_covariates(lots: Ragged, distribution: str = "weibull") -> tuple[Ragged, Options]:
    loads = np.random.default_rng(0).uniform(1, 3, (2, lots.length))
    lots.columns.update({f"{COVARIATE}load": loads[0], f"{COVARIATE}volts": loads[1]})
    at = ("load", "0"), ("volts", "0.5")
    return lots, Options(distribution=distribution, terms=("load", "log(volts)"), at=at)


def _fleet() -> Ragged:
    time, failed, sizes, _ = standard_fleet(sizes=np.arange(33, 49))
    return Ragged.of(sizes, time=time, status=np.uint8(Status.RIGHT) - failed)


def disagreement(device: Device, lots: Ragged, options: Options) -> float:
    """The worst relative error of maximum, log-likelihood and covariance; NaN if a fit fails."""
    fits = fit_lots([device], lots, options).table()
    names = "shape", "scale", *options.recipe.own_parameters
    at, family = [fits[name] for name in names], options.distribution
    lots = classify(with_terms(lots, options.regressors))
    value, score, hessian = over_kinds(
        device, reference.derivatives, lots, at, family=family, names=names[2:]
    )
    covariance = np.linalg.inv(-np.transpose(hessian)).T
    errors = np.sqrt(np.abs(np.diagonal(covariance).T))
    entries = zip(covariance_columns(names), pairs(len(names)), strict=True)
    differences = (
        *((fits[name] - covariance[i, j]) / (errors[i] * errors[j]) for name, (i, j) in entries),
        score * errors,
        (fits["log_likelihood"] - value) / (1 + np.abs(value)),
    )
    return float(np.max([np.abs(difference).max() for difference in differences]))
