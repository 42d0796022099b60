"""`pool`: lots that borrow strength from each other.

The lots together are the fleet. They share one hazard curve, a Weibull or a flexible one, which
each lot multiplies by a random factor of its own: its frailty. The spread says how much those
differ. A slab is a run of neighbouring lots, with the device and the results that go with them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lotfit.data.cut_off import cut_off_warning, recorded_until
from lotfit.data.faults import MOST_COUNTED
from lotfit.data.lot_terms import Design
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats
from lotfit.declarations.columns import (
    KEPT_FRAILTY,
    forecasts,
    pool_columns,
    summary_keys,
    unlisted_columns,
    with_bounds,
)
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import FLEET_MISFIT, SolverStatus, explained
from lotfit.declarations.remarks import Remark, outcome_of, with_remark
from lotfit.models.frailty import WIDEST_SPREAD, Exposure
from lotfit.pipeline.estimators.flexible import local_shape
from lotfit.pipeline.fleet import effects, summary
from lotfit.pipeline.fleet.admission import left_out, refuse_empty
from lotfit.pipeline.fleet.assessment import assess, fit_plain
from lotfit.pipeline.fleet.engine import Slab
from lotfit.pipeline.fleet.members import FlexibleMembers, Members, Share, WeibullMembers
from lotfit.pipeline.fleet.weibull import exposure
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.runtime import blas
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick
from lotfit.runtime.workers import in_parallel, over_slabs

_NEAR_WIDEST = 0.9  # the share of the widest spread allowed, above which a spread is warned of
_FEW_LOTS, _FEW_FAILURES = 5, 10  # with fewer, the data say little of the spread


class _NoModel(Exception):
    """Its arguments are the cause and the message for every lot."""


@blas.on_one_thread()
def pool_lots(
    devices: Sequence[Device], lots: Ragged, options: Options
) -> tuple[ResultBuilder, dict[str, Any]]:
    """Each lot's results, and the fleet's summary.

    The lots are screened in slabs, and one model is fitted to all that pass. If there is no such
    model, each of them is refused with the same cause.
    """
    all_results = ResultBuilder.allocate(
        pool_columns(options), len(lots), (*unlisted_columns(options), KEPT_FRAILTY)
    )

    design = Design.of(lots, options)

    def admit(device: Device, start: int, stop: int) -> tuple[Slab, Exposure[Floats] | None]:
        """What `_admit` gives for the valid ones of the lots from `start` to `stop`."""
        results = all_results.part(start, stop)
        valid = screen(lots.span(start, stop), options, results)
        return _admit(Slab(device, valid, results, design.values[:, start:stop]))

    # A slab's `exposures` are those at shape 1, or None if none of its lots can be pooled.
    admitted = [
        (slab, exposures) for slab, exposures in over_slabs(admit, lots, devices) if exposures
    ]
    found: dict[str, Any] = dict.fromkeys(summary_keys(options), math.nan)
    found |= {"outcome": "ok", "message": "", "remarks": ""}
    pooled = all_results.ok
    omitted = left_out(lots, all_results, options, "neither flagged nor forecast")
    found |= {"lots": len(lots), "lots_pooled": int(pooled.sum())}
    found |= {
        name: int(min(all_results.column(name)[pooled].sum(dtype=float), MOST_COUNTED))
        for name in ("units", "failures")
    }
    try:
        if not pooled.any():
            raise _NoModel(Remark.NO_LOTS, _NO_LOTS)
        if not found["failures"]:
            raise _NoModel(Remark.NO_FAILURES, _NO_FAILURES)
        slabs = [slab for slab, _ in admitted]
        if obstacle := design.centre_on(pooled):
            raise _NoModel(SolverStatus.COLLINEAR, f"Among the lots that are valid, {obstacle}.")
        limit = options.observed_until
        cut_off = cut_off_warning(recorded_until(lots, limit) if limit else lots)
        found |= _pool(slabs, [exposures for _, exposures in admitted], design, options, cut_off)
    except (_NoModel, ArithmeticError) as ending:
        # The fleet's solver raises ArithmeticError if it does not converge.
        cause, text = ending.args if isinstance(ending, _NoModel) else _UNSETTLED
        all_results.refuse(np.flatnonzero(pooled), cause, text)
        found |= {"outcome": outcome_of(cause).name.lower(), **with_remark(found, cause, text)}
    if omitted:
        found |= with_remark(found, Remark.LOTS_LEFT_OUT, omitted)
    # Flag the lots that are worse than the fleet, at the chosen false discovery rate.
    p_worse = all_results.column("p_worse")
    all_results.column("flagged")[:] = summary.flag(p_worse, options.false_discovery)
    found["flagged"] = int(all_results.column("flagged").sum())
    all_results.note_overflows(options)
    return all_results, found


_NO_FAILURES = "No unit in the fleet failed. For lower bounds on life, use `fit` with a `shape`."
_UNSETTLED = (
    SolverStatus.NOT_CONVERGED,
    "The fleet's model did not converge. Give a `shape`, and please report these data.",
)
_NO_LOTS = "Every lot is invalid or empty."


def _admit(slab: Slab) -> tuple[Slab, Exposure[Floats] | None]:
    """The lots that can be pooled, and their exposures at shape 1; None if there are none.

    A lot's exposure is the sum of (age / its last age)^shape over its units, from their entry on.
    The lots that have no units, or none with an age, are refused.
    """
    results = slab.results
    slab = replace(slab, lots=refuse_empty(slab.lots, results))
    if not len(slab.lots):
        return slab, None
    exposures = exposure(slab)
    # `log_last` is NaN where the last age known of any unit is 0.
    never_running = np.isnan(exposures.log_last) & (slab.failures > 0)
    text = "No unit was seen running, so this lot has no rate, and was left out."
    results.refuse(slab.lots.index[never_running], Remark.NEVER_RUNNING, text)
    admitted = replace(slab, lots=slab.lots[~never_running])
    return admitted, None if never_running.all() else pick(exposures, ~never_running)


def _pool(
    slabs: list[Slab],
    exposures: list[Exposure[Floats]],
    design: Design,
    options: Options,
    cut_off: str,
) -> dict[str, Any]:
    """The summary of the admitted lots, whose own results are written on the way.

    `exposures` has each slab's at shape 1. A Weibull is always fitted and tested first, and a
    flexible curve is then fitted if the options ask for one. Raises `_NoModel` if there is no fit.
    `cut_off` is the warning that failures stop abruptly, or "".
    """
    if (weibull_fit := fit_plain(slabs, exposures, options.fixed_shape, design.prior)) is None:
        text = "The fleet's shape runs to 0 or to infinity with these failure ages. Give a `shape`."
        raise _NoModel(Remark.NO_COMMON_SHAPE, text)
    fit, parametric = weibull_fit.fit, options.recipe.is_parametric
    found = summary.describe_weibull(fit, design.at, options)
    if not 0 < found["scale"] < math.inf:
        raise _NoModel(
            SolverStatus.SCALE_OUT_OF_RANGE,
            "The typical scale is beyond float64. Give a larger `shape`.",
        )
    # Test two assumptions: that the curve is a Weibull, and that all the lots have one shape.
    # `unrounded` is the fit with rounded ages as intervals if that was made, or else `weibull_fit`.
    curve_test, one_shape_test, unrounded = assess(weibull_fit, always_unround=not parametric)
    found |= {
        "p_fit": curve_test.p,
        "p_one_shape": one_shape_test.p,
        "shape_spread": one_shape_test.size,
    }
    members: Callable[[int], Members] = partial(WeibullMembers, fit, options=options)
    if not parametric:
        if (flexible_fit := unrounded.curve.smooth()) is None:
            cause = SolverStatus.CURVE_OUT_OF_RANGE
            raise _NoModel(cause, explained(cause)[1])
        # Forecasts take the rows as they were given, even where the fit took them as rounded.
        fit = flexible_fit.fit._replace(fleet=flexible_fit.fit.fleet._replace(slabs=slabs))
        members = partial(FlexibleMembers, flexible_fit._replace(fit=fit), options=options)
        # A flexible curve has no scale, and its shape is the local one at the last age watched.
        shape_and_bounds = map(float, local_shape(flexible_fit.curve, options))
        found |= dict(zip(with_bounds("shape"), shape_and_bounds, strict=True))
        found |= dict.fromkeys(with_bounds("scale"), math.nan)
    found |= {"spread": fit.spread, "outlier_share": fit.outlier_share}
    found |= effects.describe(fit, design, options)
    # This writes each lot's columns, and gives each slab's share of every forecast.
    shares = in_parallel(lambda k: members(k).describe(), range(len(slabs)))
    found |= _forecast_totals(slabs, shares, fit.covariance, options)
    failures = np.concatenate([slab.failures for slab in slabs])
    remarks = {"message": "", "remarks": ""}
    # A test is `clear` if it fails clearly. A flexible curve does not assume the Weibull's form.
    misfit, several_shapes = curve_test.clear and parametric, one_shape_test.clear
    if cut_off:  # which is the cause of whatever the tests find
        remarks, misfit, several_shapes = (
            with_remark(remarks, Remark.CUT_OFF, cut_off),
            False,
            False,
        )
    for text in effects.levels_without_failures(slabs, options):
        remarks = with_remark(remarks, Remark.EFFECT_UNBOUNDED, text)
    if options.repair == "replace" and options.horizon and math.isnan(found["forecast"]):
        too_many = Remark.TOO_MANY_RENEWALS
        remarks = with_remark(remarks, too_many, too_many.meaning)
    for warning in _warnings(misfit, several_shapes, found["spread"], failures):
        remarks = with_remark(remarks, *warning)
    return found | remarks


def _forecast_totals(
    slabs: list[Slab], shares: list[dict[str, Share]], covariance: Floats, options: Options
) -> dict[str, float]:
    """The whole fleet's expected failures in each forecast, and their bounds, by column.

    `shares` has what each slab adds to each forecast, and `covariance` is that of the fleet's
    parameters. The lots' own forecasts must already be in their slabs' results.
    """
    totals: dict[str, float] = {}
    is_one_lot = len(slabs) == len(slabs[0].lots) == 1
    for name in forecasts(options):
        total = summary.total_forecast(
            slabs[0].device, [share[name] for share in shares], covariance, options
        )
        if is_one_lot:  # its own bounds need none of the approximations made for a sum of lots
            lot, results = slabs[0].lots.index[0], slabs[0].results
            total = [float(results.column(each)[lot]) for each in with_bounds(name)]
        totals |= dict(zip(with_bounds(name), total, strict=True))
    return totals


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
