"""A threshold or a defective share in each family, and a threshold's profile, against SciPy."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import lotfit
from tests.support.references import row

LAWS = {
    "weibull": lambda shape, scale, start: stats.weibull_min(shape, start, scale),
    "lognormal": lambda shape, scale, start: stats.lognorm(1 / shape, start, scale),
    "loglogistic": lambda shape, scale, start: stats.fisk(shape, start, scale),
}
OTHERS = ["lognormal", pytest.param("loglogistic", marks=pytest.mark.slow)]
DROP = stats.chi2.ppf(0.95, 1) / 2


def sample(family, shape=3.0, start=0.0, share=1.0, units=100, seed=1):
    random = np.random.default_rng(seed)
    life = LAWS[family](shape, 100, start).rvs(units, random_state=random)
    life[random.random(units) > share] = np.inf
    end = start + (125 if share == 1 else 250)
    return np.minimum(life, end), life <= end


def log_likelihood(family, time, failed, shape, scale, start=0.0, share=1.0):
    law = LAWS[family](shape, scale, start)
    running = np.log1p(-share * law.cdf(time[~failed])).sum()
    return (np.log(share) + law.logpdf(time[failed])).sum() + running


def highest(function, start):
    """The local maximum of a function of positive numbers, and where it lies."""
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda logs: -np.nan_to_num(function(*np.exp(logs)), nan=-1e9, neginf=-1e9),
            np.log(start),
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-12, "maxfev": 5000},
        )
    return -found.fun, np.exp(found.x)


def covariance(function, at):
    steps = 1e-4 * np.diag(at)
    corners = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    hessian = [
        [sum(sign * function(*(at + i * a + j * b)) for i, j, sign in corners) for b in steps]
        for a in steps
    ]
    return np.linalg.inv(-np.array(hessian) / np.outer(2e-4 * at, 2e-4 * at))


@pytest.mark.parametrize("family", OTHERS)
@pytest.mark.parametrize("own", ["threshold", "share"])
def test_the_estimate_its_covariance_and_its_lives(family, own):
    truth = {"start": 150.0} if own == "threshold" else {"share": 0.6}
    time, failed = sample(family, **truth)

    def function(shape, scale, third):
        return log_likelihood(family, time, failed, shape, scale, **dict.fromkeys(truth, third))

    value, at = highest(function, [3, 100, *truth.values()])
    model = {"threshold": True} if own == "threshold" else {"model": "defective"}
    lots = lotfit.Lots(time, failed=failed)
    fits = lotfit.fit(lots, distribution=family, reliability_at=240, **model)
    got = row(fits, 0)
    assert [got["shape"], got["scale"], got[own]] == approx(at, rel=1e-6)
    assert got["log_likelihood"] == approx(value, abs=1e-9)
    assert fits.full_covariance[0] == approx(covariance(function, at), rel=1e-3)
    start, share = (at[2], 1) if own == "threshold" else (0, at[2])
    law = LAWS[family](*at[:2], start)
    assert got["b10"] == approx(law.ppf(0.1 / share), rel=1e-6)
    curve = fits.curves(240).row(0, named=True)
    assert curve["reliability"] == approx(1 - share * law.cdf(240), rel=1e-6)
    assert curve["hazard"] == approx(share * law.pdf(240) / curve["reliability"], rel=1e-6)
    assert curve["reliability_lower"] == approx(got["reliability_240_lower"], rel=1e-9)


@pytest.mark.parametrize("family", ["weibull", *OTHERS])
def test_a_thresholds_likelihood_bounds_lie_where_the_profile_has_dropped(family):
    time, failed = sample(family, start=150.0)
    options = {"threshold": True, "distribution": family, "reliability_at": 220}
    got = row(lotfit.fit(lotfit.Lots(time, failed=failed), bounds="likelihood", **options), 0)
    shape, scale, start = 3, 100, 150  # SciPy's searches start from the truth

    def function(*parameters):
        return log_likelihood(family, time, failed, *parameters)

    def through(age, failing):
        return lambda k, c: function(k, (age - c) / LAWS[family](k, 1, 0).ppf(failing), c)

    profiles = {
        "shape": lambda held: (lambda s, c: function(held, s, c), [scale, start]),
        "scale": lambda held: (lambda k, c: function(k, held, c), [shape, start]),
        "threshold": lambda held: (lambda k, s: function(k, s, held), [shape, scale]),
        "b10": lambda held: (through(held, 0.1), [shape, start]),
        "reliability_220": lambda held: (through(220, 1 - held), [shape, start]),
    }
    for name, profile in profiles.items():
        assert got[f"{name}_lower"] < got[name] < got[f"{name}_upper"]
        for side in ("lower", "upper"):
            drop = got["log_likelihood"] - highest(*profile(got[f"{name}_{side}"]))[0]
            if got[f"{name}_{side}"] == 0:  # the end of the threshold's range
                assert (name, drop < DROP) == ("threshold", True)
            else:
                assert drop == approx(DROP, abs=1e-5), (name, side)


def test_a_profile_that_never_reaches_its_level_is_said_to():
    time, failed = sample("weibull", shape=1.5, start=150.0, units=25, seed=1)
    lots = lotfit.Lots(time, failed=failed)
    got = row(lotfit.fit(lots, threshold=True, bounds="likelihood", remarks=True), 0)
    nearly_first = time.min() * (1 - 1e-9)
    at_the_spike = highest(
        lambda s: log_likelihood("weibull", time, failed, 1, s, nearly_first), [100]
    )
    assert got["log_likelihood"] - at_the_spike[0] < DROP
    assert (got["threshold_upper"], got["shape_lower"]) == approx((time.min(), 0))
    assert "profile_too_flat" in got["remarks"].split()
    assert "threshold_upper" in got["message"]


def test_a_reliability_before_the_threshold_has_a_lower_bound():
    time, failed = sample("weibull", start=150.0, units=400)
    lots = lotfit.Lots(time, failed=failed)
    plain = row(lotfit.fit(lots, threshold=True, bounds="likelihood"), 0)
    age, sure = plain["threshold"] - 1, plain["threshold_lower"] - 1
    fits = lotfit.fit(lots, threshold=True, bounds="likelihood", reliability_at=[age, sure])
    doubtful, certain = (fits[name][0] for name in fits if name[:3] + name[-5:] == "rellower")

    def function(shape, start):
        scale = (age - start) / (-np.log(doubtful)) ** (1 / shape)
        return log_likelihood("weibull", time, failed, shape, scale, start)

    assert plain["log_likelihood"] - highest(function, [4, age - 30])[0] == approx(DROP, abs=1e-5)
    assert certain == 1


@pytest.mark.parametrize("family", OTHERS)
def test_a_defective_shares_likelihood_bounds_do_too(family):
    time, failed = sample(family, share=0.6)
    options = {"model": "defective", "distribution": family, "bounds": "likelihood"}
    got = row(lotfit.fit(lotfit.Lots(time, failed=failed), **options), 0)
    for side in ("lower", "upper"):

        def function(shape, share, b10=got[f"b10_{side}"]):
            scale = b10 / LAWS[family](shape, 1, 0).ppf(0.1 / share)
            return log_likelihood(family, time, failed, shape, scale, 0, share)

        drop = got["log_likelihood"] - highest(function, [got["shape"], got["share"]])[0]
        assert drop == approx(DROP, abs=1e-5)


def test_a_thresholds_lower_bound_on_reliability_falls_with_age():
    samples = [sample("weibull", 2.5, 300.0, units=40, seed=seed) for seed in range(30)]
    time, failed = map(np.concatenate, zip(*samples, strict=True))
    lots, ages = lotfit.Lots(time, failed=failed, sizes=[40] * 30), range(200, 360, 8)
    fits = lotfit.fit(lots, threshold=True, bounds="likelihood", reliability_at=ages)
    ok = fits["outcome"] == "ok"
    lower = np.array([fits[f"reliability_{age}_lower"][ok] for age in ages])
    assert ok.sum() > 20
    assert (np.diff(lower, axis=0) < 1e-9).all()
    assert (fits["b10_lower"] >= fits["threshold_lower"])[ok].all()


def test_a_thresholds_profile_takes_the_higher_of_two_peaks():
    """Here, the nuisance has another peak at the upper bound on the scale."""
    random = np.random.default_rng(43)
    units, shape = random.choice([12, 25, 50, 100]), random.choice([1.6, 2.5, 4])
    start = random.choice([0, 100, 1000])
    life = start + 400 * random.weibull(shape, units)
    end = np.quantile(life, random.choice([0.5, 0.8, 1]))
    time, failed = np.minimum(life, end), life <= end
    got = row(lotfit.fit(lotfit.Lots(time, failed=failed), threshold=True, bounds="likelihood"), 0)
    for start in time.min() * np.array([0, 0.3, 0.6, 0.9]):

        def function(shape, start=start):
            return log_likelihood("weibull", time, failed, shape, got["scale_upper"], start)

        assert got["log_likelihood"] - highest(function, [2])[0] > DROP - 1e-5
