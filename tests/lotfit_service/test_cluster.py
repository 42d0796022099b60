import contextlib
import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

import lotfit
from lotfit.data.samples import standard_fleet
from lotfit_service import ServerError, read_lots
from lotfit_service.cluster import connection
from lotfit_service.cluster.files import Files, fit_files
from lotfit_service.cluster.frames import fit_dask
from tests.support.references import MODELS, ROOT, needs_real
from tests.support.regressions import assert_compares, assert_matches, published
from tests.support.servers import run


def local_cluster(workers):
    # Without a dashboard address of their own, the workers' HTTP servers follow `host`.
    return LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        hosts = client.run(lambda dask_worker: dask_worker.http_server.address)
        assert list(hosts.values()) == ["127.0.0.1"] * 2
        yield client


@pytest.fixture(scope="module")
def rows():
    """40 lots with their rows mixed. One has a bad row late on, and one appears only at the end."""
    random = np.random.default_rng(0)
    fleet = standard_fleet(sizes=random.integers(33, 60, 40))
    lot = np.repeat([f"{k:03}" for k in range(40)], fleet.sizes)
    order = random.permutation(len(lot))
    order = order[np.argsort(lot[order] == "003", kind="stable")]
    lot, ages = lot[order], fleet.time[order]
    ages[np.flatnonzero(lot == "007")[29]] = -1
    status = np.where(fleet.failed[order], "failed", "right")
    return pl.DataFrame({"lot": lot, "time": ages, "status": status})


@pytest.fixture(scope="module")
def folder(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lots")
    rows[:500].write_parquet(folder / "a.parquet")
    rows[:0].write_parquet(folder / "b.parquet")
    rows[500:1100].with_columns(count=1).write_parquet(folder / "c.parquet")
    rows[1100:].write_csv(folder / "d.csv")
    return folder


def expected(rows, **options):
    lots = lotfit.Lots(rows["time"], status=rows["status"], lot=rows["lot"])
    return lotfit.fit(lots, **options).to_polars()


def expected_of_files(rows, folder, **options):
    """A file's message names the place of the bad row, where that of arrays counts in the lot."""
    row = int((rows["time"] < 0).arg_true()[0])
    assert row >= 1100
    place = f"Line {row - 1100 + 2} of {folder / 'd.csv'}"
    message = pl.col("message").str.replace("Row 30 of this lot", place, literal=True)
    return expected(rows, **options).with_columns(message)


def same(got, wanted):
    assert_frame_equal(got, wanted, rel_tol=1e-9, abs_tol=0)


def on_cluster(address, source, steps=None):
    steps = [] if steps is None else steps

    def progress(total):
        steps.append(total)
        return contextlib.nullcontext(steps.append)

    return fit_files(Files(address, source, {}, progress), {}, "auto").to_polars()


def run_without(module, *arguments, **keywords):
    """The command, in a Python that cannot import this module."""
    code = f"import sys; sys.modules[{module!r}] = None; import lotfit_service.cli as c; c.main()"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **keywords)


def test_several_files_are_read_as_one(rows, folder):
    lots = read_lots([folder / "*.parquet", folder / "d.csv", folder / "a.parquet"])
    same(lotfit.fit(lots).to_polars(), expected_of_files(rows, folder))
    with pytest.raises(ValueError, match="no file matches"):
        read_lots(folder / "*.tsv")


def test_the_command_gives_the_local_result_and_needs_no_jax(client, rows, folder):
    flags = ["--cluster", client.scheduler.address, "--b-life", 1]
    done = run_without("jax", "fit", "*.parquet", "d.csv", *flags, cwd=folder)
    assert done.returncode == 0, done.stderr
    got = pl.read_csv(io.StringIO(done.stdout), schema_overrides={"lot": pl.String})
    wanted = expected_of_files(rows, Path(), b_life=[1])
    same(got.with_columns(pl.col("message").fill_null("")), wanted)
    assert "time from 'time'" in done.stderr


@pytest.mark.parametrize(
    "text",
    ["time\n", "lot,time\n", "lot,time\na,x\n\n,1\nb,1,2\n", "lot,time,count\na,1,0.5\nb,1,-2\n"],
)
def test_files_with_nothing_to_fit(client, tmp_path, text):
    (path := tmp_path / "odd.csv").write_text(text)
    same(on_cluster(client.scheduler.address, path), lotfit.fit(read_lots(path)).to_polars())


@pytest.mark.parametrize(
    "text", [None, "lot,time,status\na,1,perhaps\n", "lot,days,status\na,1,F\n"]
)
def test_a_bad_file_is_named_and_the_cluster_is_not_blamed(client, folder, tmp_path, text):
    if text:
        (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=r"bad\.csv"):
        on_cluster(client.scheduler.address, [folder / "d.csv", tmp_path / "bad.csv"])


def test_a_frame_gives_the_local_result_in_order(client, rows):
    table = rows.select("lot", "time", failed=pl.col("status") == "failed", note=1).to_pandas()
    cuts = [table[:700], table[:0], table[700:]]
    results = fit_dask(dd.from_map(lambda k: cuts[k], range(3), meta=table[:0]), b_life=[1])
    got, shapes = client.gather(client.compute([results, results["shape"]]))
    same(pl.from_pandas(got), expected(rows, b_life=[1]))
    pd.testing.assert_series_equal(got.dtypes, results.dtypes)
    np.testing.assert_allclose(shapes, got["shape"], rtol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        "threshold",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("defective", "flexible", "mixture")),
    ],
)
def test_a_model_works_on_a_cluster(client, rows, model):
    options = {"threshold": True} if model == "threshold" else {"model": model}
    frame = dd.from_pandas(rows.to_pandas(), npartitions=2)
    got = client.compute(fit_dask(frame, **options)).result()
    same(pl.from_pandas(got), expected(rows, **options))


def test_modes_work_on_a_cluster(client, tmp_path):
    rows = pl.DataFrame(
        {
            "lot": list("AAAAAABBB"),
            "time": [1.0, 2, 3, 5, 6, 7, 1, 3, 4],
            "mode": list("xyxyxyzzz"),
            "status": "failed",
        }
    )
    got = client.compute(fit_dask(dd.from_pandas(rows.to_pandas(), 2), model="competing")).result()
    lots = lotfit.Lots(**rows.to_dict())
    same(pl.from_pandas(got), lotfit.fit(lots, model="competing").to_polars())
    for (name,), part in rows.group_by("lot"):
        part.write_csv(tmp_path / f"{name}.csv")
    done = run("fit", tmp_path / "*.csv", "--by-mode", "--cluster", client.scheduler.address)
    got, wanted = pl.read_csv(done.stdout.encode()), lotfit.fit(lots.by_mode())
    assert got["lot"].to_list() == wanted["lot"].tolist()
    np.testing.assert_allclose(got["shape"], wanted["shape"], rtol=1e-9)


def test_a_frame_from_parquet_without_a_cluster(rows, tmp_path):
    for k, part in enumerate(rows.with_columns(note=pl.lit("x" * 99)).iter_slices(250)):
        part.write_parquet(tmp_path / f"{k}.parquet")
    got = fit_dask(dd.read_parquet(tmp_path)).compute(scheduler="sync")
    same(pl.from_pandas(got), expected(rows))


def test_a_frame_is_checked_at_once_and_read_later():
    def unread(_):
        raise AssertionError("the frame was computed")

    meta = pd.DataFrame({"lot": ["a"], "time": [1.0], "status": ["failed"]})[:0]
    frame = dd.from_map(unread, range(2), meta=meta)
    assert "aicc" in fit_dask(frame, distribution="best").columns
    for bad, options, cause in (
        (frame, {"confidence": 95}, "confidence"),
        (frame, {"device": "tpu"}, "device"),
        (frame[["lot", "status"]], {}, "time"),
        (frame.rename(columns={"status": "censored"}), {}, "censored"),
        (frame.assign(failed=True), {}, "not both"),
    ):
        with pytest.raises(ValueError, match=cause):
            fit_dask(bad, **options)


@pytest.mark.slow
def test_a_worker_killed_while_it_fits_changes_nothing(client, rows, folder, tmp_path):
    def stall(marker):
        import lotfit.fitting

        def stalled(*_):
            marker.touch()
            time.sleep(60)

        lotfit.fitting.fit_on = stalled
        return os.getpid()

    victim, marker, steps = min(client.nthreads()), tmp_path / "fitting", []
    pid = client.run(stall, marker, workers=[victim])[victim]
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(on_cluster, client.scheduler.address, folder / "*", steps)
        while not marker.exists() and not job.done():
            time.sleep(0.02)
        assert not job.done(), job.exception()
        os.kill(pid, signal.SIGKILL)
        same(job.result(), expected_of_files(rows, folder))
    assert victim not in client.nthreads()
    assert steps == [steps[0], *[1] * steps[0]]


def test_a_cluster_without_workers_fails(folder, monkeypatch):
    monkeypatch.setattr(connection, "WORKER_SECONDS", 0.2)
    with local_cluster(0) as cluster, pytest.raises(ServerError, match="no workers"):
        on_cluster(cluster.scheduler_address, folder / "*")


def test_an_absent_cluster_fails(folder, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ServerError, match="cannot reach"):
            on_cluster(f"127.0.0.1:{unheard.getsockname()[1]}", folder / "*")


def test_bad_usage(client, folder):
    address = client.scheduler.address
    for done, cause in (
        (run("fit", folder / "*", "--cluster", address, "--server", address), "not both"),
        (run_without("dask", "fit", folder / "*", "--cluster", address), "lotfit[dask]"),
    ):
        assert done.returncode == 2
        assert cause in done.stderr
        assert "Traceback" not in done.stderr
    with pytest.raises(ValueError, match="standard input"):
        on_cluster(address, "-")
    with pytest.raises(ValueError, match="HOST:PORT"):
        on_cluster(address + "/path", folder / "*")


def test_modes_do_not_stand_in_for_a_status():
    rows = pl.DataFrame({"time": [1.0, 2], "mode": ["wear", "censored"]}).to_pandas()
    with pytest.raises(ValueError, match="no column 'status'"):
        fit_dask(dd.from_pandas(rows))


@needs_real
@pytest.mark.parametrize("bounds", ["wald", "likelihood"])
@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
@pytest.mark.slow
def test_a_published_regression(client, family, bounds):
    case, options = published("spring"), {"distribution": family, "bounds": bounds}
    frame = fit_dask(dd.from_pandas(case.frame.to_pandas(), 3), **case.options, **options)
    assert_matches(frame.compute(scheduler="sync").iloc[0], case.answers[family], bounds)
    if family == "weibull":
        flags = "--cluster", client.scheduler.address, "--bounds", bounds, "--format", "json"
        done = run("fit", case.path, *case.flags, *flags)
        assert_matches(json.loads(done.stdout)[0], case.answers[family], bounds)


@needs_real
@pytest.mark.slow
def test_the_published_comparison(client):
    flags = "--cluster", client.scheduler.address, "--format", "json"
    done = run("compare", MODELS / "compare/ceramic_bearing.csv", *flags)
    assert_compares(json.loads(done.stdout)[0], "weibull")


@pytest.mark.slow
def test_every_share_has_the_levels_of_all_the_files(client, tmp_path):
    for name, level in (("a", "B"), ("b", "C"), ("c", "")):
        lines = (f"{name},{time},{level if time % 2 else 'A'}" for time in range(1, 9))
        (tmp_path / f"{name}.csv").write_text("\n".join(["lot,time,maker", *lines]))
    job = "fit", tmp_path / "*.csv", "--terms", "factor(maker)", "--at", "maker=A"
    far, near = (
        run(*job, *place).stdout for place in (["--cluster", client.scheduler.address], [])
    )
    assert "coef_maker=C" in near
    assert "Line 2 of" in near
    assert_frame_equal(pl.read_csv(far.encode()), pl.read_csv(near.encode()), rel_tol=1e-9)


def test_folders_named_for_a_column_give_that_column(client, rows, tmp_path):
    rows = rows.filter(pl.col("lot") < "004")
    rows.to_pandas().to_parquet(tmp_path / "d", partition_cols=["lot", "status"])
    done = run("fit", tmp_path / "d", "--cluster", client.scheduler.address, "--format=json")
    wanted = lotfit.fit(lotfit.Lots(**rows.sort("lot").to_dict()))
    found = pl.DataFrame(json.loads(done.stdout))
    assert_frame_equal(
        found["lot", "failures", "shape"], wanted.to_polars()["lot", "failures", "shape"]
    )


def test_the_lot_may_be_a_frames_index(client, rows):
    frame = dd.from_pandas(rows.to_pandas().set_index("lot"), npartitions=3)
    found = client.compute(fit_dask(frame)).result()
    assert sorted(found["lot"]) == sorted(rows["lot"].unique())


def test_a_forecast_on_a_cluster_is_the_local_one(client):
    flags = ["examples/data/claims.csv", "--as-of=2025-12-31", "--horizon=365", "--periods=2"]
    flags += ["--planned=examples/data/plan.csv", "--repair=replace"]
    there = run("forecast", *flags, "--cluster", client.scheduler.address, cwd=ROOT)
    assert there.returncode == 0, there.stderr
    assert there.stdout == run("forecast", *flags, cwd=ROOT).stdout
    assert "reported_date from 'report_date'" in there.stderr


def test_histories_and_doubts_work_on_a_cluster(client, tmp_path):
    rows = pl.read_csv(ROOT / "tests/data/repairable_systems.csv")
    for k, part in enumerate(rows.iter_slices(100)):
        part.write_csv(tmp_path / f"{k}.csv")
    for given in ({"layout": "repairs", "repair": "minimal"}, {"time": "time", "status": "status"}):
        files = Files(
            client.scheduler.address, tmp_path, given, lambda _: contextlib.nullcontext(int)
        )
        wanted = lotfit.fit(read_lots(tmp_path, **given, explain=print), remarks=True)
        same(fit_files(files, {"remarks": True}, "cpu").to_polars(), wanted.to_polars())
        assert any(wanted["remarks"]) == ("layout" not in given)
