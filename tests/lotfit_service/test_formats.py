"""What workbooks, Spark and databases do to their cells."""

import io
import json
from datetime import datetime
from decimal import Decimal

import polars as pl
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

import lotfit
from lotfit import Lots
from lotfit_service import read_lots
from tests.support.files import assert_same

TWO = Lots([10, 60], failed=[1, 0])


@pytest.mark.parametrize(
    "failure",
    [
        *("2024-01-11T00:00:00+0000", "2024-01-11 00:00:00.0000", "2024-01-11 00:00 +0000 UTC"),
        *("45302.0000", "2024-01-11 21:00:00+2100"),
    ],
)
@pytest.mark.parametrize(
    "no_end", ["9999-12-31T00:00:00+0000", "2958465.0000", "0.0000", "1/1/1900"]
)
def test_only_the_date_itself_makes_a_placeholder(read, failure, no_end):
    content = f"sold,returned\n2024-01-01,{failure}\n2024-01-01,{no_end}"
    assert_same(read(content, start_date="sold", end_date="returned", as_of="2024-03-01"), TWO)


def xlsx(rows, merged=(), hidden=(), is_1904=False):
    with xlsxwriter.Workbook(out := io.BytesIO(), {"date_1904": is_1904}) as book:
        sheet = book.add_worksheet()
        for top, bottom, left, right in merged:
            sheet.merge_range(top, left + 1, bottom, right + 1, "")
        for k, row in enumerate(rows):
            sheet.write_row(k, 1, row)
            sheet.set_row(k, options={"hidden": k in hidden})
    return out.getvalue()


def xls(rows, merged=(), hidden=(), is_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = is_1904
    book.add_sheet("Read me").write(0, 0, "Rig 4")
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for top, bottom, left, right in merged:
        sheet.merge(top, bottom, left + 1, right + 1)
    for k, row in enumerate(rows):
        sheet.row(k).hidden = k in hidden
        for j, cell in enumerate(row, 1):
            if cell is not None:
                sheet.write(k, j, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    book.save(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize("save", [xlsx, xls])
class TestWorkbooks:
    def test_a_merged_cell_holds_its_value_throughout(self, read, save):
        rows = [["Rig 4"], ["Lower", "Upper"], [5, 9], [6, None], [7, None], [8, None]]
        lots = read(save(rows, merged=[(0, 0, 0, 1), (2, 3, 1, 1), (4, 4, 0, 1)]))
        assert_same(lots, read("Lower,Upper\n5,9\n6,9\n7,7\n8,"))

    def test_hidden_rows_are_remarked(self, read, save):
        with pytest.warns(UserWarning, match="1 hidden row, from row 3"):
            lots = read(save([["Hours"], [5], [6], [7], []], hidden=[2, 4]))
        assert "hidden row" in lotfit.fit(lots).row()["message"]

    @pytest.mark.parametrize(("is_1904", "day"), [(False, 45292), (True, 43830)])
    def test_day_numbers_count_from_the_workbooks_own_year(self, read, save, is_1904, day):
        rows = [["Sale Date", "Return Date"], [day + 0.5, day + 10.5], [day, None]]
        assert_same(read(save(rows, is_1904=is_1904), as_of="2024-03-01"), TWO)

    def test_a_formula_that_was_never_computed_is_no_blank(self, read, save):
        with pytest.raises(ValueError, match=r"'Count'.*never computed"):
            read(save([["Hours", "Count"], [5, 2], [6, "=2*3"]]))


def test_sparks_last_date_is_no_end(read):
    rows = {
        "sold": [datetime(2024, 1, 1)] * 2,
        "returned": [datetime(2024, 1, 11), datetime(9999, 12, 31)],
    }
    pq.write_table(
        pl.DataFrame(rows).to_arrow(),
        out := io.BytesIO(),
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    assert_same(read(out.getvalue(), as_of="2024-03-01"), TWO)


def test_a_null_partition_spoils_only_its_own_rows(tmp_path):
    for value in ("A", "__HIVE_DEFAULT_PARTITION__"):
        (tmp_path / f"lot={value}").mkdir()
        pl.DataFrame({"time": [5, 6]}).write_parquet(tmp_path / f"lot={value}/0.parquet")
    fits = lotfit.fit(read_lots(tmp_path))
    assert dict(zip(fits["lot"], fits["outcome"], strict=True)) == {
        "A": "ok",
        "(no name)": "invalid",
    }


def test_decimals_name_lots_as_other_numbers_do():
    names = pl.Series([Decimal(7), Decimal("7.5"), Decimal(100)], dtype=pl.Decimal(38, 10))
    frame = pl.DataFrame({"lot": names, "time": [1, 2, 3]})
    for lots in (read_lots(frame), read_lots(frame.to_pandas()), Lots([1, 2, 3], lot=names)):
        assert lots.names.tolist() == ["7", "7.5", "100"]


def test_a_delta_tables_partitions_come_from_its_log(tmp_path):
    (log := tmp_path / "_delta_log").mkdir()
    for time in (1, 2):
        pl.DataFrame({"time": [time]}).write_parquet(tmp_path / f"{time}.parquet")
    pairs = [{"key": "lot", "value": "a"}]
    checkpoint = pl.DataFrame({"add": [{"path": "1.parquet", "partitionValues": pairs}]})
    checkpoint.write_parquet(log / f"{0:020}.checkpoint.parquet")
    added = {"add": {"path": "2.parquet", "partitionValues": {"lot": "b/c"}}}
    (log / f"{1:020}.json").write_text(json.dumps(added))
    assert_same(read_lots(tmp_path), Lots([1, 2], lot=["a", "b/c"]))


def test_a_delta_table_is_read_by_its_log(tmp_path):
    (log := tmp_path / "_delta_log").mkdir()
    for k, name in enumerate(["a", "b c", "d", "never committed"], 1):
        pl.DataFrame({"time": [k]}).write_parquet(tmp_path / f"{name}.parquet")

    def commit(version, **actions):
        lines = (json.dumps({kind: file}) for kind, file in actions.items())
        (log / f"{version:020}.json").write_text("\n".join(lines))

    commit(0, add={"path": "a.parquet"})
    commit(1, add={"path": "b%20c.parquet"}, remove={"path": "a.parquet"})
    commit(2, add={"path": "d.parquet"})
    for source in (tmp_path, tmp_path / "*.parquet"):
        assert_same(read_lots(source), Lots([2, 3]))
    (log / f"{0:020}.json").unlink()
    with pytest.raises(ValueError, match=r"Delta table.*gaps"):
        read_lots(tmp_path)
    pl.DataFrame({"add": [{"path": "b%20c.parquet"}]}).write_parquet(
        log / f"{1:020}.checkpoint.parquet"
    )
    assert_same(read_lots(tmp_path), Lots([2, 3]))
    commit(3, add={"path": "d.parquet", "deletionVector": {"cardinality": 1}})
    with pytest.raises(ValueError, match="deletion vectors"):
        read_lots(tmp_path)
