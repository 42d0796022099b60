import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import optimize, stats

import lotfit

NUMBERS = ["reliability", "reliability_lower", "reliability_upper"]


def tied_lots(lots, late):
    random = np.random.default_rng(lots)
    sizes = random.integers(3, 60, lots)
    time = random.integers(2, 25, n := sizes.sum()).astype(float)
    rows = {"failed": random.random(n) < 0.6, "count": random.integers(0, 5, n)}
    rows["entry"] = np.floor(time * random.random(n)) * (random.random(n) < 0.4) * late
    return time, rows, np.arange(lots).repeat(sizes)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_kaplan_meier_and_its_bounds_are_scipys():
    time, rows, lot = tied_lots(40, late=False)
    steps = lotfit.nonparametric(lotfit.Lots(time, lot=lot, **rows), confidence=0.9)
    assert steps.columns == ["lot", "age", *NUMBERS]
    for (name,), own in steps.group_by("lot"):
        units = np.flatnonzero(lot == int(name))
        units = units.repeat(rows["count"][units])
        if (failed := rows["failed"][units]).any():
            curve = stats.ecdf(stats.CensoredData.right_censored(time[units], ~failed)).sf
            assert own["age"].to_list() == np.unique(time[units][failed]).tolist()
            curves = curve, *curve.confidence_interval(0.9, method="log-log")
            wanted = np.array([each.evaluate(own["age"]) for each in curves]).T
            np.testing.assert_allclose(own[NUMBERS].to_numpy(), wanted, rtol=1e-10)


@pytest.mark.filterwarnings("ignore:.*before others entered")
def test_with_late_entry_they_are_those_of_lifelines():
    from lifelines import KaplanMeierFitter

    time, rows, lot = tied_lots(16, late=True)
    steps = lotfit.nonparametric(lotfit.Lots(time, lot=lot, **rows)).filter(
        pl.col("reliability") > 0
    )
    assert len(steps) > 100
    for (name,), own in steps.group_by("lot"):
        k = (lot == int(name)) & (rows["count"] > 0)
        peer = KaplanMeierFitter().fit(
            time[k], rows["failed"][k], entry=rows["entry"][k], weights=rows["count"][k]
        )
        wanted = peer.survival_function_.join(peer.confidence_interval_).loc[own["age"].to_list()]
        np.testing.assert_allclose(own[NUMBERS].to_numpy(), wanted, rtol=1e-10)


def test_a_life_table_is_kaplan_meier_at_the_ends_of_its_intervals():
    ends, count = np.array([10, 20, 30, 10, 30]), [3, 4, 2, 5, 9]
    table = lotfit.Lots(
        ends - [10, 10, 10, 0, 0], time_upper=ends, status=list("IIISS"), count=count
    )
    got = lotfit.nonparametric(table)
    wanted = lotfit.nonparametric(lotfit.Lots(ends, status=list("FFFSS"), count=count))
    assert got["reliability"].to_list() == approx([20 / 23, 20 / 23 * 11 / 15, 20 / 23 * 9 / 15])
    assert got.drop("lot").to_numpy() == approx(wanted.drop("lot").to_numpy(), rel=1e-12)


def test_single_inspections_give_the_isotonic_regression_and_no_bounds():
    random, ages = np.random.default_rng(0), np.arange(1.0, 41)
    failed = 25 * random.weibull(2, 40) < ages
    steps = lotfit.nonparametric(lotfit.Lots(ages, status=np.where(failed, "left", "right")))
    wanted = 1 - optimize.isotonic_regression(failed).x
    got = np.append(1, steps["reliability"])[np.searchsorted(steps["age"], ages, "right")]
    assert got == approx(wanted, abs=1e-6)
    assert steps["reliability_lower"].null_count() == len(steps)


def test_every_lot_has_a_row():
    lots = lotfit.Lots([5, 8, -1, 3], failed=[0, 0, 1, 1], sizes=[2, 1, 0, 1], lot=list("abcd"))
    with pytest.warns(UserWarning, match="Lot 'b': Row 1 of this lot: the time is negative"):
        steps = lotfit.nonparametric(lots)
    wanted = [("a", 8, 1), ("b", None, None), ("c", None, None), ("d", 3, 0)]
    assert steps.select("lot", "age", "reliability").rows() == wanted
    assert lotfit.nonparametric(lotfit.Lots([], sizes=[])).shape == (0, 5)


def test_a_risk_set_that_empties_before_others_enter_is_warned_of():
    with pytest.warns(UserWarning, match="before others entered"):
        lotfit.nonparametric(lotfit.Lots([1, 50], failed=[1, 0], entry=[0, 2], count=[1, 99]))
