"""`fit`: every lot on its own.

A job is cut into slabs of neighbouring lots. One worker takes a slab through all the stages: screen
the rows, estimate, describe. Only slabs in hand are ever padded, which bounds the memory.
"""

from collections.abc import Callable, Sequence

from lotfit.data.cost import row_cost
from lotfit.data.ragged import Ragged
from lotfit.declarations.columns import fit_columns, unlisted_columns
from lotfit.declarations.options import Options
from lotfit.pipeline.bounds.exact import exact_bounds
from lotfit.pipeline.bounds.likelihood import Wanted, profile_bounds
from lotfit.pipeline.bounds.simulated import simulate
from lotfit.pipeline.bounds.zero_failure import describe_zero_failure
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.checks.fit import check
from lotfit.pipeline.checks.stress_levels import check_levels
from lotfit.pipeline.describe import describe
from lotfit.pipeline.estimators import express
from lotfit.pipeline.lives import Lives, asked_for
from lotfit.pipeline.outlooks import put_forecasts
from lotfit.pipeline.recipes import candidates, estimator_of
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.pipeline.suitability import suitable
from lotfit.runtime.device import Device
from lotfit.runtime.workers import over_slabs

_DEAREST_ROW = 200  # the most that a row counts for when slabs are cut, in rows of a plain fit


def fit_lots(
    devices: Sequence[Device],
    lots: Ragged,
    options: Options,
    progress: Callable[[int], object] | None = None,
) -> ResultBuilder:
    """Every lot's results. `progress` is told the number of lots in each slab that is done.

    The lots and options must have been through `data.covariates.bind`, which matches a regression's
    terms to the covariates.
    """
    results = room_for(len(lots), options)

    def task(device: Device, start: int, stop: int) -> int:
        """Fit the lots from `start` to `stop`, and return their number."""
        fit_slab(device, lots.span(start, stop), options, results.part(start, stop))
        return stop - start

    # The more a row costs, the shorter the slabs are cut, so that slow work is shared among the
    # workers and its progress shows. But every slab repeats the host's steps and the kernels'
    # launches, so the cost is capped. Only simulation is slow enough to need still shorter slabs.
    cost = row_cost(options) if options.simulates else min(row_cost(options), _DEAREST_ROW)
    for done in over_slabs(task, lots, devices, cost):
        if progress is not None:
            progress(done)
    return results


def room_for(lots: int, options: Options) -> ResultBuilder:
    """Uninitialised results for so many lots. `ResultBuilder.part` clears each slab's share."""
    return ResultBuilder.allocate(fit_columns(options), lots, unlisted_columns(options))


def fit_slab(device: Device, lots: Ragged, options: Options, results: ResultBuilder) -> None:
    """Write the results of one slab of lots into `results`.

    Plain rows under the default options take the express path: one kernel from the rows to the
    columns. The lots that it cannot finish, and all other slabs, go through the stages one by one.
    """
    if not express.suits(lots, options):
        # Many kernels read the rows, so `for_slab` sends a large slab to the device only once.
        _step_by_step(
            device if device.is_small(lots) else device.for_slab(), lots, options, results
        )
    else:
        unfinished = express.fit_express(device, lots, options, results)  # positions in the slab
        results.note_overflows(options)
        if len(unfinished):
            # These lots become a job of their own: copied out, numbered from 0, with blank results,
            # and without the padded widths that were chosen for the whole job.
            unfinished_lots = lots[unfinished].compacted().span(0, len(unfinished))
            refitted = results.blank(len(unfinished))
            _step_by_step(device.with_widths(()), unfinished_lots, options, refitted)
            results.place(unfinished, refitted)  # over what the express path wrote for them


def _step_by_step(device: Device, lots: Ragged, options: Options, results: ResultBuilder) -> None:
    """Write the results of any lots, under any options: screen, estimate, describe and check."""
    lots = screen(lots, options, results)
    has_failures = results.failures[lots.index] > 0
    if not has_failures.all():
        describe_zero_failure(device, lots[~has_failures], candidates(options)[0], options, results)
    lots = suitable(lots[has_failures], options, results)
    # The estimator refuses what it cannot fit, and yields the rest in groups: `Fitted` if they have
    # parameters to report, and otherwise with only a life to read values off.
    for solved in estimator_of(options)(device, lots, options, results) if len(lots) else ():
        if isinstance(solved, Fitted):
            describe(device, solved, options, results)
        else:
            lives = Lives(device, solved.life, options.z_critical, solved.bands)
            lives.describe(solved.lots.index, asked_for(options), results)
        if options.horizon is not None:
            put_forecasts(device, solved.lots, solved.life, options, results)
        if isinstance(solved, Fitted):
            _check_and_bound(device, solved, options, results)
    results.note_overflows(options)


def _check_and_bound(
    device: Device, fitted: Fitted, options: Options, results: ResultBuilder
) -> None:
    """Write the tests of fit, and whatever bounds take the place of Wald's."""
    # `simulate` writes its own results, and returns which bounds it leaves to the profile
    # likelihood. Without simulation, the default `Wanted()` asks for all of them.
    wanted = simulate(device, fitted, options, results) if options.simulates else Wanted()
    if options.checks:
        check(device, fitted, options, results)
    if options.checks and options.terms:
        check_levels(device, fitted, options, results)
    if options.bounds == "exact":
        exact_bounds(device, fitted, options, results)
    if options.bounds in ("likelihood", "simulated"):
        profile_bounds(device, fitted, wanted, options, results)
