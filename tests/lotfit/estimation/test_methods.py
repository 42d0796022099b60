"""The methods of the four papers."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, special, stats

import lotfit
from lotfit import Lots
from tests.support.papers import COHEN, ZAIONTZ
from tests.support.references import row
from tests.support.sweep import made_lots

COHEN_X = np.round(COHEN, 3)
COHEN_X[[5, 7, 11, 15, 16]] = 57.628, 3.532, 9.098, 7.057, 2.046


def fit(lots, **options):
    return row(lotfit.fit(lots, **options), 0)


def test_cohens_parameters_and_covariance():
    got = fit(Lots(COHEN), parameters="gamma-theta")
    names = ("gamma", "theta", "var_gamma", "cov_gamma_theta", "var_theta")
    assert [got[n] for n in names] == approx(
        [0.505731, 1.362503, 0.006610, 0.014070, 0.122769], abs=5e-7
    )


def test_mu_sigma_is_the_delta_method():
    fits = lotfit.fit(Lots(**ZAIONTZ), parameters="mu-sigma")
    got = row(fits, 0)
    jacobian = np.array([[0, 1 / got["scale"]], [-1 / got["shape"] ** 2, 0]])
    wanted = (jacobian @ fits.covariance[0] @ jacobian.T).ravel()[[0, 1, 3]]
    assert_allclose([got["var_mu"], got["cov_mu_sigma"], got["var_sigma"]], wanted)


@pytest.mark.parametrize(
    ("method", "wanted"), [("moments", (0.428567, 1.220442)), ("menon", (0.565867, 1.404652))]
)
def test_cohens_other_estimates(method, wanted):
    got = fit(Lots(COHEN_X), method=method, parameters="gamma-theta")
    assert (got["gamma"], got["theta"]) == approx(wanted, abs=1e-6)
    assert np.isnan([got["var_shape"], got["b10_lower"], got["shape_corrected"]]).all()
    assert fit(Lots(**ZAIONTZ), method=method)["outcome"] == "unsupported"
    assert fit(Lots([2, 2]), method=method)["outcome"] == "unsupported"


def test_cohens_bounds_from_the_coefficient_of_variation():
    # 50 units with CV = 1. He reads .83 and 1.25 off his graph, at two standard errors.
    got = fit(Lots([1e-300, 2], count=[25, 25]), method="moments", confidence=0.9545)
    assert (got["shape_lower"], got["shape"], got["shape_upper"]) == approx(
        (0.83, 1, 1.25), abs=0.01
    )
    tight = fit(Lots([1 - 2.0**-30, 1 + 2.0**-30]), method="moments")
    assert tight["shape"] == approx(np.pi / 6**0.5 * 2**30, rel=1e-8)


def test_johnsons_table_and_the_reduced_bias_adjustment():
    failures = np.array([2, 4, 8, 16, 32, 128, 512, 5, 10**6])
    lots = Lots([1, 2] * 9, count=np.c_[np.ones(9), failures - 1].ravel(), sizes=[2] * 9)
    fits = lotfit.fit(lots, correction="johnson")
    table = [0.5288, 0.7343, 0.8324, 0.8979, 0.9427, 0.9876, 0.9987]
    assert_allclose((fits["shape_corrected"] / fits["shape"])[:7], table, atol=1e-4)
    two_failures_apart = Lots(np.array([1, 2, 3, 4, 5]) ** (2.2938 / (2 / 0.77110)))
    got = fit(two_failures_apart, correction="johnson")
    assert (got["shape_corrected"], got["scale_corrected"] / got["scale"]) == approx(
        (2, 1.02527), rel=2e-4
    )
    fits = lotfit.fit(lots, correction="rba")
    c4 = np.sqrt(2 / (failures - 1)) * special.poch((failures - 1) / 2, 0.5)
    assert_allclose(fits["shape_corrected"] / fits["shape"], c4**6, rtol=1e-10)


def test_rank_regression_by_hand():
    # In order: F S F F(tie) S F. Johnson's ranks are 1, 2.2, 3.4 and 5.2.
    lots = Lots([30, 10, 20, 30, 50, 30], failed=[0, 1, 0, 1, 1, 1])
    x, failed = np.log([10, 30, 30, 50]), (np.array([1, 2.2, 3.4, 5.2]) - 0.3) / 6.4
    for family, y in (
        ("weibull", np.log(-np.log1p(-failed))),
        ("lognormal", stats.norm.ppf(failed)),
    ):
        on_y, on_x = stats.linregress(y, x), stats.linregress(x, y)
        got = fit(lots, method="rank", distribution=family)
        assert_allclose(
            [got["shape"], got["scale"], got["plot_correlation"]],
            [1 / on_y.slope, np.exp(on_y.intercept), on_y.rvalue],
        )
        assert fit(lots, method="rank-y", distribution=family)["shape"] == approx(on_x.slope)
    assert "100,000" in fit(Lots([1, 2], count=[1e9, 1]), method="rank")["message"]


def test_a_threshold_is_recovered_and_an_edge_is_said():
    beyond = 50 * (-np.log1p(-(np.arange(1, 11) - 0.3) / 10.4)) ** (1 / 1.5)
    got = fit(
        Lots(200 + beyond),
        method="rank",
        threshold=True,
        reliability_at=[100, 250],
        residual_life_at=[100],
    )
    model = stats.weibull_min(1.5, 200, 50)
    names = (
        "threshold",
        "shape",
        "b10",
        "mean",
        "reliability_100",
        "reliability_250",
        "residual_life_100",
    )
    wanted = [200, 1.5, model.ppf(0.1), model.mean(), 1, np.exp(-1), model.mean() - 100]
    assert_allclose([got[name] for name in names], wanted, rtol=1e-8)
    assert got["message"] == ""
    got = fit(Lots([1, 90, 95, 99, 100]), method="rank", threshold=True)
    assert (got["threshold"], "edge" in got["message"]) == (0, True)
    assert fit(Lots([1, 2, 2]), method="rank", threshold=True)["outcome"] == "unsupported"


def test_real_statistics_residual_life_and_moments():
    got = fit(Lots(**ZAIONTZ), residual_life_at=[900, 0], sample_moments=True)
    assert (got["residual_life_900"], got["sample_mean"]) == approx(
        (105.35692, 678.69385), abs=5e-6
    )
    assert got["sample_variance"] == approx(48822.48, abs=5e-3)
    assert got["variance"] == approx(stats.weibull_min(got["shape"], scale=got["scale"]).var())
    assert got["residual_life_0"] == approx(got["mean"])
    assert got["residual_life_900_lower"] < 105 < got["residual_life_900_upper"]


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_residual_life_in_both_tails(family):
    from benchmarks.exact import FAMILIES

    ages = [1e-3, 500, 900, 1500, 5000]
    got = fit(Lots(**ZAIONTZ), distribution=family, residual_life_at=ages)

    def hazard(age):
        return FAMILIES[family][0](got["shape"] * mp.log(age / got["scale"]))

    for age in ages:
        points = [0, 1, 10, 100, 1e3, 1e4, 1e6]
        wanted = mp.quad(lambda t, age=age: mp.exp(hazard(age) - hazard(age + t)), points)
        assert got[f"residual_life_{age:g}"] == approx(float(wanted), rel=1e-8)


def test_the_textbook_iterations():
    time = np.array(ZAIONTZ["time"][:12])
    logs = np.log(time)

    def equation(b):
        return np.average(logs, weights=time ** float(b)) - 1 / b - logs.mean()

    b, steps = 1.0, 1
    while abs(move := (1 / (equation(b) + 1 / b) - b) / 2) >= 1e-3:
        b, steps = b + move, steps + 1
    got = row(lotfit.iterate(Lots(time), solver="sip", start=1), 0)
    assert (got["shape"], got["steps"]) == approx((b + move, steps))
    for start in ("menon", "moments", 3):
        got = row(lotfit.iterate(Lots(time), start=start, tolerance=1e-9), 0)
        assert got["shape"] == approx(optimize.brentq(equation, 1, 9)) == approx(4.141938, abs=1e-6)
    for hopeless in ({"start": 50}, {"start": 1e-5}, {"start": 1, "max_steps": 1}):
        assert lotfit.iterate(Lots(time), **hopeless)["outcome"][0] == "not_converged"


def test_wangs_first_table():
    time = 3 * np.random.default_rng(0).weibull(2, 25 * 600)
    lots = Lots(time, sizes=[25] * 600)
    for start, printed in ((3.0, 4.40), (0.1, 8.19), ("menon", 2.96)):
        fits = lotfit.iterate(lots, start=start)
        assert fits["steps"][fits["outcome"] == "ok"].mean() == approx(printed, abs=0.15)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"threshold": True, "bounds": "simulated"}, "cannot go with a threshold"),
        ({"method": "rank", "bounds": "likelihood"}, "maximum-likelihood"),
        ({"method": "menon", "distribution": "lognormal"}, "weibull"),
        ({"correction": "johnson", "shape": 2}, "Weibull shape"),
        ({"bounds": "simulated", "simulations": 10}, "at least 39"),
        ({"simulations": 0}, "whole number"),
    ],
)
def test_nonsense_is_refused_with_the_reason(options, reason):
    with pytest.raises(ValueError, match=reason):
        lotfit.fit(Lots([1, 2]), **options)


def test_a_threshold_is_found_where_the_correlation_is_nearly_level():
    sizes, shapes = np.repeat([5, 12, 50], 20), np.tile(np.geomspace(1, 500, 20), 3)
    lines = [
        500 + 1000 * (-np.log1p(-(np.arange(n) + 0.7) / (n + 0.4))) ** (1 / shape)
        for n, shape in zip(sizes, shapes, strict=True)
    ]
    lots = lotfit.Lots(np.concatenate(lines), sizes=sizes)
    assert lotfit.fit(lots, method="rank", threshold=True)["threshold"] == approx(500, rel=1e-7)


def test_the_median_rba_is_c4_to_the_power_three_and_a_half():
    got = fit(Lots(COHEN[:6]), correction="rba-median")
    c4 = np.sqrt(2 / 5) * special.gamma(3) / special.gamma(2.5)
    assert got["shape_corrected"] == approx(got["shape"] * c4**3.5, rel=1e-12)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("censored", {"distribution": "lognormal"}),
        ("censored", {"terms": ["log(load)"], "at": {"load": 1}}),
        ("censored", {"model": "mixture"}),
        ("censored", {"threshold": True}),
        ("inspected", {}),
        ("truncated", {}),
    ],
    ids=str,
)
def test_a_type_2_design_gives_no_factor_where_none_is_known(rows, options):
    got = fit(made_lots(rows, [2], merged=False), design="type2", **options)
    assert got["outcome"] == "ok"
    assert np.isnan(got["shape_corrected"])
