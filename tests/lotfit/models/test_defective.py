import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.hostile_lots import hostile_lots
from lotfit.declarations.options import Options
from lotfit.pipeline.selfcheck import disagreement
from lotfit.runtime.device import find_devices
from tests.support.papers import ZAIONTZ
from tests.support.references import MADE_UP, MODELS, load, needs_real, row


def made_up(name="mixed defective"):
    return lotfit.Lots(**MADE_UP["lots"][name])


@needs_real
@pytest.mark.parametrize("name", ["lfp1370", "fan", "shock_absorber", "circuit_pack_04"])
def test_public_datasets(name):
    answer = json.loads((MODELS / "defective/expected.json").read_text())[name]
    lots = load(MODELS / f"defective/{name}.csv")
    got = row(lotfit.fit(lots, model="defective", bounds="likelihood"), 0)
    got["p"], got["var_p"] = got["share"], got["var_share"]
    for column in ("p", "shape", "scale", "log_likelihood"):
        assert got[column] == approx(answer[column], rel=1e-8)
    for column, error in answer.get("standard_errors", {}).items():
        assert np.sqrt(got[f"var_{column}"]) == approx(error, rel=1e-6)
    assert [got["share_lower"], got["share_upper"]] == approx(answer["p_lr95"], rel=1e-6)


@pytest.mark.parametrize("name", ["simple defective", "mixed defective"])
def test_the_hessian_matches_autodiff(name):
    options = Options(model="defective")
    assert disagreement(find_devices("auto")[0], made_up(name)._rows, options) < 1e-9


def test_lives_are_those_of_the_whole_population():
    fits = lotfit.fit(made_up(), model="defective", b_life=[10, 90], reliability_at=[700])
    got = row(fits, 0)
    defectives, share = stats.weibull_min(got["shape"], scale=got["scale"]), got["share"]
    assert share * defectives.cdf(got["b10"]) == approx(0.1, rel=1e-12)
    assert got["reliability_700"] == approx(1 - share * defectives.cdf(700), rel=1e-12)
    assert got["b90"] == got["mean"] == np.inf
    assert fits.parameter_names == ("shape", "scale", "share")
    assert (fits.full_covariance[:, :2, :2] == fits.covariance).all()
    reach = stats.norm.ppf(0.975) * np.sqrt(fits.full_covariance[0, 2, 2]) / (share * (1 - share))
    bounds = stats.logistic.cdf(stats.logistic.ppf(share) + np.array([-reach, reach]))
    assert [got["share_lower"], got["share_upper"]] == approx(bounds, rel=1e-12)


def test_a_forecast_allows_for_survivors_that_cannot_fail():
    lot = MADE_UP["lots"]["simple defective"]
    got = row(lotfit.fit(made_up("simple defective"), model="defective", horizon=400), 0)
    running = np.equal(lot["status"], "right")
    age, units = np.array(lot["time"])[running], np.array(lot["count"])[running]
    now, then = (
        got["share"] * stats.weibull_min.cdf(t, got["shape"], 0, got["scale"])
        for t in (age, age + 400)
    )
    assert got["forecast"] == approx(units @ ((then - now) / (1 - now)), rel=1e-10)
    assert got["forecast_lower"] <= got["forecast"] <= got["forecast_upper"]


def test_a_share_of_one_gives_the_plain_fit_and_says_so():
    lots = lotfit.Lots(ZAIONTZ["time"][:12])
    got, plain = (row(lotfit.fit(lots, model=model), 0) for model in ("defective", "single"))
    assert (got["outcome"], got["share"]) == ("ok", 1)
    assert "share" in got["message"]
    for column in ("shape", "scale", "b10_lower", "mean", "var_scale", "log_likelihood"):
        assert got[column] == approx(plain[column], rel=1e-10)


def test_hostile_lots_settle_no_lower_than_the_plain_fit():
    lots = hostile_lots(300, seed=3)
    fits, plain = lotfit.fit(lots, model="defective"), lotfit.fit(lots)
    assert "not_converged" not in fits["outcome"]
    both = (fits["outcome"] == "ok") & (plain["outcome"] == "ok")
    ours, nested = fits["log_likelihood"][both], plain["log_likelihood"][both]
    assert both.sum() > 50
    assert (ours >= nested - 1e-9 * (1 + np.abs(nested))).all()
