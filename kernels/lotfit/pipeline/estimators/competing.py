"""`model="competing"`: fit each mode of each lot, and describe the whole unit."""

import numpy as np

from lotfit.data import modes
from lotfit.data.cost import MOST_COPIED_ROWS
from lotfit.data.faults import row_in_lot
from lotfit.data.ragged import Ragged, runs
from lotfit.declarations.arrays import Floats, Ints, Texts
from lotfit.declarations.columns import lives, reliabilities, with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import Outcome, SolverStatus, explained
from lotfit.declarations.rows import is_failure
from lotfit.estimation.estimate import Estimate
from lotfit.inference import series
from lotfit.inference.forecast import Outlook, Window
from lotfit.models import competing
from lotfit.models.competing import Series
from lotfit.pipeline.candidates import Candidate
from lotfit.pipeline.checks import fit as check
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.forecasts import forecast_each, rows_to_forecast
from lotfit.pipeline.kinds import Kind, classify
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import joined, pick

_WIDTHS = (4, 16, modes.MOST_MODES)  # of the vectors of modes
_SOLVED = int(SolverStatus.SOLVED)
_FEWEST_FAILURES = 2
_MERGE = "Merge it with another mode, or use `by_mode` with a `shape`."


def fit_competing(
    device: Device, lots: Ragged, candidate: Candidate, options: Options, results: ResultBuilder
) -> None:
    """For lots with failures."""
    lots = lots.compacted()
    found, owners = modes.find_modes(lots), np.repeat(np.arange(len(lots)), lots.sizes)
    without, first = np.unique(owners[found.missing], return_index=True)
    rows = np.flatnonzero(found.missing)[first] - lots.starts[without]
    messages = [f"{row_in_lot(row)}: {modes.NO_MODE}" for row in rows]
    results.refuse(lots.index[without], Outcome.INVALID, messages)
    # Each lot's modes are in its own order of appearance, so that its neighbours change nothing.
    keys, first = np.unique(owners * len(found.names) + found.of_row, return_index=True)
    lot, mode = np.divmod(keys[np.argsort(first)], len(found.names))
    many = np.bincount(lot[mode > 0], minlength=len(lots)) > _WIDTHS[-1]
    text = f"This lot has over {_WIDTHS[-1]} failure modes. Check the column of modes."
    results.refuse(lots.index[many & results.ok[lots.index]], Outcome.UNSUPPORTED, text)
    if not (used := (mode > 0) & results.ok[lots.index[lot]]).any():
        return
    lot, names = lot[used], np.array(found.names, object)[mode[used]]
    estimate, failures, p = _fit_modes(device, lots, found, lot, mode[used], candidate, options)
    _refuse_unfitted(lots.index[lot], names, estimate.status, failures, results)
    count = np.bincount(lot, minlength=len(lots))
    for fewest, width in zip((0, *_WIDTHS), _WIDTHS, strict=False):
        if (some := results.ok[lots.index] & (count > fewest) & (count <= width)).any():
            own = pick(estimate, some[lot])
            _describe(device, lots[some], own, count[some], width, options, results)
    tested = results.ok[lots.index[lot]] & (failures >= check.FEWEST_FAILURES)
    if options.checks and tested.any():
        _check(lots.index[lot[tested]], p[tested], options, results)
    vague = results.ok[lots.index] & (lots.kinds & int(Kind.INSPECTED) > 0) & (count > 1)
    results.note(lots.index[vague], modes.WITHIN_INTERVALS)


def _fit_modes(
    device: Device,
    lots: Ragged,
    found: modes.Modes,
    lot: Ints,
    mode: Ints,
    candidate: Candidate,
    options: Options,
) -> tuple[Estimate[Floats], Floats, Floats]:
    """The estimate, the failures and the p-value of the fit, for each of these pairs.

    Each pair has a copy of its lot's rows, so only a few are in hand at a time.
    """
    parts = []
    for start, stop in runs(lots.sizes[lot], MOST_COPIED_ROWS):
        pairs = classify(modes.split(lots, found, lot[start:stop], mode[start:stop])[0])
        fitted = by_line(device, pairs, candidate)
        failures = pairs.total(pairs.filled("count") * is_failure(pairs.status))
        p = np.full(len(pairs), np.nan)
        tested = (fitted.estimate.status == _SOLVED) & (failures >= check.FEWEST_FAILURES)
        if options.checks and tested.any():
            p[tested] = check.p_values(device, fitted.pick(tested), by_likelihood=True)
        parts.append((fitted.estimate, failures, p))
    return joined(parts)


def _refuse_unfitted(
    index: Ints, names: Texts, status: Floats, failures: Floats, results: ResultBuilder
) -> None:
    """A lot's message names its first mode that cannot be fitted."""
    bad = np.flatnonzero((status != _SOLVED) | (failures < _FEWEST_FAILURES))
    for k in bad[np.unique(index[bad], return_index=True)[1]]:
        outcome, text = explained(status[k])
        if failures[k] < _FEWEST_FAILURES:
            outcome = Outcome.UNSUPPORTED if outcome == Outcome.OK else outcome
            text = f"One failure is too few for a Weibull. {_MERGE}"
        results.refuse(index[[k]], outcome, f"Mode {names[k]!r:.80}: {text}")


def _describe(
    device: Device,
    lots: Ragged,
    estimate: Estimate[Floats],
    count: Ints,
    width: int,
    options: Options,
    results: ResultBuilder,
) -> None:
    inside = np.arange(width) < count[:, None]

    def padded(values: Floats, padding: float = 0.0) -> Floats:
        vectors = np.full(inside.shape, padding)
        vectors[inside] = values
        return vectors

    (intercept, log_shape), covariance = estimate.parameters, estimate.covariance
    unit = Series(
        padded(np.log(estimate.reference_time)),
        padded(intercept, -np.inf),
        np.exp(padded(log_shape)),
        (padded(covariance[0, 0]), padded(covariance[0, 1]), padded(covariance[1, 1])),
    )
    for kernel, wanted in ((series.life, lives), (series.reliability, reliabilities)):
        for name, at in wanted(options).items():
            values = device.over_values(kernel, unit, at, options.z_critical)
            results.put(lots.index, with_bounds(name), values)
    both = (
        device.roomy.over_values(competing.mean, unit),
        padded(estimate.log_likelihood).sum(axis=1),
    )
    results.put(lots.index, ("mean", "log_likelihood"), both)

    running = rows_to_forecast(lots, options)

    def look(window: Window[float]) -> Outlook[Floats]:
        ahead: Outlook[Floats] = device.frugal.over_rows(
            series.outlook, running, unit, window, later=window.start > 0
        )
        return ahead

    forecast_each(device, lots.index, look, options, results)


def _check(index: Ints, p: Floats, options: Options, results: ResultBuilder) -> None:
    """A lot's p-value is that of its worst mode, by Bonferroni's rule."""
    lots, first = np.unique(index, return_index=True)
    tests = np.add.reduceat(np.isfinite(p), first, dtype=int)
    check.put(lots, np.minimum(np.fmin.reduceat(p, first) * tests, 1), options, results)
