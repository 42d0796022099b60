"""`forecast` on made-up sales whose future is known: claims as they are really observed."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import lotfit
from benchmarks.checks import wrong_lots
from benchmarks.timing import table
from lotfit.data.cut_off import cut_off_warning
from lotfit.hosting import rows_in
from lotfit_service import read_lots
from tests.support.sales import MONTH, Sales

YEAR, SHAPES = 12 * MONTH, (0.8, 1.5, 2.5)
COVER = {"observed_until": YEAR, "warranty": YEAR}
EFFECTS = {
    "None": {},
    "Claims stop at 12 months, and cover goes to 18": COVER | {"warranty": 1.5 * YEAR},
    "Reports come 50 days late": {"delay": 50},
    "The product is still shipping": {"still_shipping": True},
    "Failed units are replaced": {"repair": "replace", "share_failing": 0.5},
    "Failed units are repaired": {"repair": "minimal", "share_failing": 0.5},
    "All together": COVER | {"delay": 50, "still_shipping": True, "repair": "replace"},
}
CHARTS = {
    "A Nevada chart": {},
    "A Nevada chart under a warranty, still shipping": COVER | {"still_shipping": True},
}
FIRST_SEED = 1000  # the constants were tried on lower ones


def fleets(each: int, **effects) -> list[Sales]:
    shapes = np.repeat(SHAPES, each)
    return [Sales(FIRST_SEED + k, shape, **effects) for k, shape in enumerate(shapes)]


def of_rows(sales: Sales) -> dict:
    return lotfit.forecast(sales.lots(), **sales.options()).summary


def of_chart(sales: Sales) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "chart.csv")).write_text(sales.chart())
        lots = read_lots(path)
    warranty = 12 if sales.warranty < np.inf else None
    return lotfit.forecast(lots, horizon=sales.ahead, warranty=warranty).summary


def scored(name: str, cases: list[Sales], forecast) -> tuple:
    keys = "forecast", "forecast_lower", "forecast_upper"
    centre, lower, upper = np.array([[*map(forecast(each).get, keys)] for each in cases]).T
    truth = np.array([each.followed().sum() for each in cases])
    ratios = (centre / truth).reshape(len(SHAPES), -1).mean(axis=1)
    held = np.sum((lower <= truth) & (truth <= upper))
    by_shape = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    return name, by_shape, f"{held} of {len(cases)}", f"{np.mean(upper / lower):.2f}"


def effects(each: int = 20) -> None:
    rows = (scored(name, fleets(each, **own), of_rows) for name, own in EFFECTS.items())
    table(["Effect", "Forecast over truth, by shape", "Held", "Upper over lower"], rows)


def charts(each: int = 20) -> None:
    def without_dates(sales: Sales) -> dict:
        return lotfit.forecast(sales.lots(without=["reported"]), **sales.options()).summary

    rows = [scored(name, fleets(each, **own), of_chart) for name, own in CHARTS.items()]
    late = fleets(each, **COVER, delay=50, still_shipping=True)
    rows.append(scored("Late claims under a warranty, no report dates", late, without_dates))
    table(["Data", "Forecast over truth, by shape", "Held", "Upper over lower"], rows)


def cut_offs(each: int = 100) -> None:
    """The test by itself, which `fit`, `pool` and `forecast` share."""
    kinds = {
        "Claims stop at 12 months of 24": {"observed_until": YEAR},
        "At 18 months of 24": {"observed_until": 1.5 * YEAR},
        "They do not stop": {},
    }
    rows = []
    for name, own in kinds.items():
        cases = fleets(each, claims=500, **own)
        named = sum(bool(cut_off_warning(rows_in(case.lots()))) for case in cases)
        rows.append((name, f"{named} of {len(cases)}"))
    defective = rows_in(wrong_lots("2% of defectives", each))
    named = sum(bool(cut_off_warning(defective.span(k, k + 1))) for k in range(each))
    table(
        ["500 claims", "A cut-off is named"], [*rows, ("A defective share", f"{named} of {each}")]
    )


def spares(each: int = 100) -> None:
    """Bounds on replacements, where most places need several."""
    rows = []
    for job in (lotfit.fit, lotfit.pool, lotfit.forecast):
        held = []
        for case in fleets(each, claims=150, share_failing=0.9, repair="replace", ahead=24):
            case = replace(case, spread=0 if job is lotfit.fit else case.spread)
            lots = case.lots(without=["lot"] if job is lotfit.fit else [])
            found = job(lots, **case.options())
            found = found.row() if job is lotfit.fit else found.summary
            held.append(found["forecast_lower"] <= case.followed().sum() <= found["forecast_upper"])
        rows.append((f"`{job.__name__}`", f"{sum(held)} of {len(held)}"))
    table(["Replacements by", "95% bounds held"], rows)


PARTS = {part.__name__: part for part in (effects, charts, cut_offs, spares)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
