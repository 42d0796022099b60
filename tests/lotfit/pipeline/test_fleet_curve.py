"""Pooling where lives are not one Weibull, or are known only to the month."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

import lotfit
from benchmarks.fleets import HORIZON, defectives, made_fleet, sound, two_modes, weibull


@pytest.mark.parametrize("rows", ["exact", "months", "rounded"])
@pytest.mark.parametrize("law", [defectives, two_modes])
def test_a_wrong_curve_is_warned_of_and_the_flexible_forecast_holds(law, rows):
    fleet = made_fleet(law, "Staggered", 1)
    plain, flexible = (
        lotfit.pool(fleet.lots(rows), horizon=HORIZON, model=model).summary
        for model in ("single", "flexible")
    )
    assert plain["p_fit"] == flexible["p_fit"] < 1e-4
    assert 'model="flexible"' in plain["message"]
    assert "One shape" not in plain["message"]
    assert flexible["message"] == ""
    assert not plain["forecast_lower"] <= fleet.followed() <= plain["forecast_upper"]
    assert flexible["forecast_lower"] <= fleet.followed() <= flexible["forecast_upper"]


@pytest.mark.parametrize(
    ("ages", "rows"),
    [("Type II", "exact"), ("Complete", "exact"), ("Equal", "rounded"), ("Staggered", "months")],
)
def test_sound_fleets_pass(ages, rows):
    found = [lotfit.pool(made_fleet(sound, ages, seed).lots(rows)).summary for seed in range(8)]
    assert not any(each["message"] for each in found)
    assert np.median([each["p_fit"] for each in found]) > 0.1


@pytest.mark.parametrize("model", ["single", "flexible"])
def test_months_flag_as_exact_ages_do(model):
    fleet = made_fleet(partial(weibull, shape=1.5, by_one=0.1), "Equal", 0, bad=0.03)
    exact, months = lotfit.pool(fleet.lots()), lotfit.pool(fleet.lots("months"), model=model)
    assert months.summary["shape"] == approx(1.5, rel=0.03)
    assert months["hazard_ratio"] == approx(exact["hazard_ratio"], rel=0.02)
    assert months["b10_lower"] == approx(exact["b10_lower"], rel=0.05)
    assert months["flagged"][:6].all()


def test_one_lot_of_wide_intervals_pools_to_its_own_fit():
    lots = lotfit.Lots(
        [1, 1, 2, 4],
        time_upper=[0, 2, 4, 0],
        status=["left", "interval", "interval", "right"],
        count=[2e5, 3e5, 4e5, 1e5],
    )
    alone, pooled = lotfit.fit(lots), lotfit.pool(lots)
    for name in ("shape", "scale", "shape_upper"):
        assert pooled[name] == approx(alone[name], rel=1e-5)


def test_a_single_inspection_has_no_maximum():
    lots = lotfit.Lots([1] * 4, status=["left", "right"] * 2, count=[5, 50, 9, 50], sizes=[2, 2])
    assert lotfit.pool(lots).summary["outcome"] == "no_maximum"
    assert lotfit.pool(lots, shape=2).summary["outcome"] == "ok"
