"""`forecast`: a fleet's failures by calendar period, with bounds that allow for the calendar."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lotfit.data.calendar import Calendar
from lotfit.data.cut_off import cut_off_warning, ends_with_warranty, recorded_until
from lotfit.data.faults import MOST_COUNTED
from lotfit.data.histories import Histories
from lotfit.data.ragged import Ragged
from lotfit.declarations import dated
from lotfit.declarations.arrays import Column
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.dated import Tables
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import Outcome, SolverStatus
from lotfit.declarations.remarks import Cause, Remark, outcome_of, with_remark
from lotfit.pipeline.fleet.admission import left_out, refuse_empty
from lotfit.pipeline.fleet.lexis.backtests import record_of
from lotfit.pipeline.fleet.lexis.counts import Counts
from lotfit.pipeline.fleet.lexis.outlook import FleetOutlook
from lotfit.pipeline.fleet.lexis.remarks import remarks_on
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.runtime import blas
from lotfit.runtime.device import Device

_LONGEST_DAY = 1.001 / (12 * 28)  # in years: a day of February, where months are the unit


class Found(NamedTuple):
    """What `forecast` finds. Its dates are still numbers."""

    summary: dict[str, Any]
    by_lot: ResultBuilder
    tables: Tables  # the others, by the names in `declarations.dated`


class _NoForecast(Exception):
    """Its arguments are the cause and the message for every lot."""


@blas.on_one_thread()
@np.errstate(all="ignore")  # whatever leaves float64 ends in an outcome that says so
def forecast_lots(
    devices: Sequence[Device], lots: Ragged, options: Options, calendar: Calendar
) -> Found:
    """The forecast of compact lots that have starts."""
    results = ResultBuilder.allocate(dated.lot_columns(options), len(lots)).part(0, len(lots))
    # Failures that go unrecorded are hidden later, once it is settled which were known when.
    valid = refuse_empty(screen(lots, replace(options, observed_until=None), results), results)
    summary: dict[str, Any] = dict.fromkeys(dated.summary_keys(options), math.nan)
    summary |= {"outcome": "ok", "message": "", "remarks": "", "horizon": options.horizon}
    summary |= {"lots": len(lots), "lots_forecast": len(valid)} | dict.fromkeys(dated.TALLIES, 0)
    tables, omitted = dated.empty_tables(options), left_out(lots, results, options, "not forecast")
    try:
        if not len(valid):
            is_invalid = (results.outcomes == int(Outcome.INVALID)).any()
            cause = Remark.BAD_ROW if is_invalid else Remark.NO_LOTS
            raise _NoForecast(cause, "Every lot is invalid or empty.")
        everything = Histories.of(valid)
        as_of = _as_of(everything, options, calendar)
        fleet = everything.known_at(as_of, repaired=options.repair != "none")
        options = replace(
            options, as_of=as_of, observed_until=_observed_until(lots, fleet, options)
        )
        summary |= {"as_of": as_of, "observed_until": options.observed_until or math.nan}
        for name, column in _tallies(fleet, as_of, options).items():
            results.column(name)[valid.index] = np.minimum(column, MOST_COUNTED)
            summary[name] = int(min(column.sum(), MOST_COUNTED))
        if not summary["failures"]:
            raise _NoForecast(Remark.NO_FAILURES, _NO_FAILURES)
        outlook = FleetOutlook(devices, fleet, options, calendar.year)
        by_lot = _columns(outlook.by_lot(), options)
        by_lot |= dict(zip(with_bounds("hazard_ratio"), outlook.hazard_ratios(), strict=True))
        results.put(valid.index, by_lot, by_lot.values())
        tables = _tables(devices, outlook, as_of, options)
        tables["record"] |= _record(devices, everything, options, calendar.year)
        summary |= _totals(outlook, tables, options)
        recorded = recorded_until(lots, options.observed_until or math.inf)
        if warning := cut_off_warning(recorded):
            summary |= with_remark(summary, Remark.CUT_OFF, warning)
        for remark in remarks_on(fleet, outlook, summary, options, calendar.unit):
            summary |= with_remark(summary, *remark)
    except (_NoForecast, ArithmeticError, np.linalg.LinAlgError) as ending:
        why, text = ending.args if isinstance(ending, _NoForecast) else _unsettled(ending)
        results.refuse(valid.index, why, text)
        summary |= {"outcome": outcome_of(why).name.lower(), **with_remark(summary, why, text)}
    if omitted:
        summary |= with_remark(summary, Remark.LOTS_LEFT_OUT, omitted)
    return Found(summary, results, tables)


_NO_FAILURES = (
    "No unit has failed yet, so there is no rate to carry forward. For the most that may fail, use "
    "`fit` with a `shape` and a `horizon`."
)


def _unsettled(error: Exception) -> tuple[Cause, str]:
    return SolverStatus.NOT_CONVERGED, f"The fleet's model could not be fitted: {error}."


def _as_of(fleet: Histories, options: Options, calendar: Calendar) -> float:
    """The forecast's date. The last day of a period of record stands for that period's end."""
    if options.as_of is None:
        return fleet.last_seen()
    as_of = float(options.as_of)
    period = fleet.period_around(as_of) if calendar.year else None
    if period and calendar.year and period[1] - as_of <= _LONGEST_DAY * calendar.year:
        return period[1]
    return as_of


def _observed_until(lots: Ragged, fleet: Histories, options: Options) -> float | None:
    """The age given; or else the warranty, if no failure is older, or only a stray few are."""
    if options.observed_until or not options.warranty:
        return options.observed_until
    are_older = fleet.failed_after(options.warranty).any()
    ends_there = not are_older or ends_with_warranty(lots, options.warranty)
    return options.warranty if ends_there else None


def _tallies(fleet: Histories, as_of: float, options: Options) -> dict[str, Column]:
    """Each lot's numbers of units, by the names in `dated.TALLIES`."""
    is_planned = fleet.running & (fleet.start > as_of + fleet.tolerance)
    return {
        "units": fleet.by_lot(fleet.count > 0),
        "failures": fleet.by_lot(fleet.recorded_until(options.observed_until).failed),
        "running": fleet.by_lot(fleet.running & ~is_planned),
        "planned": fleet.by_lot(is_planned),
    }


def _columns(counts: Counts, options: Options) -> dict[str, Any]:
    """The forecast's columns, and its cost's."""
    columns = dict(zip(dated.FORECAST, counts, strict=True))
    if options.cost is not None:
        priced = (options.cost * each for each in (counts.mean, counts.lower, counts.upper))
        columns |= dict(zip(with_bounds("cost"), priced, strict=True))
    return columns


def _tables(
    devices: Sequence[Device], outlook: FleetOutlook, as_of: float, options: Options
) -> Tables:
    """The tables of the future periods and the past ones, and an empty record."""
    edges = as_of + outlook.edges
    by_period = {"period": np.arange(1, len(edges)), "begins": edges[:-1], "ends": edges[1:]}
    by_period |= _columns(outlook.by_period, options)
    by_period |= dict(zip(with_bounds("cumulative"), outlook.cumulative, strict=False))
    history = outlook.past.table(
        devices, outlook.recorded, -outlook.history, options.periods, options.z_critical
    )
    history |= {name: as_of + history[name] for name in ("begins", "ends")}
    return dated.empty_tables(options) | {"by_period": by_period, "history": history}


def _record(
    devices: Sequence[Device], fleet: Histories, options: Options, year: float | None
) -> dict[str, Column]:
    """The columns of the backtests. `held` is 1 or 0, or NaN where there was no forecast."""
    dates, counts, followed = record_of(devices, fleet, options, year)
    missed = (followed < counts.lower) | (followed > counts.upper)
    held = np.where(np.isnan(counts.median), np.nan, ~missed)
    return {"as_of": dates, **_columns(counts, options), "followed": followed, "held": held}


def _totals(outlook: FleetOutlook, tables: Tables, options: Options) -> dict[str, Any]:
    """The summary's numbers that come from the forecast and its tables."""
    totals = {name: float(value) for name, value in _columns(outlook.total, options).items()}
    totals |= {name: float(tables["history"][name][-1]) for name in with_bounds("calendar_factor")}
    held = tables["record"]["held"]
    tried = {"backtests": int(np.sum(~np.isnan(held))), "backtests_held": int(np.nansum(held))}
    return totals | tried | {"unreported": outlook.unreported}
