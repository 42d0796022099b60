import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.hostile_lots import hostile_lots
from lotfit.models import flexible
from lotfit.numerics.matrix import inverse
from tests.support.references import assert_same, row

UNITS = 100_000


def two_modes(age):
    """The cumulative hazard."""
    return 0.02 * age**0.7 + 0.03 * age**4


def lot_of(cumulative_hazard, inspections=0):
    """Failures at their expected ages, until the age 1."""
    grid = np.geomspace(1e-12, 1, 20_000)
    failed = UNITS * -np.expm1(-cumulative_hazard(grid))
    time = np.interp(np.arange(0.5, failed[-1]), failed, grid)
    if not inspections:
        count = [1] * len(time) + [UNITS - len(time)]
        return lotfit.Lots([*time, 1], failed=[1] * len(time) + [0], count=count)
    count, ends = np.histogram(time, inspections, (0, 1))
    return lotfit.Lots(
        ends,
        time_upper=ends + 1 / inspections,
        status=["interval"] * inspections + ["right"],
        count=[*count, UNITS - len(time)],
    )


def test_a_weibull_stays_that_weibull():
    law = stats.weibull_min(2, scale=5)
    lots = lot_of(lambda age: (age / 5) ** 2)
    fits = lotfit.fit(lots, model="flexible", b_life=[1, 50], reliability_at=[0, 0.5], horizon=0.5)
    got = row(fits, 0)
    assert got["shape"] == approx(2, rel=5e-3)
    assert [got["b1"], got["b50"], got["mean"]] == approx([*law.ppf([0.01, 0.5]), law.mean()], 0.01)
    assert 1 - got["reliability_0.5"] == approx(law.cdf(0.5), rel=5e-3)
    assert got["forecast"] == approx(UNITS * (law.cdf(1.5) - law.cdf(1)), rel=0.01)
    assert got["reliability_0"] == got["reliability_0_lower"] == 1
    assert np.isnan([got["scale"], got["var_shape"]]).all()
    # Within the data its bounds are nearly the Weibull's, and beyond them they widen.
    plain = row(lotfit.fit(lots, b_life=[1, 50]), 0)
    near, far = (
        np.log(got[f"{b}_upper"] / got[f"{b}_lower"])
        / np.log(plain[f"{b}_upper"] / plain[f"{b}_lower"])
        for b in ("b1", "b50")
    )
    assert 0.95 < near < 1.3 < far


@pytest.mark.parametrize("inspections", [0, 12])
def test_it_follows_two_modes(inspections):
    lots = lot_of(two_modes, inspections)
    got = row(lotfit.fit(lots, model="flexible", reliability_at=[0.25, 0.9], horizon=0.25), 0)
    for age in (0.25, 0.9):
        assert -np.log(got[f"reliability_{age}"]) == approx(two_modes(age), rel=0.01)
    truth = UNITS * (np.exp(-two_modes(1)) - np.exp(-two_modes(1.25)))
    assert got["forecast_lower"] < truth < got["forecast_upper"]
    assert lotfit.fit(lots, horizon=0.25)["forecast_upper"][0] < truth
    assert got["shape_lower"] < (0.02 * 0.7**2 + 0.03 * 16) / 0.134 < 1.05 * got["shape_upper"]


def test_a_lot_depends_on_neither_its_unit_nor_its_neighbours():
    lots = hostile_lots(200, seed=1)
    fits = lotfit.fit(lots, model="flexible", horizon=1)
    assert "not_converged" not in fits["outcome"]
    ok = fits["outcome"] == "ok"
    assert ok.sum() > 80
    assert (fits["b10_lower"][ok] <= fits["b10"][ok]).all()
    assert (fits["b10"][ok] <= fits["b10_upper"][ok]).all()
    assert_same(lotfit.fit(lots._span(0, 20), model="flexible", horizon=1), fits._select(slice(20)))
    time = np.random.default_rng(0).weibull(2, 30)
    one, other = (lotfit.fit(lotfit.Lots(time * unit), model="flexible") for unit in (1, 1e6))
    assert other["b10_lower"] == approx(1e6 * one["b10_lower"], rel=1e-7)


def test_the_hessian_matches_autodiff():
    random = np.random.default_rng(0)
    exact, units = random.integers(0, 5, 24) * 1.0, random.integers(1, 4, 7) * 1.0
    survived, within = 30 + random.random(24), 0.05 * random.random((7, 24))
    f = 0.3 * random.normal(size=24)

    def plain(f):
        m = jnp.exp(f)
        return exact @ f - survived @ m + units @ jnp.log(1 - jnp.exp(-within @ m))

    with jax.enable_x64(True):
        lot = flexible.Binned(*map(jnp.asarray, (exact, survived, units, within)))
        value, score, information = jax.jit(flexible.log_likelihood)(lot, f)
        assert float(value) == approx(float(plain(f)), rel=1e-12)
        assert np.array(score) == approx(np.array(jax.grad(plain)(f)), rel=1e-10)
        assert np.array(information) == approx(-np.array(jax.hessian(plain)(f)), rel=1e-10)
        covariance, log_determinant = map(np.array, inverse(information))
    assert covariance == approx(np.linalg.inv(information), rel=1e-9, abs=1e-14)
    assert log_determinant == approx(np.linalg.slogdet(information)[1])


@pytest.mark.parametrize("option", [{"shape": 2}, {"bounds": "likelihood"}, {"method": "rank"}])
def test_what_it_cannot_do_is_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}.* is for model single"):
        lotfit.fit(lotfit.Lots([1, 2]), model="flexible", **option)


def test_a_chance_tie_is_not_taken_for_rounding():
    tied, apart = (lotfit.Lots([150, age, 340, 560, 800, 1130]) for age in (150, 150.001))
    one, other = (lotfit.fit(each, model="flexible")["b10"] for each in (tied, apart))
    assert one == approx(other, rel=1e-4)
