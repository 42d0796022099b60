"""`pool`: lots that borrow strength from each other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lotfit.data.faults import without_zeros
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.columns import (
    forecasts,
    pool_columns,
    summary_keys,
    unlisted_columns,
    with_bounds,
)
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import FLEET_MISFIT, Outcome, SolverStatus, explained
from lotfit.declarations.remarks import Remark, outcome_of, with_remark
from lotfit.models.flexible import BINS
from lotfit.models.frailty import WIDEST_SPREAD, Exposure
from lotfit.pipeline.estimators.flexible import local_shape
from lotfit.pipeline.fleet import summary
from lotfit.pipeline.fleet.assessment import assess, fit_plain
from lotfit.pipeline.fleet.members import FlexibleMembers, Members, WeibullMembers
from lotfit.pipeline.fleet.weibull import Slab
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick
from lotfit.runtime.workers import in_parallel, over_slabs
from lotfit.text.wording import counted

_MOST_COUNTED = 2**62  # totals of units are capped here, to fit in int64
_NEAR_WIDEST = 0.9  # the share of the widest spread allowed, above which a spread is warned of
_FEW_LOTS, _FEW_FAILURES = 5, 10  # with fewer, the data say little of the spread


class _NoModel(Exception):
    """Its arguments are the cause and the message for every lot."""


def pool_lots(
    devices: Sequence[Device], lots: Ragged, options: Options
) -> tuple[ResultBuilder, dict[str, Any]]:
    """Each lot's results, and the fleet's summary.

    The lots are screened in slabs, and one model is fitted to all that pass. If there is no such
    model, each of them is refused with the same cause.
    """
    whole = ResultBuilder.allocate(pool_columns(options), len(lots), unlisted_columns(options))

    def admit(device: Device, start: int, stop: int) -> tuple[Slab, Exposure[Floats] | None]:
        """What `_admit` gives for the valid ones of the lots from `start` to `stop`."""
        results = whole.part(start, stop)
        return _admit(Slab(device, screen(lots.span(start, stop), options, results), results))

    # `first` holds a slab's exposures at shape 1, or None if none of its lots can be pooled.
    admitted = [(slab, first) for slab, first in over_slabs(admit, lots, devices) if first]
    found: dict[str, Any] = dict.fromkeys(summary_keys(options), math.nan)
    found |= {"outcome": "ok", "message": "", "remarks": ""}
    pooled, left_out = whole.ok, _left_out(lots, whole, options)
    found |= {"lots": len(lots), "lots_pooled": int(pooled.sum())}
    found |= {
        name: int(min(whole.column(name)[pooled].sum(dtype=float), _MOST_COUNTED))
        for name in ("units", "failures")
    }
    try:
        if not pooled.any():
            raise _NoModel(Remark.NO_LOTS, _NO_LOTS)
        if not found["failures"]:
            raise _NoModel(Remark.NO_FAILURES, _NO_FAILURES)
        found |= _pool([slab for slab, _ in admitted], [first for _, first in admitted], options)
    except (_NoModel, ArithmeticError) as ending:
        cause, text = ending.args if isinstance(ending, _NoModel) else _UNSETTLED
        whole.refuse(np.flatnonzero(pooled), cause, text)
        found |= {"outcome": outcome_of(cause).name.lower(), **with_remark(found, cause, text)}
    if left_out:
        found |= with_remark(found, Remark.LOTS_LEFT_OUT, left_out)
    # Flag the lots that are worse than the fleet, at the chosen false discovery rate.
    whole.column("flagged")[:] = summary.flag(whole.column("p_worse"), options.false_discovery)
    found["flagged"] = int(whole.column("flagged").sum())
    whole.note_overflows(options)
    return whole, found


_NO_FAILURES = "No unit in the fleet failed. For lower bounds on life, use `fit` with a `shape`."
_UNSETTLED = (
    SolverStatus.NOT_CONVERGED,
    "The fleet's model did not converge. Give a `shape`, and please report these data.",
)
_NO_LOTS = "Every lot is invalid or empty."


def _left_out(lots: Ragged, results: ResultBuilder, options: Options) -> str:
    """Sentences on the lots that were not admitted, whose alerts would otherwise just vanish."""
    if not (left_out := ~results.ok).any():
        return ""
    tally = np.bincount(results.outcomes[left_out])
    causes = ", ".join(f"{n:,} {Outcome(k).name.lower()}" for k, n in enumerate(tally) if n)
    failures = int(results.failures[left_out].sum(dtype=float))
    text = (
        f"Left out, and so neither flagged nor forecast: {counted(int(left_out.sum()), 'lot')} "
        f"with {counted(failures, 'failure')} ({causes}). Each one's message has the cause."
    )
    # The second result of `without_zeros` has an entry for each lot with failures at age 0.
    if not options.drop_zeros and (zeros := len(without_zeros(lots[left_out].compacted())[1])):
        text += f" Failures at age 0 are in {zeros:,} of them: `drop_zeros` leaves out just those."
    return text


def _admit(slab: Slab) -> tuple[Slab, Exposure[Floats] | None]:
    """The lots that can be pooled, and their exposures at shape 1; None if there are none.

    A lot's exposure is the sum of (age / its last age)^shape over its units, from their entry on.
    The lots that have no units, or none with an age, are refused.
    """
    lots, results = slab.lots, slab.results
    empty = results.units[lots.index] == 0
    results.refuse(lots.index[empty], Remark.EMPTY, "This lot has no units, and was left out.")
    if not len((slab := replace(slab, lots=lots[~empty])).lots):
        return slab, None
    first = slab.exposure(1.0)
    # `log_last` is NaN where the last age known of any unit is 0.
    instant = np.isnan(first.log_last) & (slab.failures > 0)
    text = "No unit was seen running, so this lot has no rate, and was left out."
    results.refuse(slab.lots.index[instant], Remark.NEVER_RUNNING, text)
    return replace(slab, lots=slab.lots[~instant]), None if instant.all() else pick(first, ~instant)


def _pool(slabs: list[Slab], first: list[Exposure[Floats]], options: Options) -> dict[str, Any]:
    """The summary of the admitted lots, whose own results are written on the way.

    `first` has each slab's exposures at shape 1. Raises `_NoModel` if the fleet has no fit.
    """
    if (plain := fit_plain(slabs, first, options.fixed_shape)) is None:
        text = "The fleet's shape runs to 0 or to infinity with these failure ages. Give a `shape`."
        raise _NoModel(Remark.NO_COMMON_SHAPE, text)
    # `fleet` is the Weibull that all lots share, and `standings` has each slab's lots under it.
    (fleet, standings), parametric = plain.solution, options.recipe.is_parametric
    found = summary.describe_fleet(fleet, options)
    if not 0 < found["scale"] < math.inf:
        raise _NoModel(
            SolverStatus.SCALE_OUT_OF_RANGE,
            "The typical scale is beyond float64. Give a larger `shape`.",
        )
    # Two verdicts: on the Weibull curve, and on one shape for all lots. `fair` is the fit with
    # rounded ages as intervals, where that was looked into.
    curve, shapes, fair = assess(plain, always_unround=not parametric)
    found |= {"p_fit": curve.p, "p_one_shape": shapes.p, "shape_spread": shapes.size}
    smooth = None

    def members(k: int) -> Members:
        """Slab k's lots, under the flexible curve if `smooth` has been set, or else the Weibull."""
        if smooth is None:
            return WeibullMembers(slabs[k], fleet, standings[k], options)
        return FlexibleMembers(slabs[k], smooth, k, options)

    if not parametric:
        if (smooth := fair.curve.smooth()) is None:
            cause = SolverStatus.CURVE_OUT_OF_RANGE
            raise _NoModel(cause, explained(cause)[1])
        local = map(float, local_shape(smooth.curve, options))
        found |= dict(zip(with_bounds("shape"), local, strict=True))
        found |= dict.fromkeys(with_bounds("scale"), math.nan)
        # After the curve's value in each bin come ln spread and the log odds of an outlier.
        found |= summary.describe_frailty(*smooth.point[BINS:])
    # This writes each lot's columns, and gives each slab's share of every forecast.
    shares = in_parallel(lambda k: members(k).describe(), range(len(slabs)))
    covariance = (smooth or fleet).covariance
    for name in forecasts(options):
        total = summary.total_forecast(
            slabs[0].device, [s[name] for s in shares], covariance, options
        )
        if len(slabs) == len(slabs[0].lots) == 1:  # the lot's own bounds are the better ones
            lot, results = slabs[0].lots.index[0], slabs[0].results
            total = [float(results.column(each)[lot]) for each in with_bounds(name)]
        found |= dict(zip(with_bounds(name), total, strict=True))
    failures = np.concatenate([slab.failures for slab in slabs])
    said = {"message": "", "remarks": ""}
    for warning in _warnings(curve.clear and parametric, shapes.clear, found["spread"], failures):
        said = with_remark(said, *warning)
    return found | said


def _warnings(
    misfit: bool, several_shapes: bool, spread: float, failures: Floats
) -> Iterator[tuple[Remark, str]]:
    """Each remark that the summary must make on the fleet's model, with its text.

    `misfit` says that the Weibull curve clearly fails its test, and `several_shapes` that one shape
    for all lots does. `spread` is that between the lots, and `failures` has each lot's number.
    """
    if misfit:
        yield Remark.MISFIT, FLEET_MISFIT
    if several_shapes:
        text = (
            "One shape does not fit all these lots, so the pooled results may mislead. Pool only "
            "lots that fail in the same way, or use `fit`."
        )
        yield Remark.SEVERAL_SHAPES, text
    if spread > _NEAR_WIDEST * WIDEST_SPREAD:
        text = (
            "These lots differ more than the model allows, so lots with few failures are drawn too "
            "far towards the others. Check that they are one product."
        )
        yield Remark.SPREAD_TOO_WIDE, text
    if len(failures) < _FEW_LOTS or failures.sum() < _FEW_FAILURES:
        text = "With so few lots or failures, the spread between lots is mostly assumed."
        yield Remark.SPREAD_ASSUMED, text
