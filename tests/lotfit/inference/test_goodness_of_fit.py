import numpy as np
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import lotfit
from benchmarks.checks import FAMILIES, made_lots, wrong_lots
from lotfit.hosting import join
from tests.support.references import assert_same, row


@pytest.mark.parametrize("fixed", [None, 1.5])
def test_the_score_test_matches_quadrature(fixed):
    random = np.random.default_rng(3)
    entry = np.maximum(random.uniform(-0.5, 0.3, 60), 0)
    life = (entry**1.5 + random.exponential(size=60)) ** (1 / 1.5)
    time, failed = np.minimum(life, 1.2), life < 1.2
    got = row(lotfit.fit(lotfit.Lots(time, failed=failed, entry=entry), check=True, shape=fixed), 0)
    low, high = ((age / got["scale"]) ** got["shape"] for age in (entry, time))

    def g(h):
        return np.array([1, np.log(h), h, h * h])

    spans = zip(low, high, strict=True)
    v = sum(integrate.quad_vec(lambda h: np.outer(g(h), g(h)), *span)[0] for span in spans)
    u = sum(map(g, high[failed])) - v[0]
    wanted = stats.chi2.sf(u @ np.linalg.solve(v, u), 3 if fixed else 2)
    assert got["p_fit"] == approx(wanted, rel=1e-6)


def test_four_inspections_give_the_likelihood_ratio_against_the_multinomial():
    ages, counts = np.array([1.0, 2, 3, 4]), np.array([230, 420, 560, 500, 8290])
    lots = lotfit.Lots(
        [0, *ages], time_upper=[*ages, np.nan], status=["interval"] * 4 + ["right"], count=counts
    )

    def deviance(logs):
        chances = np.diff(stats.weibull_min.cdf([0, *ages, np.inf], *np.insert(np.exp(logs), 1, 0)))
        return 2 * counts @ np.log(counts / counts.sum() / chances)

    least = optimize.minimize(deviance, [0.4, 2.5], method="Nelder-Mead", tol=1e-10).fun
    assert lotfit.fit(lots, check=True)["p_fit"][0] == approx(stats.chi2.sf(least, 2), rel=0.02)


@pytest.mark.parametrize(
    ("design", "family"),
    [
        ("Type II", "weibull"),
        ("Random", "lognormal"),
        ("Type I, rounded up", "weibull"),
        ("Random, rounded", "weibull"),
        ("Type I, in intervals", "weibull"),
    ],
)
def test_true_lots_are_seldom_rejected(design, family):
    fits = lotfit.fit(made_lots(design, 45, 250, FAMILIES[family]), check=True, distribution=family)
    assert np.isfinite(fits["p_fit"]).all()
    assert np.sum(fits["p_fit"] < 0.05) <= stats.binom.ppf(0.99, 250, 0.05)
    assert np.sum(fits["p_fit"] < 0.5) > 50


def test_a_forecast_warns_of_a_clear_misfit_without_a_new_column():
    lots = wrong_lots("2% of defectives", 20)
    asked, unasked = lotfit.fit(lots, check=True), lotfit.fit(lots, horizon=1)
    assert np.median(asked["p_fit"]) < 1e-3
    assert sum('model="flexible"' in text for text in unasked["message"]) >= 10
    assert "p_fit" not in unasked.columns
    assert not any(lotfit.fit(lots)["message"])


def test_too_little_to_test_gives_no_p_value():
    few = lotfit.Lots([1, 2, 3, 4, 5], failed=[1, 1, 1, 1, 0])
    twice = lotfit.Lots(
        [1, 1, 2], time_upper=[0, 2, 0], status=["left", "interval", "right"], count=[20, 30, 50]
    )
    for lots in (few, twice):
        got = row(lotfit.fit(lots, check=True), 0)
        assert (got["outcome"], got["message"]) == ("ok", "")
        assert np.isnan(got["p_fit"])


def test_best_shows_each_familys_aicc():
    lots = made_lots("Type I", 20, 1)
    got = row(lotfit.fit(lots, distribution="best", check=True), 0)
    for family, k in (("exponential", 1), ("weibull", 2), ("lognormal", 2), ("loglogistic", 2)):
        value = lotfit.fit(lots, distribution=family)["log_likelihood"][0]
        penalty = 2 * k + 2 * k * (k + 1) / (got["failures"] - k - 1)
        assert got[f"aicc_{family}"] == approx(penalty - 2 * value)


@pytest.mark.slow
def test_a_large_job_gets_the_p_values_of_small_ones():
    lots = join([made_lots(design, 20, 400) for design in ("Type II", "Random", "Type I, rounded")])
    parts = [lotfit.fit(lots._span(k, k + 400), check=True) for k in (0, 400, 800)]
    assert_same(lotfit.fit(lots, check=True), lotfit.Fits.concat(parts))
