"""`Fits.risks`: each running unit's chance of failing within a horizon, by its lot's life."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotfit.data.covariates import with_terms
from lotfit.data.faults import find_faults
from lotfit.data.ragged import Ragged, rows_of
from lotfit.declarations.arrays import Floats, Ints
from lotfit.declarations.options import Options
from lotfit.declarations.rows import TERM, Status
from lotfit.declarations.terms import labels_of
from lotfit.inference import forecast
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.fitted.parametric import ParametricLife
from lotfit.inference.forecast import Window
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.kept_lives import Table, recall, recall_mixtures
from lotfit.pipeline.kinds import simple
from lotfit.pipeline.outlooks import look_ahead, over_frailties
from lotfit.runtime.device import Device, find_devices
from lotfit.runtime.trees import pick

_ROWS_AT_ONCE = 1 << 13  # each takes a copy of its lot's life, which may hold a matrix
_MOST_STEPS, _TOLERANCE = 100, 1e-13
_LEAST_HAZARD, _CERTAIN = 1e-300, 40.0  # at the second, a risk rounds to 1


@np.errstate(all="ignore")
def unit_risks(fits: Table, options: Options, lots: Ragged, places: Ints) -> Floats:
    """(3, rows): the risk and its bounds; NaN unless the row runs, in a lot with an estimate.

    `lots` are bound and compact, and `places` has each one's position in `fits`.
    """
    assert options.horizon is not None
    (cpu,), window = find_devices("cpu"), Window(0.0, options.horizon, options.warranty or math.inf)
    is_running = (lots.status == int(Status.RIGHT)) & (lots.filled("count") > 0)
    usable = (fits["outcome"][places] == "ok") & (lots.total(is_running) > 0)
    # A failure at age 0, which the fit may have dropped, has no bearing on the others' risks.
    running = replace(
        lots, columns=lots.columns | {"count": np.where(is_running, lots.filled("count"), 0)}
    )
    usable[find_faults(running, options.regressors if options.is_regression else ()).lots] = False
    lots = simple(with_terms(lots, options.regressors) if options.is_regression else lots)
    own = {name: column[places] for name, column in fits.items()}
    found = np.full((3, lots.length), np.nan)
    for index, life in recall(cpu, own, options, np.flatnonzero(usable), at_use=False):
        rows = rows_of(lots.starts[index], lots.sizes[index])
        lot = np.arange(len(index)).repeat(lots.sizes[index])
        rows, lot = rows[is_running[rows]], lot[is_running[rows]]
        hazard, variance = _hazards(cpu, lots, rows, life, lot, window)
        ends = [hazard * np.exp(z * np.sqrt(variance)) for z in options.z_critical]
        if "flagged" in fits:
            frailty = recall_mixtures(own, index)
            hazard = _over_frailty(cpu, hazard, pick(frailty, lot))
            ahead = look_ahead(cpu, lots[index], life, window, "none")
            _, mixture = over_frailties(ahead, frailty)
            expected, _, _ = cpu.over_values(forecast.averaged, ahead.running, mixture)
            hazard = np.minimum(hazard, _CERTAIN)
            hazard *= _multiples(hazard, lots.filled("count")[rows], lot, expected)[lot]
            ends = [np.minimum(ends[0], hazard), np.maximum(ends[1], hazard)]
        found[:, rows] = -np.expm1(-np.array([hazard, *ends]))
        if options.is_regression:  # a level that the fit never saw has no coefficient
            for name, label in zip(lots.named(TERM), labels_of(options.regressors), strict=True):
                is_unseen = np.isnan(own[f"coef_{label}"][index[lot]])
                found[:, rows[is_unseen & (lots.columns[name][rows] != 0)]] = np.nan
    is_past_cover = np.isfinite(found[0]) & (lots.time >= window.warranty)
    found[1:, is_past_cover] = 0 * np.abs(options.z_critical)[:, None]
    return found


def _hazards(
    cpu: Device, lots: Ragged, rows: Ints, life: FittedLife, lot: Ints, window: Window[float]
) -> Floats:
    """(2, rows): what `forecast.unit_hazard` gives. `lot` is each row's place in `life`."""
    device, parts = cpu if isinstance(life, ParametricLife) else cpu.roomy, []
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        cells = {name: lots.columns[name][rows[some]] for name in ("time", *lots.named(TERM))}
        parts.append(device.over_values(forecast.unit_hazard, cells, pick(life, lot[some]), window))
    return np.concatenate(parts, axis=1)


def _over_frailty(cpu: Device, hazard: Floats, frailty: Sequence[Part[Floats]]) -> Floats:
    """The hazards that give units' mean risks over their lots' rates, from those at the median."""
    logs = np.log(np.clip(hazard, _LEAST_HAZARD, 1 / _LEAST_HAZARD))
    mixture = tuple(part._replace(mean=part.mean + logs) for part in frailty)
    risk, _, _ = cpu.over_values(forecast.averaged, np.ones(len(hazard)), mixture)
    return np.where(hazard > 0, -np.log1p(-np.minimum(risk, 1)), 0.0)


def _multiples(hazard: Floats, units: Floats, lot: Ints, expected: Floats) -> Floats:
    """For each lot, the multiple of its units' hazards at which it expects so many failures.

    It is near 1: a pooled forecast averages over the lot's rate for all the units at once, which
    is only exact if they are of one age. The failures are concave in the multiple, so Newton's
    steps from 0 rise towards it.
    """
    multiples = np.zeros(len(expected))
    for _ in range(_MOST_STEPS):
        lacking = expected + np.bincount(lot, units * np.expm1(-multiples[lot] * hazard))
        if not (going := lacking > _TOLERANCE * expected).any():
            break
        slopes = np.bincount(lot, units * hazard * np.exp(-multiples[lot] * hazard))
        multiples += np.where(going & (slopes > 0), lacking / slopes, 0)
    return multiples
