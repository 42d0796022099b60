"""`fit`: every lot on its own.

A job is cut into slabs of neighbouring lots. One worker takes a slab through all the stages: screen
the rows, estimate, describe. Only slabs in hand are ever padded, which bounds the memory.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lotfit.batch.device import Device, find_devices
from lotfit.batch.workers import over_slabs
from lotfit.columns import fit_columns
from lotfit.core.line import Estimate
from lotfit.effort import effort
from lotfit.fits import Fits
from lotfit.lots import Lots, require_lots
from lotfit.models import Model, candidates
from lotfit.options import Options
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.choose import choose_models
from lotfit.stages.describe import describe
from lotfit.stages.forecasts import forecast_each
from lotfit.stages.maximise import maximise
from lotfit.stages.moments import by_moments
from lotfit.stages.profile_bounds import Wanted, profile_bounds
from lotfit.stages.ranks import by_ranks, rankable
from lotfit.stages.screen import screen
from lotfit.stages.simulation import simulate
from lotfit.stages.suitability import suitable
from lotfit.stages.trees import pick
from lotfit.stages.unfailed import describe_unfailed
from lotfit.types import Floats


def fit(
    lots: Lots,
    *,
    device: str = "auto",
    progress: Callable[[int], object] | None = None,
    **options: Any,
) -> Fits:
    """Fit a life distribution to each lot.

    Args:
        lots: The data.
        device: "auto", "cpu" or "gpu". "auto" takes the GPUs if JAX has any.
        progress: Called from time to time with the number of lots just finished.
        **options: As in docs/options.md, such as `confidence=0.9` or `b_life=[1, 10]`.

    Returns:
        One row per lot, in order of first appearance. Read `outcome` first: a lot that is not
        "ok" has no estimates, and its `message` says why.
    """
    require_lots(lots)
    return fit_on(find_devices(device), lots, Options.parse(options), progress)


def fit_on(
    devices: Sequence[Device],
    lots: Lots,
    options: Options,
    progress: Callable[[int], object] | None = None,
) -> Fits:
    """`fit`, spread over these devices."""
    sheet = Sheet.allocate(fit_columns(options), len(lots))

    def task(device: Device, start: int, stop: int) -> int:
        _fit_slab(device, lots._rows.span(start, stop), options, sheet.part(start, stop))
        return stop - start

    for done in over_slabs(task, lots._rows, devices, effort(options)):
        if progress is not None:
            progress(done)
    return lots._located(sheet.to_fits(lots._names))


def fit_here(device: Device, lots: Lots, options: Options) -> Fits:
    """`fit` as one slab on this thread, for a caller that shares the work out itself."""
    sheet = Sheet.allocate(fit_columns(options), len(lots)).part(0, len(lots))
    _fit_slab(device, lots._rows, options, sheet)
    return sheet.to_fits(lots._names)


def _fit_slab(device: Device, lots: Ragged, options: Options, sheet: Sheet) -> None:
    lots = screen(lots, options, sheet)
    models = candidates(options)
    failing = sheet.failures[lots.index] > 0
    if not failing.all():
        describe_unfailed(device, lots[~failing], models[0], options, sheet)
    lots = suitable(lots[failing], options, sheet)
    if options.method in ("rank", "rank-y"):
        lots = rankable(lots, sheet)
    if len(lots):
        _fit_failing(device, lots, models, options, sheet)
    sheet.note_overflows()


def _fit_failing(
    device: Device, lots: Ragged, models: list[Model], options: Options, sheet: Sheet
) -> None:
    estimates = [_estimate(device, lots, model, options, sheet) for model in models]
    chosen = np.zeros(len(lots), np.int64)
    if len(models) > 1:
        chosen = choose_models(lots.index, models, estimates, sheet)
    for k, (model, estimate) in enumerate(zip(models, estimates, strict=True)):
        own = chosen == k
        own[own] = sheet.record(lots.index[own], estimate.verdict[own])
        if own.any():
            solved = (device, lots[own], model, pick(estimate, own), options, sheet)
            describe(*solved)
            _refine(*solved)


def _estimate(
    device: Device, lots: Ragged, model: Model, options: Options, sheet: Sheet
) -> Estimate[Floats]:
    if options.method == "mle":
        return maximise(device, lots, model)
    if options.method in ("rank", "rank-y"):
        return by_ranks(device, lots, model, options, sheet)
    return by_moments(device, lots, options, sheet)


def _refine(
    device: Device,
    lots: Ragged,
    model: Model,
    estimate: Estimate[Floats],
    options: Options,
    sheet: Sheet,
) -> None:
    """What needs the rows once more: simulation, forecasts and likelihood bounds."""
    wanted = Wanted(np.ones(len(lots), bool), np.ones(len(lots), bool), np.ones(len(lots)))
    if options.simulates:
        wanted = simulate(device, lots, estimate.line, options, sheet)
    if options.horizon is not None:
        forecast_each(device, lots, estimate.line, model.family, options, sheet)
    if options.bounds in ("likelihood", "simulated"):
        profile_bounds(device, lots, model, estimate, wanted, options, sheet)
