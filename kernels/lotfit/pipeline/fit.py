"""`fit`: every lot on its own.

A job is cut into slabs of neighbouring lots. One worker takes a slab through all the stages: screen
the rows, estimate, describe. Only slabs in hand are ever padded, which bounds the memory.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lotfit.data.cost import row_cost
from lotfit.data.ragged import Ragged
from lotfit.declarations.columns import fit_columns
from lotfit.declarations.options import Options
from lotfit.pipeline.bounds.exact import exact_bounds
from lotfit.pipeline.bounds.likelihood import Wanted, profile_bounds
from lotfit.pipeline.bounds.simulated import simulate
from lotfit.pipeline.bounds.zero_failure import describe_zero_failure
from lotfit.pipeline.candidates import Fitted, candidates
from lotfit.pipeline.checks.fit import check
from lotfit.pipeline.checks.stress_levels import check_levels
from lotfit.pipeline.describe import describe, doubt_early_ages
from lotfit.pipeline.estimators import express
from lotfit.pipeline.estimators.best import choose_models
from lotfit.pipeline.estimators.competing import fit_competing
from lotfit.pipeline.estimators.flexible import fit_flexible
from lotfit.pipeline.estimators.likelihood import by_likelihood
from lotfit.pipeline.estimators.mixture import by_mixture
from lotfit.pipeline.estimators.moments import by_menon, by_moments
from lotfit.pipeline.estimators.ranks import by_ranks
from lotfit.pipeline.estimators.regression import by_regression, describe_terms
from lotfit.pipeline.forecasts import forecast_each, look_ahead
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.pipeline.suitability import suitable
from lotfit.runtime.device import Device
from lotfit.runtime.workers import over_slabs

_DEAREST_ROW = 200
# Each takes a device, lots with failures, a candidate, the options and the results.
ESTIMATORS: dict[str, Callable[..., Fitted]] = {
    "mle": by_likelihood,
    "rank": partial(by_ranks, y_on_x=False),
    "rank-y": partial(by_ranks, y_on_x=True),
    "moments": by_moments,
    "menon": by_menon,
}


def fit_lots(
    devices: Sequence[Device],
    lots: Ragged,
    options: Options,
    progress: Callable[[int], object] | None = None,
) -> ResultBuilder:
    """For lots and options that `data.covariates.bind` has seen."""
    results = ResultBuilder.allocate(fit_columns(options), len(lots))

    def task(device: Device, start: int, stop: int) -> int:
        fit_slab(device, lots.span(start, stop), options, results.part(start, stop))
        return stop - start

    # Only simulation needs slabs so short that each would be a small job, with its coarse widths.
    cost = row_cost(options) if options.simulates else min(row_cost(options), _DEAREST_ROW)
    for done in over_slabs(task, lots, devices, cost):
        if progress is not None:
            progress(done)
    return results


def fit_slab(device: Device, lots: Ragged, options: Options, results: ResultBuilder) -> None:
    if not express.suits(lots, options):
        _step_by_step(
            device if device.is_small(lots) else device.for_slab(), lots, options, results
        )
    else:
        left = express.fit_express(device, lots, options, results)
        results.note_overflows(options)
        if len(left):
            rest, theirs = lots[left].compacted().span(0, len(left)), results.blank(len(left))
            _step_by_step(device.with_widths(()), rest, options, theirs)
            results.place(left, theirs)


def _step_by_step(device: Device, lots: Ragged, options: Options, results: ResultBuilder) -> None:
    lots, choices = screen(lots, options, results), candidates(options)
    failing = results.failures[lots.index] > 0
    if not failing.all():
        describe_zero_failure(device, lots[~failing], choices[0], options, results)
    lots = suitable(lots[failing], options, results)
    if len(lots) and options.model_facts.by_mode:
        fit_competing(device, lots, choices[0], options, results)
    elif len(lots) and options.terms:
        if (found := by_regression(device, lots, choices[0], options, results)) is not None:
            _infer(device, found, options, results)
            describe_terms(found, options, results)
    elif len(lots):
        estimator = by_mixture if options.model == "mixture" else ESTIMATORS[options.method]
        fits = [estimator(device, lots, candidate, options, results) for candidate in choices]
        chosen = choose_models(fits, results) if len(fits) > 1 else np.zeros(len(lots), np.int64)
        for k, fitted in enumerate(fits):
            own = chosen == k
            own[own] = results.record(lots.index[own], fitted.estimate.status[own])
            if own.any():
                _infer(device, fitted.pick(own), options, results)
    results.note_overflows(options)


def _infer(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> None:
    if not options.model_facts.parametric:
        fit_flexible(device, fitted, options, results)
        return
    describe(device, fitted, options, results)
    if options.threshold and options.estimator.likelihood:
        doubt_early_ages(fitted.lots.index, options, results)
    wanted = simulate(device, fitted, options, results) if options.simulates else Wanted()
    if options.horizon is not None:
        forecast_each(
            device, fitted.lots.index, look_ahead(device, fitted, options), options, results
        )
    if options.checks:
        check(device, fitted, options, results)
    if options.checks and options.terms:
        check_levels(device, fitted, options, results)
    if options.bounds == "exact":
        exact_bounds(device, fitted, options, results)
    if options.bounds in ("likelihood", "simulated"):
        profile_bounds(device, fitted, wanted, options, results)
