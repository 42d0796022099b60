"""Small files that stand for huge tables are refused, within a cap on memory."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from tests.support.files import workbook

# It caps the data segment, since threads reserve address space that they never use.
READER = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
from lotfit_service import read_lots
try:
    read_lots(sys.argv[1])
except ValueError as error:
    print(error)
"""


def far_cell(cell):
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(A=[["time"], [1]]))) as old,
        zipfile.ZipFile(out, "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", cell + b"</sheetData>"))
    return out.getvalue()


def parquet(frame):
    frame.sink_parquet(out := io.BytesIO())
    return out.getvalue()


def nulls(rows, columns):
    one = pl.LazyFrame().select(time=pl.repeat(None, rows, dtype=pl.Boolean))
    return one.with_columns(pl.col("time").alias(f"c{k}") for k in range(columns))


FILES = {
    "a far cell": lambda: far_cell(b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
    "a far cell with no place": lambda: far_cell(
        b'<row r="1048576">' + b"<c><v>1</v></c>" * 16000 + b"</row>"
    ),
    "gzip": lambda: gzip.compress(b"1\n" * 2**22) * 140,
    "short lines": lambda: b"time," + b",".join(b"c%d" % k for k in range(9000)) + b"\n1,2" * 10**6,
    "many columns": lambda: b"time" + b",x" * 20_000 + b"\n1,2\n",
    "json": lambda: "\n".join(json.dumps({f"c{k % 9000}": 1}) for k in range(10**5)).encode(),
    "parquet": lambda: parquet(nulls(10**7, 60)),
    "parquet with one long text": lambda: parquet(
        pl.LazyFrame().select(
            time=pl.repeat(1.0, 3 * 10**5), lot=pl.lit("x" * 10**5).cast(pl.Categorical)
        )
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize("kind", FILES)
@pytest.mark.slow
def test_a_limit_holds_before_the_memory_is_taken(tmp_path, kind):
    (path := tmp_path / "data").write_bytes(FILES[kind]())
    done = subprocess.run([sys.executable, "-c", READER, path], capture_output=True, text=True)
    assert (done.returncode, "passes the limit" in done.stdout) == (0, True), done
