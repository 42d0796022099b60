"""Turn estimates into result columns."""

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.estimation.estimate import Estimate
from lotfit.inference import bias
from lotfit.inference import residual_life as remaining
from lotfit.inference import wald as derived
from lotfit.pipeline.candidates import Model
from lotfit.pipeline.kinds import Kind, over_kinds
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.spec.arrays import Floats
from lotfit.spec.columns import (
    COVARIANCE,
    PARAMETERS,
    SAMPLE_MOMENTS,
    lives,
    parameter_sets,
    reliabilities,
    residual_lives,
    with_bounds,
)
from lotfit.spec.options import Options

_CONVERSIONS = {"mu-sigma": derived.mu_sigma, "gamma-theta": derived.gamma_theta}


def describe(
    device: Device,
    lots: Ragged,
    model: Model,
    estimate: Estimate[Floats],
    options: Options,
    results: ResultBuilder,
) -> None:
    """Estimates and Wald bounds. What a method cannot give is NaN in its estimate, and so here."""
    index, line, reach, family = lots.index, estimate.line, options.z_critical, model.family
    if options.design == "type2":
        estimate = estimate._replace(ends_in_failure=np.ones(len(lots)))
    (first, hazard), *others = lives(options).items()
    basics = device.over_values(
        derived.basics, estimate, results.failures[index], hazard, reach, family=family
    )
    # The line describes the life beyond the threshold.
    minimum = results.column("threshold")[index] if options.threshold else 0.0

    def put(name: str, values: derived.Bounded[Floats], is_age: bool = False) -> None:
        shifted = is_age and options.threshold
        results.put(index, with_bounds(name), (v + minimum for v in values) if shifted else values)

    if options.method == "mle" and model.free:
        put("shape", basics.shape)
    else:
        results.put(index, ["shape"], [line.shape])
    put("scale", basics.scale)
    put(first, basics.b_life, is_age=True)
    results.put(index, COVARIANCE, basics.covariance)
    results.put(index, ("mean", "log_likelihood"), (basics.mean + minimum, estimate.log_likelihood))
    if family == "weibull" and model.free and options.method == "mle":
        _correct(device, lots, basics, options, results)
    for name, hazard in others:
        put(name, device.over_values(derived.life, line, hazard, reach, family=family), is_age=True)
    for kernel, ages in (
        (derived.reliability, reliabilities(options)),
        (remaining.residual_life, residual_lives(options)),
    ):
        for name, age in ages.items():
            put(name, device.over_values(kernel, line, age - minimum, reach, family=family))
    for name in parameter_sets(options):
        results.put(index, PARAMETERS[name], device.over_values(_CONVERSIONS[name], line))
    if options.sample_moments:
        moments = over_kinds(device, remaining.sample_moments, lots, line, minimum, family=family)
        results.put(index, SAMPLE_MOMENTS, moments)


def _correct(
    device: Device,
    lots: Ragged,
    basics: derived.Basics[Floats],
    options: Options,
    results: ResultBuilder,
) -> None:
    index, shape, failures = lots.index, basics.shape.value, results.failures[lots.index]
    if options.correction == "johnson":
        corrected = device.over_values(bias.johnson, shape, basics.scale.value, failures)
        results.put(index, ("shape_corrected", "scale_corrected"), corrected)
    elif options.correction == "rba":
        results.put(
            index, ["shape_corrected"], [device.over_values(bias.reduced_bias, shape, failures)]
        )
    elif options.correction != "none":  # simulation writes over this where it can
        suits = lots.kinds == int(Kind.SIMPLE)
        results.put(index, ["shape_corrected"], [np.where(suits, basics.shape_corrected, np.nan)])
    if least := {"johnson": 2, "rba": 2, "simulated": 3}.get(options.correction):
        results.note(index[failures < least], f"This correction needs {least} failures.")
