"""`forecast`: a fleet's failures by calendar period, with bounds that allow for the calendar."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from lotfit.data.calendar import Calendar
from lotfit.data.cut_off import cut_off_warning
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
from lotfit.pipeline.fleet.lexis.grid import STEPS
from lotfit.pipeline.fleet.lexis.outlook import FleetOutlook
from lotfit.pipeline.results import ResultBuilder
from lotfit.pipeline.screen import screen
from lotfit.runtime.device import Device
from lotfit.text.forecasts import length
from lotfit.text.wording import counted

_FEW_FAILURES = 10
_UNSEEN_SHARE = 0.1  # of the running units, from which it is said that they were not seen lately
_POOR_RECORD_P = 0.051  # a record is poor if sound bounds would miss as often with this chance


class Found(NamedTuple):
    """What `forecast` finds. Its dates are still numbers."""

    summary: dict[str, Any]
    by_lot: ResultBuilder
    tables: Tables  # the others, by the names in `declarations.dated`


class _NoForecast(Exception):
    """Its arguments are the cause and the message for every lot."""


@np.errstate(all="ignore")  # whatever leaves float64 ends in an outcome that says so
def forecast_lots(
    devices: Sequence[Device], lots: Ragged, options: Options, calendar: Calendar
) -> Found:
    """The forecast of compact lots that have starts."""
    results = ResultBuilder.allocate(dated.lot_columns(options), len(lots)).part(0, len(lots))
    valid = refuse_empty(screen(lots, options, results), results)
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
        as_of = everything.last_seen() if options.as_of is None else float(options.as_of)
        fleet = everything.known_at(as_of, repaired=options.repair != "none")
        options = replace(options, as_of=as_of, observed_until=_observed_until(fleet, options))
        summary |= {"as_of": as_of, "observed_until": options.observed_until or math.nan}
        for name, column in _tallies(fleet, as_of, options).items():
            results.column(name)[valid.index] = np.minimum(column, MOST_COUNTED)
            summary[name] = int(min(column.sum(), MOST_COUNTED))
        if not summary["failures"]:
            raise _NoForecast(Remark.NO_FAILURES, _NO_FAILURES)
        outlook = FleetOutlook(devices, fleet, options, calendar.year)
        by_lot = _columns(outlook.by_lot(), options)
        results.put(valid.index, by_lot, by_lot.values())
        tables = _tables(devices, outlook, as_of, options)
        tables["record"] |= _record(devices, everything, options, calendar.year)
        summary |= _totals(outlook, tables, options)
        if not options.observed_until and (warning := cut_off_warning(lots)):
            summary |= with_remark(summary, Remark.CUT_OFF, warning)
        for remark in _remarks(fleet, outlook, summary, options, calendar.unit):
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


def _observed_until(fleet: Histories, options: Options) -> float | None:
    """The age given; or else the warranty, if no failure is older."""
    if options.observed_until or not options.warranty:
        return options.observed_until
    return None if fleet.failed_after(options.warranty).any() else options.warranty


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


def _remarks(
    fleet: Histories, outlook: FleetOutlook, summary: dict[str, Any], options: Options, unit: str
) -> Iterator[tuple[Remark, str]]:
    """Each remark that the summary must make, with its text."""
    if change := outlook.past.latest_change():
        lately = length(float(f"{change.length:.3g}"), unit or "units of time")
        text = (
            f"In the last {lately}, failures have come at {change.ratio:.2g} times the rate that "
            "age and earlier experience explain."
        )
        yield Remark.RISING if change.ratio > 1 else Remark.FALLING, text
        if change.ratio < 1 and math.isnan(outlook.unreported):
            use = "does not count on" if options.warranty else "carries on"
            text = (
                "That may only be claims that have yet to arrive, which `reported` would allow "
                f"for. The forecast {use} the fall."
            )
            yield Remark.MAYBE_LATE_CLAIMS, text
    tried, missed = summary["backtests"], summary["backtests"] - summary["backtests_held"]
    if missed and bdtrc(missed - 1, tried, 1 - options.confidence) < _POOR_RECORD_P:
        text = (
            f"The bounds missed in {missed} of {counted(tried, 'backtest')}, so do not rely on "
            "them for this fleet."
        )
        yield Remark.POOR_RECORD, text
    if outlook.history < summary["horizon"] * (1 - 1e-6):
        text = "The horizon is longer than the history, so the forecast is mostly extrapolation."
        yield Remark.SHORT_HISTORY, text
    if summary["failures"] < _FEW_FAILURES:
        yield Remark.FEW_FAILURES, "With so few failures, the forecast rests mostly on assumptions."
    if not summary["running"] + summary["planned"]:
        text = "No unit is running. If the survivors are missing from the data, add them."
        yield Remark.NONE_RUNNING, text
    is_unseen = fleet.running & (fleet.ended < summary["as_of"] - summary["horizon"] / STEPS)
    # Nobody looks at units that have outlived the records. Where a chart's end, several shipments
    # stop at one age.
    limits = [options.warranty or math.inf, options.observed_until or math.inf]
    if np.ptp(fleet.start[fleet.time == fleet.time.max()]) > 0:
        limits.append(fleet.time.max())
    is_unseen &= fleet.time < min(limits)
    if (unseen := fleet.count @ is_unseen) > _UNSEEN_SHARE * summary["running"]:
        text = (
            f"{unseen:,.0f} of the {summary['running']:,} running units were last seen well before "
            "the forecast's date, and are taken to be running still. Mark any that have left "
            "service as `removed`."
        )
        yield Remark.NOT_SEEN_LATELY, text
