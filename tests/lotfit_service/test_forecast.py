"""`forecast` from files, by the command and over the wire."""

import asyncio
import datetime as dt
import io
import pickle

import grpc
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import lotfit
from lotfit_service import AsyncClient, Client, plot, read_lots
from lotfit_service.v1 import lotfit_pb2 as pb
from tests.support.references import ROOT
from tests.support.sales import MONTH, Sales
from tests.support.servers import run

CLAIMS, PLAN = (ROOT / f"examples/data/{name}.csv" for name in ("claims", "plan"))
READING = {"as_of": "2025-12-31", "time_unit": "months", "planned": PLAN}
OPTIONS = {"horizon": 12, "periods": 3, "warranty": 24, "cost": 400, "backtests": 3}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in (READING | OPTIONS).items()]
TABLES = {"periods": "by_period", "lots": "by_lot", "history": "history", "record": "record"}
CHART = """Shipped,Units,2024-01,2024-02,2024-03,2024-04
2024-01,100,1,2,3,
2024-02,110,,0,2,4
2024-03,120,,,1,3
2024-04,130,,,,0
2024-05,140,,,,
"""
DATES = """sold,failure date,date reported,units
2024-01-10,2024-03-01,2024-03-20,2
2024-01-10,2024-05-01,2024-07-20,1
2024-01-10,,,50
2024-08-01,,,30
"""


@pytest.fixture(scope="module")
def wanted():
    return lotfit.forecast(read_lots(CLAIMS, **READING), **OPTIONS)


def assert_same(got, wanted):
    assert got.summary == pytest.approx(wanted.summary, nan_ok=True)
    for name in TABLES.values():
        assert_frame_equal(getattr(got, name), getattr(wanted, name))


@pytest.mark.parametrize("table", TABLES)
def test_the_command_writes_each_table(table, wanted):
    done = run("forecast", CLAIMS, *FLAGS, "--table", table)
    assert done.returncode == 0, done.stderr
    frame = getattr(wanted, TABLES[table]).drop("message", strict=False)
    assert_frame_equal(
        pl.read_csv(io.StringIO(done.stdout), schema_overrides=frame.schema).select(frame.columns),
        frame,
    )
    assert "Expected claims in the 12 months after 2025-12-31" in done.stderr


def test_both_clients_give_the_same(server, wanted):
    async def ask():
        async with AsyncClient(server.address) as client:
            return await client.forecast(lots, **OPTIONS)

    lots = pickle.loads(pickle.dumps(read_lots(CLAIMS, **READING)))
    with Client(server.address) as client:
        assert_same(client.forecast(lots, **OPTIONS), wanted)
        unfailed = lotfit.Lots([1], failed=[0], start=[0])
        assert_same(client.forecast(unfailed, horizon=1), lotfit.forecast(unfailed, horizon=1))
    assert_same(asyncio.run(ask()), wanted)


def test_the_plain_form(server):
    columns = Sales(claims=100, share_failing=0.5, delay=20, months=6).columns()
    request = pb.ForecastRequest(options=pb.Options(horizon=90, periods=2, repair="REPAIR_MINIMAL"))
    for name in dict.fromkeys(columns["lot"]):
        lot = request.lots.add(lot=str(name))
        for k in np.flatnonzero(columns["lot"] == name):
            failed = columns["failed"][k]
            row = {
                "time": columns["time"][k],
                "start": columns["start"][k],
                "status": 2 - int(failed),
            }
            lot.rows.add(**row, reported=columns["reported"][k] if failed else None)
    with grpc.insecure_channel(server.address) as channel:
        rpc = channel.unary_stream(
            "/lotfit.v1.FitService/Forecast",
            type(request).SerializeToString,
            pb.ForecastResponse.FromString,
        )
        first, *rest = rpc(request)
        with pytest.raises(grpc.RpcError, match="when each unit was new"):
            list(rpc(pb.ForecastRequest(lots=[{"failure_times": [1]}], options={"horizon": 1})))
    wanted = lotfit.forecast(lotfit.Lots(**columns), horizon=90, periods=2, repair="minimal")
    assert first.summary.forecast_upper == wanted.summary["forecast_upper"]
    assert [each.cumulative for each in first.by_period] == wanted.by_period["cumulative"].to_list()
    estimates = [each for answer in rest for each in answer.estimates]
    assert [each.values["forecast"] for each in estimates] == wanted.by_lot["forecast"].to_list()
    assert [each.running for each in estimates] == wanted.by_lot["running"].to_list()


def test_the_picture_has_the_past_and_the_fan(wanted):
    axes = plot(read_lots(CLAIMS, **READING), kind="forecast", **OPTIONS).axes[0]
    drawn = {each.get_gid(): each for each in axes.patches}
    bars = [each.get_height() for each in axes.patches if each.get_gid() == "past"]
    assert bars == wanted.history["failures"].to_list()
    upper, edges, lower = drawn["fan"].get_data()
    assert [*upper, *lower] == [
        *wanted.by_period["forecast_upper"],
        *wanted.by_period["forecast_lower"],
    ]
    assert edges[0] == (dt.date(2025, 12, 31) - dt.date(1970, 1, 1)).days


def test_dates_give_starts_reports_and_planned_units(read):
    lots = read(DATES, as_of="2024-06-30")
    found = lotfit.forecast(lots, horizon=90).summary
    counts = [found[name] for name in ("failures", "running", "planned")]
    assert (found["as_of"], counts) == (dt.date(2024, 6, 30), [2, 51, 30])
    fits = lotfit.fit(lots, horizon=90).row()
    assert (fits["units"], fits["failures"]) == (53, 3)
    assert "30 units that are yet to be shipped" in fits["message"]
    assert "planned_left_out" in lotfit.pool(lots, horizon=90).summary["remarks"]
    assert lotfit.fit(lots).row()["message"] == ""


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (DATES.replace("2024-03-20", "2024-02-20"), "Line 2: the failure was reported before"),
        (DATES.replace("2024-03-20", "soon"), "Line 2: the date of the report is no date"),
        (DATES.replace(",50", ",-50"), "Line 4: the count (-50)"),
        (CHART.replace(",110", ",-110"), "Line 3: a quantity is negative"),
    ],
)
def test_a_bad_row_is_named_by_its_line(text, said, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    done = run(
        "forecast",
        path,
        "--horizon=3",
        "--as-of=2024-06-30",
        "--count=units",
        *["--reported-date=date reported"] * ("sold" in text),
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert said in done.stderr


def test_a_bad_report_date_changes_no_fit(read):
    fits = [
        lotfit.fit(read(text, as_of="2024-06-30"))
        for text in (DATES, DATES.replace("03-20", "02-20"))
    ]
    assert fits[0].to_polars().equals(fits[1].to_polars())


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ("month,units\n2024-07,5\n2024-08,-5\n", "line 3: the quantity"),
        ("month,units\n2024-07,5\n2024-08,5\nlater,5\n", "line 4: the date is missing"),
        ("month,units\n2024-02,5\n", "line 2: the date is before"),
        ("month,a,b\n2024-07,5,6\n", "one of quantities"),
    ],
)
def test_a_bad_plan_is_refused(plan, said, read, tmp_path):
    (path := tmp_path / "plan.csv").write_text(plan)
    with pytest.raises(ValueError, match=f"plan.csv: .*{said}"):
        read(DATES, as_of="2024-06-30", planned=path)


def test_a_plan_is_the_same_as_rows_that_start_later(read):
    plan = pl.DataFrame({"date": [dt.date(2024, 8, 1)], "quantity": [30]})
    lots = read(DATES.rpartition("2024-08-01")[0], as_of="2024-06-30", planned=plan)
    assert_same(
        *(lotfit.forecast(each, horizon=90) for each in (lots, read(DATES, as_of="2024-06-30")))
    )


def test_a_chart_is_centred_for_a_forecast_and_its_last_rows_are_planned(read):
    # The same units, written out: the first month's returns come within its second half.
    time = [0, 0.5, 1.5, 2.5, 0.5, 1.5, 2.5, 0, 0.5, 1.5, 0.5, 0]
    count = [1, 2, 3, 94, 2, 4, 104, 1, 3, 116, 130, 140]
    status = np.where(np.array(count) < 10, "interval", "right")
    rows = {"count": count, "status": status, "time_upper": np.floor(np.add(time, 0.5)) + 0.5}
    start = np.repeat([0.5, 1.5, 2.5, 3.5, 4.5], [4, 3, 3, 1, 1])
    wanted = lotfit.forecast(lotfit.Lots(time, start=start, **rows), horizon=2).summary
    found = lotfit.forecast(read(CHART), horizon=2)
    assert found.summary["forecast_mean"] == approx(wanted["forecast_mean"], rel=1e-6)
    assert (found.summary["as_of"], found.summary["planned"]) == (dt.date(2024, 5, 1), 140)
    centred = lotfit.fit(read(CHART, ages="centred"))
    assert centred["shape"] == approx(lotfit.fit(lotfit.Lots(time, **rows))["shape"])
    assert len(read(CHART, lot="Shipped")) == 4
    by_lot = lotfit.forecast(read(CHART, lot="Shipped"), horizon=2).by_lot
    assert by_lot.select("lot", "planned").row(-1) == ("2024-05", 140)


@pytest.mark.parametrize("shape", [1.0, 2.5])
def test_a_chart_under_a_warranty_gives_the_true_shape_and_forecast(shape, read):
    year = 12 * MONTH
    sales = Sales(3, shape, 8000, share_failing=0.2, spread=0, observed_until=year, warranty=year)
    found = lotfit.forecast(read(sales.chart()), horizon=12, warranty=12).summary
    assert found["forecast"] == approx(sales.followed().sum(), rel=0.07)
    fits = lotfit.fit(read(sales.chart(), ages="centred"), observed_until=12)
    assert fits["shape"][0] == approx(shape, rel=0.04)
    # Without that option, the blank cells tell nearly the same.
    assert lotfit.fit(read(sales.chart(), ages="centred"))["shape"][0] == approx(shape, rel=0.08)


def test_dates_that_are_months_are_centred_too(read):
    sales = Sales(4, claims=4000, share_failing=0.3, ahead=6, spread=0)
    rows = sales.columns()
    months = np.datetime64("2021-01") + (
        np.array([rows["start"], rows["start"] + rows["time"]]) // MONTH
    ).astype(int)
    ends = np.where(rows["failed"], months[1].astype(str), "")
    text = "sold,returned\n" + "\n".join(
        map(",".join, zip(months[0].astype(str), ends, strict=True))
    )
    found = lotfit.forecast(read(text, as_of="2022-12", time_unit="months"), horizon=6).summary
    assert (found["as_of"], found["remarks"]) == (dt.date(2023, 1, 1), "")
    assert found["forecast"] == approx(sales.followed().sum(), rel=0.07)


@pytest.mark.parametrize("dated", [False, True])
def test_a_start_beside_ages_changes_no_fit(dated, read):
    rows = Sales(claims=60, share_failing=0.5, months=6).columns()
    start = np.round(rows["start"])
    frame = pl.DataFrame({"time": np.ceil(rows["time"]), "failed": rows["failed"]})
    named = frame.with_columns(start=start.astype("M8[D]") if dated else start)
    lots = read(named.write_csv())
    assert lotfit.fit(lots).to_polars().equals(lotfit.fit(read(frame.write_csv())).to_polars())
    wanted = lotfit.forecast(lotfit.Lots(**frame.to_dict(), start=start), horizon=30).summary
    assert lotfit.forecast(lots, horizon=30).summary["forecast_mean"] == approx(
        wanted["forecast_mean"]
    )


def test_hours_of_use_are_not_added_to_dates(read):
    text = "installed,hours,failed\n2024-01-01,900,0\n2024-03-01,40,1\n"
    text += "2024-05-01,2000,0\n2024-06-01,70,0\n"
    with pytest.raises(ValueError, match="when each unit was new"):
        lotfit.forecast(read(text), horizon=10)


@pytest.mark.parametrize("job", ["fit", "pool"])
def test_a_forecast_from_ages_points_to_this_one_but_not_in_its_message(job):
    done = run(job, ROOT / "examples/data/returns.csv", "--horizon", 100)
    assert "held about half the time. `lotfit forecast`" in done.stderr
    assert "half the time" not in done.stdout


BANDED = Sales(5, claims=3000, share_failing=0.2, spread=0, observed_until=6 * MONTH, ahead=3)


def test_a_charts_blank_band_is_where_its_records_stop(read):
    found = lotfit.forecast(read(BANDED.chart()), horizon=3, backtests=2)
    assert found.summary["observed_until"] == 6
    assert found.summary["forecast"] == approx(BANDED.followed().sum(), rel=0.2)
    assert found.record["forecast"].to_list() == approx(
        found.record["followed"].to_list(), rel=0.15
    )


def test_one_charts_band_is_not_laid_on_another(tmp_path):
    (tmp_path / "a.csv").write_text(BANDED.chart())
    (tmp_path / "b.csv").write_text(Sales(claims=300).chart())
    with pytest.raises(ValueError, match=r"a\.csv records no failures beyond the age of 6"):
        read_lots(tmp_path / "*.csv")


@pytest.mark.parametrize(("as_of", "used"), [("2022-06-30", 1), ("2022-06-15", 15)])
def test_a_date_within_a_charts_period_sees_no_fall(as_of, used, read):
    lots = read(Sales(claims=3000, share_failing=0.2).chart())
    found, at_the_end = (
        lotfit.forecast(lots, horizon=3, as_of=d).summary for d in (as_of, "2022-07-01")
    )
    assert found["as_of"].day == used
    assert "falling" not in found["remarks"]
    assert found["forecast"] == approx(at_the_end["forecast"], rel=0.1)


def test_coarse_dates_and_failures_on_arrival_are_no_mistakes(read):
    header = "sold,failure date,date reported,mode,status\n"
    by_month = "2024-01,2024-01,2024-01,a,F\n2024-01,2024-03,2024-03,b,F\n2024-01,,,,S\n"
    by_day = "2024-01-05,2024-01-05,2024-01-05,a,F\n"
    by_day += "2024-01-05,2024-03-05 14:00,2024-03-05,b,F\n2024-01-05,,,,S\n"
    for rows in (by_month, by_day):
        lots = read(header + rows, as_of="2024-06-30")
        assert lotfit.forecast(lots, horizon=30).summary["failures"] == 2
        assert lotfit.forecast(lots.by_mode(), horizon=30).by_lot["failures"].to_list() == [1, 1]


@pytest.mark.parametrize(
    ("as_of", "warranty", "remark"),
    [("2026-03-31", 24, "data_end_earlier"), ("2025-12-31", 2, "warranty_outlived")],
)
def test_a_wrong_date_or_unit_is_remarked(as_of, warranty, remark):
    lots = read_lots(CLAIMS, as_of=as_of, time_unit="months")
    assert remark in lotfit.forecast(lots, horizon=12, warranty=warranty).summary["remarks"]
