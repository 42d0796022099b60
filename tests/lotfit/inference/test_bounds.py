import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import lotfit
from benchmarks.hostile_lots import hostile_lots
from lotfit import Lots
from tests.support.papers import ZAIONTZ
from tests.support.references import assert_same, row

PEERS = {
    "weibull": lambda shape: stats.weibull_min(shape),
    "loglogistic": lambda shape: stats.fisk(shape),
}


@pytest.mark.parametrize("family", list(PEERS))
def test_a_reliability_bound_has_the_chi_square_deviance(family):
    got = row(
        lotfit.fit(
            Lots(**ZAIONTZ), distribution=family, bounds="likelihood", reliability_at=[400, 0]
        ),
        0,
    )
    time = np.array(ZAIONTZ["time"])
    for side in ("lower", "upper"):

        def loss(shape, side=side):
            model = PEERS[family](shape)
            scale = 400 / model.isf(got[f"reliability_400_{side}"])
            return (
                12 * np.log(scale)
                - model.logpdf(time[:12] / scale).sum()
                - 2 * model.logsf(900 / scale)
            )

        best = optimize.minimize_scalar(loss, bounds=(0.5, 20), options={"xatol": 1e-7})
        assert 2 * (got["log_likelihood"] + best.fun) == approx(stats.chi2.ppf(0.95, 1), rel=1e-8)
        assert got[f"reliability_0_{side}"] == 1
    assert got["reliability_400_lower"] < got["reliability_400"] < got["reliability_400_upper"]


@pytest.mark.slow
def test_a_bound_that_does_not_exist_is_0_or_infinity():
    # The failed share rises so little that a shape of 0 is within the bounds.
    lots = Lots([1, 1, 2, 2], status=["left", "right"] * 2, count=[2, 18, 3, 17])
    got = row(lotfit.fit(lots, bounds="likelihood"), 0)
    assert (got["shape_lower"], got["scale_upper"], got["b10_lower"]) == (0, np.inf, 0)
    assert got["shape"] < got["shape_upper"] < 10
    assert "unbounded" in got["message"]


@pytest.mark.slow
def test_likelihood_bounds_enclose_the_estimate_on_hostile_lots():
    fits = lotfit.fit(hostile_lots(100, seed=2), bounds="likelihood", reliability_at=[1])
    assert "not_converged" not in fits["outcome"]
    ok = fits["outcome"] == "ok"
    for name in ("shape", "scale", "b10", "reliability_1"):
        lower, value, upper = (fits[name + end][ok] for end in ("_lower", "", "_upper"))
        assert np.all((lower <= value * (1 + 1e-12)) & (value <= upper * (1 + 1e-12)))


def test_a_million_units_match_the_chi_square_pivot():
    # With 6 failures among so many, 2 r shape / estimate is chi-square with 2 (r - 1) degrees.
    lots = Lots([3, 5, 6, 8, 9, 12, 12], failed=[1] * 6 + [0], count=[1] * 6 + [1e6])
    got = row(lotfit.fit(lots, bounds="simulated", correction="simulated", simulations=40_000), 0)
    ratios = [got[f"shape_{end}"] / got["shape"] for end in ("lower", "upper", "corrected")]
    assert ratios == approx([*stats.chi2.ppf([0.025, 0.975], 10) / 12, 4 / 6], rel=0.02)
    assert row(lotfit.fit(lots), 0)["shape_corrected"] / got["shape"] == approx(4 / 6, rel=1e-3)


def test_pivots_cover_exactly():
    time = np.sort(np.random.default_rng(5).weibull(2, (1500, 12)), axis=1)[:, [0, 1, 2, 3, 4, 4]]
    lots = Lots(
        time.ravel(),
        failed=[1, 1, 1, 1, 1, 0] * 1500,
        count=[1, 1, 1, 1, 1, 7] * 1500,
        sizes=[6] * 1500,
    )
    fits = lotfit.fit(
        lots, bounds="simulated", confidence=0.8, reliability_at=[0.5], simulations=4000
    )
    truth = {"shape": 2, "scale": 1, "b10": np.sqrt(-np.log(0.9)), "reliability_0.5": np.exp(-0.25)}
    for name, value in truth.items():
        misses = np.mean(fits[f"{name}_lower"] > value), np.mean(fits[f"{name}_upper"] < value)
        assert misses == approx((0.1, 0.1), abs=0.03), name


def test_simulation_depends_on_the_seed_and_the_lot_alone():
    columns = {"time": [3, 5, 6, 9, 9, 12, 4, 7, 7], "failed": [1, 1, 0, 1, 0, 0, 1, 1, 1]}
    columns = {name: np.array(values) for name, values in columns.items()}
    options = {"bounds": "simulated", "correction": "simulated", "simulations": 300}
    both = lotfit.fit(Lots(**columns, lot=list("aaaaaabbb")), **options)
    alone = Lots(**{name: values[5::-1] for name, values in columns.items()}, lot=["a"] * 6)
    assert_same(both._select(slice(0, 1)), lotfit.fit(alone, **options))
    assert lotfit.fit(alone, **options, seed=1)["shape_lower"][0] != both["shape_lower"][0]
    assert 0 < both["b10_lower"][0] < lotfit.fit(alone, bounds="likelihood")["b10_lower"][0]


def test_lots_that_cannot_be_simulated():
    lots = Lots(
        [1, 2, 3, 1, 2], status=["failed"] * 3 + ["left", "failed"], count=[1e6] * 5, sizes=[3, 2]
    )
    fits = lotfit.fit(lots, bounds="simulated")
    assert fits["outcome"].tolist() == ["ok", "unsupported"]
    assert "likelihood" in fits["message"][0]
    assert fits["shape_lower"][0] < fits["shape"][0]


def test_heavy_early_removals_are_solved_in_data_and_in_simulations():
    # A million units leave at the first of five failures, where plain Newton steps bounce about.
    random, at_risk = np.random.default_rng(1), np.array([1e6 + 5, 4, 3, 2, 1])
    time = np.cumsum(random.exponential(size=(1500, 5)) / at_risk, axis=1)[:, [0, 0, 1, 2, 3, 4]]
    rows = {"failed": [1, 0, 1, 1, 1, 1] * 1500, "count": [1, 1e6, 1, 1, 1, 1] * 1500}
    fits = lotfit.fit(
        Lots(time.ravel(), **rows, sizes=[6] * 1500), bounds="simulated", confidence=0.8
    )
    assert set(fits["outcome"]) == {"ok"}
    assert np.mean((fits["shape_lower"] < 1) & (fits["shape_upper"] > 1)) == approx(0.8, abs=0.04)
    assert fits["shape_corrected"].mean() == approx(1, abs=0.05)


def test_reliability_bounds_far_from_the_data():
    rows = {"failed": [1, 1, 1, 1, 0] + [1] * 4, "entry": [6, 12, 15, 18, 9] + [0] * 4}
    lots = Lots([10, 20, 25, 30, 28, 1000.001, 1000.002, 1000.004, 1000.007], **rows, sizes=[5, 4])
    fits = lotfit.fit(lots, bounds="likelihood", reliability_at=15, confidence=0.999)
    assert fits["reliability_15_lower"].tolist() == [0, 1]
