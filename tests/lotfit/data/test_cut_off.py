"""Failures that go unrecorded after some age."""

import numpy as np
import pytest
from pytest import approx

import lotfit
from tests.support.sales import Sales
from tests.support.sweep import made_lots

SALES = Sales(seed=1, claims=800, share_failing=0.3, observed_until=365)


@pytest.mark.parametrize("job", [lotfit.fit, lotfit.pool])
def test_older_units_are_fitted_as_censored_and_forecast_from_their_ages(job):
    rows = SALES.columns()
    cut = lotfit.Lots(np.minimum(rows["time"], 365), failed=rows["failed"])
    found = job(SALES.lots(without=["lot"]), observed_until=365, horizon=100).row()
    wanted = job(cut).row()
    assert (found["shape"], found["scale"]) == approx((wanted["shape"], wanted["scale"]), rel=1e-9)
    assert found["shape"] == approx(SALES.shape, rel=0.1)
    ages = rows["time"][~rows["failed"]] / found["scale"]
    later = ages + 100 / found["scale"]
    by_hand = -np.expm1(ages ** found["shape"] - later ** found["shape"]).sum()
    assert found["forecast"] == approx(by_hand, rel=1e-9 if job is lotfit.fit else 0.02)


def test_every_kind_of_row_is_cut_at_that_age():
    given = lotfit.Lots(
        [2, 4, 7, 4, 6, 8, 9, 9],
        status=["failed", "failed", "failed", "interval", "interval", "left", "right", "failed"],
        time_upper=[0, 0, 0, 7, 8, 0, 0, 0],
        entry=[0, 1, 0, 0, 0, 0, 0, 6],
    )
    status = ["failed", "failed", "right", "interval", "right", "left", "right"]
    cut = lotfit.Lots(
        [2, 4, 5, 4, 5, 5, 5], status=status, time_upper=[5] * 7, entry=[0, 1, *[0] * 5]
    )
    found, wanted = lotfit.fit(given, observed_until=5).row(), lotfit.fit(cut).row()
    assert found["failures"] == 4
    assert found["log_likelihood"] == approx(wanted["log_likelihood"], rel=1e-9)


def test_an_age_beyond_all_the_rows_changes_nothing():
    lots = made_lots("everything", [1, 2], merged=False)
    found, wanted = (lotfit.fit(lots, horizon=50, observed_until=age) for age in (1e6, None))
    assert found.to_polars().equals(wanted.to_polars())


def test_a_cut_off_is_named_in_place_of_a_misfit():
    lots, as_one = SALES.lots(), SALES.lots(without=["lot"])
    summaries = lotfit.pool(lots).summary, lotfit.forecast(lots, horizon=90).summary
    for said in (*summaries, lotfit.fit(as_one, check=True, remarks=True).row()):
        assert "cut_off" in said["remarks"].split()
        assert "misfit" not in said["remarks"].split()
        assert "`observed_until`" in said["message"]
    assert lotfit.pool(lots, observed_until=365).summary["remarks"] == ""
    assert lotfit.forecast(lots, horizon=90, warranty=365).summary["observed_until"] == 365


@pytest.mark.parametrize("shape", [0.8, 1.5, 3])
def test_a_hazard_that_dies_away_is_no_cut_off(shape):
    random = np.random.default_rng(0)
    time = np.append(random.weibull(shape, 500), 50)
    lots = lotfit.Lots(time, failed=time < 50, count=np.where(time < 50, 1, 20_000))
    assert lotfit.fit(lots, check=True, remarks=True)["remarks"][0] == "misfit"


def test_a_few_claims_of_goodwill_do_not_undo_the_warrantys_default():
    rows = SALES.columns()
    more = {"time": [366, 400], "failed": [True] * 2, "start": [3, 5], "lot": [0, 0]}
    lots = lotfit.Lots(**{name: np.append(rows[name], more[name]) for name in rows})
    assert lotfit.forecast(lots, horizon=90, warranty=365).summary["observed_until"] == 365
    assert np.isnan(lotfit.forecast(lots, horizon=90, warranty=200).summary["observed_until"])


def test_a_longer_warranty_than_the_records_is_no_excuse():
    assert "cut_off" in lotfit.forecast(SALES.lots(), horizon=90, warranty=600).summary["remarks"]
