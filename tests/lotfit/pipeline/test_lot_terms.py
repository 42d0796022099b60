"""`pool` with covariates of the lots."""

import json
import pickle

import numpy as np
import polars as pl
import pytest
from pytest import approx

import lotfit
from benchmarks.effects import RATIO, TERMS, supplied_fleet
from lotfit import Lots
from lotfit.declarations.columns import with_bounds
from lotfit.pipeline.fleet import weibull
from tests.support.references import REAL, needs_real

B = "hazard_ratio_supplier=B"
each_model = pytest.mark.parametrize("model", ["single", "flexible"])


def pooled(given, terms=TERMS, **options):
    return lotfit.pool(Lots(**given), terms=terms, **options)


def with_covariates(given, **covariates):
    return given | {"covariates": given["covariates"] | covariates}


@each_model
def test_a_bad_supplier_is_found_and_an_idle_term_is_not(model):
    fits = pooled(supplied_fleet(0, lots=300), model=model)
    summary = fits.summary
    assert summary[f"{B}_lower"] < RATIO < summary[f"{B}_upper"] < 1.5 * summary[f"{B}_lower"]
    assert summary["p_supplier"] < 1e-6 < 0.05 < summary["p_humidity"]
    assert summary["spread"] == approx(0.4, abs=0.1)
    assert "Supplier B's lots have" in repr(fits)
    assert pickle.loads(pickle.dumps(fits)).summary == approx(summary, nan_ok=True)


@needs_real
def test_a_gamma_frailty_agrees_within_half_a_standard_error():
    folder = REAL.parent / "made_up/frailty"
    wanted = json.loads((folder / "expected.json").read_text())["fleet"]
    rows = pl.read_csv(folder / "fleet.csv").to_dict()
    covariates = {name: rows.pop(name) for name in ("supplier", "humidity")}
    summary, errors = pooled(rows | {"covariates": covariates}).summary, wanted["standard_errors"]
    assert summary["shape"] == approx(wanted["shape"], abs=errors["shape"] / 2)
    for label, value in wanted["log_hazard_ratios"].items():
        assert np.log(summary[f"hazard_ratio_{label}"]) == approx(value, abs=errors[label] / 2)


def test_a_lots_ratio_is_what_its_terms_explain_times_what_they_do_not():
    given = supplied_fleet(1)
    fits = pooled(given, ["factor(supplier)"])
    explained = fits["hazard_ratio"] / fits["unexplained_ratio"]
    is_b = given["covariates"]["supplier"].reshape(len(fits), -1)[:, 0] == "B"
    assert explained[is_b] / explained[~is_b][0] == approx(fits.summary[B])
    assert np.log(explained).mean() == approx(0, abs=1e-9)


def test_a_new_lot_borrows_from_lots_like_it():
    given = supplied_fleet(2)
    new = {"supplier": ["A", "B"], "humidity": [50.0, 50.0]}
    fits = pooled(
        {
            "time": np.append(given["time"], [1e-6] * 2),
            "failed": np.append(given["failed"], [False] * 2),
            "sizes": [*given["sizes"], 1, 1],
            "covariates": {n: np.append(c, new[n]) for n, c in given["covariates"].items()},
        }
    )
    assert fits["hazard_ratio"][-1] / fits["hazard_ratio"][-2] == approx(fits.summary[B], rel=1e-4)


@each_model
def test_neither_the_base_level_nor_a_covariates_unit_changes_the_lots(model):
    given = supplied_fleet(3)
    usual = pooled(given, model=model)
    scaled = with_covariates(given, humidity=1e6 + 1000 * given["covariates"]["humidity"])
    other = pooled(scaled, at={"supplier": "B"}, model=model)
    for name in (*with_bounds("hazard_ratio"), *with_bounds("b10")):
        assert other[name] == approx(usual[name], rel=1e-6)
    assert other.summary["hazard_ratio_supplier=A_lower"] == approx(1 / usual.summary[f"{B}_upper"])
    ratio = other.summary["hazard_ratio_humidity"] ** 1000
    assert ratio == approx(usual.summary["hazard_ratio_humidity"])
    assert other.summary["p_humidity"] == approx(usual.summary["p_humidity"], rel=1e-5)


def test_a_tests_p_value_is_where_the_bounds_reach_1():
    given = supplied_fleet(4, lots=12)
    p = pooled(given).summary["p_supplier"]
    assert pooled(given, confidence=1 - p).summary[f"{B}_lower"] == approx(1)


def test_the_score_and_information_are_the_posteriors_derivatives(monkeypatch):
    found, maximise = [], weibull._maximise
    monkeypatch.setattr(weibull, "_maximise", lambda *a: found.append(maximise(*a)) or found[-1])
    pooled(supplied_fleet(5, lots=20))
    evaluate, point, step = found[0].fleet.log_posterior, found[0].point + 0.1, 1e-5
    at = evaluate(point)
    for k, move in enumerate(step * np.eye(len(point))):
        above, below = evaluate(point + move), evaluate(point - move)
        assert at.score[k] == approx((above.value - below.value) / (2 * step), rel=1e-6, abs=1e-6)
        wanted = (below.score - above.score) / (2 * step)
        assert at.information[k] == approx(wanted, rel=1e-6, abs=1e-6)


def test_terms_that_make_no_sense_are_refused():
    given = supplied_fleet(6, lots=10)
    supplier, humidity = given["covariates"].values()
    for covariates, terms, message in [
        ({"humidity": np.arange(len(humidity))}, TERMS, "'humidity' varies within the lot '0'"),
        ({"humidity": 0 * humidity}, TERMS, "'humidity' is the same in every lot"),
        ({"humidity": 1.0 * (supplier == "B")}, TERMS, "'supplier' and 'humidity' cannot be told"),
        ({}, ["factor(humidity)"], "between only 10 lots"),
        ({"supplier": ["A"] * len(supplier)}, TERMS[:1], "'supplier' is the same in every lot"),
        ({}, ["plant"], "plant"),
        ({}, ["supplier"], r"write factor\(supplier\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            pooled(with_covariates(given, **covariates), terms)


def test_a_lot_with_a_blank_covariate_is_left_out():
    given = supplied_fleet(7, lots=20)
    given["covariates"]["humidity"][3] = np.nan
    fits = pooled(given)
    assert (fits["outcome"][0], fits.summary["lots_pooled"]) == ("invalid", 19)
    assert "humidity" in fits["message"][0]
    blank = pooled(with_covariates(given, supplier=[""] * len(given["time"])), TERMS[:1])
    assert (blank["outcome"] == "invalid").all()


def test_a_level_without_failures_is_remarked_on():
    given = supplied_fleet(8, lots=20)
    given["failed"] &= given["covariates"]["supplier"] == "A"
    summary = pooled(given).summary
    assert summary[B] < 0.1
    assert "No unit failed at the level 'B'" in summary["message"]


def test_a_forecasts_ratios_do_not_blame_a_lot_for_a_bad_season():
    """All hazards are five times as high from 60 to 70. Lot 0 is bad, and lot 1 saw only that."""
    random, units = np.random.default_rng(0), 3000
    start = np.append([0, 60], random.uniform(0, 55, 28)).repeat(units)
    end = np.where(start == 60, 70, 100)
    truth = np.append([3, 1], np.exp(np.linspace(-0.7, 0.7, 28)))
    rate = 0.002 * truth.repeat(units)
    # The date at which each unit has gathered enough hazard to fail.
    dates, gathered = [0, 60, 70, 100], [0, 60, 110, 140]
    needed = np.interp(start, dates, gathered) + random.exponential(1 / rate)
    fails_at = np.interp(needed, gathered, dates, right=np.inf)
    status = np.where(fails_at < end, "failed", np.where(end < 100, "removed", "right"))
    lots = Lots(np.minimum(fails_at, end) - start, status=status, start=start, sizes=[units] * 30)
    ratio, lower, upper = lotfit.forecast(lots, horizon=10).by_lot[with_bounds("hazard_ratio")]
    assert lotfit.pool(lots)["hazard_ratio"][1] > 2.5
    assert ratio[:2].to_list() == approx([3, 1], rel=0.25)
    assert np.sum((lower.to_numpy() < truth) & (truth < upper.to_numpy())) >= 26


@pytest.mark.parametrize("level", ["0", "C"])
def test_an_invalid_lot_takes_its_level_with_it(level):
    given = supplied_fleet(9, lots=20)
    given["covariates"]["supplier"][: given["sizes"][0]] = level
    given["time"][0], given["failed"][0] = 0, True
    summary = pooled(given).summary
    assert (summary["outcome"], summary["lots_pooled"]) == ("ok", 19)
    assert summary[B] > 0
    assert pooled(given, drop_zeros=True).summary["lots_pooled"] == 20
