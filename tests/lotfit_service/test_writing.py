import csv
import gzip
import json
import math
import subprocess
import sys
from datetime import date, datetime

import polars as pl
import pytest

from lotfit_service.files import writing

NAMES = ["007", "-40C", "+5V", "=1+1", "-2+3", "@SUM(A1)", "\t=x", "-A1", "http://a.example"]
TABLE = pl.DataFrame({"lot": NAMES[:4], "x": [0.1 + 0.2, None, math.inf, 5e-300], "message": ""})


def save(table, path, **keywords):
    writing.write_table(table, path, writing.choose_format(path, None), **keywords)
    return path


def test_csv_guards_formulas_and_nothing_else(tmp_path):
    def names(**keywords):
        path = save(pl.DataFrame({"lot": NAMES}), tmp_path / "a.csv", **keywords)
        return [row["lot"] for row in csv.DictReader(path.read_text().splitlines())]

    assert names() == [*NAMES[:3], *("'" + name for name in NAMES[3:-1]), NAMES[-1]]
    assert names(verbatim=True) == NAMES


def test_every_format_keeps_values_whole(tmp_path):
    def strict(text):
        return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))

    wanted = [row | {"message": None} for row in TABLE.to_dicts()]
    assert strict(save(TABLE, tmp_path / "a.json").read_text()) == wanted
    assert strict(save(TABLE[:0], tmp_path / "a.json").read_text()) == []
    packed = save(TABLE, tmp_path / "a.jsonl.gz").read_bytes()
    assert list(map(strict, gzip.decompress(packed).splitlines())) == wanted
    assert pl.read_parquet(save(TABLE, tmp_path / "a.parquet")).to_dicts() == wanted
    book = pl.read_excel(save(TABLE, tmp_path / "a.xlsx"), read_options={"dtypes": {"x": "float"}})
    assert book.to_dicts() == wanted


def test_a_failure_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.xlsx").write_text("old")
    with pytest.raises(ValueError, match="1,048,575 rows"):
        save(pl.DataFrame({"x": range(1_048_576)}), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_link_and_permissions_survive(tmp_path):
    (target := tmp_path / "target.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(target)
    save(TABLE, link)
    assert link.is_symlink()
    assert target.read_text().startswith("lot,x")
    assert target.stat().st_mode & 0o777 == 0o600
    with pytest.raises(ValueError, match="overwrite an input"):
        writing.check_output(link, [str(target)])
    with pytest.raises(FileNotFoundError, match="no folder"):
        save(TABLE, tmp_path / "absent" / "a.csv")


SIMULATE = [sys.executable, "-m", "lotfit_service", "simulate", "--lots", "500"]


def test_standard_output_by_name_is_not_replaced(tmp_path):
    (path := tmp_path / "log").write_text("before\n")
    with path.open("a") as log:
        subprocess.run([*SIMULATE, "-o", "/dev/stdout"], stdout=log, check=True)
    assert path.read_text().startswith("before\nlot,time,status\n")


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_closed_pipe_is_quiet(format):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*SIMULATE, "--format", format], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


@pytest.mark.parametrize("moment", [date(2026, 1, 31), datetime(2026, 1, 31, 18, 30)])
def test_dates_are_written_as_dates_in_every_format(tmp_path, moment):
    table = pl.DataFrame({"begins": [moment]})
    readers = {"xlsx": pl.read_excel, "parquet": pl.read_parquet, "csv": pl.read_csv}
    for format, read in (readers | {"json": pl.read_json, "jsonl": pl.read_ndjson}).items():
        writing.write_table(table, path := tmp_path / f"a.{format}", format, False)
        assert datetime.fromisoformat(str(read(path).item())) == datetime.fromisoformat(str(moment))
