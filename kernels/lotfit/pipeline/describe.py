"""Turn estimates into result columns, with Wald bounds."""

import numpy as np

from lotfit.declarations import columns
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.inference import bias, wald
from lotfit.inference.quantities import (
    PARAMETER_SETS,
)
from lotfit.inference.sample_moments import sample_moments
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.curves import may_have_failed
from lotfit.pipeline.kinds import over_kinds
from lotfit.pipeline.lives import Lives, asked_for
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device


def describe(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """Write the columns. What a method cannot give is NaN in its estimate, and here."""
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
    if others:
        Lives(device, fitted.life, z_critical).describe(index, others, results)
    if "threshold_lower" in results.rows:
        _doubt_early_ages(index, options, results)
    for name in columns.parameter_sets(options):
        joint = device.over_values(
            wald.jointly, estimate, model=model, quantities=PARAMETER_SETS[name]
        )
        results.put(index, columns.PARAMETERS[name], (*joint[0], *joint[1]))
    if options.sample_moments:
        moments = over_kinds(device, sample_moments, lots, estimate, threshold, model=model)
        results.put(index, columns.SAMPLE_MOMENTS, moments)


def _doubt_early_ages(index: Ints, options: Options, results: ResultBuilder) -> None:
    """Take back the lower bounds on reliability that the delta method cannot give."""
    own = {name: results.column(name)[index] for name in ("threshold", "threshold_lower")}
    for name, age in columns.reliabilities(options).items():
        results.column(f"{name}_lower")[index[may_have_failed(age, own)]] = np.nan


def put_basics(
    index: Ints,
    basics: wald.Basics[Floats],
    candidate: Candidate,
    options: Options,
    results: ResultBuilder,
    threshold: Floats | float = 0.0,
) -> None:
    """Write the columns that every parametric fit has. A fixed shape gets no bounds."""
    names = ["shape", "scale", *options.recipe.own_parameters]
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
    """Write a value and its bounds, all `later` by a threshold."""
    shifted = (value + later for value in values) if np.ndim(later) or later else values
    results.put(index, columns.with_bounds(name), shifted)


def _correct(
    device: Device,
    fitted: Fitted,
    basics: wald.Basics[Floats],
    options: Options,
    results: ResultBuilder,
) -> None:
    """Write `shape_corrected`, by the chosen correction."""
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
        results.note(
            index[failures < least],
            Remark.TOO_FEW_TO_CORRECT,
            f"This correction needs {least} failures.",
        )
