"""Turn estimates into result columns."""

import math

import numpy as np

from lotfit.batch.device import Device
from lotfit.columns import COVARIANCE, PARAMETERS, lives, parameter_sets, reliabilities, with_bounds
from lotfit.core import derived, unfailed
from lotfit.core.line import Estimate
from lotfit.models import Model
from lotfit.options import Options
from lotfit.outcomes import EXPLANATIONS, Outcome, Verdict
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import Kind, over_kinds
from lotfit.types import Floats

_CONVERSIONS = {"mu-sigma": derived.mu_sigma, "gamma-theta": derived.gamma_theta}


def describe(
    device: Device,
    lots: Ragged,
    model: Model,
    estimate: Estimate[Floats],
    options: Options,
    sheet: Sheet,
) -> None:
    index, line, reach, family = lots.index, estimate.line, options.reach, model.family
    (first, hazard), *others = lives(options).items()
    counts = sheet.failures[index], sheet.units[index]
    basics = device.over_values(derived.basics, estimate, *counts, hazard, reach, family=family)
    sheet.put(
        index, with_bounds("shape"), basics.shape if model.free else (line.shape, np.nan, np.nan)
    )
    sheet.put(index, with_bounds("scale"), basics.scale)
    sheet.put(index, with_bounds(first), basics.b_life)
    sheet.put(index, COVARIANCE, basics.covariance)
    sheet.put(index, ("mean", "log_likelihood"), (basics.mean, estimate.log_likelihood))
    if options.correction == "auto" and family == "weibull" and model.free:
        suits = lots.kinds == int(Kind.SIMPLE)
        sheet.put(index, ["shape_corrected"], [np.where(suits, basics.shape_corrected, np.nan)])
    for kernel, wanted in (
        (derived.life, others),
        (derived.reliability, reliabilities(options).items()),
    ):
        for name, at in wanted:
            sheet.put(
                index, with_bounds(name), device.over_values(kernel, line, at, reach, family=family)
            )
    for name in parameter_sets(options):
        sheet.put(index, PARAMETERS[name], device.over_values(_CONVERSIONS[name], line))


def describe_unfailed(
    device: Device, lots: Ragged, model: Model, options: Options, sheet: Sheet
) -> None:
    """Lots without failures have no estimates, but with a fixed shape they have lower bounds."""
    if model.free or options.distribution == "best":
        sheet.refuse(lots.index, *EXPLANATIONS[Verdict.NO_FAILURES])
        return
    text = "No unit failed, so there is no estimate. Only lower bounds on life can be given."
    sheet.refuse(lots.index, Outcome.NO_FAILURES, text)
    if math.isnan(options.reach[0]) or not len(lots := lots[sheet.units[lots.index] > 0]):
        return
    family, exact = model.family, (0.0, 0.0)
    line = over_kinds(
        device, unfailed.shortest_life, lots, model.shape, options.tail, family=family
    )
    columns = {"scale": np.exp(np.minimum(line.centre - line.height / line.shape, 709.78))}
    for kernel, wanted in (
        (derived.life, lives(options)),
        (derived.reliability, reliabilities(options)),
    ):
        for name, at in wanted.items():
            columns[name] = device.over_values(kernel, line, at, exact, family=family).value
    sheet.put(lots.index, [f"{name}_lower" for name in columns], columns.values())


def note_overflows(sheet: Sheet) -> None:
    """Say so where a derived value has left the range of float64."""
    beyond = np.isinf(sheet.numbers).any(axis=0)
    for name in {"var_scale", "var_theta", "theta"} & sheet.rows.keys():
        beyond |= sheet.column(name) == 0
    sheet.note(
        np.flatnonzero(beyond),
        "Some derived values are unbounded or beyond float64, and are given as infinity or 0.",
    )
