import contextlib
import io
import os
import pty
import re
import socket
import subprocess

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import lotfit
from lotfit.data.samples import standard_fleet
from lotfit_service.addresses import check_target
from lotfit_service.cli.results import show
from tests.support.references import HARD, ROOT
from tests.support.servers import LOTFIT, run


def test_simulate_then_fit_locally_and_on_a_server(tmp_path, server):
    fleet = standard_fleet(30, seed=4)
    wanted = lotfit.fit(
        lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes), b_life=[1, 5]
    )
    for name, where in (("a.csv", []), ("a.parquet", ["--server", server.address])):
        assert run("simulate", "--lots", 30, "--seed", 4, "-o", tmp_path / name).returncode == 0
        done = run("fit", tmp_path / name, "--b-life", 1, "--b-life", 5, "--strict", *where)
        assert done.returncode == 0, done.stderr
        assert "30 lots" in done.stderr
        got = pl.read_csv(io.StringIO(done.stdout)).drop("lot", "message")
        assert_frame_equal(got, wanted.to_polars().drop("lot", "message"), rel_tol=1e-9)


def test_chosen_columns_from_standard_input():
    text = "a,b,age,state\n007,x,1,D\n007,x,2,D\n007,y,3,-\n"
    flags = [
        "--lot",
        "a",
        "--lot",
        "b",
        "--time",
        "age",
        "--status",
        "state",
        "--failed-value",
        "D",
    ]
    done = run("fit", "-", *flags, "--strict", input=text)
    assert done.returncode == 1
    assert "status from 'state' (D = failed, - = right)" in done.stderr
    rows = [line.split(",")[:4] for line in done.stdout.splitlines()[1:]]
    assert rows == [["007/x", "ok", "2", "2"], ["007/y", "no_failures", "1", "0"]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "absent.csv"),
        ([HARD, "--confidence", 95], "confidence"),
        ([HARD, "--time", "hours"], "hours"),
        ([HARD, "--format", "doc"], "doc"),
        ([HARD, "--tls"], "--tls needs --server"),
        ([HARD, "--server", "localhost:0", "--device", "gpu"], "--device"),
    ],
)
def test_bad_usage_exits_2_and_keeps_the_old_output(tmp_path, arguments, cause):
    (out := tmp_path / "out.csv").write_text("old")
    done = run("fit", *arguments, "-o", out)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_absent_server_exits_3():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        done = run("fit", HARD, "--server", f"127.0.0.1:{unheard.getsockname()[1]}", "--timeout", 1)
    assert done.returncode == 3
    assert "127.0.0.1" in done.stderr


def test_version():
    assert run("--version").stdout == f"lotfit {lotfit.__version__}\n"


@pytest.mark.parametrize(
    "target", ["localhost", "http://localhost:0", "", "::1", "dns:///localhost", "a:99999"]
)
def test_an_address_needs_a_host_and_a_port(target):
    with pytest.raises(ValueError, match="HOST:PORT"):
        check_target(target)


def test_a_narrow_terminal_keeps_what_was_asked_for(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    lots = lotfit.Lots([1, 2, 3, 4], failed=[1, 0, 0, 0], sizes=[1] * 4)
    show(lotfit.fit(lots, shape=2, sides="lower", b_life=[1]))
    out = capsys.readouterr().out
    (header,) = (line for line in out.splitlines() if line.startswith("lot "))
    assert "b1 bounds" in header
    assert "shape" not in header
    assert "No room for: units" in out


def on_a_terminal(*arguments):
    ours, theirs = pty.openpty()
    command, env = [*LOTFIT, *map(str, arguments)], os.environ | {"COLUMNS": "80"}
    with subprocess.Popen(command, stdout=theirs, stderr=subprocess.PIPE, env=env) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # which is how a terminal ends
            while more := os.read(ours, 1 << 16):
                shown += more
        os.close(ours)
        errors = process.stderr.read()
    assert process.returncode == 0, errors
    return shown.decode(), errors.decode()


@pytest.mark.parametrize(
    "how", ["fit", "pool", "fit --format csv", "fit --format json", "fit -o /dev/stdout"]
)
def test_no_escape_character_reaches_a_terminal(tmp_path, how):
    (data := tmp_path / "a.csv").write_text("lot,time\n" + "a\x1b[2J\x9b,5\na\x1b[2J\x9b,9\n")
    out, errors = on_a_terminal(*how.split(), data)
    assert "x1b[2J" in out
    assert not re.search("[\x1b\x9b]", out + errors)
    if how == "fit":
        assert re.search(r"B10( +[\d.]+){3}", out)
        assert "fewer than 5 failures" in out


def test_pool_lists_the_flagged_lots_first():
    out, _ = on_a_terminal("pool", ROOT / "examples/data/returns.csv")
    rows = [line for line in out.splitlines() if line.startswith("P-W")]
    assert [row.endswith("yes") for row in rows[:5]] == [True] * 3 + [False] * 2
    assert ">99.9%" in rows[0]
    assert max(map(len, out.splitlines())) <= 80


def test_periods_are_a_table_and_a_horizon_in_the_wrong_unit_is_doubted():
    done = run("pool", ROOT / "examples/data/nevada.csv", "--horizon", 365, "--periods", 3)
    assert "times the greatest age" in done.stderr
    assert re.search(r"period +failures +lower +upper\n +1 .*\n +2 .*\n +3 ", done.stderr)
