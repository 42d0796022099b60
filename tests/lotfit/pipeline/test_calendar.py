"""`forecast`, on made-up sales whose future is known."""

import datetime as dt
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import polars.testing
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.forecasts import SHARED, by_forecast, fleet_cuts
from lotfit.data.histories import Histories
from lotfit.pipeline.fleet.lexis.grid import BINS, PERIODS, Grid
from lotfit.pipeline.fleet.lexis.reporting import reporting_of
from lotfit.pipeline.fleet.lexis.table import table_of
from lotfit.pipeline.selfcheck import lexis_disagreement
from lotfit.runtime.device import find_devices
from tests.support.references import needs_real
from tests.support.sales import MONTH, Sales
from tests.support.sweep import made_lots

YEAR, SALES = 12 * MONTH, Sales(seed=2, claims=600, share_failing=0.2)
BOUNDED = "forecast", "forecast_lower", "forecast_upper"


def assert_same(got, wanted):
    assert got.summary == approx(wanted.summary, nan_ok=True)
    for name in ("by_period", "by_lot", "history", "record"):
        pl.testing.assert_frame_equal(getattr(got, name), getattr(wanted, name))


def test_the_table_is_the_integral_of_the_base_hazard():
    fleet = Histories.of(made_lots("everything", [1, 5], merged=False)._rows)
    grid = replace(Grid.of(fleet, fleet.last_seen(), 200, np.inf), shape=1.7, rounding=0)
    table = table_of(find_devices("cpu"), fleet, grid)
    wanted, past = np.zeros((2, BINS, PERIODS)), np.append(-np.inf, grid.past[1:])
    for lot, count, start, entry, time in zip(
        fleet.lot, fleet.count, fleet.start, fleet.entry, fleet.time, strict=True
    ):
        ages = past + grid.as_of - start
        low = np.maximum.outer(grid.ages[:BINS], ages[:-1]).clip(entry, time)
        high = np.minimum.outer(grid.ages[1 : BINS + 1], ages[1:]).clip(entry, time)
        wanted[lot] += count * ((high / grid.last) ** 1.7 - (low / grid.last) ** 1.7).clip(0)
    assert table.exposure == approx(wanted, abs=1e-8)
    assert table.failures == approx(fleet.by_lot(fleet.failed))
    assert table.by_effect[:BINS].sum() == table.by_effect[BINS:].sum() == table.by_lot.sum()
    rows = fleet.upper > fleet.time
    widths = (fleet.upper / grid.last) ** 1.7 - (fleet.time / grid.last) ** 1.7
    crossed = table.intervals.units @ table.intervals.crossings.sum(axis=1)
    assert crossed == approx(fleet.count[rows] @ widths[rows])


@pytest.mark.parametrize("seed", range(3))
def test_the_hessian_is_that_of_autodiff(seed):
    assert lexis_disagreement(find_devices("cpu")[0], seed) < 1e-10


def test_the_tables_agree_with_each_other_and_come_out_the_same_again():
    options = {"horizon": YEAR, "periods": 5, "cost": 2.5, "backtests": 1}
    found = lotfit.forecast(SALES.lots(), **options)
    assert_same(lotfit.forecast(pickle.loads(pickle.dumps(SALES.lots())), **options), found)
    total = found.summary
    assert found.by_period["forecast_mean"].sum() == approx(total["forecast_mean"])
    assert found.by_lot["forecast_mean"].sum() == approx(total["forecast_mean"])
    assert found.by_period.select("^cumulative.*$").row(-1) == tuple(map(total.get, BOUNDED))
    assert (total["cost"], total["cost_upper"]) == (
        2.5 * total["forecast_mean"],
        2.5 * total["forecast_upper"],
    )
    assert found.history["failures"].sum() == total["failures"] == SALES.columns()["failed"].sum()
    assert found.history["ends"][-1] == found.by_period["begins"][0] == approx(SALES.today)
    for periods in (1, 1000):
        other = lotfit.forecast(SALES.lots(), horizon=YEAR, periods=periods)
        assert [other.summary[name] for name in BOUNDED] == [total[name] for name in BOUNDED]
        assert len(other.by_period) == periods


@pytest.mark.parametrize(
    "effects",
    [
        {"shape": 0.8},
        {"shape": 2.5, "still_shipping": True},
        {"observed_until": YEAR, "warranty": 1.5 * YEAR},
        {"delay": 50},
        {"repair": "replace", "share_failing": 0.8},
        {"repair": "minimal", "share_failing": 0.8},
        {"observed_until": YEAR, "warranty": YEAR, "delay": 50, "still_shipping": True},
    ],
    ids=str,
)
def test_the_forecast_is_near_what_follows(effects):
    sales = Sales(**{"claims": 6000, "share_failing": 0.15, "spread": 0.05} | effects)
    found, followed = lotfit.forecast(sales.lots(), **sales.options()), sales.followed()
    assert found.summary["forecast"] == approx(followed.sum(), rel=0.08)
    assert found.summary["forecast_upper"] < 1.6 * found.summary["forecast_lower"]
    lots = found.by_lot.sort(pl.col("lot").cast(int))
    held = (lots["forecast_lower"] <= followed) & (lots["forecast_upper"] >= followed)
    assert held.mean() > 0.9


def test_the_delay_allows_for_those_too_long_to_have_been_seen():
    sales = Sales(claims=5000, months=8, share_failing=0.3, delay=60)
    fleet = Histories.of(sales.lots()._rows)
    grid = Grid.of(fleet, sales.today, YEAR, np.inf)
    delay, waits = reporting_of(fleet, grid, sales.today, False).delay, np.array([20.0, 50, 100])
    # The few longest delays decide a common factor, so the shares are compared among themselves.
    found, wanted = delay.share_within(waits, waits), stats.gamma.cdf(waits, 2, scale=30)
    assert found / found[-1] == approx(wanted / wanted[-1], abs=0.02)
    _, _, start, _, age, reported = sales._events
    on_their_way = np.sum((start + age <= sales.today) & (reported > sales.today))
    found = lotfit.forecast(sales.lots(), horizon=90).summary
    assert found["unreported"] == approx(on_their_way, rel=0.12)


def test_late_claims_without_dates_are_no_good_news_under_a_warranty():
    sales = Sales(claims=3000, observed_until=YEAR, warranty=YEAR, delay=50, still_shipping=True)
    found = lotfit.forecast(sales.lots(without=["reported"]), **sales.options()).summary
    assert "maybe_late_claims" in found["remarks"]
    assert found["forecast"] == approx(sales.followed().sum(), rel=0.2)


@pytest.mark.parametrize(("recent", "remark"), [(2, "rising"), (1, ""), (0.4, "falling")])
def test_a_change_in_the_latest_periods_is_remarked(recent, remark):
    found = lotfit.forecast(Sales(claims=1000, recent=recent).lots(), horizon=YEAR, periods=12)
    assert found.summary["remarks"].partition(" ")[0] == remark
    factors = found.history["calendar_factor"]
    assert factors[-1] / factors[-8] == approx(recent, rel=0.3)


def test_a_season_is_carried_into_next_year():
    sales = Sales(claims=3000, months=36, season=0.5)
    found = lotfit.forecast(sales.lots(dated=True), horizon=YEAR, periods=12).by_period
    steady = lotfit.forecast(replace(sales, season=0).lots(), horizon=YEAR, periods=12).by_period
    wave = 0.5 * np.sin(2 * np.pi * (np.arange(12) + 0.5) / 12)
    ratios = np.log(found["forecast_mean"] / steady["forecast_mean"]).to_numpy()
    assert ratios - ratios.mean() == approx(wave, abs=0.15)


def test_an_earlier_date_hides_what_came_later_and_a_backtest_is_that_forecast():
    sales = replace(SALES, delay=30)
    rows, then = sales.columns(), sales.today - 100
    is_known = rows["failed"] & (rows["reported"] <= then)
    time = np.where(is_known, rows["time"], np.maximum(then - rows["start"], 0))
    wanted = lotfit.forecast(lotfit.Lots(**rows | {"failed": is_known, "time": time}), horizon=100)
    assert_same(lotfit.forecast(sales.lots(), horizon=100, as_of=then), wanted)
    record = lotfit.forecast(sales.lots(), horizon=100, backtests=9).record
    assert record.select(BOUNDED).row(-1) == tuple(map(wanted.summary.get, BOUNDED))
    assert record["followed"][-1] == np.sum(rows["failed"] & ~is_known)
    assert record["held"][0] is None  # before the first sale


def test_a_poor_record_is_a_warning():
    rows = SALES.columns()
    surge = np.random.default_rng(0).uniform(0.1, 30, 900) + np.repeat([30, 0], [100, 800])
    time = np.append(rows["time"], SALES.today - surge)
    more = {
        "failed": np.append(rows["failed"], surge > 0),
        "start": np.append(rows["start"], 0 * surge),
    }
    found = lotfit.forecast(lotfit.Lots(time, **more), horizon=30, backtests=3)
    assert found.record["held"].to_list() == [True, False, False]
    assert "poor_record" in found.summary["remarks"]


@pytest.mark.parametrize("ahead", [2, 5])
def test_failures_recorded_by_the_month_are_no_rise_or_fall(ahead):
    sales = Sales(claims=3000, ahead=ahead, share_failing=0.2)
    rows = sales.columns()
    start, end = (
        np.ceil(rows["start"] / MONTH),
        np.ceil((rows["start"] + rows["time"]) / MONTH - 1e-9),
    )
    lots = lotfit.Lots(end - start, failed=rows["failed"], lot=rows["lot"], start=start)
    found = lotfit.forecast(lots, horizon=ahead, drop_zeros=True).summary
    assert found["remarks"] == ""
    assert found["forecast"] == approx(sales.followed().sum(), rel=0.1)
    assert found["forecast_upper"] < 1.5 * found["forecast_lower"]


def test_one_lot_has_the_fleets_forecast():
    found = lotfit.forecast(SALES.lots(without=["lot"]), horizon=YEAR, sides="upper")
    assert found.by_lot.select(BOUNDED).row(0) == (
        found.summary["forecast"],
        None,
        found.summary["forecast_upper"],
    )
    assert found.summary["forecast"] == approx(SALES.followed().sum(), rel=0.15)


def test_no_more_fail_than_are_running():
    lots = lotfit.Lots(
        [3, 5, 6, 7, 9, 10], failed=[1] * 5 + [0], count=[9] * 5 + [4], start=[0] * 6
    )
    found = lotfit.forecast(lots, horizon=1000)
    assert found.summary["forecast"] == found.summary["forecast_upper"] == 4
    assert "short_history" in found.summary["remarks"]


@pytest.mark.parametrize(
    ("rows", "outcome", "remark"),
    [
        ({"failed": [0, 0], "start": [0, 1]}, "no_failures", "no_failures"),
        ({"failed": [1, 1], "start": [0, 1]}, "ok", "none_running"),
        ({"failed": [1, 0], "start": [0, 1], "count": [1, 1e15]}, "ok", "few_failures"),
        ({"failed": [1, 0], "start": [9, 0]}, "ok", "not_seen_lately"),
        ({"failed": [1, 0], "start": [0, np.nan]}, "invalid", "bad_row"),
        ({"failed": [1, 0], "start": [0, 1], "reported": [2, np.nan]}, "invalid", "bad_row"),
    ],
)
def test_odd_fleets_get_an_outcome(rows, outcome, remark):
    lots = lotfit.Lots([3, 4], **rows)
    found = lotfit.forecast(lots, horizon=2, periods=2, backtests=1)
    assert found.summary["outcome"] == found.by_lot["outcome"][0] == outcome
    assert remark in found.summary["remarks"].split()
    assert len(found.by_period) == (2 if outcome == "ok" else 0)
    assert found.summary["message"] in " ".join(repr(found).split())
    # No fit reads the calendar.
    undated = {name: c for name, c in rows.items() if name not in ("start", "reported")}
    assert (
        lotfit.fit(lots).to_polars().equals(lotfit.fit(lotfit.Lots([3, 4], **undated)).to_polars())
    )


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_time_and_the_origin_drop_out(factor):
    rows = SALES.columns()
    moved = rows | {"time": factor * rows["time"], "start": factor * (rows["start"] - 5000)}
    found = lotfit.forecast(lotfit.Lots(**moved), horizon=factor * YEAR).summary
    wanted = lotfit.forecast(SALES.lots(), horizon=YEAR).summary
    assert found["forecast_mean"] == approx(wanted["forecast_mean"], rel=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda days: days,
        lambda days: days.tolist(),
        lambda days: days.astype(str).tolist(),
        pl.Series,
        lambda days: pd.Series(days).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    ],
)
def test_dates_give_calendar_months(make):
    start = np.array(["2023-01-31", "2023-03-15", "2023-02-01"], "M8[D]")
    ages = np.array(["2023-12-01", "2023-08-09", "2024-01-31"], "M8[D]") - start
    lots = lotfit.Lots(
        ages, failed=[1, 1, 0], count=[5, 5, 90], start=make(start), time_unit="months"
    )
    found = lotfit.forecast(lots, horizon=3, periods=3)
    assert found.summary["as_of"] == dt.date(2024, 1, 31)
    assert found.by_period["ends"].cast(str).to_list() == ["2024-02-29", "2024-03-31", "2024-04-30"]
    earlier = lotfit.forecast(lots, horizon=1, as_of="2023-11-15")
    assert (earlier.summary["failures"], earlier.by_period["ends"][0]) == (5, dt.date(2023, 12, 15))


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        ({}, {"horizon": 1}, "when each unit was new"),
        ({"start": [0]}, {}, "needs a horizon"),
        ({"start": [0]}, {"horizon": 1, "shape": 2}, "shape is for fit"),
        ({"start": [0]}, {"horizon": 1, "as_of": "2024-01-01"}, "the starts are numbers"),
        ({"start": [0]}, {"horizon": 1, "confidence": 0.99999}, "0.999 at most"),
        ({"start": ["2024-01-01"]}, {"horizon": 1}, "time_unit"),
        ({"start": ["2024-01-01"], "reported": [3], "time_unit": "days"}, {}, "dates too"),
    ],
)
def test_a_wrong_call_says_what_it_needs(rows, options, said):
    with pytest.raises(ValueError, match=said):
        lotfit.forecast(lotfit.Lots([1], **rows), **options)


@needs_real
@pytest.mark.slow
@pytest.mark.parametrize(("is_control", "share", "score"), [(False, 0.9, 2.8), (True, 0.93, 0.8)])
def test_the_bounds_hold_on_real_fleets(is_control, share, score):
    found = fleet_cuts().backtest(SHARED / "data/fleets", by_forecast, is_control)
    assert found["held"] >= share * found["cuts"]
    assert found["score"] <= score
    assert found["large_lots_held"] >= 0.85
