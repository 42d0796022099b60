import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.hostile_lots import hostile_lots
from benchmarks.mixtures import as_lots, made_mixtures, slow_search
from lotfit.declarations.options import Options
from lotfit.pipeline.estimators import mixture
from lotfit.pipeline.selfcheck import disagreement
from lotfit.runtime.device import find_devices
from tests.support.references import MODELS, load, needs_real, row

RANDOM = np.random.default_rng(0)
LIVES = np.append(20 * RANDOM.weibull(1.5, 25), 200 * RANDOM.weibull(5, 55))


@needs_real
@pytest.mark.parametrize("name", ["turbine_device", "alloy_t7987"])
def test_public_datasets(name):
    answer = json.loads((MODELS / "mixture/expected.json").read_text())[name]
    got = row(lotfit.fit(load(MODELS / f"mixture/{name}.csv"), model="mixture"), 0)
    first, second = answer["components"]
    wanted = {"share": first["weight"], "shape_2": second["shape"], "scale_2": second["scale"]}
    wanted |= {"shape": first["shape"], "scale": first["scale"]}
    assert {column: got[column] for column in wanted} == approx(wanted, rel=1e-7)
    assert got["log_likelihood"] == approx(answer["log_likelihood"], rel=1e-10)


@pytest.mark.slow
def test_the_hessian_matches_autodiff_with_every_kind_of_row():
    status = np.resize(["failed", "interval", "failed", "right", "left", "failed", "failed"], 80)
    entry = np.resize([0, 0.3, 0.6, 0, 0], 80) * LIVES
    lots = lotfit.Lots(LIVES, status=status, time_upper=1.1 * LIVES, entry=entry)
    assert disagreement(find_devices("auto")[0], lots._rows, Options(model="mixture")) < 1e-8


def test_lives_are_those_of_the_whole_population():
    lots = lotfit.Lots([*LIVES, 30], failed=[1] * 80 + [0])
    fits = lotfit.fit(lots, model="mixture", b_life=[10, 50], reliability_at=[90], horizon=150)
    got = row(fits, 0)
    point = np.array([got[name] for name in fits.parameter_names])

    def failed(age, at=point):
        return at[2] * stats.weibull_min.cdf(age, at[0], 0, at[1]) + (
            1 - at[2]
        ) * stats.weibull_min.cdf(age, at[3], 0, at[4])

    assert [failed(got["b10"]), failed(got["b50"])] == approx([0.1, 0.5], rel=1e-11)
    assert got["reliability_90"] == approx(1 - failed(90), rel=1e-12)
    assert got["forecast"] == approx((failed(180) - failed(30)) / (1 - failed(30)), rel=1e-10)
    means = stats.weibull_min.mean(point[[0, 3]], 0, point[[1, 4]])
    assert got["mean"] == approx(means @ [got["share"], 1 - got["share"]], rel=1e-12)
    life, steps = got["b10"], 1e-6 * np.diag(point)
    slopes = np.array(
        [(failed(life, point + s) - failed(life, point - s)) / s.sum() for s in steps]
    )
    slopes /= (failed(life * (1 + 1e-6)) - failed(life * (1 - 1e-6))) / 1e-6
    error = np.sqrt(slopes @ fits.full_covariance[0] @ slopes)
    assert got["b10_upper"] == approx(life * np.exp(stats.norm.ppf(0.975) * error), rel=1e-6)


def test_it_reaches_what_a_slow_search_finds():
    made = made_mixtures(8)
    ours = lotfit.fit(as_lots(made), model="mixture")["log_likelihood"]
    assert (
        np.nan_to_num(ours, nan=-np.inf)
        >= np.array([slow_search(*each, starts=10) for each in made]) - 1e-4
    ).all()


def test_a_single_weibull_is_remarked_on_and_few_failures_are_refused():
    lots = lotfit.Lots(np.random.default_rng(1).weibull(2, 405), sizes=[40] * 10 + [5])
    fits = lotfit.fit(lots, model="mixture")
    assert fits["outcome"][-1] == "no_maximum"
    said = ["single Weibull" in text for text in fits["message"][fits["outcome"] == "ok"]]
    assert len(said) >= 5
    assert np.mean(said) >= 0.8


def test_hostile_lots_give_no_spike():
    fits = lotfit.fit(hostile_lots(150, seed=2), model="mixture")
    ok = fits["outcome"] == "ok"
    # Rows of a hundred million units, beside rows of one, make a ridge too narrow to climb.
    assert "not_converged" not in fits["outcome"][fits["units"] < 1e8]
    assert ok.sum() >= 5
    assert np.maximum(fits["shape"], fits["shape_2"])[ok].max() <= 50
    assert (fits["scale"] <= fits["scale_2"])[ok].all()


def test_a_search_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(mixture, "_FIRST_ROUNDS", 1)
    monkeypatch.setattr(mixture, "_MOST_EXTENSIONS", 0)
    outcomes = lotfit.fit(as_lots(made_mixtures(30)), model="mixture")["outcome"]
    assert "not_converged" in outcomes
