"""Fit a fleet as a Weibull, and judge that fit without taking rounded ages for a misfit.

A slab is a part of the fleet's lots. A verdict has a p-value, which is suspect below `SUSPECT`, and
is `clear` if the misfit is clear enough to warn of.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotfit.data import rounding
from lotfit.declarations.arrays import Floats
from lotfit.models.frailty import Exposure
from lotfit.pipeline.checks.fit import SUSPECT
from lotfit.pipeline.fleet import diagnostics
from lotfit.pipeline.fleet.curve import BinnedCurve
from lotfit.pipeline.fleet.engine import Fit, Slab
from lotfit.pipeline.fleet.weibull import curve_of, exposure, fit_weibull
from lotfit.pipeline.kinds import classify
from lotfit.runtime.workers import in_parallel

_FINEST_ROUNDING = 1e-4  # of the last age: finer steps make no difference


class PlainFit(NamedTuple):
    """The fleet's plain fit, and the test of its curve."""

    fit: Fit
    curve: BinnedCurve
    verdict: diagnostics.Verdict


def fit_plain(
    slabs: list[Slab], first: list[Exposure[Floats]], shape: float | None, term_prior: Floats
) -> PlainFit | None:
    """The fleet's Weibull fit and the test of its curve; None if there is no maximum.

    `first` holds the exposures at shape 1, and `shape` is None for a free shape.
    """
    if (fit := fit_weibull(slabs, first, shape, term_prior)) is None:
        return None
    curve = BinnedCurve(fit, first)
    verdict = diagnostics.one_curve(slabs[0].device, curve, free_shape=not shape)
    return PlainFit(fit, curve, verdict)


def _as_rounded(plain: PlainFit) -> Iterator[PlainFit]:
    """The fits under each way in which the failure ages may have been rounded.

    There are none unless those ages lie on steps that are wide enough to matter.
    """
    fleet, finest = plain.fit.fleet, _FINEST_ROUNDING * plain.curve.grid.last
    if not (step := rounding.common_step([slab.lots for slab in fleet.slabs], finest)):
        return
    for way in rounding.ROUNDINGS:
        slabs = [_with_intervals(slab, step, way) for slab in fleet.slabs]
        first = in_parallel(exposure, slabs)
        try:
            found = fit_plain(slabs, first, curve_of(plain.fit).fixed_shape, fleet.term_prior)
        except ArithmeticError:  # the plain fit stands without this second opinion
            continue
        if found:
            yield found


def _with_intervals(slab: Slab, step: float, way: rounding.Rounding) -> Slab:
    """The slab with each exact failure as the interval from which it would have been rounded."""
    lots = rounding.as_intervals(slab.lots, np.full(len(slab.lots), step), way)
    return replace(slab, lots=classify(lots))


class Assessment(NamedTuple):
    """The verdicts on the pooled model's two assumptions: a Weibull curve, and one shape."""

    curve: diagnostics.Verdict
    shapes: diagnostics.Verdict
    fair: PlainFit  # with rounded ages as intervals, where that was looked into


def assess(plain: PlainFit, always_unround: bool) -> Assessment:
    """The verdicts on a plain fit, once the innocent causes of a misfit have been ruled out.

    Rounded ages are looked into if either verdict is bad, or if `always_unround`. The `fair` fit is
    then the first that takes them as intervals, and otherwise the plain one.
    """
    curve = plain.verdict
    shapes = diagnostics.one_shape(plain.fit)
    fair = plain
    if curve.p < SUSPECT or shapes.clear or always_unround:
        # The way of rounding is unknown, so the curve gets the kindest verdict. A p-value of NaN,
        # from a test that could not be made, condemns nothing.
        for unrounded in _as_rounded(plain):
            if fair is plain:
                fair = unrounded
            no_kinder = unrounded.verdict.p <= curve.p
            if not no_kinder:
                curve = unrounded.verdict
            still_suspect = curve.p < SUSPECT
            if not still_suspect:
                break
    # Rounding, or a curve that is no Weibull, can each make one shape look like many.
    if shapes.clear and fair is not plain:
        without_rounding = diagnostics.one_shape(fair.fit)
        if not without_rounding.clear:
            shapes = without_rounding
    if shapes.clear and curve.p < SUSPECT:
        about_any_curve = diagnostics.one_shape_about_any_curve(fair.curve)
        if not about_any_curve.clear:
            shapes = about_any_curve
    return Assessment(curve, shapes, fair)
