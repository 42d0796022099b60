"""Turn estimates into result columns, with Wald bounds."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from operator import itemgetter

import numpy as np

from lotfit.declarations import columns
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.options import Options
from lotfit.inference import bias, wald
from lotfit.inference.quantities import (
    PARAMETER_SETS,
    Life,
    Quantity,
    Reliability,
    ResidualLife,
)
from lotfit.inference.sample_moments import sample_moments
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.kinds import over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.buckets import FEW_VALUES
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick

# Of a lot and a value: as many as a small job's program takes, and as a large one's does.
_FEW_PAIRS, _MANY_PAIRS = FEW_VALUES, 1 << 12


def asked_for(options: Options) -> Iterator[tuple[str, Quantity, float]]:
    """The column, quantity and `at` of each B-life, reliability and residual life, in order."""
    for quantity, wanted in (
        (Life(), columns.lives),
        (Reliability(), columns.reliabilities),
        (ResidualLife(), columns.residual_lives),
    ):
        yield from ((name, quantity, at) for name, at in wanted(options).items())


def describe(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """What a method cannot give is NaN in its estimate, and so here."""
    lots, candidate, estimate, censoring, threshold = fitted
    index, model, z_critical = lots.index, candidate.model, options.z_critical
    if options.design == "type2":
        # The factor is for the plain Weibull's exact failures alone. Elsewhere it stays absent.
        has_factor = ~np.isnan(censoring.aged_units)
        censoring = censoring._replace(ends_in_failure=np.where(has_factor, 1.0, np.nan))
    (_, _, hazard), *others = asked_for(options)
    each = estimate, censoring, results.failures[index], hazard, z_critical
    basics: wald.Basics[Floats] = device.over_values(wald.basics, *each, model=model)
    put_basics(index, basics, candidate, options, results, threshold)
    _correct(device, fitted, basics, options, results)
    at_once = _FEW_PAIRS if len(others) * len(index) <= _MANY_PAIRS // 2 else _MANY_PAIRS
    for quantity, alike in groupby(others, key=itemgetter(1)):
        while some := list(islice(alike, max(1, at_once // len(index)))):
            names, _, ats = zip(*some, strict=True)
            _put_several(device, fitted, quantity, names, np.array(ats), options, results)
    for name in columns.parameter_sets(options):
        joint = device.over_values(
            wald.jointly, estimate, model=model, quantities=PARAMETER_SETS[name]
        )
        results.put(index, columns.PARAMETERS[name], (*joint[0], *joint[1]))
    if options.sample_moments:
        moments = over_kinds(device, sample_moments, lots, estimate, threshold, model=model)
        results.put(index, columns.SAMPLE_MOMENTS, moments)


def _put_several(
    device: Device,
    fitted: Fitted,
    quantity: Quantity,
    names: Sequence[str],
    ats: Floats,
    options: Options,
    results: ResultBuilder,
) -> None:
    """One launch takes each lot once for each value, so that a few lots need few launches."""
    index, is_life, estimate = fitted.lots.index, quantity == Life(), fitted.estimate
    if len(ats) > 1:
        estimate = pick(estimate, np.tile(np.arange(len(index)), len(ats)))
    beyond = ats[:, None] - np.broadcast_to(0.0 if is_life else fitted.threshold, len(index))
    static = {"model": fitted.candidate.model, "quantity": quantity}
    found = device.over_values(wald.bounded, estimate, beyond.ravel(), options.z_critical, **static)
    # A unit younger than the threshold has that wait to add to its residual life.
    wait = -np.minimum(beyond, 0) * (quantity == ResidualLife())
    values = np.reshape(found, (3, *beyond.shape)) + (fitted.threshold if is_life else wait)
    for name, bounded in zip(names, values.swapaxes(0, 1), strict=True):
        results.put(index, columns.with_bounds(name), bounded)


def doubt_early_ages(index: Ints, options: Options, results: ResultBuilder) -> None:
    """The delta method sees no doubt before the threshold, though that may lie earlier."""
    estimate, least = (results.column(name)[index] for name in ("threshold", "threshold_lower"))
    for name, age in columns.reliabilities(options).items():
        results.column(f"{name}_lower")[index[(age <= estimate) & (age > least)]] = np.nan


def put_basics(
    index: Ints,
    basics: wald.Basics[Floats],
    candidate: Candidate,
    options: Options,
    results: ResultBuilder,
    threshold: Floats | float = 0.0,
) -> None:
    names = ["shape", "scale", *options.model_facts.own_parameters]
    for name, values in zip(names, basics.parameters, strict=True):
        if name != "shape" or (options.estimator.likelihood and candidate.free):
            _put(index, name, values, results)
        else:
            results.put(index, [name], [values.value if candidate.free else candidate.shape])
    _put(index, next(iter(columns.lives(options))), basics.b_life, results, threshold)
    results.put(index, columns.covariance_columns(names), basics.covariance)
    results.put(index, ("mean", "log_likelihood"), (basics.mean + threshold, basics.log_likelihood))


def _put(
    index: Ints,
    name: str,
    values: wald.Bounded[Floats],
    results: ResultBuilder,
    later: Floats | float = 0.0,
) -> None:
    shifted = (value + later for value in values) if np.ndim(later) or later else values
    results.put(index, columns.with_bounds(name), shifted)


def _correct(
    device: Device,
    fitted: Fitted,
    basics: wald.Basics[Floats],
    options: Options,
    results: ResultBuilder,
) -> None:
    index = fitted.lots.index
    (shape, *_), (scale, *_), failures = *basics.parameters[:2], results.failures[index]
    if options.correction == "johnson":
        corrected = device.over_values(bias.johnson, shape, scale, failures)
        results.put(index, ("shape_corrected", "scale_corrected"), corrected)
    elif power := bias.C4_POWERS.get(options.correction):
        corrected = device.over_values(bias.reduced_bias, shape, failures, power)
        results.put(index, ["shape_corrected"], [corrected])
    elif options.correction != "none":  # simulation writes over this where it can
        results.put(index, ["shape_corrected"], [basics.shape_corrected])
    if least := {"johnson": 2, "rba": 2, "rba-median": 2, "simulated": 3}.get(options.correction):
        results.note(index[failures < least], f"This correction needs {least} failures.")
