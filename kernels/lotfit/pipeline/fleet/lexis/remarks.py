"""The warnings of a forecast's summary."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import bdtrc

from lotfit.data.histories import Histories
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.pipeline.fleet.lexis.grid import STEPS
from lotfit.pipeline.fleet.lexis.outlook import FleetOutlook
from lotfit.text.forecasts import length
from lotfit.text.wording import counted

Remarks = Iterator[tuple[Remark, str]]

_FEW_FAILURES = 10
_UNSEEN_SHARE = 0.1  # of the running units, from which it is said that they were not seen lately
_POOR_RECORD_P = 0.051  # a record is poor if sound bounds would miss as often with this chance
_LEAST_COVERED_SHARE = 0.05  # of the failures. With fewer under warranty, its unit is in doubt
_LONGEST_SILENCE = 10  # failures that the time since the last one should have brought


def remarks_on(
    fleet: Histories, outlook: FleetOutlook, summary: dict[str, Any], options: Options, unit: str
) -> Remarks:
    """Each remark that the summary must make, with its text. `unit` is the ages', or ""."""
    yield from _on_the_latest_periods(fleet, outlook, summary, options, unit or "units of time")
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
    elif options.warranty:
        covered = summary["failures"] - fleet.count @ outlook.recorded.failed_after(
            options.warranty
        )
        if covered < _LEAST_COVERED_SHARE * summary["failures"]:
            text = (
                "Nearly all the failures are older than the warranty of "
                f"{length(options.warranty, unit)}. It must be in the unit of the ages, and so "
                "must the horizon."
            )
            yield Remark.WARRANTY_OUTLIVED, text
    yield from _on_the_running_units(fleet, summary, options)


def _on_the_latest_periods(
    fleet: Histories, outlook: FleetOutlook, summary: dict[str, Any], options: Options, unit: str
) -> Remarks:
    """The alarm, and the innocent causes that a fall may have."""
    if (change := outlook.past.latest_change()) is None:
        return

    def roughly(time: float) -> str:
        return length(float(f"{time:.3g}"), unit)

    text = (
        f"In the last {roughly(change.length)}, failures have come at {change.ratio:.2g} times the "
        "rate that age and earlier experience explain."
    )
    yield Remark.RISING if change.ratio > 1 else Remark.FALLING, text
    if change.ratio > 1:
        return
    silence = summary["as_of"] - fleet.known[fleet.failed].max()
    if silence * summary["failures"] / outlook.history > _LONGEST_SILENCE:
        text = (
            f"No failure at all is on record for the last {roughly(silence)}. If the data were "
            "drawn before the forecast's date, correct `as_of`: otherwise the forecast is far "
            "too low."
        )
        yield Remark.DATA_END_EARLIER, text
    if math.isnan(outlook.unreported):
        use = "does not count on" if options.warranty else "carries on"
        text = (
            "The fall may only be claims that have yet to arrive, which `reported` would allow "
            f"for. The forecast {use} it."
        )
        yield Remark.MAYBE_LATE_CLAIMS, text


def _on_the_running_units(fleet: Histories, summary: dict[str, Any], options: Options) -> Remarks:
    """That there are none, or that many were last seen long ago."""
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
