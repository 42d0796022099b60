"""The chi-square bounds of a fixed shape, against SciPy's quantiles."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import lotfit
from lotfit.inference.exact import log_gamma_quantile
from lotfit.runtime.device import find_devices
from tests.support.references import row

ONE_IN_TWENTY = lotfit.Lots([1400, 1500], failed=[1, 0], count=[1, 19])
TIME = np.array([40.0, 75, 130, 130, 210])


def test_gamma_quantiles_of_every_order():
    orders = [1, 2, 3, 7, 40, 900, 9999, 10_000, 1e5]
    order, z = (each.ravel() for each in np.meshgrid(orders, [-8, -3, -1, 0, 0.2, 2, 8.0]))
    tail = stats.norm.cdf(-np.abs(z))
    wanted = np.where(z > 0, special.gammainccinv(order, tail), special.gammaincinv(order, tail))
    found = find_devices("cpu")[0].over_values(log_gamma_quantile, order, z)
    assert np.exp(found) == approx(wanted, rel=1e-10, abs=0)


def test_the_standard_lower_bound_and_the_pointer_to_it():
    options = {"distribution": "exponential", "confidence": 0.9, "sides": "lower"}
    exact = lotfit.fit(ONE_IN_TWENTY, bounds="exact", **options)
    assert exact["scale_lower"][0] == approx(7687, abs=0.5)
    assert np.isnan(exact["scale_upper"][0])
    assert "bounds exact" not in " ".join(repr(exact).split())
    for bounds in ("wald", "likelihood"):
        shown = repr(lotfit.fit(ONE_IN_TWENTY, bounds=bounds, **options))
        assert "use bounds exact" in " ".join(shown.split())


@pytest.mark.parametrize(
    ("failed", "design", "more_freedom"),
    [
        ([1, 1, 1, 0, 0], "auto", 2),
        ([1, 1, 1, 0, 0], "type2", 0),
        ([1, 1, 1, 0, 1], "auto", 0),  # the one suspension was made at a failure
        ([1, 1, 1, 1, 1], "type1", 2),
    ],
)
@pytest.mark.parametrize("entry", [0, 30])
def test_every_bound_follows_the_chi_square(failed, design, more_freedom, entry):
    asked = {"reliability_at": [100], "residual_life_at": [50], "design": design}
    lots = lotfit.Lots(TIME, failed=failed, entry=np.full(5, entry))
    got = row(lotfit.fit(lots, shape=1.7, bounds="exact", **asked), 0)
    exposure, freedom = np.sum(TIME**1.7 - entry**1.7), 2 * sum(failed)
    points = stats.chi2.ppf([0.975, 0.025], [freedom + more_freedom, freedom])
    for side, point in zip(("lower", "upper"), points, strict=True):
        law = stats.weibull_min(1.7, scale=(2 * exposure / point) ** (1 / 1.7))
        names = "scale", "b10", "reliability_100", "residual_life_50"
        residual = law.expect(lb=50, conditional=True) - 50
        wanted = [law.kwds["scale"], law.ppf(0.1), law.sf(100), residual]
        assert [got[f"{name}_{side}"] for name in names] == approx(wanted, rel=1e-8)


def test_a_lot_without_failures_has_the_same_kind_of_bound():
    got = row(lotfit.fit(lotfit.Lots([100], failed=[0], count=[5]), shape=1, bounds="exact"), 0)
    assert got["scale_lower"] == approx(2 * 500 / stats.chi2.ppf(0.975, 2), rel=1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"shape": 2, "distribution": "lognormal"}, {"shape": 2, "model": "defective"}],
    ids=str,
)
def test_other_fits_have_no_exact_bounds(options):
    with pytest.raises(ValueError, match="bounds exact"):
        lotfit.fit(ONE_IN_TWENTY, bounds="exact", **options)


def test_nor_have_intervals():
    lots = lotfit.Lots([5, 9], status=["left", "right"])
    assert lotfit.fit(lots, shape=1, bounds="exact")["outcome"][0] == "unsupported"


def test_a_failure_at_the_end_of_a_test_is_said_to_look_like_type2():
    lots = lotfit.Lots([1500, 1500, 1400, 1500], failed=[1, 0] * 2, count=[1, 19] * 2, sizes=[2, 2])
    told = ["design type1" in text for text in lotfit.fit(lots, shape=1, bounds="exact")["message"]]
    assert told == [True, False]
