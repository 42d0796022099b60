import json
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.hostile_lots import hostile_lots
from lotfit.declarations.options import Options
from lotfit.pipeline.estimators import likelihood
from lotfit.pipeline.selfcheck import disagreement
from lotfit.runtime.device import find_devices
from tests.support.references import MODELS, load, needs_real, row

LIVES = 500 + 300 * np.random.default_rng(1).weibull(2.5, 60)


@needs_real
@pytest.mark.parametrize(
    "name", ["alloy_t7987", "alloy_c", "ball_bearings", "fan", "turbine_device"]
)
def test_public_datasets(name):
    answer = json.loads((MODELS / "threshold/expected.json").read_text())[name]
    got = row(lotfit.fit(load(MODELS / f"threshold/{name}.csv"), threshold=True), 0)
    if answer["outcome"] == "rises_to_first_failure":
        assert got["outcome"] == "no_maximum"
        assert "method=rank" in got["message"]
    elif answer["outcome"] == "rises_to_minus_infinity":
        assert (got["outcome"], got["threshold"]) == ("ok", 0)
        assert {name: got[name] for name in answer["weibull"]} == approx(answer["weibull"], 1e-8)
    else:
        assert got["log_likelihood"] == approx(answer["log_likelihood"], rel=1e-10)
        for column, error in answer["standard_errors"].items():
            assert (got[column], got[f"var_{column}"] ** 0.5) == approx(
                (answer[column], error), 1e-6
            )


@pytest.mark.slow
def test_the_hessian_matches_autodiff_with_every_kind_of_row():
    status = np.resize(["failed", "interval", "failed", "right", "left", "failed"], 60)
    entry = np.resize([0, 0.3, 0.9, 0, 0], 60) * LIVES
    lots = lotfit.Lots(LIVES, status=status, time_upper=1.1 * LIVES, entry=entry)
    assert lotfit.fit(lots, threshold=True)["threshold"][0] > 0
    assert disagreement(find_devices("auto")[0], lots._rows, Options(threshold=True)) < 1e-8


@pytest.mark.slow
def test_every_column_includes_the_threshold():
    lots = lotfit.Lots([*LIVES, 100, 700], failed=[1] * 60 + [0, 0])
    ages = {"reliability_at": [1, 700], "residual_life_at": [100, 700], "horizon": 600}
    fits = lotfit.fit(lots, threshold=True, **ages)
    got = row(fits, 0)
    law = stats.weibull_min(got["shape"], got["threshold"], got["scale"])
    assert [got["b10"], got["mean"]] == approx([law.ppf(0.1), law.mean()], rel=1e-12)
    assert [got["reliability_1"], got["reliability_700"]] == approx(law.sf([1, 700]), rel=1e-12)
    later = [law.mean() - 100, law.expect(lb=700, conditional=True) - 700]
    assert [got["residual_life_100"], got["residual_life_700"]] == approx(later, rel=1e-7)
    assert got["forecast"] == approx(law.cdf(700) + 1 - law.sf(1300) / law.sf(700), rel=1e-10)
    assert 0 < got["threshold_lower"] < got["threshold"] < got["threshold_upper"] < LIVES.min()
    beyond = got["b10"] - got["threshold"]
    slopes = np.array([-np.log(beyond / got["scale"]) / got["shape"], 1 / got["scale"], 1 / beyond])
    error = beyond / got["b10"] * np.sqrt(slopes @ fits.full_covariance[0] @ slopes)
    assert got["b10_lower"] == approx(got["b10"] * np.exp(stats.norm.ppf(0.025) * error), rel=1e-9)


def test_hostile_lots_settle():
    assert "not_converged" not in lotfit.fit(hostile_lots(200, seed=2), threshold=True)["outcome"]


@pytest.mark.parametrize("entry", [0, 1])
def test_a_climb_that_runs_out_of_rounds_says_so(monkeypatch, entry):
    monkeypatch.setattr(likelihood, "finish_climb", partial(likelihood.finish_climb, rounds=0))
    lots = lotfit.Lots(LIVES, entry=np.full(60, entry))
    assert lotfit.fit(lots, threshold=True)["outcome"][0] == "not_converged"


def test_a_peak_at_a_suspension_is_refused_as_a_corner():
    time, upper = np.array([5.0, 20, 30, 50, 80]), np.array([20.0, 30, 50, 80, 200])
    count = np.array([30, 12, 10, 7, 4])

    def profile(threshold):
        intervals = np.repeat(np.c_[time, upper], count, 0) - threshold
        data = stats.CensoredData(interval=intervals.clip(0), right=[max(16 - threshold, 0)] * 30)
        shape, _, scale = stats.weibull_min.fit(data, floc=0)
        law = stats.weibull_min(shape, threshold, scale)
        return count @ np.log(law.sf(time) - law.sf(upper)) + 30 * law.logsf(16)

    assert profile(15.9) < profile(16) > profile(16.1)
    status = ["interval"] * 5 + ["right"]
    lots = lotfit.Lots([*time, 16], time_upper=[*upper, np.nan], count=[*count, 30], status=status)
    got = row(lotfit.fit(lots, threshold=True), 0)
    assert (got["outcome"], "corner" in got["message"]) == ("unsupported", True)
