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

_FEWEST_FAILURES_TO_CORRECT = {"johnson": 2, "rba": 2, "rba-median": 2, "simulated": 3}


def describe(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    """Write the lots' parameters, lives and other columns, with Wald bounds.

    What a method cannot give is NaN in its estimate, and so in the columns.
    """
    lots, candidate, estimate, censoring, threshold = fitted
    index, model, z_critical = lots.index, candidate.model, options.z_critical
    if options.design == "type2":
        # Tell the shape's bias correction that the test ended at a failure. Its factor is for the
        # plain Weibull's exact failures alone. Elsewhere it stays absent.
        has_factor = ~np.isnan(censoring.aged_units)
        censoring = censoring._replace(ends_in_failure=np.where(has_factor, 1.0, np.nan))
    # The first B-life, given by its cumulative hazard, is computed with the basic columns.
    (_, _, hazard), *other_columns = asked_for(options)
    arguments = estimate, censoring, results.failures[index], hazard, z_critical
    basics: wald.Basics[Floats] = device.over_values(wald.basics, *arguments, model=model)
    put_basics(index, basics, candidate, options, results, threshold)
    _correct(device, fitted, basics, options, results)
    if other_columns:
        Lives(device, fitted.life, z_critical).describe(index, other_columns, results)
    if "threshold_lower" in results.rows:
        _doubt_early_ages(index, options, results)
    # Other ways to write the same parameters, each with its own covariance.
    for name in columns.parameter_sets(options):
        values, covariance = device.over_values(
            wald.jointly, estimate, model=model, quantities=PARAMETER_SETS[name]
        )
        results.put(index, columns.PARAMETERS[name], (*values, *covariance))
    if options.sample_moments:
        moments = over_kinds(device, sample_moments, lots, estimate, threshold, model=model)
        results.put(index, columns.SAMPLE_MOMENTS, moments)


def _doubt_early_ages(index: Ints, options: Options, results: ResultBuilder) -> None:
    """Take back the lower bounds on reliability that the delta method cannot give.

    Those are at ages up to the fitted threshold, but above its lower bound: the fit has no unit
    failing there, though some may. They become NaN.
    """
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
    """Write the columns that every parametric fit has. A fixed shape gets no bounds.

    Nor does one that was not found by likelihood. `basics` describes the life beyond
    `threshold`, so that is added to the first B-life and the mean.
    """
    names = ["shape", "scale", *options.recipe.own_parameters]
    for name, values in zip(names, basics.parameters, strict=True):
        has_bounds = name != "shape" or (options.estimator.likelihood and candidate.free)
        if has_bounds:
            _put(index, name, values, results)
        else:
            results.put(index, [name], [values.value if candidate.free else candidate.shape])
    first_b_life = next(iter(columns.lives(options)))  # its column's name
    _put(index, first_b_life, basics.b_life, results, threshold)
    results.put(index, columns.covariance_columns(names), basics.covariance)
    results.put(index, ("mean", "log_likelihood"), (basics.mean + threshold, basics.log_likelihood))


def _put(
    index: Ints,
    name: str,
    values: wald.Bounded[Floats],
    results: ResultBuilder,
    threshold: Floats | float = 0.0,
) -> None:
    """Write the column `name` and its two bounds, each with `threshold` added."""
    # A plain 0 needs no pass over the arrays.
    shifted = (value + threshold for value in values) if np.ndim(threshold) or threshold else values
    results.put(index, columns.with_bounds(name), shifted)


def _correct(
    device: Device,
    fitted: Fitted,
    basics: wald.Basics[Floats],
    options: Options,
    results: ResultBuilder,
) -> None:
    """Write `shape_corrected`: the shape without its small-sample bias, by the chosen correction.

    Johnson's also corrects the scale. A lot with too few failures for the correction gets a remark.
    """
    index = fitted.lots.index
    (shape, _, _), (scale, _, _), *_ = basics.parameters  # without their bounds
    failures = results.failures[index]
    if options.correction == "johnson":
        corrected = device.over_values(bias.johnson, shape, scale, failures)
        results.put(index, ("shape_corrected", "scale_corrected"), corrected)
    elif power := bias.C4_POWERS.get(options.correction):
        # The shape times a power of C4, the factor that unbiases a normal standard deviation.
        corrected = device.over_values(bias.reduced_bias, shape, failures, power)
        results.put(index, ["shape_corrected"], [corrected])
    elif options.correction != "none":
        # The automatic correction came with `basics`. A simulated one later replaces it, if it can.
        results.put(index, ["shape_corrected"], [basics.shape_corrected])
    if least := _FEWEST_FAILURES_TO_CORRECT.get(options.correction):
        results.note(
            index[failures < least],
            Remark.TOO_FEW_TO_CORRECT,
            f"This correction needs {least} failures.",
        )
