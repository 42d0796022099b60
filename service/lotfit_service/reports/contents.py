"""What a report shows, as one object that JSON can hold."""

import base64
import math
import re
from collections import Counter
from typing import Any

import numpy as np

import lotfit
from lotfit import Fits, Forecast, Lots, PooledFits
from lotfit.declarations.arrays import Column, Floats
from lotfit.declarations.columns import forecasts, with_bounds
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark, with_remark
from lotfit.hosting import add_remark, columns_in, everything_in, options_in
from lotfit.pipeline.plotting import axes
from lotfit.pipeline.plotting.stresses import LifeStress
from lotfit.pipeline.plotting.traces import Trace, age_range
from lotfit.text import effects, fleet, wording
from lotfit_service.reports import choosing, prose, rivals
from lotfit_service.reports.modes import modes_shown, places_among

_WORST, _MOST_COMPARED = 10, 500
_FORECAST = (
    "confidence",
    "sides",
    "horizon",
    "periods",
    "warranty",
    "drop_zeros",
    "observed_until",
    "repair",
)
_POOLED = ("shape", *_FORECAST, "worse_than", "false_discovery", "terms", "at")
_FLEXIBLE = "The forecast shown here is that model's."
_FLEXIBLE_FLEET = 'The flags, and any forecast from ages alone, are those of model="flexible".'
_FLAG_COLUMNS = re.compile("hazard_ratio.*|expected_failures|p_worse")
_LEFT_OUT = re.compile(r"(var|cov)_.*")


def contents(fits: Fits, drawn: list[Trace], options: Options) -> dict[str, Any]:
    """The lots' columns and plots. `drawn` may end with one more trace, the whole fleet's."""
    remarks = everything_in(fits)["remarks"].tolist()
    cautions = wording.cautions(columns_in(fits), options) + [""] * (len(drawn) - len(fits))
    worst, measure = choosing.worst_first(fits, options)
    return {
        "method": wording.method(options),
        "band": wording.band(options),
        "loneBound": wording.lone_bound(options),
        "life": choosing.life_column(options),
        "outcomes": Counter(fits["outcome"].tolist()).most_common(),
        "worst": {"lots": worst[:_WORST].tolist(), "measure": measure},
        "columns": {name: _cells(fits[name]) for name in fits if not _LEFT_OUT.fullmatch(name)},
        "plots": _plots(drawn, cautions, options.b_life[0]),
        "remarks": remarks,
        "prose": {each: " ".join(prose.plainly([each])) for each in dict.fromkeys(remarks)},
    }


def checked_fits(lots: Lots, options: dict[str, Any], device: str) -> Fits:
    """Each lot's fit and its check. One that fails gets a flexible forecast, and a better model."""
    options = {**options, "check": True}
    fits = lotfit.fit(lots, device=device, **options)
    failing = np.flatnonzero([Remark.MISFIT.is_in(each) for each in everything_in(fits)["remarks"]])
    if options.get("terms"):  # the other models take no covariates
        return fits
    if len(failing) and (names := forecasts(parse_options(options))):
        given = {name: value for name, value in options.items() if name in _FORECAST}
        given["bounds"] = "none" if options.get("bounds") == "none" else None
        flexible = lotfit.fit(
            choosing.subset(lots, failing), device=device, model="flexible", **given
        )
        ok = flexible["outcome"] == "ok"
        for column in (each for name in names for each in with_bounds(name)):
            fits[column][failing[ok]] = flexible[column][ok]
        add_remark(fits, failing[ok], Remark.FORECAST_IS_FLEXIBLE, _FLEXIBLE)
    if len(failing):
        some = failing[:_MOST_COMPARED]
        said = rivals.best_models(choosing.subset(lots, some), options, device)
        add_remark(fits, some[said != ""], Remark.BETTER_MODEL, said[said != ""])
    return fits


def pooled_fits(lots: Lots, options: dict[str, Any], device: str) -> PooledFits:
    """The lots pooled as Weibulls, or on a flexible curve if a forecast would rest on a misfit."""
    given = {name: value for name, value in options.items() if name in _POOLED}
    if options.get("distribution") not in (None, "weibull"):  # then a given shape is no Weibull's
        given["shape"] = 1 if options["distribution"] == "exponential" else None
    if options.get("model") == "flexible":
        given["model"] = "flexible"
    fits = lotfit.pool(lots, device=device, **given)
    if Remark.MISFIT.is_in(fits.summary["remarks"]) and options.get("horizon"):
        given |= {"model": "flexible", "shape": None}
        if (flexible := lotfit.pool(lots, device=device, **given)).summary["outcome"] == "ok":
            said = flexible.summary
            said |= with_remark(said, Remark.MISFIT, "One Weibull does not fit the fleet.")
            said |= with_remark(said, Remark.FORECAST_IS_FLEXIBLE, _FLEXIBLE_FLEET)
            return flexible
    return fits


def fleet_contents(pooled: PooledFits, found: Forecast | None, options: Options) -> dict[str, Any]:
    """The flagged lots, the terms' effects, and each lot's part in the fleet's forecast."""
    worst = fleet.flagged_lots(columns_in(pooled))
    shown = {name: _cells(pooled[name][worst]) for name in pooled if _FLAG_COLUMNS.fullmatch(name)}
    flagged = [
        {"lot": lot} | {name: cells[k] for name, cells in shown.items()}
        for k, lot in enumerate(worst.tolist())
    ]
    # A forecast's further lots are those that are yet to be shipped.
    source: Any = pooled if found is None else found.by_lot.head(len(pooled))
    names = with_bounds("forecast") if options.horizon is not None else ()
    columns = {f"fleet_{name}": _cells(np.asarray(source[name], float)) for name in names}
    share = f"{100 * options.false_discovery:g}%"
    found_effects = effects.of_pool(pooled.summary, options_in(pooled) or options)
    steps = [
        {"step": f"{each.step} ({wording.p_value(each.p)})", "ratios": _cells(each.ratios)}
        for each in (found_effects if pooled.summary["outcome"] == "ok" else ())
    ]
    return {"flagged": flagged, "columns": columns, "falseShare": share, "effects": steps}


def _cells(column: Column) -> list[Any]:
    """JSON has no NaN or infinity: absent is null, and infinity a word that `Number` reads."""
    if column.dtype.kind != "f":
        return list(column.tolist())
    beyond = {math.inf: "Infinity", -math.inf: "-Infinity"}
    return [float(f"{v:.7g}") if math.isfinite(v) else beyond.get(v) for v in column.tolist()]


def _plots(drawn: list[Trace], cautions: list[str], marked: float) -> dict[str, Any]:
    """Lots share a few papers and captions. Their numbers are packed, to be read when picked."""
    papers: dict[tuple[str, float, float], int] = {}
    captions: dict[str, int] = {}
    lots, modes = [], modes_shown(drawn)
    for trace, caution in zip(drawn, cautions, strict=True):
        points, span = trace.points, age_range(trace)
        paper = papers.setdefault((trace.paper, trace.rungs[0], trace.rungs[-1]), len(papers))
        said = [f"Points: {each.method}." for each in trace.every_points if len(each.age)]
        said += [note for each in trace.every_points for note in each.notes]
        caption = captions.setdefault(
            " ".join(dict.fromkeys([*said, caution])).strip(), len(captions)
        )
        numbers = ""
        if span is not None:
            with np.errstate(divide="ignore"):
                logs = np.log10(np.concatenate((span, trace.lives.ravel(), points.age)))
            numbers = _packed(np.concatenate((logs, axes.quantile(trace.paper, points.percent))))
        marks = "".join(map(str, places_among(modes, trace))) if modes else ""
        lots.append((paper, caption, numbers, marks, _ticks(trace.suspensions, span)))
    return {
        "papers": [_paper(*key, marked) for key in papers],
        "captions": [*captions],
        "modes": modes,
        "lots": lots,
        "stresses": [trace.stress and _stresses(trace, trace.stress) for trace in drawn],
    }


@np.errstate(divide="ignore")
def _stresses(trace: Trace, stress: LifeStress) -> dict[str, Any]:
    """Ages are given as powers of ten."""
    levels = [
        {
            "label": label,
            "shift": _cells(np.log10([factor]))[0],
            "ages": _cells(np.log10(points.age)),
            "heights": _cells(axes.quantile(trace.paper, points.percent)),
        }
        for label, points, factor in trace.levels
    ]
    plain = {"covariate": stress.covariate, "ticks": list(stress.ticks.items()), "levels": levels}
    return plain | {
        "places": _cells(stress.place),
        "ages": _cells(np.log10(stress.age)),
        "failed": _cells(stress.failed.astype(int)),
        "along": _cells(stress.along),
        "shifts": _cells(np.log10(stress.factors)),
        "lives": [_cells(each) for each in np.log10(stress.lives)],
    }


def _paper(name: str, bottom: float, top: float, marked: float) -> dict[str, Any]:
    ticks = axes.ticks(name, bottom, top)
    return {
        "name": name.capitalize(),
        "rungs": axes.quantile(
            name, axes.RUNGS[(bottom <= axes.RUNGS) & (top >= axes.RUNGS)]
        ).tolist(),
        "ticks": list(
            zip(axes.quantile(name, ticks).tolist(), map(wording.plain, ticks), strict=True)
        ),
        "marked": float(axes.quantile(name, np.array(marked))),
    }


def _ticks(ages: Floats, span: tuple[float, float] | None) -> str:
    """Each one's place within the span, as a byte: a tick needs no more."""
    if span is None or span[0] == span[1]:
        return ""
    places = np.log(ages / span[0]) / np.log(span[1] / span[0])
    inside = np.rint(255 * places[(places >= 0) & (places <= 1)]).astype(np.uint8)
    return base64.b64encode(np.unique(inside).tobytes()).decode()


def _packed(numbers: Floats) -> str:
    return base64.b64encode(numbers.astype("<f4").tobytes()).decode()
