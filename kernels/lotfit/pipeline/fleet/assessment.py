"""Fit a fleet as a Weibull, and judge that fit without taking rounded ages for a misfit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lotfit.data import rounding
from lotfit.declarations.arrays import Floats
from lotfit.models.frailty import Exposure
from lotfit.pipeline.checks.fit import SUSPECT
from lotfit.pipeline.fleet import diagnostics
from lotfit.pipeline.fleet.curve import FleetCurve
from lotfit.pipeline.fleet.weibull import Slab, Solution, fit_fleet
from lotfit.pipeline.kinds import classify
from lotfit.runtime.workers import in_parallel

_FINEST_ROUNDING = 1e-4  # of the last age: finer steps make no difference


class PlainFit(NamedTuple):
    """The fleet's plain fit, and the rows that it was made from."""

    slabs: list[Slab]
    solution: Solution
    curve: FleetCurve
    verdict: diagnostics.Verdict


def fit_plain(
    slabs: list[Slab], first: list[Exposure[Floats]], shape: float | None
) -> PlainFit | None:
    if (solution := fit_fleet(slabs, first, shape)) is None:
        return None
    curve = FleetCurve(slabs, first, solution)
    return PlainFit(
        slabs, solution, curve, diagnostics.one_curve(slabs[0].device, curve, not shape)
    )


def _as_rounded(plain: PlainFit) -> Iterator[PlainFit]:
    """If failure ages lie on steps, the fits under each way in which they may have been rounded."""
    step = rounding.common_step([slab.lots for slab in plain.slabs])
    for way in rounding.ROUNDINGS if step > _FINEST_ROUNDING * plain.curve.grid.last else ():
        slabs = [
            replace(
                s, lots=classify(rounding.as_intervals(s.lots, np.full(len(s.lots), step), way))
            )
            for s in plain.slabs
        ]
        first = in_parallel(lambda slab: slab.exposure(1.0), slabs)
        try:
            found = fit_plain(slabs, first, plain.solution.fleet.fixed_shape)
        except ArithmeticError:  # the plain fit stands without this second opinion
            continue
        if found:
            yield found


class Assessment(NamedTuple):
    curve: diagnostics.Verdict
    shapes: diagnostics.Verdict
    fair: PlainFit  # with rounded ages as intervals, where that was looked into


def assess(plain: PlainFit, always_unround: bool) -> Assessment:
    free = plain.solution.fleet.fixed_shape is None
    curve, shapes, fair = (
        plain.verdict,
        diagnostics.one_shape(plain.solution.standings, free),
        plain,
    )
    if curve.p < SUSPECT or shapes.clear or always_unround:
        for other in _as_rounded(plain):
            fair = other if fair is plain else fair
            curve = curve if other.verdict.p <= curve.p else other.verdict
            if not curve.p < SUSPECT:
                break
    if shapes.clear and fair is not plain:
        unrounded = diagnostics.one_shape(fair.solution.standings, free)
        shapes = shapes if unrounded.clear else unrounded
    if shapes.clear and curve.p < SUSPECT:
        freed = diagnostics.one_shape_about_any_curve(fair.curve)
        shapes = shapes if freed.clear else freed
    return Assessment(curve, shapes, fair)
