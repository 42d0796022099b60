"""Estimates by moments."""

from collections.abc import Iterator

from lotfit.data.ragged import Ragged
from lotfit.declarations.options import Options
from lotfit.estimation import moments
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.estimators.best import solved_by
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Fitted]:
    """The lots that have an estimate by moments, in groups. The others are refused."""
    if options.method == "menon":
        return solved_by(lambda each: _by_menon(device, lots, each), options, results)
    return solved_by(
        lambda each: _by_moments(device, lots, each, options, results), options, results
    )


def _by_menon(device: Device, lots: Ragged, candidate: Candidate) -> Fitted:
    """The fits from the mean and variance of the log ages."""
    return Fitted(lots, candidate, device.over_rows(moments.menon, simple(lots)))


def _by_moments(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    """The fits from the ages' coefficient of variation. It also writes the shape's bounds."""
    # The summary is each lot's mean age and coefficient of variation.
    summary, units = device.over_rows(moments.variation, simple(lots)), results.units[lots.index]
    found, *bounds = device.over_values(moments.by_variation, *summary, units, options.z_critical)
    results.put(lots.index, ("shape_lower", "shape_upper"), bounds)
    return Fitted(lots, candidate, found)
