"""The report's first page: what to expect, which lots to look at, and what was assumed."""

import math
from typing import Any

import numpy as np
import polars as pl

from lotfit import Forecast, PooledFits
from lotfit.declarations.arrays import Column
from lotfit.declarations.columns import forecasts, with_bounds
from lotfit.declarations.options import Options
from lotfit.hosting import columns_in, options_in, sentences_of
from lotfit.text import effects, fleet, wording
from lotfit.text.forecasts import REPAIRS, cost_sentence, length, table
from lotfit_service.reports import fan, prose

_MOST_NAMED = 5  # lots, in a sentence
_MOST_ROWS = 1000


def opening(
    found: Forecast | None, pooled: PooledFits | None, options: Options, unit: str
) -> dict[str, Any]:
    """The page's texts, chart and tables.

    `found` is the forecast by the calendar, if the data allow one. Otherwise the forecast is that
    of `pooled`. `unit` is that of the ages, or "".
    """
    page: dict[str, Any] = {"lead": [], "assumed": [], "chart": None, "periods": [], "record": []}
    is_pooled = pooled is not None and pooled.summary["outcome"] == "ok"
    if found is not None and found.summary["outcome"] == "ok":
        page |= _by_the_calendar(found, options)
    elif pooled is not None and is_pooled and found is None and options.horizon is not None:
        page |= _from_ages(pooled.summary, options, unit)
    elif options.horizon is not None and (found is not None or pooled is not None):
        page["lead"] = ["These data allow no forecast."]
    if pooled is not None and is_pooled and len(pooled) > 1:
        page["lead"].append(_lots_to_look_at(pooled, options))
        if why := effects.pool_sentences(pooled.summary, options_in(pooled) or options):
            page["lead"].append(why)
    summaries = [each.summary for each in (found, pooled) if each is not None]
    # A lone lot's own card says what is wrong with its fit.
    remarks = [each["remarks"] for each in summaries if each["lots"] > 1 or "as_of" in each]
    page["warnings"] = prose.plainly(remarks)
    page["notes"] = [each["message"] for each in summaries if each["message"]]
    return page


def _by_the_calendar(found: Forecast, options: Options) -> dict[str, Any]:
    said, shown = sentences_of(found), fan.fan_of(found)
    assert shown is not None
    tried = found.record.drop_nulls("held").select(pl.exclude("^cost.*$"))
    return {
        "lead": [text for topic in ("forecast", "cost") if (text := said[topic])],
        "assumed": [
            said["basis"],
            "Failures go on depending on age as they have, and rise and fall with the calendar "
            "about as much as they have. No forecast can see a new way of failing, a recall or a "
            "change of use before it shows in the data.",
        ],
        "chart": {name: _numbers(values) for name, values in shown._asdict().items()}
        | {"isDated": shown.future_edges.dtype.kind == "M"},
        "periods": _cells(found.by_period.drop("period"), options),
        "record": _cells(tried, options) if len(tried) else [],
        "recordSaid": said["record"],
    }


def _from_ages(summary: dict[str, Any], options: Options, unit: str) -> dict[str, Any]:
    whole, *parts = forecasts(options).items()
    spans = np.array([span for _, span in parts or [whole]])
    counts = np.array([[summary[each] for each in with_bounds(n)] for n, _ in parts or [whole]]).T
    rows = {"begins": spans[:, 0], "ends": spans[:, 1]}
    rows |= dict(zip(with_bounds("forecast"), counts, strict=True))
    lead = [fleet.forecast_sentence(summary, options, unit)]
    if options.cost is not None:
        rows |= dict(zip(with_bounds("cost"), options.cost * counts, strict=True))
        lead.append(cost_sentence(*(options.cost * summary[n] for n in with_bounds("forecast"))))
    edges, (mean, lower, upper) = (
        np.append(0, spans[:, 1]),
        np.where(np.isnan(counts), counts[0], counts),
    )
    nothing = np.empty(0)
    shown = fan.Fan(edges[:1], nothing, nothing, edges, mean, lower, upper)
    basis = "Every unit now in service stays in service, and no more are shipped."
    if options.observed_until:
        basis += f" Failures beyond the age of {length(options.observed_until, unit)} are taken "
        basis += "to have gone unrecorded."
    has_periods = bool(parts) and not math.isnan(summary["forecast"])
    return {
        "lead": lead,
        "assumed": [basis + REPAIRS[options.repair], prose.STEADY],
        "chart": {n: _numbers(v) for n, v in shown._asdict().items()} if has_periods else None,
        "periods": _cells(pl.DataFrame(rows).fill_nan(None), options) if has_periods else [],
    }


def _lots_to_look_at(pooled: PooledFits, options: Options) -> str:
    worst = fleet.flagged_lots(columns_in(pooled))
    bad = f"more than {options.worse_than:g} times as often as a typical lot of the same age"
    if not len(worst):
        return f"None of the {pooled.summary['lots_pooled']:,} lots clearly fails {bad}."
    names = ", ".join(map(wording.short, pooled["lot"][worst[:_MOST_NAMED]]))
    more = f" and {len(worst) - _MOST_NAMED:,} more" if len(worst) > _MOST_NAMED else ""
    verb = "fails" if len(worst) == 1 else "fail"
    lots = f"{len(worst):,} of the {pooled.summary['lots_pooled']:,} lots"
    return f"Look into {names}{more}: {lots} probably {verb} {bad}."


def _cells(rows: pl.DataFrame, options: Options) -> list[tuple[str, list[str]]]:
    """A table's headers, each with its cells."""
    names = {"failures": "claims"} if options.warranty else {}
    names |= {"begins": "from", "ends": "to", "followed": "what followed", "held": "within bounds"}
    columns = table(rows, _MOST_ROWS).columns
    return [(names.get(name, name).capitalize(), cells) for name, cells in columns.items()]


def _numbers(values: Column) -> list[float]:
    """Dates become milliseconds since 1970, as JavaScript has them."""
    is_date = values.dtype.kind == "M"
    return list((values.astype("M8[ms]").astype(float) if is_date else values).tolist())
