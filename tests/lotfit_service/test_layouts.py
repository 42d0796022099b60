"""Files as people keep them: layouts, untidy rows, and the questions that they raise."""

import io
import shlex
import unicodedata
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from lotfit import Lots
from lotfit_service import read_lots
from tests.support.files import assert_same, text
from tests.support.kept_files import FOLDER, cases, judge, keywords
from tests.support.servers import run

NAN = np.nan
CHART = "Shipped,Units,2024-01,2024-02,2024-03\n2024-01,100,1,2,3\n2024-02,200,,0,4\n"
BY_AGE = "Shipped,Units,1,2\n2024-01,100,2,3\n2024-02,200,4,\n"
ROWS = [("Hours", "Status"), *zip((900, 1400, 2100, 2500, 3000, 3300), "FSFFSS", strict=True)]
PLAIN = Lots([900, 1400, 2100, 2500, 3000, 3300], failed=[1, 0, 1, 1, 0, 0])


def groups(*rows, **more):
    time, status, count, *upper = zip(*rows, strict=True)
    return Lots(time, status=status, count=count, time_upper=upper[0] if upper else None, **more)


@pytest.mark.parametrize(("name", "case"), cases().items(), ids=list(cases()))
def test_a_kept_file_means_what_it_should(name, case):
    verdict, said = judge(FOLDER / name, case)
    assert verdict == "right", said


def test_a_nevada_chart_under_calendar_months(read):
    first = [(0.5, "left", 1), (1, "failed", 2), (2, "failed", 3), (2, "right", 94)]
    second = [(1, "failed", 4), (1, "right", 196)]
    assert_same(read(CHART), groups(*first, *second))
    apart = groups(*first, *second, sizes=[4, 2], lot=["2024-01", "2024-02"])
    assert_same(read(CHART, lot="Shipped"), apart)
    earlier = groups(*first[:2], (1, "right", 97), (0.5, "right", 200))
    assert_same(read(CHART, as_of="2024-02-29"), earlier)


@pytest.mark.parametrize("order", [(0, 1, 4, 3, 2), (4, 3, 2, 1, 0), (2, 3, 4, 0, 1)])
def test_a_nevada_charts_columns_may_run_either_way(read, order):
    rows = [line.split(",") for line in CHART.splitlines()]
    assert_same(read(text([[row[k] for k in order] for row in rows])), read(CHART))


def test_dashes_under_the_header_are_no_shipment(read):
    assert_same(read(CHART.replace("\n", "\n,-,-,-,-\n", 1)), read(CHART))


def test_a_nevada_chart_under_months_in_service(read):
    first = [(0, "interval", 2, 1), (1, "interval", 3, 2), (2, "right", 95, NAN)]
    assert_same(read(BY_AGE), groups(*first, (0, "interval", 4, 1), (1, "right", 196, NAN)))


def test_ages_overrules_either_chart(read):
    later = CHART.replace("100,1,", "100,,").replace(",,0,", ",,,")
    assert_same(read(later, ages="intervals"), read(BY_AGE))
    assert_same(read(BY_AGE, ages="exact"), read(later))


def test_the_account_gives_the_layout_with_its_units_and_failures(read):
    read(CHART, explain=(said := []).append)
    assert "(300 units, 10 failed)" in said[0]
    assert "a Nevada chart" in said[0]


def test_layout_overrules(read):
    content = "Old,New\n5,7\n6,8\n"
    assert_same(read(content, layout="columns"), Lots([5, 6, 7, 8], lot=["Old"] * 2 + ["New"] * 2))
    assert_same(read(content, layout="side-by-side"), Lots([5, 7, 6, 8], failed=[1, 0, 1, 0]))
    with pytest.raises(ValueError, match="further units"):
        read("Hours,Failed,Suspended\n5,1,7\n6,0,9\n", layout="rows", status="Failed")


@pytest.mark.parametrize(
    "header",
    ["Hours,No. Failed,No. Suspended", "Laufzeit,Ausfälle,Durchläufer", "Horas,Fallos,Censurados"],
)
def test_a_life_table_in_any_words(read, header):
    wanted = groups((100, "failed", 2), (200, "failed", 3), (200, "right", 9))
    assert_same(read(f"{header}\n100,2,0\n200,3,9\nTOTAL,5,9"), wanted)


@pytest.mark.parametrize("label", ["Total", "MTTF", "Avg", "Summe", "Mean life (h)", "Target"])
def test_a_summary_is_no_failure(read, label):
    assert_same(read(f"Serial,Hours\nx1,5\nx2,6\n{label},5.5"), Lots([5, 6]))


@pytest.mark.parametrize("header", ["Pumps Affected", "n_events", "Stückzahl", "How many", "w2"])
def test_a_count_is_never_ignored(read, header):
    counts = [header, 1, 20, 2, 1, 35, 12]
    content = text([[*row, n] for row, n in zip(ROWS, counts, strict=True)])
    wanted = Lots(PLAIN._rows.time, failed=[1, 0, 1, 1, 0, 0], count=counts[1:])
    if header in ("n_events", "w2"):
        with pytest.raises(ValueError, match=f"--count {header}"):
            read(content, status="Status")
        return
    assert_same(read(content), wanted)


def test_a_meters_readings_are_no_ages(read):
    body = "\n85113,121336,Failed\n117470,168096,Preventive\n"
    wanted = Lots([36223, 50626], status=["failed", "removed"])
    assert_same(read(f"Odometer at install,Odometer at removal,Removal reason{body}"), wanted)
    with pytest.raises(ValueError, match="--start-reading 'Hours On' --end-reading 'Hours Off'"):
        read(content := f"Hours On,Hours Off,Status{body}")
    assert_same(read(content, start_reading="Hours On", end_reading="Hours Off"), wanted)


@pytest.mark.parametrize("ends", [(2011, 2019), (40544, 43466)])
def test_years_and_day_numbers_are_no_intervals(read, ends):
    with pytest.raises(ValueError, match="--start-date Start --end-date End"):
        read(text([("Start", "End"), *((ends[0] + k, ends[1] + k) for k in range(4))]))


def test_thousands_are_no_decimals_where_the_cells_say_so(read):
    ages = [900, 1500, 2250, 3125, 4001]
    assert_same(read(text([["Hours"], *([f"{age:,}"] for age in ages)])), Lots(ages))
    with pytest.raises(ValueError, match="--decimal"):
        read(text([["Hours"], *([f"{age:,}"] for age in ages[1:])]))


def test_an_accent_has_one_spelling_but_letter_case_has_two(read):
    names = [unicodedata.normalize(form, "Nîmes") for form in ("NFC", "NFD")]
    assert read(f"lot,time\n{names[0]},1\n{names[1]},2").names.tolist() == names[:1]
    with pytest.warns(UserWarning, match="'North', 'NORTH' differ only in letter case"):
        assert len(read("lot,time\nNorth,1\nNORTH,2")) == 2


def test_folders_named_for_a_column_give_that_column(tmp_path):
    rows = {"lot": ["A", "A", "B/1"], "time": [5, 6, 7], "status": ["failed", "right", "right"]}
    pl.DataFrame(rows).to_pandas().to_parquet(tmp_path / "d", partition_cols=["lot", "status"])
    for source in (tmp_path / "d", tmp_path / "d/**/*.parquet"):
        assert_same(read_lots(source), Lots(**rows))


def sheet(write):
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        (page := book.add_worksheet()).write(0, 0, "Hours")
        write(book, page)
    return out.getvalue()


def test_a_formula_that_was_never_computed_is_not_zero(read):
    with pytest.raises(ValueError, match="never computed"):
        read(sheet(lambda _, page: page.write_column(1, 0, [5, "=2*3"])))
    computed = sheet(lambda _, page: page.write_formula(1, 0, "=2*3", None, 6))
    assert_same(read(computed), Lots([6]))


def test_a_workbooks_durations(read):
    def write(book, page):
        clock = book.add_format({"num_format": "[h]:mm"})
        page.write_column(1, 0, [timedelta(hours=h) for h in (7.5, 120.25, 2000)], clock)

    np.testing.assert_allclose(read(sheet(write))._rows.time, [7.5, 120.25, 2000])


def test_returns_alone_are_warned_of(read):
    with pytest.warns(UserWarning, match="survivors may be missing"):
        read("Sold,Returned\n2024-01-02,2024-01-30\n", as_of="2024-06-30")


def test_one_question_has_all_that_is_open_and_lines_to_paste(tmp_path):
    path = tmp_path / "my returns.csv"
    path.write_text("Hours,Cycles,censor,weight\n5,50,0,2\n7,90,1,3\n9,70,0,1\n")
    said = run("fit", path).stderr
    assert "3 things are unclear" in said
    lines = [shlex.split(line) for line in said.splitlines() if line.startswith("  lotfit fit")]
    assert {line[2] for line in lines} == {str(path)}
    assert [read_lots(path, **keywords(line[3:])).sizes[0] for line in lines] == [3] * 8


def test_no_answer_is_offered_that_would_leave_units_out(read):
    with pytest.raises(ValueError, match="could each be the time") as raised:
        read("Hours,Cycles,Status\n5,,F\n7,,S\n9,70,F\n")
    assert "--time Hours" in str(raised.value)
    assert "--time Cycles" not in str(raised.value)


def test_running_totals_need_a_title_that_says_so_and_cells_that_agree(read):
    totals = BY_AGE.replace("2,3", "2,5")
    assert_same(read(f"Cumulative returns\n{totals}"), read(BY_AGE))
    assert_same(read(f"Returns (not cumulative)\n{totals}"), read(totals))
    with pytest.raises(ValueError, match="returns fall"):
        read("Cumulative returns\n" + BY_AGE.replace("2,3", "3,2"))


def test_counted_failures_beside_unknown_words_are_a_question(read):
    with pytest.raises(ValueError, match="--count 'New fails'"):
        read("Hours,New fails,Xyz\n250,0,0\n500,2,1\n750,5,1")


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (
            "Unit,Hours,Result\n1,10,Pass\n1,20,Pass\n1,30,Fail\n2,10,Pass\n2,20,Fail",
            "again and again",
        ),
        (
            "Pump,Date,Hour Meter,Event\n"
            + "".join(f"P{k // 3},2021-0{k + 1}-05,{1 + k % 3}00,Failure\n" for k in range(6)),
            "again and again",
        ),
        ("Hours,Total Failed,Suspended\n100,1,0\n200,3,0\n500,7,38", "running total"),
        ("Sample,Hours,Comment\n1,12,\n2,15,\n3,30,did not fail", "some units did not fail"),
    ],
)
def test_rows_that_may_be_no_lives_are_a_question(read, content, doubt):
    with pytest.raises(ValueError, match=doubt) as caught:
        read(content)
    assert "--all-failed" not in str(caught.value)


def test_a_header_gives_the_scale_of_its_cells(read):
    assert_same(read("Run time (mm:ss)\n12:30\n45:15"), Lots([12.5, 45.25]))
    assert_same(
        read(BY_AGE.replace("Units", "Units (000s)")), read(BY_AGE.replace("00,", "00000,"))
    )


def test_failures_without_a_last_age_are_said_to_count_as_running(read):
    with pytest.warns(UserWarning, match="12 failures lie in an interval without an end"):
        read("Miles,Failures,Suspensions\n0-100,3,10\n100-200,5,20\n>200,12,80")
