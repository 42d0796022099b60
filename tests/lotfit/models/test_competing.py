import json
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import lotfit
from lotfit.pipeline.estimators import competing
from tests.support.references import MODELS, assert_same, load, needs_real, row


def columns(seed=0, units=80):
    random = np.random.default_rng(seed)
    lives = np.array([900 * random.weibull(0.8, units), 500 * random.weibull(4, units)])
    stop = random.uniform(100, 900, units)
    failed = lives.min(axis=0) < stop
    mode = np.where(failed, np.array(["surge", "wear"])[lives.argmin(axis=0)], None)
    return {"time": np.minimum(lives.min(axis=0), stop), "failed": failed, "mode": mode}


@needs_real
@pytest.mark.parametrize("name", ["shock_absorber", "device_g"])
def test_public_datasets(name):
    answer = json.loads((MODELS / "modes/expected.json").read_text())[name]
    lots = load(MODELS / f"modes/{name}.csv")
    parts = lotfit.fit(lots.by_mode())
    for mode, wanted in answer["modes"].items():
        got = row(parts, f"{name}/{mode}")
        for column in ("failures", "shape", "scale", "log_likelihood"):
            assert got[column] == approx(wanted[column], rel=1e-8)
    got = row(lotfit.fit(lots, model="competing", b_life=[10, 50]), 0)
    assert {column: got[column] for column in answer["system"]} == approx(answer["system"], 1e-8)
    assert lotfit.fit(lots)["shape"][0] == approx(answer["weibull"]["shape"], rel=1e-8)


def test_the_whole_unit_follows_from_its_modes():
    given = columns()
    lots = lotfit.Lots(**given)
    parts = lotfit.fit(lots.by_mode())
    options = {"reliability_at": [0, 300], "horizon": 200, "periods": 2}
    got = row(lotfit.fit(lots, model="competing", **options), 0)
    estimates = np.column_stack([parts["shape"], parts["scale"]])

    def hazard(age, at=estimates):
        return sum((age / scale) ** shape for shape, scale in at)

    def log_b10(at):
        return optimize.brentq(lambda x: hazard(np.exp(x), at) + np.log(0.9), 0, 9, xtol=1e-14)

    def wald(function):
        steps = 1e-5 * estimates * np.eye(4).reshape(4, 2, 2)
        slopes = [
            (function(estimates + s) - function(estimates - s)) / (2 * s.sum()) for s in steps
        ]
        slopes = np.reshape(slopes, (2, 2))
        error = np.sqrt(np.einsum("ki,kij,kj", slopes, parts.covariance, slopes))
        return np.exp(function(estimates) + stats.norm.ppf([0.5, 0.025, 0.975]) * error)

    assert [got[f"b10{end}"] for end in ("", "_lower", "_upper")] == approx(wald(log_b10), 1e-7)
    reliabilities = [got[f"reliability_300{end}"] for end in ("", "_upper", "_lower")]
    assert reliabilities == approx(np.exp(-wald(lambda at: np.log(hazard(300, at)))), 1e-7)
    assert got["reliability_0"] == 1
    assert got["mean"] == approx(integrate.quad(lambda t: np.exp(-hazard(t)), 0, 3000)[0], 1e-8)
    age = given["time"][~given["failed"]]
    alive = [np.sum(np.exp(hazard(age) - hazard(age + later))) for later in (0, 100, 200)]
    assert [got["forecast_1"], got["forecast_2"]] == approx(-np.diff(alive), rel=1e-10)
    assert got["log_likelihood"] == approx(parts["log_likelihood"].sum())
    assert np.isnan([got["shape"], got["scale"]]).all()


def test_one_mode_is_the_plain_fit():
    given = columns() | {"mode": ["wear"] * 80}
    options = {"horizon": 200, "periods": 2, "warranty": 700, "check": True}
    got, plain = (
        lotfit.fit(lotfit.Lots(**given), model=m, **options) for m in ("competing", "single")
    )
    for name in got.columns:
        if name.startswith(("b10", "forecast", "mean", "p_fit")):
            assert got[name] == approx(plain[name], rel=1e-8), name


def test_every_lot_gets_every_mode_and_the_others_are_removed():
    lots = lotfit.Lots(
        [5, 3, 4, 9, 7],
        status=["failed", "left", "interval", "right", "right"],
        time_upper=[0, 0, 6, 0, 0],
        entry=[0, 1, 0, 0, 0],
        mode=["wear", "surge", "surge", None, "unused"],
        lot=list("AAAAB"),
    )
    with pytest.warns(UserWarning, match="removal at its start"):
        parts = pickle.loads(pickle.dumps(lots)).by_mode()
    assert parts.names.tolist() == ["A/surge", "A/wear", "B/surge", "B/wear"]
    wear = parts._rows.span(1, 2)
    assert (wear.time.tolist(), wear.status.tolist()) == ([5, 1, 4, 9], [1, 4, 4, 2])
    assert lotfit.fit(parts, shape=2)["failures"].tolist() == [2, 1, 0, 0]


def test_trouble_with_a_mode_names_it_and_spares_other_lots():
    sound = columns()
    odd = {"time": [1, 2, 3, 4, 1, 2, 3], "failed": [1] * 7, "mode": [*"aaba", "a", None, "a"]}
    given = {name: [*sound[name], *odd[name]] for name in odd}
    lots = lotfit.Lots(**given, sizes=[80, 4, 3])
    fits = lotfit.fit(lots, model="competing")
    assert fits["outcome"].tolist() == ["ok", "unsupported", "invalid"]
    assert fits["message"][1].startswith("Mode 'b': One failure is too few")
    assert fits["message"][2].startswith("Row 2 of this lot: the failure has no mode")
    assert_same(
        fits._select(slice(1)), lotfit.fit(lotfit.Lots(**sound, sizes=[80]), model="competing")
    )
    for split in (lots.by_mode(), pickle.loads(pickle.dumps(lots.by_mode()))):
        assert set(lotfit.fit(split)["message"][-4:]) == {fits["message"][2]}
    with pytest.raises(ValueError, match="no failure has a mode"):
        lotfit.Lots([1, 2]).by_mode()


def test_many_modes_are_fitted_a_few_at_a_time(monkeypatch):
    random = np.random.default_rng(0)
    time, mode = random.weibull(2, 120), np.resize([*"abcdefghi", None, None, None], 120)
    lots = lotfit.Lots(time, failed=mode != None, mode=mode)  # noqa: E711
    monkeypatch.setattr(competing, "MOST_COPIED_ROWS", 250)
    got = row(lotfit.fit(lots, model="competing", horizon=0.5, periods=2, check=True), 0)
    parts = lotfit.fit(lots.by_mode())
    ages = time[mode == None] + np.array([[0], [0.25], [0.5]])  # noqa: E711
    hazards = np.sum((ages[..., None] / parts["scale"]) ** parts["shape"], axis=-1)
    wanted = -np.diff(np.exp(hazards[0] - hazards).sum(axis=1))
    assert [got["forecast_1"], got["forecast_2"]] == approx(wanted, rel=1e-10)
    assert got["log_likelihood"] == approx(parts["log_likelihood"].sum(), rel=1e-12)
