"""The `forecast` columns of `fit` and `pool`, which take conditions to be steady."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import jax
import numpy as np

from lotfit.data.covariates import by_level
from lotfit.data.ragged import Ragged
from lotfit.data.running import MANY_PERIODS, running_units
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.columns import forecasts, with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.declarations.rows import TERM, TODAY
from lotfit.inference import forecast, renewal
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.forecast import Outlook, Window
from lotfit.inference.renewal import Repairs
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device
from lotfit.runtime.trees import pick

_LEAST_DISPERSION = 1e-3  # of failures that come like clockwork


def windows(options: Options) -> dict[str, Window[float]]:
    """The window of each forecast, by its column."""
    warranty = options.warranty or math.inf
    # A span is the two times from now at which a forecast starts and ends.
    return {name: Window(*span, warranty) for name, span in forecasts(options).items()}


def rows_to_forecast(lots: Ragged, options: Options) -> Ragged:
    """The rows that forecasts must read, without their interval ends or entry ages.

    Each forecast period reads the rows again. With many periods, it pays to reduce them first to
    the units still running, although that takes a sort.
    """
    if TODAY in lots.columns:
        lots = replace(lots, columns=lots.columns | {"time": lots.columns[TODAY]})
    lots = simple(lots)
    if options.repair == "replace":  # each stress has a renewal function of its own
        levels = by_level(lots) if lots.named(TERM) else replace(lots, index=np.arange(len(lots)))
        return running_units(levels)
    return running_units(lots) if options.periods >= MANY_PERIODS else lots


def look_ahead(
    device: Device, rows: Ragged, life: FittedLife, window: Window[float], repair: str
) -> Outlook[Floats]:
    """Each lot's running units, the failures expected of them in one window, and a variance.

    The variance is that of the log hazard over the window, by the delta method. `life` holds each
    lot's fitted distribution, and `window` the two times from now between which failures count.
    """
    if repair != "none":
        return _with_repairs(device.roomy, rows, life, window, repair)
    # A flexible curve may come with a covariance matrix over its age bins, one for each lot.
    has_matrices = isinstance(life, BinnedLife) and life.posterior.covariance is not None
    # Both are the same device, set to pad to fewer widths, so that fewer programs are compiled.
    # `roomy` also takes fewer lots at a time, which bounds the memory that the matrices need.
    runner = device.roomy if has_matrices else device.frugal
    # This is fixed at compile time, so a window that starts now skips the hazard before it.
    starts_later = window.start > 0
    ahead: Outlook[Floats] = runner.over_rows(
        forecast.outlook, rows, life, window, later=starts_later
    )
    return ahead


def _with_repairs(
    device: Device, rows: Ragged, life: FittedLife, window: Window[float], repair: str
) -> Outlook[Floats]:
    """The outlook of units that may fail again. `rows` are those of `rows_to_forecast`."""

    def replaced_by(end: float) -> Repairs[Floats]:
        """Each lot's failures from now until then, summed over its stress levels."""
        of_levels = pick(life, rows.index)
        found = device.over_rows(renewal.replaced, rows, of_levels, window._replace(end=end))
        firsts = np.unique(rows.index, return_index=True)[1]
        return cast(
            Repairs[Floats], jax.tree.map(lambda each: np.add.reduceat(each, firsts), found)
        )

    if repair == "minimal":
        found = device.over_rows(renewal.repaired, rows, life, window)
    else:
        found = replaced_by(window.end)
    with np.errstate(invalid="ignore", divide="ignore"):
        dispersion = np.where(found.mean > 0, found.variance / found.mean, 1.0)
    if repair == "replace" and window.start > 0:
        found = jax.tree.map(np.subtract, found, replaced_by(window.start))
        # Wear-out makes a long count regular, but not that of a short window.
        dispersion = np.maximum(dispersion, 1)
    ahead: Outlook[Floats] = device.over_values(renewal.outlook, life, found.mean, found.gradient)
    return ahead._replace(dispersion=dispersion)


def over_frailties(
    ahead: Outlook[Floats], frailty: Sequence[Part[Floats]]
) -> tuple[Floats, tuple[Part[Floats], ...]]:
    """The slope of a pooled lot's log hazard g in its log frailty u, and the distribution of g.

    `ahead` is at the median of u, and `frailty` is the distribution of u about that.
    """
    # u adds to a Weibull's intercept, or to a curve's f in every bin.
    is_weibull = isinstance(ahead.gradient, tuple)
    per_u = ahead.gradient[0] if is_weibull else ahead.gradient.sum(axis=1)
    # g is taken as straight in u, so its k-th cumulant is that of u times the slope^k.
    return per_u, tuple(
        Part(weight, ahead.log_hazard + per_u * mean, per_u**2 * second, per_u**3 * third)
        for weight, mean, second, third in frailty
    )


def count_bounds(
    device: Device, running: Floats, hazard: Any, z_critical: tuple[float, ...], dispersion: Any
) -> list[Floats]:
    """The bounds on the failures of so many units, whose log hazard is the mixture `hazard`.

    With a `dispersion`, the count is that multiple of a Poisson one, so that it has its variance.
    """
    if dispersion is None:
        return list(device.over_values(forecast.interval, running, hazard, z_critical))
    dispersion = np.maximum(dispersion, _LEAST_DISPERSION)
    hazard = tuple(part._replace(mean=part.mean - np.log(dispersion)) for part in hazard)
    bounds = device.over_values(forecast.interval, running, hazard, z_critical)
    return [np.round(each * dispersion) for each in bounds]


def note_too_many(index: Ints, ahead: Outlook[Floats], results: ResultBuilder) -> None:
    """Say why the lots at `index` that have no forecast of their renewals have none."""
    text = "Units would be replaced hundreds of times within the horizon: give a shorter one."
    results.note(index[np.isnan(ahead.expected)], Remark.TOO_MANY_RENEWALS, text)


def put_forecasts(
    device: Device, lots: Ragged, life: FittedLife, options: Options, results: ResultBuilder
) -> None:
    """Write each forecast, with its prediction interval."""
    rows = rows_to_forecast(lots, options)
    for name, window in windows(options).items():
        ahead = look_ahead(device, rows, life, window, options.repair)
        if options.repair == "replace" and name == "forecast":
            note_too_many(lots.index, ahead, results)
        # The log hazard is taken as normal: a mixture of one part, with no third cumulant.
        hazard = (Part(weight=1.0, mean=ahead.log_hazard, variance=ahead.variance, third=0.0),)
        bounds = count_bounds(device, ahead.running, hazard, options.z_critical, ahead.dispersion)
        results.put(lots.index, with_bounds(name), (ahead.expected, *bounds))
