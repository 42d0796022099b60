"""Files saved in many ways give the clean file's lots, or the right question."""

import csv
import gzip
import inspect
import io
import json
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

import lotfit
from lotfit import Lots
from lotfit_service import read_lots
from lotfit_service.cli import flags
from lotfit_service.files.formats import sources
from tests.support.files import NUMERIC, assert_same, text, workbook
from tests.support.references import datasets, load


def changed(rows, change, columns=NUMERIC):
    header, *body = rows
    return [header] + [
        [change(c) if h in columns else c for h, c in zip(header, row, strict=True)] for row in body
    ]


def typed(rows):
    return changed(rows, lambda cell: float(cell) if cell else None)


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in typed(rows)[1:]]


def parquet(frame):
    frame.write_parquet(out := io.BytesIO())
    return out.getvalue()


def grouped(rows, marks):
    table = str.maketrans(",.", marks)
    return changed(rows, lambda cell: cell and f"{float(cell):,}".translate(table))


def wild(rows):
    names = ["Batch", "Hours", "Censoring Indicator", "qty", "Hours Upper", "Truncation Hours"]
    header = dict(zip(["lot", "time", "status", *NUMERIC[1:]], names, strict=True))
    words = {"failed": "Exact", "right": "SUSPENDED", "left": "Left", "interval": "Interval"}
    return [[header[name] for name in rows[0]], *changed(rows, words.get, ["status"])[1:]]


WAYS = {
    "clean": text,
    "tabs": lambda rows: text(grouped(rows, ",."), delimiter="\t"),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "bom": lambda rows: text(rows, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows).encode("utf-16"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-be"),
    "old mac": lambda rows: text(rows, lineterminator="\r"),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "german": lambda rows: text(grouped(rows, ".,"), delimiter=";"),
    "french": lambda rows: text(grouped(rows, "\u202f,"), delimiter=";"),
    "thousands": lambda rows: text(grouped(rows, ",.")),
    "title": lambda rows: "Life test, rig 4; hours\nDate,2024-01-05\n\n" + text(rows),
    "empty rows": lambda rows: text(rows).replace("\n", "\n\n" + "," * (len(rows[0]) - 1) + "\n"),
    "spaces": lambda rows: text([[f" {cell} " for cell in row] for row in rows]) + "  \n",
    "trailing commas": lambda rows: text([rows[0]] + [[*row, ""] for row in rows[1:]]),
    "reversed": lambda rows: text([row[::-1] for row in rows]),
    "row names": lambda rows: text(
        [rows[0]] + [[k, *(c or "NA" for c in row)] for k, row in enumerate(rows[1:], 1)]
    ),
    "wild": lambda rows: text(wild(rows)),
    "jsonl": lambda rows: "\n".join(map(json.dumps, records(rows))),
    "parquet": lambda rows: parquet(pl.DataFrame(records(rows), infer_schema_length=None)),
    "xlsx": lambda rows: workbook((2, 1), Empty=[], Data=[["Life test"], [], *typed(rows)]),
}


@pytest.mark.parametrize(("path", "_"), datasets())
def test_a_sample_saved_in_any_way(read, path, _):
    with open(path, newline="") as file:
        rows = list(csv.reader(file))
    wanted = load(path)
    for way, save in WAYS.items():
        print(way)
        assert_same(read(save(rows)), wanted)


MIXED = Lots(
    [5, 6, 7, 8],
    status=["failed", "right", "left", "interval"],
    time_upper=[np.nan, np.nan, np.nan, 9],
    count=[1, 2, 3, 4],
)
PLAIN = Lots([1500, 2500, 900], failed=[1, 0, 1])


@pytest.mark.parametrize(
    "content",
    [
        "Start,End,Frequency\n5,5,1\n6,*,2\n*,7,3\n8,9,4",
        "left right n\n5   5 1\n6 Inf 2\nNA  7 3\n8   9 4",
        "Hours (lower),Hours (upper),Count\n5,5,1\n6,,2\n0,7,3\n8,9,4",
        "Hours Lower,Hours Upper,Count\n5,5,1\n6,,2\n0,7,3\n8,9,4",
        "Number in State,Last Inspected,State F or S,State End Time\n"
        "1,5,F,5\n2,3,S,6\n3,0,F,7\n4,8,F,9",
        *(
            "Hours Lower,Hours Upper,Censoring Indicator,Count\n"
            f"5,5,Failed,1\n6,6,Censored,2\n{left},Left,3\n8,9,Interval,4"
            for left in ("0,7", ",7", "7,7", "7,")
        ),
    ],
)
def test_conventions_for_two_ages(read, content):
    assert_same(read(content), MIXED)


@pytest.mark.parametrize(
    "content",
    [
        "Thousands of Cycles,event\n1500,1\n2500,0\n900,1",
        "Kilometers,DEAD\n1500,TRUE\n2500,FALSE\n900,TRUE",
        "Time (h),failed\n1500,T\n2500,F\n900,T",
        "time,failure\n1500,1.0\n2500,0.0\n900,1.0",
        "Time to F or S,State F or S\n1500,F\n2500,S\n900,F",
        "Hours,Condition\n1500,Failed\n2500,Survived\n900,Failed",
        "Hours,Truncation Indicator,Truncation Hours,c\n1500,Left,0,F\n2500,Left,0,C\n900,,,F",
        'sep=;\nAge;Status;Note\n1 500;Fail;"a\nb"\n2 500;Right;5" pipe\n900;Fail;',
        "time;status\n1,500E+03;Failed.\n2,500E+03;S\n900;F",
        "Start,Hours,status,Frequency (Hz)\n2024-01-05,1500,F,50\n1/2/24,2500,S,60\n,900,F,50",
        '"time" "event"\n"3" 1500 1\n"7" 2500 0\n"b" 900 1',
        "Miles,status,Parts Cost\n1500,F,12.5\n2500,S,0\n900,F,80",
        "State F or S,State End Time,Subset ID\nF,1500,\nS,2500,\nF,900,",
        "#,Hours,Status,State,Failure Code\n1,1500,F,TX,E1\n2,2500,S,OK,\n3,900,F,CA,E2",
        "Age at exit,dead,Data Entry Clerk,Lot Size\n1500,1,al,50\n2500,0,bo,60\n900,1,al,50",
        "FAILTIME,event,Install Time,Units\n1500,1,2024-01-05,h\n2500,0,2024-01-06,h\n900,1,,h",
        "time,status\n1500,F\ntime,status\n2500,S\n900,F",
        "time,censored\n1500,F\n2500,T\n900,F",
        "Hours,Failed? (Y/N)\n1500,Y\n2500,N\n900,Y",
        "x,y\n1500,F\n2500,S\n900,F",
        "Betriebsstunden;Ausgefallen\n1500;ja\n2500;nein\n900;ja",
        "Durée de vie (h);État\n1500;Défaillant\n2500;En service\n900;Défaillant",
        "Horas de servicio;Estado\n1500;Fallo\n2500;Suspendido\n900;Fallo",
    ],
)
def test_headers_and_statuses_in_the_wild(read, content):
    assert_same(read(content), PLAIN)


@pytest.mark.parametrize(
    ("content", "answer"),
    [
        *(
            (f"time,{name}\n1500,0\n2500,1\n900,0", {"failed_value": 0})
            for name in ("censor", "Censoring", "cens", "status", "c", "Failed (0=yes)")
        ),
        ("time,event\n1500,2\n2500,1\n900,2", {"failed_value": "2"}),
        ("time,mode\n1500,F\n2500,S\n900,F", {"status": "mode"}),
        ("time,status,event\n1500,F,0\n2500,S,0\n900,F,1", {"status": "status"}),
        ("Hours,Cycles,status\n1,1500,F\n2,2500,S\n3,900,F", {"time": "cycles"}),
        ("Hours,status,Test End\n1500,F,2500\n2500,S,2500\n900,F,2500", {"ignore": "Test End"}),
        ("Hours,status,L\n1500,F,20\n2500,S,0\n900,F,25", {"ignore": "L"}),
        ("time,status,weight\n1500,F,3\n2500,S,2\n900,F,1", {"ignore": "weight"}),
        ("time,status,Error count\n1500,F,3\n2500,S,0\n900,F,1", {"ignore": "error count"}),
        (
            workbook(A=[["t", "c"], ["1.500", "F"], [2500, "S"], [900, "F"]], B=[["Read me"]]),
            {"decimal": "comma"},
        ),
        ('time,status\n"1,500",F\n"2,500",S\n900,F', {"decimal": "point"}),
        ("time;status\n1.500;F\n2.500;S\n900;F", {"decimal": "comma"}),
        (
            workbook(A=[["time"], [1]], B=[["t", "event"], [1500, True], [2500, False], [900, 1]]),
            {"sheet": "b"},
        ),
    ],
    ids=lambda value: "xlsx" if isinstance(value, bytes) else None,
)
def test_a_question_names_the_flag_that_settles_it(read, content, answer):
    with pytest.raises(ValueError, match="--" + next(iter(answer)).replace("_", "-")):
        read(content)
    assert_same(read(content, **answer), PLAIN)


@pytest.mark.parametrize(
    ("content", "question"),
    [
        ("Hours,Failures,Units\n1,1,10\n2,0,10", "--failed-value"),
        ("time,status,Left Censored\n1,F,0\n2,F,1", "--status"),
        ("Hours,Group\n5,0\n7,1", "--all-failed"),
        ("Hours,Number Suspended\n5,2", "--all-failed"),
        ("Hours,status,Truncation Days\n5,F,1", "different units"),
        ("Hours,status,Truncation Indicator\n5,F,Left", "--entry"),
        ("lot,Hours\nA,1\n\nlot,Days\nA,3", "line 4 seems to begin another table"),
        ("10,1\n20,0\n30\n", "no header"),
        ("Hours,status,Number Failed\n5,F,2\n7,S,0", "leave them out"),
        ("Hours,status,Right Truncation Hours\n5,F,4", "right truncation"),
        ("Hours Min,Hours Max,status\n5,7,F", "--time-upper"),
        ("Hours,status,\n5,F,3\n6,S,40\n7,F,3", "--count"),
        ("tstart,tstop,event\n1,5,1", "--entry 'tstart'"),
        ("N,Hours\n1,5\n2,5\n3,6\n4,7\n5,8", "--count"),
        ("Entry,Hours\n1,5\n2,5\n3,6\n4,7\n5,8", "--entry"),
        ("Hours,status,Charge\n5,F,12.50\n6,F,13.75", "--lot"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(read, content, question):
    with pytest.raises(ValueError, match=question):
        read(content)


@pytest.mark.parametrize(
    ("role", "header"),
    [
        *(("count", h) for h in ("Pcs", "Units in service", "Sample Size", "Fans", "No.", "Total")),
        *(("entry", h) for h in ("Initial Hours", "Odometer at purchase", "Starting Age", "t0")),
        *(("lot", h) for h in ("Test Group", "Lot Date Code", "Batch of resin")),
    ],
)
def test_a_column_that_might_change_the_answer_is_a_question(read, role, header):
    content = f"time,status,{header}\n1500,F,1\n2500,S,12\n900,F,1"
    with pytest.raises(ValueError, match=f"--{role}.*--ignore"):
        read(content)
    assert_same(read(content, ignore=header), PLAIN)
    assert_same(read(content, **{role: header}), read(content.replace(header, role)))


@pytest.mark.parametrize("header", ["LOTID", "lotnum", "Subset ID 1", "Wafer Lot", "Batch Ref"])
def test_headers_of_lots(read, header):
    assert read(f"{header},time,status\nA,1,F\nB,2,S").names.tolist() == ["A", "B"]


def test_a_mark_of_left_censoring_is_no_suspension(read):
    got = read("Hours,Left Censored\n5,1\n6,0", failed_value=0)
    assert_same(got, Lots([5, 6], status=["left", "failed"]))


def test_columns_that_need_no_question(read):
    assert_same(read('"","x"\n"1",10\n"2",20'), Lots([10, 20]))
    claims = "VIN,Dealer,sold,returned\nx1,Ames,2024-01-02,2024-01-30\nx2,Bend,2024-02-01,"
    assert_same(read(claims, **DATES), Lots([28, 29], failed=[1, 0]))


def test_start_and_stop_may_mean_late_entry(read):
    content = "start,stop,event\n1,5,1\n2,6,0"
    with pytest.raises(ValueError, match="--entry 'start' --time 'stop'"):
        read(content)
    assert_same(
        read(content, entry="start", time="stop"), Lots([5, 6], failed=[1, 0], entry=[1, 2])
    )


def test_every_row_fails_only_when_nothing_could_say_otherwise(read):
    wanted = Lots([1.5, 20, 3])
    for content in ("1.5\n20\n\n3\n", "Hours\n1,5\n20\n3", ",t\n0,1.5\n1,20\n2,3"):
        assert_same(read(content), wanted)
    with pytest.raises(ValueError, match=r"'remark' might be.*--all-failed"):
        read(content := "time,remark\n1.5,\n20,still going\n3,")
    assert_same(read(content, all_failed=True), wanted)
    with pytest.raises(ValueError, match="no header"):
        read("15,1\n20,0\n")


def test_names_stay_text(read):
    assert read("lot,time\n007,1\n-40C,2\nNA,3\n1e3,4").names.tolist() == [
        "007",
        "-40C",
        "NA",
        "1e3",
    ]
    assert read(workbook(A=[["lot", "time"], [7, 1], ["007", 2]])).names.tolist() == ["7", "007"]
    assert read(parquet(pl.DataFrame({"lot": [7.0], "time": [1]}))).names.tolist() == ["7"]
    assert read("lot,time\n85°C,1".encode("cp1252")).names.tolist() == ["85°C"]
    assert read("lot,time\né,1\n".encode() + "é,2".encode("cp1252")).names.tolist() == ["é"]
    assert read("lot,time\nЩит,1".encode("cp1251"), encoding="cp1251").names.tolist() == ["Щит"]


DATES = {"start_date": "sold", "end_date": "returned", "as_of": "2024-03-01"}


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%Y%m%d",
        None,
    ],
)
def test_dates(read, spelling):
    days = [date(2024, 1, 2), date(2024, 1, 30), date(2024, 2, 1)]
    a, b, c = (day.strftime(spelling) if spelling else day for day in days)
    rows = [["sold", "returned"], [a, b], [c, ""]]
    content = text(rows) if spelling else workbook(A=rows)
    assert_same(read(content, **DATES), Lots([28, 29], failed=[1, 0]))
    assert_same(read(content, **DATES, time_unit="hours"), Lots([672, 696], failed=[1, 0]))
    with pytest.raises(ValueError, match="--as-of"):
        read(content, **DATES | {"as_of": None})


def test_dates_in_doubt(read):
    with pytest.raises(ValueError, match="--date-order dmy or mdy"):
        read(content := "sold,returned\n01/02/2023,01/03/2023", **DATES)
    assert_same(read(content, **DATES, date_order="dmy"), Lots([28]))
    assert_same(read(content, **DATES, date_order="mdy"), Lots([1]))
    with pytest.raises(ValueError, match="--date-order"):
        read("sold,returned\n13/02/2023,02/14/2023", **DATES)


def test_typed_times(read):
    stamps = {"sold": [datetime(2024, 1, 1)], "returned": [datetime(2024, 1, 2, 12)]}
    assert_same(read(parquet(pl.DataFrame(stamps)), **DATES), Lots([1.5]))
    spans = parquet(pl.DataFrame({"age": [timedelta(hours=36)]}))
    assert_same(read(spans, time_unit="days"), Lots([1.5]))


def invalid(lots):
    fits = lotfit.fit(lots)
    rows = zip(fits["lot"], fits["outcome"], fits["message"], strict=True)
    return {lot: message for lot, outcome, message in rows if outcome == "invalid"}


@pytest.mark.parametrize("note", ["x", '"two\nlines"'])
@pytest.mark.parametrize(
    ("line", "lot", "cause"),
    [
        ("x,1O0,F,1,b", "b", "the time '1O0' is not a number"),
        ("x,-3,F,1,b", "b", "the time is negative"),
        ("x,3,F,two,b", "b", "the count 'two'"),
        ("x,3,Fialed,1,b", "b", "the status 'Fialed'"),
        ("x,3,,1,b", "b", "the status is missing"),
        ("x,1,300,F,1,b", "b", "'x,1,300,F,1,b' has 6 cells"),
        ("x,3,F,b", "b", "'x,3,F,b' has 4 cells"),
        ('"x,3,F,1,b', "b", "'\"x,3,F,1,b' has a stray quote"),
        ("x,3,F,1,", "(no name)", "the lot has no name"),
    ],
)
def test_a_bad_cell_spoils_its_own_lot(read, note, line, lot, cause):
    above = f"Title\n\nnote,time,status,count,lot\n{note},1,S,1,b\n\nx,2,S,1,a\n"
    lots = read(f"{above}{line}\nx,4,S,1,a\n")
    assert lots.sizes.sum() == 4
    messages = invalid(lots)
    assert list(messages) == [lot]
    assert messages[lot].startswith(f"Line {len(above.splitlines()) + 1}: {cause}")


def test_bad_cells_in_other_formats(read):
    rows = [["lot", "time", "count"], ["a", 1, "#N/A"], ["b", 2, None]]
    assert invalid(read(workbook((3, 2), A=rows))) == {
        "a": "Row 5: the count '#N/A' is not a number. Correct the cell."
    }
    messages = invalid(read('{"lot": "a", "time": 1}\n\n{"time": 2, "lot": "a"\n'))
    assert messages["a"].startswith("Line 3: ")
    messages = invalid(read("lot,time,c\na,1,1\nb,2,?\nc,3,0\nc,3,0", failed_value=1))
    assert list(messages) == ["b"]
    assert "stray quote" in invalid(read('lot,time\na,1\nb,"'))["b"]


def test_several_files(tmp_path):
    (a := tmp_path / "a.csv").write_text("lot,Hours\nx,1\ny,2\n")
    (b := tmp_path / "b.csv").write_text("HOURS;LOT\n3;y\n?;x\n")
    said = []
    assert invalid(read_lots([a, b], explain=said.append))["x"].startswith(f"Line 3 of {b}: ")
    assert "time from 'Hours'" in said[0]
    for other in ("lot,Days\nx,1\n", "Hours\n1\n", "lot,Hours,status\nx,1,S\n"):
        b.write_text(other)
        with pytest.raises(ValueError, match=r"a\.csv.*b\.csv.*merge=True"):
            read_lots([a, b])
        assert read_lots([a, b], merge=True).sizes.sum() == 3


def test_limits(read, monkeypatch):
    with pytest.raises(ValueError, match="cells in a sheet"):
        read(workbook((1_000_000, 16_000), A=[["time"], [1]]))
    monkeypatch.setattr(sources, "MOST_UNPACKED_BYTES", 5000)
    monkeypatch.setattr(sources, "MOST_BYTES", 9000)
    for content in (
        gzip.compress(b"1\n" * 3000),
        gzip.compress(b"1\n" * 1000) * 3,
        workbook(A=[["time"], [1]]),
    ):
        with pytest.raises(ValueError, match="5,000 unpacked bytes"):
            read(content)
    with pytest.raises(ValueError, match="9,000 bytes"):
        read("1\n" * 5000)


def test_damaged_files(read):
    zipfile.ZipFile(other := io.BytesIO(), "w").close()
    whole = [WAYS[way]([["time"], ["1"]]) for way in ("gzip", "parquet", "xlsx")]
    for content in (b"", b" \n", other.getvalue(), *(data[:-9] for data in whole)):
        with pytest.raises(ValueError, match=r"data: .*(empty|damaged|not text|not a sound)"):
            read(content)


def test_every_keyword_is_a_flag():
    others = {"source", "explain", "covariates", "repair"}  # the last two are options of a job
    assert set(inspect.signature(read_lots).parameters) == {*others, *flags.READING}


@pytest.mark.parametrize(
    "name",
    ["Survived", "Still running", "Units OK", "Non-Failed", "Remaining", "No. OK", "Suspended"],
)
def test_a_life_table_is_never_read_as_single_units(read, name):
    content = f"Hours,Failed,{name}\n100,1,0\n200,0,50\n300,1,30\n400,1,0\n500,0,200\n"
    wanted = Lots(
        [100, 200, 300, 300, 400, 500], failed=[1, 0, 1, 0, 1, 0], count=[1, 50, 1, 30, 1, 200]
    )
    assert_same(read(content), wanted)
    assert_same(read(content, status="Failed"), wanted)
    assert read(content, ignore=name).sizes.tolist() == [5]


@pytest.mark.parametrize("name", ["Tested", "In Service", "Fleet Size"])
def test_totals_that_do_not_add_up_are_refused(read, name):
    with pytest.raises(ValueError, match=f"{name}' is about further units"):
        read(f"Hours,Failed,{name}\n100,1,0\n200,0,50\n300,1,30\n400,1,0\n500,0,200\n")


def test_survivors_in_ones_count_only_where_they_add_units(read):
    assert read("Hours,Failed,Survived\n100,1,0\n200,0,1\n").sizes.tolist() == [2]
    assert read("Hours,Failed,Survived\n100,1,1\n200,0,1\n").sizes.tolist() == [3]


@pytest.mark.parametrize(
    "other",
    [
        "Suspension Hours",
        "Censoring Time",
        "Suspensions",
        "Running",
        "Hours (Suspended)",
        "Hours Not Failed",
    ],
)
def test_ages_side_by_side_are_not_dropped(read, other):
    with pytest.raises(ValueError, match="further units"):
        read(f"Failure Hours,{other}\n509,910\n660,920\n", time="Failure Hours", all_failed=True)


def test_the_question_about_a_status_quotes_the_file(read):
    with pytest.raises(ValueError, match="holds 'N', 'Y'"):
        read("Hours,censor\n100,Y\n200,N\n")


@pytest.mark.parametrize("other", ["At Risk", "Total", "Units on Test", "Number Survived"])
def test_counted_failures_do_not_hide_the_other_units(read, other):
    with pytest.raises(ValueError, match="further units"):
        read(f"Hours,Number Failed,{other}\n100,1,9\n200,2,1\n", all_failed=True)


def test_the_number_at_risk_is_not_taken_for_a_count(read):
    content = "Hours,Failed,N\n100,1,50\n200,0,49\n300,1,49\n400,1,48\n"
    with pytest.raises(ValueError, match="number at risk"):
        read(content)
    assert read(content, count="N").sizes.tolist() == [4]


@pytest.mark.parametrize(
    ("other", "cells"),
    [
        ("Installed", (2019, 2020)),
        ("Shipped", ("2021-01", "2021-02")),
        ("Sold To", (17, 23)),
        ("Tested At (C)", (85, 125)),
        ("Survival (%)", (0.9, 0.8)),
        ("Running No", (7, 8)),
        ("OK", (0.0, 1.0)),
    ],
)
def test_remarks_on_single_units_are_no_life_table(read, other, cells):
    for status, values in (("Status", "FS"), ("Failed", "10")):
        content = text([("Hours", status, other), *zip((100, 200), values, cells, strict=True)])
        assert read(content).sizes.tolist() == [2]
