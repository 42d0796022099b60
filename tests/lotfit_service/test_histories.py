"""Units that are followed through many rows: snapshots, repairs and outages."""

import io
import json
import pickle

import numpy as np
import polars as pl
import pytest

import lotfit
from lotfit import Lots
from lotfit_service import plot, read_lots
from tests.support.files import assert_same
from tests.support.kept_files import FOLDER, cases
from tests.support.references import ROOT
from tests.support.servers import run

SYSTEMS = ROOT / "tests/data/repairable_systems.csv"
EXPECTED = json.loads((ROOT / "tests/data/repairable_expected.json").read_text())
MINIMAL = {"layout": "repairs", "unit": "system", "repair": "minimal"}
pytestmark = pytest.mark.filterwarnings("ignore:Check how the data were read")


def assert_power_law(fits):
    for row in fits.to_dicts():
        wanted = EXPECTED[row["lot"]]["power_law"]
        (var_shape, covariance), (_, var_scale) = wanted["covariance"]
        wanted |= {"var_shape": var_shape, "cov_shape_scale": covariance, "var_scale": var_scale}
        for name in wanted.keys() & row.keys():
            assert row[name] == pytest.approx(wanted[name], rel=1e-7), name
    assert fits["lot"].to_list() == list(EXPECTED)


def test_minimal_repair_is_the_power_law_process():
    fits = lotfit.fit(pickle.loads(pickle.dumps(read_lots(SYSTEMS, **MINIMAL))))
    assert_power_law(fits.to_polars())
    assert not any(fits["message"])
    assert "Crow-AMSAA" in repr(fits)
    assert "systems  repairs" in repr(fits)
    wearing = read_lots(pl.read_csv(SYSTEMS).filter(pl.col("lot") == "wearing"), **MINIMAL)
    assert "wearing: 52 repairs of 8 systems" in repr(lotfit.fit(wearing))


def test_the_command_fits_it_too_and_draws_it(tmp_path):
    done = run("fit", SYSTEMS, "--layout", "repairs", "--repair", "minimal")
    assert_power_law(pl.read_csv(io.StringIO(done.stdout)))
    assert "power-law (Crow-AMSAA) process (59 systems, 289 repairs)" in done.stderr
    done = run("plot", SYSTEMS, "--layout", "repairs", "--kind", "mcf", "-o", tmp_path / "a.svg")
    assert "Mean cumulative repairs" in (tmp_path / "a.svg").read_text(), done.stderr


@pytest.mark.parametrize("repair", ["minimal", "replace"])
def test_the_mean_cumulative_function_is_the_same_whatever_a_repair_does(repair):
    lots = read_lots(SYSTEMS, **MINIMAL | {"repair": repair})
    table, (axes,) = lotfit.mean_cumulative(lots), plot(lots, kind="mcf", only="improving").axes
    for name in ("wearing", "improving", "unlike_with_ties"):
        got, wanted = table.filter(pl.col("lot") == name), EXPECTED[name]["mcf"]
        np.testing.assert_allclose(got["age"], wanted["age"], rtol=1e-12)
        np.testing.assert_allclose(got["se"], wanted["standard_error"], rtol=1e-7)
    np.testing.assert_allclose(axes.lines[0].get_ydata()[1:-1], EXPECTED["improving"]["mcf"]["mcf"])


def test_a_forecast_counts_each_system_once():
    fits = lotfit.fit(read_lots(SYSTEMS, **MINIMAL), horizon=100, repair="minimal")
    ends = pl.read_csv(SYSTEMS).filter(lot="wearing", status="right")["time"].to_numpy()
    law = EXPECTED["wearing"]["power_law"]
    wanted = law["lambda"] * ((ends + 100) ** law["shape"] - ends ** law["shape"]).sum()
    assert fits.row("wearing")["forecast"] == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("snapshots-one-idle.csv", {"layout": "snapshots"}),
        ("repairs-on-one-clock.csv", {"layout": "repairs", "repair": "replace"}),
        ("downtime-log.csv", {"layout": "outages"}),
    ],
)
def test_a_kept_history_gives_its_lives_in_any_order_and_over_several_files(tmp_path, name, answer):
    rows = pl.read_csv(FOLDER / name).sample(fraction=1, shuffle=True, seed=2)
    for k, part in enumerate(rows.iter_slices(7)):
        part.write_csv(tmp_path / f"{k}.csv")
    for source in (FOLDER / name, rows, tmp_path):
        row, wanted = lotfit.fit(read_lots(source, **answer)).row(), cases()[name]["lots"]["all"]
        assert {key: row[key] for key in wanted} == pytest.approx(wanted, rel=1e-7)


def test_a_file_to_a_day_is_not_so_many_units(tmp_path):
    for (day,), part in pl.read_csv(FOLDER / "snapshots-one-idle.csv").group_by("date"):
        part.write_csv(tmp_path / f"{day}.csv")
    with pytest.raises(ValueError, match=r"same units in .*layout='snapshots'"):
        read_lots(tmp_path)
    with pytest.warns(UserWarning, match="same units"):
        assert read_lots(tmp_path, time="hours", status="failure").sizes.tolist() == [48]


def test_snapshots_end_at_the_first_of_a_run_of_failures_and_may_enter_late(read):
    content = "sn,hours,failed\na,90,0\na,100,1\na,110,1\nb,,0\nb,70,0\nb,80,0\n"
    with pytest.warns(UserWarning, match="already old"):
        assert_same(read(content, layout="snapshots"), Lots([100, 80], failed=[1, 0]))
    late = read(content, layout="snapshots", time="hours", entry="hours")
    assert_same(late, Lots([100, 80], failed=[1, 0], entry=[90, 70]))
    with pytest.warns(UserWarning, match="1 unit failed and ran again"):
        read("sn,hours,failed\na,1,1\na,9,0\n", layout="snapshots")


def test_repairs_by_date_run_on_to_the_date_of_the_listing(read):
    content = "Pump,Installed,Repair Date\nA,2024-01-01,2024-01-31\nB,2024-02-01,\n"
    content += "A,2024-01-01,2024-01-11\nA,2024-01-01,2024-05-01\n"
    given = {"layout": "repairs", "as_of": "2024-03-01"}
    wanted = Lots([10, 20, 30, 29], failed=[1, 1, 0, 0])
    assert_same(lots := read(content, **given, repair="replace"), wanted)
    assert np.ptp((lots._rows.columns["start"] + lots._rows.time)[2:]) == 0
    spells = Lots([10, 30, 60, 29], failed=[1, 1, 0, 0], entry=[0, 10, 30, 0])
    assert_same(read(content, **given, repair="minimal"), spells)
    closed = read(content.rsplit("A,", 1)[0], **given, repair="minimal")
    assert_same(closed, spells)


def test_a_planned_replacement_renews_too_and_a_part_of_unknown_age_is_left_out(read):
    content = "unit,hours,status,entry\na,5,F,0\na,8,S,0\na,20,F,0\na,21,S,0\nb,9,F,4\nb,12,S,4\n"
    wanted = Lots([5, 3, 12, 1, 3], status=["failed", "removed", "failed", "right", "right"])
    with pytest.warns(UserWarning, match="planned replacements"):
        assert_same(read(content, layout="repairs", repair="replace"), wanted)


OUTAGES = Lots([9.5, 19, 28], failed=[1, 1, 0])


@pytest.mark.parametrize(
    "content",
    [
        "Down,Up\n2024-01-01 00:00,2024-01-02 12:00\n2024-01-12,2024-01-13\n2024-02-01,2024-02-02",
        "Restored,Tripped\n2024-01-02 12:00,2024-01-01\n2024-01-13,2024-01-12\n"
        "2024-01-12 18:00,2024-01-12 06:00\n2024-02-02,2024-02-01\n2024-04-02,2024-04-01",
        "Date,Downtime (h)\n2024-01-01,36\n2024-01-12,24\n2024-02-01,24",
        "Date,Duration\n2024-01-01,36:00\n2024-01-12,24:00\n2024-02-01,24:00",
    ],
)
def test_outages_in_any_form(read, content):
    assert_same(read(content, layout="outages", as_of="2024-03-01"), OUTAGES)


def test_outages_on_a_meter(read):
    assert_same(read("Stop,Restart\n0,1.5\n11,12\n31,32", layout="outages"), Lots([9.5, 19]))


@pytest.mark.parametrize(
    ("content", "given", "cause"),
    [
        ("unit,hours\na,5\na,x\na,9", {"layout": "repairs", "repair": "replace"}, "the time 'x'"),
        ("unit,hours\na,5\na,-1\na,9", {"layout": "repairs", "repair": "minimal"}, "negative"),
        ("sn,hours\na,5\n,7\nb,9\nc,1\nd,2", {"layout": "snapshots"}, "the unit has no name"),
        (
            "Off,On\n2024-01-01,2024-01-02\n2024-02-02,2024-02-01\n2024-03-01,2024-03-02",
            {"layout": "outages"},
            "ends before",
        ),
    ],
)
def test_a_bad_row_of_a_history_is_named_by_its_line(read, content, given, cause):
    row = lotfit.fit(read(content, **given)).row()
    assert row["outcome"] == "invalid"
    assert row["message"].startswith("Line 3: ")
    assert cause in row["message"]


def test_repairs_need_to_be_told_what_a_repair_does():
    with pytest.raises(ValueError, match=r"(?s)repair='replace'\n.*repair='minimal'$"):
        read_lots(SYSTEMS, layout="repairs")
    with pytest.raises(ValueError, match="is for layout='repairs'"):
        read_lots(SYSTEMS, repair="minimal")


def test_units_may_enter_a_life_table(read):
    header = "event_at,removed,observed,censored,entrance,at_risk\n"
    lots = read(header + "0,0,0,0,5,5\n4,3,2,1,6,11\n9,8,3,5,0,8\n")
    time, failed = [4, 4, 9, 9, 9], [1, 0, 1, 1, 0]
    assert_same(lots, Lots(time, failed=failed, count=[2, 1, 2, 1, 5], entry=[0, 0, 0, 4, 4]))


@pytest.mark.parametrize(
    ("header", "repair", "end", "advice"),
    [("Entry Type", "Repair", "End of observation", "--status"), ("status", "F", "E", "--failed")],
)
def test_the_rows_that_end_the_watching_are_not_passed_over(read, header, repair, end, advice):
    rows = [(unit, age, repair) for unit in "AB" for age in (13, 41, 58)]
    rows += [("A", 70, end), ("B", 90, end)]
    text = "\n".join(f"{a},{b},{c}" for a, b, c in [("system", "hours", header), *rows])
    keywords = {"layout": "repairs", "unit": "system", "repair": "replace"}
    with pytest.raises(ValueError, match=advice):
        read(text, **keywords)
    lots = read(text, status=header, failed_value=repair, **keywords)
    assert "8 units in 8 rows, 6 failed" in repr(lots)
