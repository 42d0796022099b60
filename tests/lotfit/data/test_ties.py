"""Ages that differ only by round-off are tied, for every method that rests on their order."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import lotfit
from lotfit_service import read_lots

RANDOM = np.random.default_rng(5)
AGES = RANDOM.choice([150.0, 300, 450, 600, 900], 60)
ON, FAILED = RANDOM.uniform(10, 9000, 60).round(1), RANDOM.random(60) < 0.6
OFF = (ON + AGES).round(1)


def test_these_ages_do_have_round_off():
    assert len(set(OFF - ON)) > len(set(AGES))


def test_kaplan_meier_is_scipys_on_the_true_ages():
    steps = lotfit.nonparametric(lotfit.Lots(OFF - ON, failed=FAILED))
    wanted = stats.ecdf(stats.CensoredData.right_censored(AGES, ~FAILED)).sf
    assert steps["age"].to_numpy() == approx(wanted.quantiles, rel=1e-12)
    assert steps["reliability"].to_numpy() == approx(wanted.probabilities, rel=1e-12)


def test_the_log_rank_test_is_scipys_on_the_true_ages():
    found = lotfit.compare(lotfit.Lots(OFF - ON, failed=FAILED, sizes=[30, 30]))
    halves = map(stats.CensoredData.right_censored, np.split(AGES, 2), np.split(~FAILED, 2))
    assert found["p_log_rank"] == approx(stats.logrank(*halves).pvalue, rel=1e-10)


def test_ranks_are_those_of_the_true_ages():
    rough, true = (
        lotfit.fit(lotfit.Lots(ages, failed=FAILED), method="rank") for ages in (OFF - ON, AGES)
    )
    assert rough["shape"] == approx(true["shape"], rel=1e-10)


@pytest.mark.parametrize("status", ["failed", "interval"])
def test_so_are_entry_ages_and_the_ends_of_intervals(status):
    def steps(ages):
        entry = np.where(np.roll(ages, 1) < ages - 200, np.roll(ages, 1), 0)
        rows = {"status": np.where(FAILED, status, "right"), "time_upper": ages + 150}
        return lotfit.nonparametric(lotfit.Lots(ages, entry=entry, **rows)).drop("lot").to_numpy()

    assert steps(OFF - ON) == approx(steps(AGES), rel=1e-10, nan_ok=True)


def test_an_interval_as_narrow_as_round_off_keeps_its_failure():
    lots = lotfit.Lots([1, 2], status=["interval", "right"], time_upper=[1 + 1e-14, None])
    assert lotfit.nonparametric(lots)["reliability"].to_list() == [0.5]


def test_the_reader_subtracts_readings_exactly():
    frame = pl.DataFrame({"on": ON + 1e8, "off": (OFF + 1e8).round(1), "failed": FAILED})
    lots = read_lots(frame, start_reading="on", end_reading="off", explain=lambda _: None)
    assert lots._rows.time.tolist() == AGES.tolist()


def test_the_ticks_of_a_fine_clock_are_not_tied():
    ages = 1.7e12 + np.arange(0, 50_000, 100.0)
    assert lotfit.nonparametric(lotfit.Lots(ages))["age"].to_list() == ages.tolist()
