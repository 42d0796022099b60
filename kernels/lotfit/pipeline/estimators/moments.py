"""Estimates by moments."""

from lotfit.data.ragged import Ragged
from lotfit.declarations.options import Options
from lotfit.estimation import moments
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device


def by_menon(device: Device, lots: Ragged, candidate: Candidate, *_: object) -> Fitted:
    return Fitted(lots, candidate, device.over_rows(moments.menon, simple(lots)))


def by_moments(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> Fitted:
    summary, units = device.over_rows(moments.variation, simple(lots)), results.units[lots.index]
    estimate, *bounds = device.over_values(
        moments.by_variation, *summary, units, options.z_critical
    )
    results.put(lots.index, ("shape_lower", "shape_upper"), bounds)
    return Fitted(lots, candidate, estimate)
