"""The reader's tables of rules, and what becomes of their doubts."""

import re
import shlex

import polars as pl
import pytest

import lotfit
from lotfit_service import read_lots
from lotfit_service.files import plausibility, reading
from lotfit_service.files.choices import with_keywords
from lotfit_service.files.roles import columns, hints, leftovers
from lotfit_service.files.table import Table
from tests.support.kept_files import FOLDER, as_the_command_reads, cases

JUDGEMENTS = [(module, rule) for module in (leftovers, plausibility) for rule in module.RULES]
REPAIRS = "System,Hours,Status\n" + "".join(f"{s},{t},F\n" for s in "AB" for t in (13, 47, 82))


@pytest.mark.parametrize("rule", hints.RULES, ids=lambda rule: rule.name)
def test_a_header_rule_is_the_first_that_holds_for_its_example(rule):
    header = hints.Header.of(rule.example)
    assert next(each for each in hints.RULES if each.holds(header)) is rule


@pytest.mark.parametrize("rule", columns.RULES, ids=lambda rule: rule.name)
def test_a_cell_rule_overrules_the_header_of_its_example(rule):
    header, *cells = rule.example.split("|")
    table = Table([header], [pl.Series(cells)], range(len(cells)))
    assert columns.hint_for(table, 0) is rule.hint is not hints.hint_of(header)


@pytest.mark.parametrize(
    ("module", "rule"), JUDGEMENTS, ids=[r.judge.__name__ for _, r in JUDGEMENTS]
)
def test_a_judgement_is_what_stops_its_example(read, monkeypatch, module, rule):
    def outcome():
        try:
            read(rule.example, layout=None if module is plausibility else "rows")
        except ValueError as error:
            return str(error)

    asked = outcome()
    monkeypatch.setattr(module, "RULES", [each for each in module.RULES if each is not rule])
    assert asked is not None
    assert outcome() != asked


def test_with_the_age_and_the_status_named_a_doubt_is_a_warning_that_the_results_repeat(read):
    with pytest.raises(ValueError, match="again and again"):
        read(REPAIRS, time="Hours")
    with pytest.warns(UserWarning, match="again and again.*layout='repairs'"):
        lots = read(REPAIRS, time="Hours", status="Status")
    row = lotfit.fit(lots, remarks=True).row()
    assert (row["outcome"], row["remarks"]) == ("ok", "reading_in_doubt")
    assert "again and again" in row["message"]
    assert "reading_in_doubt" in lotfit.pool(lots).summary["remarks"]


def test_a_doubt_of_one_file_stays_with_its_lots(tmp_path):
    (tmp_path / "a.csv").write_text("lot," + REPAIRS.replace("\n", "\nx,")[:-2])
    (tmp_path / "b.csv").write_text("lot,Hours,Status\ny,5,F\ny,7,F\n")
    lots = read_lots(tmp_path, time="Hours", status="Status", explain=print)
    assert lotfit.fit(lots, remarks=True)["remarks"].tolist() == ["reading_in_doubt", ""]
    assert "reading_in_doubt" in lotfit.compare(lots)["remarks"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "Plane,Hours between failures\n7907,194\n7907,15\n7907,41\n7908,13\n7908,58\n7908,97",
        "Specimen,Voltage,Minutes\n"
        + "".join(f"{k},{v},{k * 977 // v}\n" for v in (40, 30, 20) for k in (1, 2, 3)),
        "Serial,entry,Hours,Status\nA,0,5,S\nA,5,9,F\nB,0,4,S\nB,4,7,S\nB,7,11,F",
        "Supplier,Hours,Status\n"
        + "".join(f"{s},{t + k},F\n" for k, s in enumerate("XYZ") for t in (13, 47, 82, 95)),
        "Hours,Rota,Status\n" + "".join(f"{24 * d},{d},F\n" for d in (3, 9, 4, 17, 6, 11)),
        "Cycles\n100\n200\n200\n300\n300\n300\n400\n400",
    ],
)
def test_innocent_rows_raise_no_doubt(read, content):
    assert read(content).sizes.sum() == content.strip().count("\n")


def test_an_unused_stress_earns_a_hint(read):
    read("Hours,Status,Voltage\n5,F,20\n7,F,30\n", explain=(said := []).append)
    assert "give covariates='Voltage'" in said[0]
    read("lot,Hours,Status,Voltage\na,5,F,20\nb,7,F,30\n", explain=(said := []).append)
    assert "covariates" not in said[0]


def test_flags_become_keywords_but_quoted_text_stays():
    text = "a unit's '--time' is odd. Give --time-upper 'a b', --layout rows, --all-failed or --lot"
    wanted = (
        "a unit's '--time' is odd. Give time_upper='a b', layout='rows', all_failed=True or `lot`"
    )
    assert with_keywords(text) == wanted


@pytest.mark.parametrize(("name", "case"), cases().items(), ids=list(cases()))
def test_each_line_offered_says_what_it_assumes_and_one_is_right(name, case):
    try:
        as_the_command_reads(FOLDER / name, case["flags"], print)
        return
    except reading.offers.Doubts as doubts:
        lines = re.findall(
            r"(.*)\n  lotfit fit (.*)", str(doubts).replace("YYYY-MM-DD", "2030-01-01")
        )
    except ValueError:
        return
    assert all(lead.startswith("If ") for lead, _ in lines)
    ways = [shlex.split(line)[1:] for _, line in lines]
    fits = [lotfit.fit(as_the_command_reads(FOLDER / name, way, print)) for way in ways]
    if "lots" in case and fits:
        wanted = pytest.approx([lot["shape"] for lot in case["lots"].values()], rel=1e-6)
        assert any(each["shape"].tolist() == wanted for each in fits)
    with pytest.raises(ValueError, match=r"(?s)^(?!.*--[a-z])"):
        read_lots(FOLDER / name, all_failed="--all-failed" in case["flags"])
