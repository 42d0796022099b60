import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from tests.support.papers import COHEN, ZAIONTZ
from tests.support.references import MADE_UP, datasets, load, row


def assert_matches(got, answer):
    if "shape" not in answer:
        why = answer.get("no_estimate", "").lower()
        outcome = "no_maximum"
        if "invalid" in answer or "at time zero" in why:
            outcome = "invalid"
        elif got["failures"] == 0:
            outcome = "no_failures"
        assert got["outcome"] == outcome, got
        assert got["message"]
        assert np.isnan([got["shape"], got["scale"], got["b10"]]).all()
        return
    assert got["outcome"] == "ok", got
    (var_shape, both), (_, var_scale) = answer["covariance"]
    wanted = {name: answer[name] for name in ("shape", "scale", "log_likelihood")}
    wanted |= {"var_shape": var_shape, "cov_shape_scale": both, "var_scale": var_scale}
    assert {name: got[name] for name in wanted} == approx(wanted, rel=1e-8, abs=0), got["lot"]


@pytest.mark.parametrize(("path", "answers"), datasets())
def test_weibull(path, answers):
    fits = lotfit.fit(load(path))
    assert set(fits["lot"]) == set(answers)
    for lot, answer in answers.items():
        assert_matches(row(fits, lot), answer)
        if "without_zeros" in answer:
            got = row(lotfit.fit(load(path), drop_zeros=True), lot)
            assert_matches(got, answer["without_zeros"])
            assert "Left out" in got["message"]


@pytest.mark.parametrize("family", ["lognormal", "loglogistic"])
@pytest.mark.parametrize(("path", "answers"), datasets())
def test_other_families(path, answers, family):
    fits = lotfit.fit(load(path), distribution=family)
    assert "not_converged" not in fits["outcome"]
    for lot, answer in answers.items():
        got = row(fits, lot)
        if "mu" in answer.get(family, {}):
            assert {name: got[name] for name in answer[family]} == approx(answer[family], rel=1e-8)
        elif "shape" not in answer:
            assert_matches(got, answer)


@pytest.mark.parametrize(("path", "answers"), datasets())
def test_likelihood_bounds_and_rank_regression(path, answers):
    bounded = lotfit.fit(load(path), bounds="likelihood")
    ranked = lotfit.fit(load(path), method="rank")
    assert "not_converged" not in bounded["outcome"]
    for lot, answer in answers.items():
        got = row(bounded, lot)
        for name, wanted in answer.get("lr95", {}).items():
            assert [got[f"{name}_lower"], got[f"{name}_upper"]] == approx(wanted, rel=1e-8, abs=0)
        if "mrr" in answer:
            got = row(ranked, lot)
            got["r"] = got["plot_correlation"]
            assert {name: got[name] for name in answer["mrr"]} == approx(answer["mrr"], rel=1e-9)


def test_cohens_example():
    got = row(lotfit.fit(lotfit.Lots(COHEN)), "all")
    assert got["shape"] == approx(0.505731, abs=5e-7)
    assert got["scale"] ** got["shape"] == approx(1.362503, abs=5e-7)
    assert got["var_shape"] == approx(0.006610, abs=5e-7)


def test_real_statistics_example():
    got = row(lotfit.fit(lotfit.Lots(**ZAIONTZ)), 0)
    assert (got["units"], got["failures"]) == (14, 12)
    assert got["shape"] == approx(3.554356, abs=5e-7)
    assert got["scale"] == approx(755.03826, abs=5e-6)
    assert got["log_likelihood"] == approx(-83.508959, abs=5e-7)


def test_lives_and_wald_bounds_follow_from_the_covariance():
    fits = lotfit.fit(lotfit.Lots(**ZAIONTZ), b_life=[0.1, 50], confidence=0.9)
    got, z = row(fits, 0), stats.norm.ppf(0.95)
    shape, scale = got["shape"], got["scale"]
    model = stats.weibull_min(shape, scale=scale)
    assert got["mean"] == approx(model.mean())
    slopes = {"shape": (shape, [1 / shape, 0]), "scale": (scale, [0, 1 / scale])}
    for percent in (0.1, 50):
        life = model.ppf(percent / 100)
        slopes[f"b{percent}"] = life, [-np.log(life / scale) / shape, 1 / scale]
    for name, (value, slope) in slopes.items():
        reach = np.exp(z * np.sqrt(slope @ fits.covariance[0] @ slope))
        bounded = got[name], got[f"{name}_lower"], got[f"{name}_upper"]
        assert bounded == approx((value, value / reach, value * reach), rel=1e-12)


def test_one_sided_bounds_are_those_of_twice_the_tail():
    lots = lotfit.Lots(**ZAIONTZ)
    both = row(lotfit.fit(lots, confidence=0.9), 0)
    for side, other in (("lower", "upper"), ("upper", "lower")):
        one = row(lotfit.fit(lots, sides=side), 0)
        assert one[f"b10_{side}"] == approx(both[f"b10_{side}"], rel=1e-12)
        assert np.isnan(one[f"b10_{other}"])


@pytest.mark.parametrize("case", MADE_UP["cases"], ids=lambda c: f"{c['lot']} {c['options']}")
def test_made_up_lots_match_mpmath(case):
    got = row(lotfit.fit(lotfit.Lots(**MADE_UP["lots"][case["lot"]]), **case["options"]), 0)
    assert {name: got[name] for name in case["answer"]} == approx(case["answer"], rel=1e-9, abs=0)
