"""`fit`: every lot on its own.

A job is cut into slabs of neighbouring lots. One worker takes a slab through all the stages: screen
the rows, estimate, describe. Only slabs in hand are ever padded, which bounds the memory.
"""

from collections.abc import Callable, Sequence

import numpy as np

from lotfit.data.cost import row_cost
from lotfit.data.ragged import Ragged
from lotfit.estimation.estimate import Estimate
from lotfit.pipeline.candidates import Model, candidates
from lotfit.pipeline.choose import choose_models
from lotfit.pipeline.describe import describe
from lotfit.pipeline.forecasts import forecast_each
from lotfit.pipeline.maximise import maximise
from lotfit.pipeline.moments import by_moments
from lotfit.pipeline.profile_bounds import Wanted, profile_bounds
from lotfit.pipeline.ranks import by_ranks, rankable
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.pipeline.simulation import simulate
from lotfit.pipeline.suitability import suitable
from lotfit.pipeline.zero_failure import describe_unfailed
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick
from lotfit.runtime.workers import over_slabs
from lotfit.spec.arrays import Floats
from lotfit.spec.columns import fit_columns
from lotfit.spec.options import Options


def fit_lots(
    devices: Sequence[Device],
    lots: Ragged,
    options: Options,
    progress: Callable[[int], object] | None = None,
) -> ResultBuilder:
    results = ResultBuilder.allocate(fit_columns(options), len(lots))

    def task(device: Device, start: int, stop: int) -> int:
        fit_slab(device, lots.span(start, stop), options, results.part(start, stop))
        return stop - start

    for done in over_slabs(task, lots, devices, row_cost(options)):
        if progress is not None:
            progress(done)
    return results


def fit_slab(device: Device, lots: Ragged, options: Options, results: ResultBuilder) -> None:
    lots = screen(lots, options, results)
    models = candidates(options)
    failing = results.failures[lots.index] > 0
    if not failing.all():
        describe_unfailed(device, lots[~failing], models[0], options, results)
    lots = suitable(lots[failing], options, results)
    if options.method in ("rank", "rank-y"):
        lots = rankable(lots, results)
    if len(lots):
        _fit_failing(device, lots, models, options, results)
    results.note_overflows()


def _fit_failing(
    device: Device, lots: Ragged, models: list[Model], options: Options, results: ResultBuilder
) -> None:
    estimates = [_estimate(device, lots, model, options, results) for model in models]
    chosen = np.zeros(len(lots), np.int64)
    if len(models) > 1:
        chosen = choose_models(lots.index, models, estimates, results)
    for k, (model, estimate) in enumerate(zip(models, estimates, strict=True)):
        own = chosen == k
        own[own] = results.record(lots.index[own], estimate.status[own])
        if own.any():
            solved = (device, lots[own], model, pick(estimate, own), options, results)
            describe(*solved)
            _refine(*solved)


def _estimate(
    device: Device, lots: Ragged, model: Model, options: Options, results: ResultBuilder
) -> Estimate[Floats]:
    if options.method == "mle":
        return maximise(device, lots, model)
    if options.method in ("rank", "rank-y"):
        return by_ranks(device, lots, model, options, results)
    return by_moments(device, lots, options, results)


def _refine(
    device: Device,
    lots: Ragged,
    model: Model,
    estimate: Estimate[Floats],
    options: Options,
    results: ResultBuilder,
) -> None:
    """What needs the rows once more: simulation, forecasts and likelihood bounds."""
    wanted = Wanted(np.ones(len(lots), bool), np.ones(len(lots), bool), np.ones(len(lots)))
    if options.simulates:
        wanted = simulate(device, lots, estimate.line, options, results)
    if options.horizon is not None:
        forecast_each(device, lots, estimate.line, model.family, options, results)
    if options.bounds in ("likelihood", "simulated"):
        profile_bounds(device, lots, model, estimate, wanted, options, results)
