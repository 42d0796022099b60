import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.fleets import made_fleet, sound
from tests.support.references import row

AGES, UNITS = np.array([0, 150, 400, 900]), np.array([30, 500, 200, 100])
LOT = lotfit.Lots(
    [120, 260, 390, 700, 810, *AGES], failed=[1] * 5 + [0] * 4, count=[1] * 5 + [*UNITS]
)


@pytest.mark.parametrize("warranty", [None, 600])
def test_periods_and_a_warranty_follow_the_distribution(warranty):
    got = row(lotfit.fit(LOT, horizon=600, periods=3, warranty=warranty), 0)
    law = stats.weibull_min(got["shape"], scale=got["scale"])
    ends = np.minimum(AGES + np.array([[0], [200], [400], [600]]), warranty or np.inf)
    wanted = np.diff(law.cdf(ends), axis=0) / law.sf(AGES) @ UNITS
    assert [got[f"forecast_{k}"] for k in (1, 2, 3)] == approx(wanted, rel=1e-10)
    assert got["forecast"] == approx(wanted.sum(), rel=1e-10)
    for k in (1, 2, 3):
        assert got[f"forecast_{k}_lower"] <= wanted[k - 1] <= got[f"forecast_{k}_upper"]


def test_a_later_periods_bounds_are_binomial_once_the_curve_is_known():
    lots = lotfit.Lots([1, 2, 2], status=["failed", "removed", "right"], count=[1e9, 4e9, 40])
    got = row(lotfit.fit(lots, distribution="exponential", horizon=8, periods=2), 0)
    chance = np.exp(-4 / got["scale"]) - np.exp(-8 / got["scale"])
    wanted = stats.binom.interval(0.95, 40, chance)
    assert (got["forecast_2_lower"], got["forecast_2_upper"]) == wanted


@pytest.mark.parametrize("model", ["single", "flexible"])
def test_a_fleets_periods_add_up(model):
    lots = made_fleet(sound, "Staggered", 0, lots=40).lots()
    fits = lotfit.pool(lots, horizon=0.5, periods=2, warranty=1, model=model)
    summary = fits.summary
    assert summary["forecast_1"] + summary["forecast_2"] == approx(summary["forecast"], rel=5e-3)
    assert summary["forecast_2"] == approx(fits["forecast_2"].sum())
    assert summary["forecast_2_lower"] < summary["forecast_2"] < summary["forecast_2_upper"]
    assert (fits["forecast_upper"] == 0).any()  # the lots that are out of warranty


@pytest.mark.parametrize("option", [{"periods": 2}, {"warranty": 5}])
def test_they_need_a_horizon(option):
    with pytest.raises(ValueError, match="give a horizon"):
        lotfit.fit(LOT, **option)


def test_many_periods_read_only_the_running_units_and_give_the_same():
    time = np.array([120.0, 260, 390, 400, 700, 400, 150, 400, 810, 50, 90])
    status = ["failed"] * 3 + ["right", "failed", "right", "right", "removed"] + ["failed"] * 3
    fits = lotfit.fit(lotfit.Lots(time, status=status, sizes=[8, 3]), horizon=900, periods=9)
    law = stats.weibull_min(fits["shape"][0], scale=fits["scale"][0])
    ages = np.array([400, 400, 150])
    wanted = np.diff(law.cdf(ages + 100 * np.arange(10)[:, None]), axis=0) @ (1 / law.sf(ages))
    found = np.array([fits[f"forecast_{k}"] for k in range(1, 10)])
    assert found[:, 0] == approx(wanted, rel=1e-10)
    assert not found[:, 1].any()
