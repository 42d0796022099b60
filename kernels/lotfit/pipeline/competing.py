"""`model="competing"`: fit each mode of each lot, and describe the whole unit."""

import numpy as np

from lotfit.data import modes
from lotfit.data.faults import row_in_lot
from lotfit.data.ragged import Ragged
from lotfit.inference import series
from lotfit.inference.forecast import Outlook, Window
from lotfit.models import competing
from lotfit.models.competing import Series
from lotfit.pipeline import check
from lotfit.pipeline.candidates import Candidate, Fitted
from lotfit.pipeline.forecasts import forecast_each
from lotfit.pipeline.kinds import Kind, classify, simple
from lotfit.pipeline.maximise import by_likelihood
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.spec.arrays import Floats, Ints, Texts
from lotfit.spec.columns import lives, reliabilities, with_bounds
from lotfit.spec.options import Options
from lotfit.spec.outcomes import Outcome, SolverStatus, explained
from lotfit.spec.rows import is_failure

_WIDTHS = (4, 16, 64)  # of the vectors of modes. The last is the most that a lot may have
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
    parts = classify(modes.split(lots, found, lot, mode[used])[0])
    fitted = by_likelihood(device, parts, candidate, options, results)
    failures = parts.total(parts.filled("count") * is_failure(parts.status))
    _refuse_unfitted(lots.index[lot], names, fitted.estimate.status, failures, results)
    count = np.bincount(lot, minlength=len(lots))
    for fewest, width in zip((0, *_WIDTHS), _WIDTHS, strict=False):
        if (some := results.ok[lots.index] & (count > fewest) & (count <= width)).any():
            _describe(
                device, lots[some], fitted.pick(some[lot]), count[some], width, options, results
            )
    if (
        options.checks
        and (tested := results.ok[lots.index[lot]] & (failures >= check.FEWEST_FAILURES)).any()
    ):
        p = check.p_values(device, fitted.pick(tested), by_likelihood=True)
        _check(lots.index[lot[tested]], p, options, results)
    vague = results.ok[lots.index] & (lots.kinds & int(Kind.INSPECTED) > 0) & (count > 1)
    results.note(lots.index[vague], modes.WITHIN_INTERVALS)


def _refuse_unfitted(
    index: Ints, names: Texts, status: Floats, failures: Floats, results: ResultBuilder
) -> None:
    """A lot's message names its first mode that cannot be fitted."""
    bad = np.flatnonzero((status != int(SolverStatus.SOLVED)) | (failures < _FEWEST_FAILURES))
    for k in bad[np.unique(index[bad], return_index=True)[1]]:
        outcome, text = explained(status[k])
        if failures[k] < _FEWEST_FAILURES:
            outcome = Outcome.UNSUPPORTED if outcome == Outcome.OK else outcome
            text = f"One failure is too few for a Weibull. {_MERGE}"
        results.refuse(index[[k]], outcome, f"Mode {names[k]!r:.80}: {text}")


def _describe(
    device: Device,
    lots: Ragged,
    fitted: Fitted,
    count: Ints,
    width: int,
    options: Options,
    results: ResultBuilder,
) -> None:
    inside, estimate = np.arange(width) < count[:, None], fitted.estimate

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

    def look(window: Window[float]) -> Outlook[Floats]:
        ahead: Outlook[Floats] = device.frugal.over_rows(
            series.outlook, simple(lots), unit, window, later=window.start > 0
        )
        return ahead

    forecast_each(device, lots.index, look, options, results)


def _check(index: Ints, p: Floats, options: Options, results: ResultBuilder) -> None:
    """A lot's p-value is that of its worst mode, by Bonferroni's rule."""
    lots, first = np.unique(index, return_index=True)
    tests = np.add.reduceat(np.isfinite(p), first, dtype=int)
    check.put(lots, np.minimum(np.fmin.reduceat(p, first) * tests, 1), options, results)
