"""Which units to pull, and why lots are bad, by every way in."""

import io
import pickle

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.effects import TERMS, supplied_fleet
from lotfit.declarations.recipes import MODELS
from lotfit_service import Client, plot, report
from lotfit_service.v1 import lotfit_pb2 as pb
from tests.lotfit_service.test_covariates import OVEN_FILE, call
from tests.lotfit_service.test_report import chromium
from tests.support.references import assert_same
from tests.support.servers import run
from tests.support.sweep import made_lots

LOTS = made_lots("censored", [2, 3, 2], merged=False)
SUPPLIED = supplied_fleet(0, lots=20)
FLAGS = ["--terms", TERMS[0], "--terms", TERMS[1]]
JOBS = [
    *(("fit", {"model": model}) for model in MODELS),
    ("fit", {"threshold": True}),
    ("fit", {"distribution": "lognormal"}),
    ("fit", {"terms": ["log(load)"], "at": {"load": 1}}),
    ("fit", {"warranty": 1100}),
    ("fit", {"observed_until": 900}),
    ("pool", {}),
    ("pool", {"warranty": 1100}),
    ("pool", {"model": "flexible"}),
]


@pytest.fixture
def supplied_file(tmp_path):
    rows = pl.DataFrame({name: SUPPLIED[name] for name in ("time", "failed")})
    rows = rows.with_columns(
        lot=np.arange(20).repeat(SUPPLIED["sizes"]),
        serial=np.array([f"=S{k:05}" for k in range(len(rows))]),
        **SUPPLIED["covariates"],
    )
    rows.write_csv(path := tmp_path / "fleet.csv")
    return path


@pytest.mark.parametrize(("job", "options"), JOBS, ids=str)
def test_risks_add_up_to_the_forecasts(job, options):
    fits = getattr(lotfit, job)(LOTS, horizon=200, **options)
    risks = pickle.loads(pickle.dumps(fits)).risks(LOTS)
    totals = risks.group_by("lot").agg(pl.col("risk").dot("count")).sort("lot")
    assert (fits["outcome"] == "ok").all()
    assert totals["risk"].to_numpy() == approx(fits["forecast"], rel=1e-9)
    assert risks["risk"].is_sorted(descending=True)
    assert ((risks["risk_lower"] <= risks["risk"]) & (risks["risk"] <= risks["risk_upper"])).all()


def test_a_risk_is_the_conditional_chance_of_failing():
    time, status = [31.0, 48, 60, 77, 0, 95, 50], ["failed"] * 4 + ["right"] * 2 + ["removed"]
    lots = lotfit.Lots(time, status=status, unit=list("abcdefg"), count=[1] * 5 + [3, 1])
    fits = lotfit.fit(lots, reliability_at=[20])
    risks, life = fits.risks(lots, horizon=20), stats.weibull_min(*fits["shape"], 0, *fits["scale"])
    assert risks.select("unit", "age", "count").rows() == [("f", 95, 3), ("e", 0, 1)]
    assert risks["risk"].to_list() == approx([1 - life.sf(115) / life.sf(95), life.cdf(20)])
    assert risks["risk_upper"][1] == approx(1 - fits["reliability_20_lower"][0])
    with pytest.raises(ValueError, match="needs a horizon"):
        fits.risks(lots)


def test_a_later_listing_is_matched_by_lot_and_a_lot_without_estimates_has_no_risk():
    lots = lotfit.Lots([5.0, 8, 9, 7], failed=[True, True, False, False], lot=list("aaab"))
    fits, later = lotfit.fit(lots), lotfit.Lots([3.0, 9], failed=[False] * 2, lot=list("ba"))
    assert fits.risks(later, horizon=1)["risk"].to_list() == [
        fits.risks(lots, horizon=1)["risk"][0],
        None,
    ]
    with pytest.raises(ValueError, match="'c'"):
        fits.risks(lotfit.Lots([3.0], failed=[False], lot=["c"]), horizon=1)


@pytest.mark.parametrize("model", ["single", "flexible"])
def test_a_server_pools_with_terms(server, model):
    lots, options = lotfit.Lots(**SUPPLIED), {"terms": TERMS, "horizon": 0.2, "model": model}
    with Client(server.address) as client:
        got, wanted = client.pool(lots, **options), lotfit.pool(lots, **options)
    assert_same(got, wanted)
    assert got.summary == approx(wanted.summary, nan_ok=True)
    assert got.risks(lots)["risk"].to_numpy() == approx(wanted.risks(lots)["risk"].to_numpy())
    assert got.risks(lots)["risk"].sum() == approx(got.summary["forecast"])


def test_the_plain_form_carries_the_effects(server):
    rows = [
        pb.Row(
            time=time,
            status="STATUS_FAILED" if failed else "STATUS_RIGHT",
            factors={"supplier": supplier},
        )
        for time, failed, supplier in zip(
            SUPPLIED["time"], SUPPLIED["failed"], SUPPLIED["covariates"]["supplier"], strict=True
        )
    ]
    lots = [{"rows": list(each)} for each in np.array(rows, object).reshape(20, -1)]
    request = pb.PoolRequest(lots=lots, options={"terms": TERMS[:1]})
    values = call(server, "Pool", request, pb.PoolResponse).summary.values
    wanted = lotfit.pool(lotfit.Lots(**SUPPLIED), terms=TERMS[:1]).summary
    for key in ("hazard_ratio_supplier=B_lower", "p_supplier"):
        assert values[key] == approx(wanted[key])


@pytest.mark.parametrize("job", ["fit", "pool"])
def test_the_command_writes_each_units_risk(supplied_file, server, job):
    terms = FLAGS if job == "pool" else []
    arguments = job, supplied_file, *terms, "--per-unit", "--horizon", 0.2
    done = run(*arguments)
    risks = pl.read_csv(io.StringIO(done.stdout))
    assert len(risks) == np.sum(~SUPPLIED["failed"])
    assert risks["unit"].str.starts_with("'=S").all()  # no spreadsheet takes it for a formula
    assert ("Supplier B's lots have" in done.stderr) == (job == "pool")
    remote = pl.read_csv(io.StringIO(run(*arguments, "--server", server.address).stdout))
    assert remote["risk"].to_numpy() == approx(risks["risk"].to_numpy(), nan_ok=True)


def test_a_regression_prints_its_acceleration_factors_and_tests():
    done = run("fit", OVEN_FILE, "--terms", "arrhenius(celsius)", "--at", "celsius=40")
    fit = pl.read_csv(io.StringIO(done.stdout)).row(0, named=True)
    hottest = pl.read_csv(OVEN_FILE)["celsius"].max()
    (energy,) = (v for name, v in fit.items() if name.startswith("coef_") and name[-2:] != "er")
    factor = np.exp(energy / 8.617333262e-5 * (1 / 313.15 - 1 / (hottest + 273.15)))
    line = next(each for each in done.stderr.splitlines() if f"celsius {hottest:g}" in each)
    assert float(line.split()[2].replace(",", "")) == approx(factor, rel=5e-3)
    assert "celsius: p < 0.0001" in done.stderr


def test_a_lognormal_leads_with_mu_and_sigma():
    lots = lotfit.Lots([31.0, 48, 60, 77, 95, 130], failed=[True] * 6)
    text = repr(lotfit.fit(lots, distribution="lognormal"))
    assert text.index("\nmu") < text.index("\nsigma") < text.index("shape (1 / sigma)")


def test_the_picture_and_the_report_show_the_effects(tmp_path):
    lots = lotfit.Lots(**SUPPLIED)
    ratio = lotfit.pool(lots, terms=TERMS).summary["hazard_ratio_supplier=B"]
    (axes,) = plot(lots, kind="effects", terms=TERMS).axes
    (point,) = (line for line in axes.lines if line.get_gid() == "effect-0")
    assert point.get_xdata() == approx([ratio])
    (path := tmp_path / "report.html").write_text(report(lots, terms=TERMS, horizon=0.2))
    with chromium(tmp_path / "profile") as page:
        page.open(path)
        assert page.seen("Runtime.exceptionThrown") == []
        assert f"Supplier B's lots have {ratio:.2g} times" in page.each("#summary")[0]
        assert len(page.each("#effects circle", "tagName")) == 2
    with pytest.raises(ValueError, match="needs terms"):
        plot(lots, kind="effects")


def test_a_pooled_units_risk_hardly_depends_on_the_others_listed():
    ages, names = [0.2, 0.2, 6], np.arange(21).repeat([*SUPPLIED["sizes"], 3])
    lots = lotfit.Lots(
        np.append(SUPPLIED["time"], ages), failed=np.append(SUPPLIED["failed"], [0] * 3), lot=names
    )
    fits = lotfit.pool(lots, horizon=0.7)
    together = dict(fits.risks(lots).filter(lot="20").select("age", "risk").rows())
    for age, risk in together.items():
        (alone,) = fits.risks(lotfit.Lots([age], failed=[False], lot=["20"]))["risk"]
        assert alone == approx(risk, rel=0.03)
    with pytest.raises(ValueError, match="have no names"):
        fits.risks(lotfit.Lots([1.0, 2.0], failed=[False] * 2, sizes=[1, 1]))


def test_a_report_says_why_its_terms_could_not_be_pooled():
    supplier = np.append("B", SUPPLIED["covariates"]["supplier"][1:])
    lots = lotfit.Lots(**SUPPLIED | {"covariates": {"supplier": supplier}})
    assert "varies within the lot" in report(lots, terms=TERMS[:1])
