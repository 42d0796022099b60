"""The report: one HTML file that holds its data, style and script, and asks for nothing more."""

import base64
import hashlib
import html
import json
from dataclasses import replace
from importlib import resources
from string import Template
from typing import Any, Unpack

import numpy as np

import lotfit
from lotfit import Fits, Forecast, Lots
from lotfit.data.cut_off import ends_with_warranty
from lotfit.data.ragged import Ragged
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.keywords import ReportOptions
from lotfit.declarations.options import DECLARED, Options, declared_for
from lotfit.declarations.rows import SECONDS
from lotfit.declarations.signatures import takes_options
from lotfit.hosting import bind, calendar_in, everything_in, make_lots, require_lots, rows_in
from lotfit.pipeline.plotting.traces import Trace, traces
from lotfit_service.reports import fan
from lotfit_service.reports.contents import checked_fits, contents, fleet_contents, pooled_fits
from lotfit_service.reports.opening import opening

_MOST_POINTS = 200
_MOSTLY = 0.5  # if fewer regressions succeed, the terms were probably meant for pool
_BACKTESTS = 4  # unless the caller chose a number
_OF_A_FORECAST = ("horizon", "periods", "warranty", "repair")
_OF_WHOLE_FLEET = ("confidence", "sides", "b_life", "drop_zeros", "observed_until")
_SCRIPTS = (
    "common.js",
    "chart.js",
    "opening.js",
    "fleet.js",
    "glance.js",
    "table.js",
    "stress.js",
    "lot.js",
    "main.js",
)


@takes_options("report")
def report(
    lots: Lots,
    *,
    title: str = "Life data report",
    age_label: str = "Age",
    device: str = "auto",
    **options: Unpack[ReportOptions],
) -> str:
    """Fit the lots, and return a report as HTML that needs no other file and no network.

    It opens with the lots that `pool` flags and, given a `horizon`, with the fleet's forecast: that
    of `forecast` if the lots have starts, and otherwise that of `pool`. `terms` that describe
    whole lots go to `pool`, and any others make each lot a regression.

    Args:
        lots: The data.
        title: The heading.
        age_label: The label of the plots' horizontal axis, such as "Hours".
        device: As for `lotfit.fit`.
    """
    require_lots(lots)
    if not len(lots):
        raise ValueError("there are no lots to report on")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if "as_of" in given:
        raise ValueError("a report takes the data as they stand: give as_of to read_lots")
    parse_options(given, "report")
    lot_terms, not_pooled = _terms_of_whole_lots(lots, given)
    given = {name: value for name, value in given.items() if name not in lot_terms}
    _, parsed = bind(lots, parse_options(given, "report"))
    found = None if parsed.terms else _dated_forecast(lots, given, device)
    given["observed_until"] = _observed_until(lots, parsed)
    parsed = replace(parsed, observed_until=given["observed_until"])
    of_fit = {name: value for name, value in given.items() if DECLARED[name].jobs != ("forecast",)}
    if found is not None:  # the page gives one forecast
        of_fit = {name: value for name, value in of_fit.items() if name not in _OF_A_FORECAST}
    try:
        fits = checked_fits(lots, of_fit, device)
    except ValueError as error:
        if not_pooled and len(lots) > 1:
            raise ValueError(f"{error}. Nor can the lots be pooled: {not_pooled}") from None
        raise
    drawn = _traces(lots, fits, parsed, device)
    # Pooling knows no stresses. For one lot it would add nothing, but for a forecast to open with.
    pooled = None
    if not parsed.terms and (
        len(lots) > 1 or (parsed.horizon and found is None and _is_plain(parsed))
    ):
        pooled = pooled_fits(lots, of_fit | lot_terms, device)
    if pooled is not None and len(lots) > 1:
        drawn += _whole_fleet(lots, fits, of_fit, device)
    unit = calendar_in(lots).unit or next((u for u in SECONDS if u in age_label.lower()), "")
    first_page: dict[str, Any] = opening(found, pooled, parsed, unit) | {
        "noun": "Claims" if parsed.warranty else "Failures",
        "clock": "Time" if found is not None else f"{(unit or 'time').capitalize()} from now",
    }
    if not_pooled and len(lots) > 1 and np.mean(fits["outcome"] == "ok") < _MOSTLY:
        first_page["warnings"].append(f"The lots could not be pooled: {not_pooled}.")
    if age_label == "Age" and calendar_in(lots).unit:
        age_label = f"Age in {unit}"
    data = {"title": title, "ageLabel": age_label, "version": lotfit.__version__}
    fleet = fleet_contents(pooled, found, parsed) if pooled is not None and len(lots) > 1 else None
    return _page(data | contents(fits, drawn, parsed) | {"opening": first_page, "fleet": fleet})


def _terms_of_whole_lots(lots: Lots, given: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """The options `terms` and `at` if `pool` takes them; or else none, and why it does not."""
    own: dict[str, Any] = {name: given[name] for name in ("terms", "at") if name in given}
    try:
        bind(lots, parse_options(own, "pool"))
    except ValueError as error:
        return {}, str(error)
    return own, ""


def _is_plain(options: Options) -> bool:
    """Whether pooling one lot would take the model that the caller chose for it."""
    return options.recipe.is_one_line and options.distribution in ("weibull", "exponential")


def _dated_forecast(lots: Lots, given: dict[str, Any], device: str) -> Forecast | None:
    """The forecast by the calendar; None where the data or the options allow only `pool`'s."""
    if "horizon" not in given or "start" not in rows_in(lots).columns:
        return None
    own = {name: value for name, value in given.items() if name in declared_for("forecast")}
    own = {"periods": fan.PERIODS, "backtests": _BACKTESTS} | own
    try:
        found = lotfit.forecast(lots, device=device, **own)
    except ValueError:
        return None
    # Lots that lack only some starts are sound enough for a forecast from ages.
    is_invalid = (found.by_lot["outcome"] == "invalid").to_numpy()[: len(lots)]
    lack_starts = rows_in(lots).total(np.isnan(rows_in(lots).columns["start"])) > 0
    return None if 2 * np.sum(is_invalid & lack_starts) >= len(lots) else found


def _observed_until(lots: Lots, options: Options) -> float | None:
    """The age given; or else, as in `forecast`, the warranty if the records stop there."""
    if options.observed_until or not options.warranty:
        return options.observed_until
    return options.warranty if ends_with_warranty(rows_in(lots), options.warranty) else None


def _traces(lots: Lots, fits: Fits, options: Options, device: str) -> list[Trace]:
    rows, columns = rows_in(lots), everything_in(fits)
    return traces(rows, columns, options, most=_MOST_POINTS, shared=False, device=device)


def _whole_fleet(lots: Lots, fits: Fits, given: dict[str, Any], device: str) -> list[Trace]:
    """The trace of all the valid lots as one Weibull lot; none if they have no failures."""
    is_valid = fits["outcome"] != "invalid"
    if not fits["failures"][is_valid].any():
        return []
    rows = rows_in(lots).undated().unlabelled()[is_valid].compacted()
    whole = make_lots(Ragged.of(np.array([rows.length]), **rows.columns), range(1))
    own = {name: value for name, value in given.items() if name in _OF_WHOLE_FLEET}
    return _traces(whole, lotfit.fit(whole, device=device, **own), parse_options(own), device)


def _page(data: dict[str, Any]) -> str:
    script = "\n".join(map(_asset, _SCRIPTS))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(data["title"]),
        style=_asset("page.css"),
        # With no "<" in it, no name can end the element or open a comment.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    # ASCII reads the same in whatever encoding a caller saves it.
    return page.encode("ascii", "xmlcharrefreplace").decode()


def _asset(name: str) -> str:
    return (resources.files("lotfit_service.reports") / "assets" / name).read_text("ascii")
