"""Bounds and bias factors from simulated lots."""

from collections.abc import Iterator

import numpy as np

from lotfit.data.cost import MOST_SIMULATED_FAILURES, MOST_SIMULATED_ROWS
from lotfit.data.ordering import in_order
from lotfit.data.ragged import Ragged, runs
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.columns import lives, reliabilities
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit.inference.simulate import Draw, draw
from lotfit.pipeline.bounds import censoring_schemes as schemes
from lotfit.pipeline.bounds.censoring_schemes import Line
from lotfit.pipeline.bounds.likelihood import Wanted
from lotfit.pipeline.candidates import Fitted
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick, place

_DRAWS_AT_ONCE = 1 << 17
_SLOTS_AT_ONCE, _SLOTS_PER_ROW = 1 << 20, 8  # a rough allowance, besides a slot for each failure
_FEWEST_FOR_MEAN = 3  # with fewer failures, the mean of the estimated shape may be infinite


def simulate(device: Device, fitted: Fitted, options: Options, results: ResultBuilder) -> Wanted:
    """Write what simulation gives, and say which bounds are left to the likelihood.

    Under type II censoring, where units are suspended only at failures, the estimates' errors are
    pivotal: their distribution does not depend on the true parameters. Simulation then gives exact
    bounds. Otherwise it bootstraps the shape's bounds, and finds a factor for the likelihood's z.
    """
    lots, line = fitted.lots, Line.of(fitted.estimate)
    failures, rows = results.failures[lots.index], in_order(lots)
    modest = failures <= MOST_SIMULATED_FAILURES
    modest &= np.bincount(rows.lot, minlength=len(lots)) <= MOST_SIMULATED_ROWS
    results.note(
        lots.index[~modest],
        Remark.TOO_LARGE_TO_SIMULATE,
        "This lot is too large to simulate, so bounds are by likelihood and the correction is "
        "`auto`.",
    )
    pivotal = (
        schemes.is_type2(rows, len(lots))
        if options.design == "auto"
        else np.full(len(lots), options.design == "type2")
    )
    bounded, z_multiplier = np.zeros(len(lots), bool), np.ones(len(lots))
    for exact in (True, False):
        chosen = np.flatnonzero(modest & (pivotal == exact))
        # Slots take more room than rows do, so they are made for some of the lots at a time.
        for start, stop in runs(
            failures[chosen] + _SLOTS_PER_ROW * lots.sizes[chosen], _SLOTS_AT_ONCE
        ):
            part = chosen[start:stop]
            for some, draws in _draws(device, lots[part], pick(line, part), exact, options):
                own = part[some]
                if options.correction == "simulated":
                    _correct(lots.index[own], line.shape[own], draws, results)
                if options.bounds == "simulated" and exact:
                    _by_pivots(lots.index[own], pick(line, own), draws, options, results)
                    bounded[own] = ~np.isnan(draws.shape).any(axis=1)
                elif options.bounds == "simulated":
                    bounded[own], z_multiplier[own] = _by_bootstrap(
                        lots.index[own], pick(line, own), draws, options, results
                    )
    if options.bounds == "simulated":
        text = "Too few simulated lots had an estimate, so bounds are by likelihood."
        results.note(lots.index[modest & ~bounded], Remark.SIMULATION_FAILED, text)
    # The shape needs the likelihood only where simulation failed; the rest, unless pivots served.
    return Wanted(~bounded, ~(bounded & pivotal), z_multiplier)


def _draws(
    device: Device, lots: Ragged, line: Line, exact: bool, options: Options
) -> Iterator[tuple[Ints, Draw[Floats]]]:
    """Some of the lots, ascending, with a (lots, simulations) array for each field of `Draw`.

    It yields until every lot has come, by its position in `lots`. `exact` means type II censoring,
    where lots with the same plan of censoring share their draws. Otherwise each lot is a plan of
    its own, simulated from its `line`.
    """
    rows, n = in_order(lots), options.simulations
    if exact:
        slots, plan_of = schemes.distinct(schemes.by_failures(rows, len(lots)))
    else:
        slots, plan_of = (
            schemes.by_ages(rows, line, options.design == "type1"),
            np.arange(len(lots)),
        )
    step = max(1, _DRAWS_AT_ONCE // n)
    by_size = np.argsort(slots.sizes, kind="stable")  # so that a batch needs few widths
    # For each lot, the position of its plan in `by_size`.
    turn = np.argsort(by_size)[plan_of]
    for first in range(0, len(slots), step):
        batch = by_size[first : first + step]
        # Each plan is repeated n times. The seed and a draw's number decide its random values.
        numbers = np.tile(np.arange(n), len(batch))
        each = slots[np.repeat(batch, n)]
        draws = device.frugal.over_rows(draw, each, options.seed, numbers, thorough=False)
        if (again := draws.status == int(SolverStatus.NOT_CONVERGED)).any():
            rest = each[again], options.seed, numbers[again]
            place(draws, again, device.frugal.over_rows(draw, *rest, thorough=True))
        # The lots whose plans are in this batch. Each gets its plan's row of draws.
        users = np.flatnonzero((turn >= first) & (turn < first + step))
        for k in range(0, len(users), step):
            some = users[k : k + step]
            yield some, Draw(*(field.reshape(-1, n)[turn[some] - first] for field in draws))


def _correct(index: Ints, shape: Floats, draws: Draw[Floats], results: ResultBuilder) -> None:
    """Write `shape_corrected`: the fitted `shape` over its bias factor, for the lots at `index`.

    The draws have a true shape of 1, so the mean of their fitted shapes is that factor.
    """
    usable = (draws.failures >= _FEWEST_FOR_MEAN) & ~np.isnan(draws.shape)
    enough = (results.failures[index] >= _FEWEST_FOR_MEAN) & usable.any(axis=1)
    mean = np.sum(draws.shape, axis=1, where=usable)[enough] / usable.sum(axis=1)[enough]
    results.put(index[enough], ["shape_corrected"], [shape[enough] / mean])


def _by_pivots(
    index: Ints, line: Line, draws: Draw[Floats], options: Options, results: ResultBuilder
) -> None:
    """Write exact bounds on the shape, scale, B-lives and reliabilities of the lots at `index`.

    z is the log cumulative hazard. In each draw, fitted z = intercept + shape * true z, where
    `shape` is the fitted shape over the true one. Both have the same distribution in the real lot.
    """
    lower, upper = _quantiles(draws.shape, options)
    # True shape = fitted shape / ratio, so the ratio's upper point gives the lower bound.
    bounds = {"shape": (line.shape / upper, line.shape / lower)}
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        # The scale is the life at a cumulative hazard of 1. Take the range of the fitted z at the
        # true life, and find the ages at which the lot's own line has those.
        for name, hazard in {"scale": 1.0, **lives(options)}.items():
            zs = _quantiles(draws.intercept + draws.shape * np.log(hazard), options)
            lower, upper = (
                np.exp(line.log_reference_time + (z - line.intercept) / line.shape) for z in zs
            )
            bounds[name] = lower, upper
        for name, age in reliabilities(options).items():
            # Solve each draw for the true z that gives the z seen. R = exp(-exp(z)) falls with z,
            # so the bounds swap. At age 0, the age 1 stands in and `bool(age)` makes R = 1.
            seen = line.z_at(age or 1)
            lower, upper = _quantiles((seen[:, None] - draws.intercept) / draws.shape, options)
            bounds[name] = np.exp(-np.exp(upper) * bool(age)), np.exp(-np.exp(lower) * bool(age))
    for name, pair in bounds.items():
        results.put_bounds(index, name, pair, options.sides)


def _by_bootstrap(
    index: Ints, line: Line, draws: Draw[Floats], options: Options, results: ResultBuilder
) -> tuple[Mask, Floats]:
    """Where the shape got studentised bounds, which are written, and a factor on each lot's z.

    The factor is Bartlett's, for the likelihood bounds of the other quantities: the root of the
    draws' mean deviance, which is 1 in large samples. It is never taken below 1.
    """
    # A draw counts if it has an estimate and two failures, or one where the lot itself has one.
    comparable = draws.failures >= np.minimum(results.failures[index], 2)[:, None]
    comparable &= ~np.isnan(draws.shape)
    # (ln fitted shape - ln true shape) / standard error, where the true shape is 1.
    studentised = np.where(comparable, np.log(draws.shape) / draws.error, np.nan)
    lower, upper = _quantiles(studentised, options)
    error = np.sqrt(line.var_log_shape)
    with np.errstate(over="ignore"):
        # ln true = ln fitted - studentised * error, so the upper point gives the lower bound.
        bounds = line.shape * np.exp(-upper * error), line.shape * np.exp(-lower * error)
    results.put_bounds(index, "shape", bounds, options.sides)
    done: Mask = ~np.isnan(lower)
    deviance = np.sum(draws.deviance, axis=1, where=comparable) / comparable.sum(axis=1).clip(1)
    return done, np.where(done, np.sqrt(np.maximum(deviance, 1)), 1)


def _quantiles(values: Floats, options: Options) -> tuple[Floats, Floats]:
    """Each row's two tail points, ignoring NaN. The k-th of n values stands at k / (n + 1)."""
    # NaN sorts last, so each row's first n values are its numbers.
    ordered, n = np.sort(values, axis=1), np.sum(~np.isnan(values), axis=1)
    each = np.arange(len(n))

    def at(share: float) -> Floats:
        """Each row's quantile, by interpolation; NaN if it lies outside the row's values."""
        # Counted from 0. Round-off may put it up to 1e-6 outside.
        place = share * (n + 1) - 1
        below = np.clip(np.floor(place), 0, np.maximum(n - 2, 0)).astype(int)
        low, high = ordered[each, below], ordered[each, below + 1]
        inside = (place > -1e-6) & (place < n - 1 + 1e-6)
        return np.where(inside, low + (high - low) * (place - below), np.nan)

    return at(options.tail), at(1 - options.tail)
