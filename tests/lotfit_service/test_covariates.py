"""Regressions and comparisons, by every way in but Dask."""

import asyncio
import json

import grpc
import numpy as np
import polars as pl
import pytest
from pytest import approx

import lotfit
from benchmarks.regression import FAMILIES, OVEN
from lotfit_service import AsyncClient, Client, plot, read_lots
from lotfit_service.client import job
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import SERVICE
from lotfit_service.wire.summary import decode_comparison
from tests.support.references import MODELS, ROOT, assert_same, load, needs_real, row
from tests.support.regressions import assert_compares, assert_matches, published
from tests.support.servers import run

OVEN_FILE = ROOT / "examples/data/oven.csv"
BEARINGS = MODELS / "compare/ceramic_bearing.csv"


def call(server, rpc, request, answer):
    with grpc.insecure_channel(server.address) as channel:
        method = channel.unary_stream(
            f"/{SERVICE}/{rpc}", type(request).SerializeToString, answer.FromString
        )
        return next(iter(method(request)))


def plain_row(cells):
    known = {name: cells.pop(name) for name in ("time", "count", "time_upper", "entry")}
    status, _ = f"STATUS_{cells.pop('status').upper()}", cells.pop("lot")
    factors = {name: cells.pop(name) for name in list(cells) if isinstance(cells[name], str)}
    return pb.Row(**known, status=status, covariates=cells, factors=factors)


@needs_real
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("name", "bounds"), [("spring", "wald"), ("jep118", "likelihood")])
def test_published_regressions(server, name, family, bounds):
    case = published(name)
    done = run(
        "fit",
        case.path,
        *case.flags,
        "--distribution",
        family,
        "--bounds",
        bounds,
        "--format",
        "json",
    )
    assert_matches(json.loads(done.stdout)[0], case.answers[family], bounds)
    with Client(server.address) as client:
        fits = client.fit(case.lots, distribution=family, bounds=bounds, **case.options)
    assert_matches(row(fits, 0), case.answers[family], bounds)
    options = {
        "distribution": f"DISTRIBUTION_{family.upper()}",
        "bounds": f"BOUNDS_{bounds.upper()}",
    }
    options |= {
        "terms": case.options["terms"],
        "at": {k: str(v) for k, v in case.options["at"].items()},
    }
    request = pb.FitRequest(lots=[{"rows": map(plain_row, case.frame.to_dicts())}], options=options)
    (got,) = call(server, "Fit", request, pb.FitResponse).estimates
    fields = {field.name: value for field, value in got.ListFields()}
    assert_matches(fields | dict(got.values), case.answers[family], bounds)
    assert tuple(got.parameter_names) == fits.parameter_names
    assert list(got.full_covariance) == approx(fits.full_covariance.ravel(), rel=1e-9)


@needs_real
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_the_published_comparison(server, family):
    for place in ([], ["--server", server.address]):
        done = run("compare", BEARINGS, "--distribution", family, "--format", "json", *place)
        assert_compares(json.loads(done.stdout)[0], family)
        assert "The 4 lots differ in life" in done.stderr

    async def ask():
        async with AsyncClient(server.address) as client:
            return await client.compare(load(BEARINGS), distribution=family)

    assert_compares(asyncio.run(ask()), family)
    groups = pl.read_csv(BEARINGS).group_by("lot").agg("time")["time"].to_list()
    options = {"distribution": f"DISTRIBUTION_{family.upper()}"}
    request = pb.CompareRequest(lots=[{"failure_times": each} for each in groups], options=options)
    assert_compares(decode_comparison(call(server, "Compare", request, pb.CompareResponse)), family)


def test_requests_that_lack_some_levels_have_all_the_columns(server, monkeypatch):
    monkeypatch.setattr(job, "_REQUEST_ROWS", 20)
    time, options = (
        np.tile([31.0, 48, 60, 77, 95, 130], 3),
        {"terms": "factor(m)", "at": {"m": "A"}},
    )
    lots = lotfit.Lots(
        time, sizes=[6] * 3, covariates={"m": list("ACACAC" + "AAAAAA" + "ABABAB"), "x": time}
    )
    with Client(server.address) as client:
        assert_same(client.fit(lots, **options), lotfit.fit(lots, **options))
        assert client.compare(lots) == approx(lotfit.compare(lots), abs=1e-9)


def test_too_many_levels_are_refused_by_the_server(server):
    rows = [pb.Row(time=1, status=1, factors={"m": str(k)}) for k in range(30)]
    request = pb.FitRequest(
        lots=[{"rows": rows}], options={"terms": ["factor(m)"], "at": {"m": "0"}}
    )
    with pytest.raises(grpc.RpcError, match=r"factor\(m\) has 30 levels") as refusal:
        call(server, "Fit", request, pb.FitResponse)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT


def test_a_blank_cell_is_named_by_its_line(tmp_path):
    (path := tmp_path / "a.csv").write_text("time;Temp (C)\n10,5;80\n20;\n30;90,5\n")
    options = {"terms": ["arrhenius(Temp (C))"], "at": {"Temp (C)": 40}}
    fits = lotfit.fit(read_lots(path, covariates=options["terms"]), **options)
    assert fits["message"][0].startswith("Line 3: the covariate 'Temp (C)' is blank")


def test_the_pictures_agree_with_the_fit():
    lots = read_lots(OVEN_FILE, covariates="celsius")
    got = row(lotfit.fit(lots, **OVEN), "old")
    at_125 = got["b10"] * np.exp(got["coef_celsius"] * 11604.518 * (1 / 398.15 - 1 / 313.15))

    def lines(kind):
        (axes,) = plot(lots, only="old", kind=kind, **OVEN).axes
        return {line.get_gid(): line.get_xydata() for line in axes.lines}

    paper, stress = lines("probability"), lines("life-stress")
    assert dict(paper["line-0"][:, ::-1])[10] == approx(got["b10"])
    assert dict(paper["level-3"][:, ::-1])[10] == approx(at_125)
    assert sum(len(paper[f"points-level-{k}"]) for k in (1, 2, 3)) == got["failures"]
    assert stress["B10-0"][:, 1] == approx([got["b10"], at_125])
    assert stress["bounds-0"][:, 1] == approx([got["b10_lower"], got["b10_upper"]])
    with pytest.raises(ValueError, match="needs terms"):
        plot(lots, kind="life-stress")


@pytest.mark.parametrize("rows", [150, pytest.param(50_000, marks=pytest.mark.slow)])
def test_the_command_and_a_server_fit_one_long_regression(server, tmp_path, rows):
    random = np.random.default_rng(rows)
    load = random.uniform(1, 3, rows)
    time = np.exp(5 - load + random.normal(0, 0.5, rows))
    pl.DataFrame({"time": time, "load": load}).write_csv(path := tmp_path / "long.csv")
    flags = "--terms", "load", "--at", "load=0", "--distribution", "lognormal"
    for place in ([], ["--server", server.address]):
        done = run("fit", path, *flags, *place)
        assert done.returncode == 0, done.stderr
        got = pl.read_csv(done.stdout.encode())
        wanted = np.polyfit(load, np.log(time), 1)  # a complete lognormal is least squares
        assert [got["coef_load"][0], got["mu"][0]] == approx(wanted, rel=1e-9)


def test_a_fleet_without_failures_sends_no_nan(server):
    options = {"horizon": 10, "periods": 2}
    request = pb.PoolRequest(lots=[{"suspension_times": [5, 6]}] * 2, options=options)
    summary = call(server, "Pool", request, pb.PoolResponse).summary
    assert (summary.outcome, dict(summary.values)) == (pb.OUTCOME_NO_FAILURES, {})
    lots = lotfit.Lots([5, 6], failed=[0, 0])
    with Client(server.address) as client:
        got, wanted = (way.pool(lots, **options).summary for way in (client, lotfit))
    assert list(got) == list(wanted)
    assert np.isnan(got["forecast_2_upper"])
