import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import lotfit
from lotfit import Lots
from lotfit.models.frailty import OUTLIER_SPREAD
from lotfit.pipeline.fleet.summary import flag
from tests.support.references import REAL, load, needs_real, row


def fleet(shape=2.0, lots=60, seed=0, bad=3):
    random = np.random.default_rng(seed)
    rate = (
        0.3
        * np.exp(0.3 * random.normal(size=(lots, 1)))
        * np.where(np.arange(lots) < bad, 9, 1)[:, None]
    )
    life = (random.exponential(size=(lots, 60)) / rate) ** (1 / np.reshape(shape, (-1, 1)))
    age = random.uniform(0.2, 1, life.shape)
    return {
        "time": np.minimum(life, age).ravel(),
        "failed": (life < age).ravel(),
        "sizes": [60] * lots,
    }


def test_planted_lots_are_flagged_and_the_truth_is_within_bounds():
    fits = lotfit.pool(Lots(**fleet()), horizon=0.2)
    summary = fits.summary
    assert np.flatnonzero(fits["flagged"]).tolist() == [0, 1, 2]
    assert summary["shape_lower"] < 2 < summary["shape_upper"]
    assert summary["scale_lower"] < 0.3**-0.5 < summary["scale_upper"]
    assert (summary["outcome"], summary["message"], summary["flagged"]) == ("ok", "", 3)
    assert summary["forecast_lower"] < summary["forecast"] == approx(fits["forecast"].sum())
    assert fits["scale"] == approx(
        summary["scale"] * fits["hazard_ratio"] ** (-1 / summary["shape"])
    )
    for name in ("scale", "b10", "hazard_ratio", "forecast"):
        assert np.all((fits[f"{name}_lower"] <= fits[name]) & (fits[name] <= fits[f"{name}_upper"]))


def test_a_lots_posterior_matches_quadrature():
    fits = lotfit.pool(Lots(**fleet(lots=400)), shape=2)
    spread, share = fits.summary["spread"], fits.summary["outlier_share"]
    u = np.linspace(-12, 8, 20_001)
    prior = (1 - share) * stats.norm.pdf(u, 0, spread) + share * stats.norm.pdf(
        u, 0, np.hypot(spread, OUTLIER_SPREAD)
    )
    for k in (0, 5, int(np.argmin(fits["failures"])), int(np.argmin(abs(fits["p_worse"] - 0.5)))):
        got = row(fits, k)
        below = integrate.cumulative_trapezoid(
            prior * stats.poisson.pmf(got["failures"], got["expected_failures"] * np.exp(u)),
            initial=0,
        )
        below /= below[-1]
        # The method is approximate, so it is judged by the true probability beyond its bounds.
        ours = np.log([got[f"hazard_ratio{end}"] for end in ("_lower", "", "_upper")])
        assert np.interp(ours, u, below) == approx([0.025, 0.5, 0.975], abs=0.006)
        assert got["p_worse"] == approx(1 - np.interp(np.log(2), u, below), abs=0.02)


def test_expected_failures_use_each_units_own_span():
    rows = fleet()
    entry = rows["time"] * np.resize([0, 0.5], len(rows["time"]))
    fits = lotfit.pool(Lots(**rows, entry=entry))
    shape, scale = fits.summary["shape"], fits.summary["scale"]
    spans = (rows["time"] / scale) ** shape - (entry / scale) ** shape
    assert fits["expected_failures"] == approx(spans.reshape(-1, 60).sum(axis=1))


def test_units_and_order_change_nothing_and_strangers_are_left_out():
    rows = fleet()
    wanted = lotfit.pool(Lots(**rows))
    status = [*np.where(rows["failed"], "failed", "right")[::-1], "failed", "failed", "right"]
    got = lotfit.pool(
        Lots([*rows["time"][::-1] * 1e9, 0, -1, 5e8], status=status, sizes=[60] * 60 + [1, 1, 0, 1])
    )
    assert got["outcome"][-4:].tolist() == ["invalid", "invalid", "no_failures", "ok"]
    assert got["b10"][59::-1] == approx(wanted["b10"] * 1e9, rel=1e-3)  # one more unit survived
    assert got["hazard_ratio_lower"][-1] < 0.7 < 1.4 < got["hazard_ratio_upper"][-1]


def test_different_shapes_are_warned_of():
    summary = lotfit.pool(Lots(**fleet(shape=np.resize([1, 3], 60), bad=0))).summary
    assert summary["p_one_shape"] < 1e-3
    assert "One shape" in summary["message"]


def test_small_and_degenerate_fleets():
    one = fleet(lots=1)
    alone, pooled = row(lotfit.fit(Lots(**one)), 0), lotfit.pool(Lots(**one))
    for name in ("shape", "b10", "b10_lower", "shape_upper"):
        assert pooled[name][0] == approx(alone[name], rel=0.03)
    assert "few lots" in pooled.summary["message"]
    for copies in (2, 50):
        same = lotfit.pool(Lots(**{name: np.tile(values, copies) for name, values in one.items()}))
        assert same["hazard_ratio"] == approx(1, abs=0.02)
        assert not same["flagged"].any()
    for failed, outcome in (([0, 0], "no_failures"), ([0, 1], "no_maximum")):
        fits = lotfit.pool(Lots([1, 2], failed=failed, sizes=[1, 1]))
        assert [fits.summary["outcome"], *fits["outcome"]] == [outcome] * 3
    assert lotfit.pool(Lots([], sizes=[])).summary["lots"] == 0
    with pytest.raises(ValueError, match="method rank"):
        lotfit.pool(Lots([1]), method="rank")


def test_flags_keep_the_expected_false_share():
    chances = np.array([1, 0.99, 0.9, 0.8, 0.8, np.nan, 0.3])
    assert flag(chances, 0.08).tolist() == [True] * 3 + [False] * 4  # 0.11 / 3, but 0.51 / 5
    assert flag(chances, 0.4).sum() == 5


def test_forecasts_count_running_units_and_allow_for_chance_and_error():
    status = ["failed", "right", "removed"] * 2 + ["failed", "failed"]
    lots = Lots(
        [1, 2, 2] * 2 + [1, 2],
        status=status,
        count=[1e9, 40, 4e9, 4, 1000, 0, 1, 1],
        sizes=[3, 3, 2],
    )
    fits = lotfit.fit(lots, distribution="exponential", horizon=3)
    chance = -np.expm1(-3 / fits["scale"])
    assert fits["forecast"] == approx([40, 1000, 0] * chance)
    bounds = np.c_[fits["forecast_lower"], fits["forecast_upper"]].tolist()
    assert bounds[0] == list(stats.binom.interval(0.95, 40, chance[0]))  # a billion failures
    assert bounds[1][1] > stats.binom.interval(0.95, 1000, chance[1])[1] + 4  # four failures
    assert bounds[2] == [0, 0]


@needs_real
def test_the_bearing_cage_forecast():
    assert lotfit.fit(load(REAL / "bearing_cage.csv"), horizon=300)["forecast"][0] == approx(
        5.058209, abs=1e-6
    )


def test_a_clean_fleet_with_a_few_bad_lots():
    ages = 100 * np.sqrt((np.arange(20) + 0.5) / 20)  # as a shape of 2 spreads them
    time = np.r_[np.tile([*ages, 100], 3), [100] * 100]
    lots = Lots(
        time, failed=time < 100, count=np.where(time < 100, 1, 1000), sizes=[21] * 3 + [1] * 100
    )
    fits = lotfit.pool(lots, horizon=100)
    # Twice the age gathers four times the hazard, so three times the 60 failures are to come.
    assert fits.summary["forecast"] == approx(180, rel=0.15)
    assert fits["flagged"].tolist() == [True] * 3 + [False] * 100


def test_huge_counts_leave_the_fleets_bounds_to_the_number_of_lots():
    summaries = [lotfit.pool(Lots(**fleet(), count=np.full(3600, n))).summary for n in (1e5, 1e10)]
    for name in ("scale_lower", "scale_upper", "spread"):
        assert summaries[0][name] == approx(summaries[1][name], rel=0.05)


def test_given_long_enough_every_unit_fails():
    rows = fleet()
    for run in (lotfit.fit, lotfit.pool):
        fits = run(Lots(**rows), horizon=1e30)
        assert fits["forecast_lower"][0] == fits["units"][0] - fits["failures"][0]
    assert fits.summary["forecast_lower"] == np.sum(~rows["failed"])


@pytest.mark.parametrize("units", [1e11, 1e14])
def test_with_huge_counts_the_shape_is_that_of_lots_with_rates_of_their_own(units):
    random = np.random.default_rng(0)
    time = np.exp(0.2 * random.normal(size=(40, 1))) * random.weibull(2, (40, 4))
    count = np.ceil(random.uniform(0.5, 1, time.shape) * units)

    def cohens_equation(shape):
        weights = count * time**shape
        means = (weights * np.log(time)).sum(axis=1) / weights.sum(axis=1)
        return np.sum(count * (1 / shape + np.log(time) - means[:, None]))

    found = lotfit.pool(Lots(time.ravel(), count=count.ravel(), sizes=[4] * 40)).summary
    assert found["shape"] == approx(optimize.brentq(cohens_equation, 1, 9, xtol=1e-14), rel=1e-9)


@pytest.mark.slow
def test_a_fleet_that_starts_from_a_sample_does_not_depend_on_its_order():
    given = fleet(lots=8200)
    backwards = {name: column[::-1] for name, column in given.items()}
    one, other = (lotfit.pool(Lots(**rows)) for rows in (given, backwards))
    for name in ("scale", "b10_lower", "hazard_ratio", "var_shape"):
        assert one[name] == approx(other[name][::-1], rel=1e-9)


def test_ordinary_fleets_always_settle():
    for seed in range(60):
        random = np.random.default_rng(seed)
        time = 1000 * np.exp(0.2 * random.normal(size=(40, 1))) * random.weibull(2, (40, 30))
        lots = Lots(time.ravel(), count=np.full(time.size, 100), sizes=[30] * 40)
        assert lotfit.pool(lots).summary["outcome"] == "ok", seed


def test_the_summary_says_which_lots_were_left_out():
    time = [5.0, 9, 20, 7, 14, 20, 0, 1, 2, -1]
    lots = lotfit.Lots(time, failed=[1, 1, 0] * 2 + [1] * 4, sizes=[3, 3, 3, 1, 0])
    said = lotfit.pool(lots).summary["message"]
    assert "3 lots with 4 failures (1 no_failures, 2 invalid)" in said
    assert "age 0 are in 1 of them: `drop_zeros`" in said
    said = lotfit.pool(lots, drop_zeros=True).summary["message"]
    assert ("2 lots with 1 failure " in said, "drop_zeros" in said) == (True, False)
    assert "Left out" not in lotfit.pool(lots._span(0, 2)).summary["message"]
