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
from lotfit.models import lexis, reference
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
    if every_row:
        checks.append(partial(disagreement, device, sample_lots("mixed")))
    _require(device, *in_parallel(lambda check: check(Options()), checks))


def check_the_rest(device: Device) -> None:
    """Raise RuntimeError unless the other fast paths, families and models pass their checks too."""
    _require(device, _bulk_disagreement(device, Options(b_life=(1.0, 10.0))))
    for family in FAMILIES:
        _require(
            device, disagreement(device, sample_lots("inspected"), Options(distribution=family))
        )
    _require(device, disagreement(device, sample_lots("defective"), Options(model="defective")))
    _require(device, disagreement(device, *with_covariates(sample_lots("simple"))))
    _require(device, lexis_disagreement(device))


def lexis_disagreement(device: Device, seed: int = 0) -> float:
    """The worst error of the score and information in `forecast`, relative to their largest entry.

    The table is a small one of random numbers, with intervals. Autodiff gives the Hessian in all
    the effects, from which those of the lots are then eliminated.
    """
    from scipy import sparse

    from lotfit.pipeline.fleet.lexis.likelihood import expand
    from lotfit.pipeline.fleet.lexis.table import Intervals, Table

    random, (lots, bins, periods), precision = np.random.default_rng(seed), (3, 3, 4), 2.5
    exposure = random.uniform(0, 3, (lots, bins, periods))
    failures = random.poisson(exposure).astype(float)
    lot, units = np.array([0, 0, 2]), np.array([1.0, 3.0, 2.0])
    crossings = random.uniform(-0.3, 0.3, (len(lot), bins, periods)).clip(0)
    by_effect = np.append(failures.sum(axis=(0, 2)), failures.sum(axis=(0, 1)))
    intervals = Intervals(lot, units, sparse.csr_array(crossings.reshape(len(lot), -1)))
    table = Table(exposure, failures.sum(axis=(1, 2)), by_effect, intervals)
    at = expand(table, random.normal(0, 0.3, bins + periods), precision)
    effects, own = np.append(at.point, np.log(at.ratios)), len(at.point)
    within = units, np.eye(lots)[lot], crossings
    value, score, hessian = device.roomy.once(
        lexis.textbook_derivatives, effects, exposure, failures, within, precision
    )
    slopes = -np.linalg.solve(hessian[own:, own:], hessian[own:, :own])
    pairs = (
        (at.value, value),
        (np.pad(at.score, (0, lots)), score),
        (at.information, -hessian[:own, :own] - hessian[:own, own:] @ slopes),
        (at.lot_slopes, slopes),
        (at.lot_information, -np.diag(hessian)[own:]),
    )
    return float(
        np.max([np.abs(got - wanted).max() / np.abs(wanted).max() for got, wanted in pairs])
    )


def _require(device: Device, *errors: float) -> None:
    """Raise RuntimeError unless every error is within the tolerance, which NaN is not."""
    if not (error := np.max(errors)) < _TOLERANCE:
        raise RuntimeError(
            f"the self-check failed on {device}: fits differ from autodiff by {error:.1e}"
        )


def _bulk_disagreement(device: Device, options: Options) -> float:
    """The worst relative difference between fits of the same lots by different kernels.

    Rows without counts take other kernels, and a large job another layout. All must agree.
    """
    lots, names = _fleet(), ("shape", "scale", "var_shape", "var_scale", "log_likelihood")
    # `having` adds a column of counts, all 1.
    wanted = fit_lots([device], lots.having("time", "status", "count"), options).table()
    errors: list[float] = []
    # Once as they are, and once in enough copies to make a large job.
    for copies in (1, SMALL_JOB_ROWS // lots.length + 1):
        got = fit_lots([device], Ragged.concat([lots] * copies), options).table()
        errors += (np.abs(got[name] / np.tile(wanted[name], copies) - 1).max() for name in names)
    return float(np.max(errors))


def sample_lots(rows: Literal["simple", "inspected", "mixed", "defective"]) -> Ragged:
    """Seeded lots, each followed by a row of NaN with count 0. "mixed" has every kind of row.

    "simple" has exact and right-censored rows, and "inspected" has every status. "mixed" adds late
    entry and narrower intervals. "defective" has units that outlive all the others.
    """
    lots, random = _fleet(), np.random.default_rng(0)
    time, last = lots.time, lots.starts + lots.sizes - 1
    lots.columns["count"] = random.integers(1, 4, len(time)).astype(float)
    time[last], lots.columns["count"][last] = np.nan, 0
    if rows == "defective":
        # Each lot's first row becomes 50 units that are still running at a great age.
        time[lots.starts], lots.status[lots.starts], lots.columns["count"][lots.starts] = (
            1e5,
            Status.RIGHT,
            50,
        )
    if rows in ("inspected", "mixed"):
        lots.status[:] = random.choice(list(Status), len(time), p=[0.3, 0.2, 0.1, 0.1, 0.3])
        # log10 of the narrowest interval's width, as a share of the age at its start.
        narrowest = -3.5 if rows == "mixed" else -1.5
        lots.columns["time_upper"] = time * (1 + 10 ** random.uniform(narrowest, 0, len(time)))
    if rows == "mixed":
        # About half the rows enter at 0, and the others at up to half their age.
        lots.columns["entry"] = time * np.maximum(random.uniform(-0.5, 0.5, len(time)), 0)
    return lots


def with_covariates(lots: Ragged, distribution: str = "weibull") -> tuple[Ragged, Options]:
    """The lots, given two random covariates in place, and the options that regress on those."""
    loads = np.random.default_rng(0).uniform(1, 3, (2, lots.length))
    lots.columns.update({f"{COVARIATE}load": loads[0], f"{COVARIATE}volts": loads[1]})
    at = ("load", "0"), ("volts", "0.5")
    return lots, Options(distribution=distribution, terms=("load", "log(volts)"), at=at)


def _fleet() -> Ragged:
    """Sixteen seeded lots of 33 to 48 units, each unit failed or still running."""
    time, failed, sizes, _ = standard_fleet(sizes=np.arange(33, 49))
    # FAILED is the code just below RIGHT.
    return Ragged.of(sizes, time=time, status=np.uint8(Status.RIGHT) - failed)


def disagreement(device: Device, lots: Ragged, options: Options) -> float:
    """The worst relative error of maximum, log-likelihood and covariance; NaN if a fit fails.

    The lots are fitted, and the textbook likelihood is differentiated at the estimates. There its
    score should be 0, and the inverse of minus its Hessian should be the fits' covariance.
    """
    fits = fit_lots([device], lots, options).table()
    names = "shape", "scale", *options.recipe.own_parameters
    at, family = [fits[name] for name in names], options.distribution
    lots = classify(with_terms(lots, options.regressors))
    # The kernel is told only the names that follow the shape and the scale.
    value, score, hessian = over_kinds(
        device, reference.derivatives, lots, at, family=family, names=names[2:]
    )
    # The lots lie along the last axis, and `inv` wants them along the first.
    covariance = np.linalg.inv(-np.transpose(hessian)).T
    standard_errors = np.sqrt(np.abs(np.diagonal(covariance).T))
    entries = zip(covariance_columns(names), pairs(len(names)), strict=True)
    # Each is made free of units: the first two by the standard errors.
    differences = (
        *(
            (fits[name] - covariance[i, j]) / (standard_errors[i] * standard_errors[j])
            for name, (i, j) in entries
        ),
        score * standard_errors,
        (fits["log_likelihood"] - value) / (1 + np.abs(value)),
    )
    return float(np.max([np.abs(difference).max() for difference in differences]))
