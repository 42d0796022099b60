"""`model="competing"`: fit each mode of each lot, and describe the whole unit."""

from collections.abc import Iterator

import numpy as np

from lotfit.data import modes
from lotfit.data.cost import MOST_COPIED_ROWS
from lotfit.data.faults import row_in_lot
from lotfit.data.ragged import Ragged, runs
from lotfit.declarations.arrays import Floats, Ints, Texts
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import SolverStatus, explained
from lotfit.declarations.remarks import Cause, Remark
from lotfit.declarations.rows import is_failure
from lotfit.estimation.estimate import Estimate
from lotfit.models import competing
from lotfit.models.competing import Series
from lotfit.pipeline.candidates import Candidate, Living
from lotfit.pipeline.checks import fit as check
from lotfit.pipeline.estimators.likelihood import by_line
from lotfit.pipeline.kept_lives import in_series, keep_series
from lotfit.pipeline.kinds import Kind, classify
from lotfit.pipeline.recipes import candidates
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import joined, pick

_SOLVED = int(SolverStatus.SOLVED)
_FEWEST_FAILURES = 2
_MERGE = "Merge it with another mode, or use `by_mode` with a `shape`."


def estimate(
    device: Device, lots: Ragged, options: Options, results: ResultBuilder
) -> Iterator[Living]:
    """The lots in which every mode has an estimate, with their lives. The others are refused.

    Each mode is fitted alone, with the other modes' failures as suspensions. A unit lasts until its
    first mode strikes, so the modes are in series, and their log-likelihoods add up.
    """
    lots = lots.compacted()
    found = modes.find_modes(lots)
    # These arrays, and those from `_fit_modes`, have an entry for each pair of a lot and a mode.
    lot, mode = _pairs_to_fit(lots, found, results)
    if not len(lot):
        return
    lines, failures, p = _fit_modes(device, lots, found, lot, mode, candidates(options)[0], options)
    names = np.array(found.names, object)[mode]
    _refuse_unfitted(lots.index[lot], names, lines.status, failures, results)
    if not (fitted := results.ok[lots.index[lot]]).any():
        return
    solved, count = np.unique(lot[fitted], return_counts=True)
    series = _as_series(pick(lines, fitted))
    keep_series(lots.index[solved], series, count, results)
    # A lot's pairs are neighbours, so this sums from each lot's first pair to its last.
    log_likelihood = np.add.reduceat(lines.log_likelihood[fitted], count.cumsum() - count)
    results.put(lots.index[solved], ["log_likelihood"], [log_likelihood])
    for some, life in in_series(solved, series, count):
        mean = device.roomy.over_values(competing.mean, life.modes)
        results.put(lots.index[some], ["mean"], [mean])
        yield Living(lots[some], life)
    if options.checks and (tested := fitted & (failures >= check.FEWEST_FAILURES)).any():
        _check(lots, lot[tested], p[tested], options, results)
    # To the other modes, a failure within an interval is a removal at its start. Say so.
    is_vague = (lots.kinds[solved] & int(Kind.INSPECTED) > 0) & (count > 1)
    results.note(
        lots.index[solved[is_vague]], Remark.MODES_WITHIN_INTERVALS, modes.WITHIN_INTERVALS
    )


def _pairs_to_fit(lots: Ragged, found: modes.Modes, results: ResultBuilder) -> tuple[Ints, Ints]:
    """The lot and the mode of each pair of them. Lots whose modes are unsound are refused.

    A lot is given by its position in `lots`, and a mode by its place in `found.names`.
    """
    owners = np.repeat(np.arange(len(lots)), lots.sizes)
    # The lots that have a failure without a mode, and the first such row within each.
    without, first = np.unique(owners[found.missing], return_index=True)
    rows = np.flatnonzero(found.missing)[first] - lots.starts[without]
    messages = [f"{row_in_lot(row)}: {modes.NO_MODE}" for row in rows]
    results.refuse(lots.index[without], Remark.NO_MODE, messages)
    # Each lot's modes are in its own order of appearance, so that its neighbours change nothing.
    # A key packs a lot and a mode into one number, and `divmod` unpacks it.
    keys, first = np.unique(owners * len(found.names) + found.of_row, return_index=True)
    lot, mode = np.divmod(keys[np.argsort(first)], len(found.names))
    is_a_mode = mode > 0  # 0 stands for the rows that are no failures
    has_too_many = np.bincount(lot[is_a_mode], minlength=len(lots)) > modes.MOST_MODES
    text = f"This lot has over {modes.MOST_MODES} failure modes. Check the column of modes."
    results.refuse(lots.index[has_too_many & results.ok[lots.index]], Remark.TOO_MANY_MODES, text)
    used = is_a_mode & results.ok[lots.index[lot]]
    return lot[used], mode[used]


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
        # In a pair's copy, the units that failed by other modes are removed unfailed.
        copies, _ = modes.split(lots, found, lot[start:stop], mode[start:stop])
        pairs = classify(copies)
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
    """Refuse each lot that has a mode without an estimate, and name the first such mode.

    Each array has an entry for every pair of a lot and a mode. `index` holds its lot's position.
    """
    bad = np.flatnonzero((status != _SOLVED) | (failures < _FEWEST_FAILURES))
    _, first_of_lot = np.unique(index[bad], return_index=True)
    for k in bad[first_of_lot]:
        cause: Cause = SolverStatus(int(status[k]))
        _, text = explained(status[k])
        if failures[k] < _FEWEST_FAILURES:
            cause = Remark.RARE_MODE if status[k] == _SOLVED else cause
            text = f"One failure is too few for a Weibull. {_MERGE}"
        results.refuse(index[[k]], cause, f"Mode {names[k]!r:.80}: {text}")


def _as_series(lines: Estimate[Floats]) -> Series[Floats]:
    """The modes of all the lots, one after another."""
    (intercept, log_shape), covariance = lines.parameters, lines.covariance
    # The intercept's variance, its covariance with ln shape, and the variance of that.
    entries = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    return Series(np.log(lines.reference_time), intercept, np.exp(log_shape), entries)


def _check(lots: Ragged, owners: Ints, p: Floats, options: Options, results: ResultBuilder) -> None:
    """Write each lot's p-value: that of its worst mode, by Bonferroni's rule.

    That is the least p-value times the number of tests, and at most 1. `p` has an entry for each
    tested mode, and `owners` the position of its lot in `lots`, in ascending order.
    """
    tested, first = np.unique(owners, return_index=True)
    tests = np.add.reduceat(np.isfinite(p), first, dtype=int)
    check.put(lots[tested], np.minimum(np.fmin.reduceat(p, first) * tests, 1), options, results)
