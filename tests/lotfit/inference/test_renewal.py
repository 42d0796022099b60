"""Forecasts of units that are repaired or replaced."""

import csv
import json

import numpy as np
import pytest
from pytest import approx

import lotfit
from tests.support.references import ROOT
from tests.support.sweep import made_lots

# By Smith and Leadbetter's series, with 100 digits.
CASES = {row["lot"]: row for row in csv.DictReader((ROOT / "tests/data/renewal_cases.csv").open())}
RENEWALS = json.loads((ROOT / "tests/data/renewal_expected.json").read_text())


def places(scale, shape, ages, units=1):
    """A lot whose fit at this shape has this scale, and whose running units have these ages."""
    ages = np.asarray(ages, float)
    failures = 10**9  # which leaves no doubt about the scale
    failed_at = (scale**shape - units * np.sum(ages**shape) / failures) ** (1 / shape)
    count = [failures, *[units] * len(ages)]
    return lotfit.Lots([failed_at, *ages], failed=np.arange(len(count)) == 0, count=count)


def simulated(random, shape, ages, length, draws=200_000):
    """The failures of places with a scale of 1, for so long each, one row to a draw."""
    clock = (ages**shape + random.exponential(size=(draws, len(ages)))) ** (1 / shape) - ages
    failures = np.zeros(clock.shape)
    while (due := clock <= length).any():
        failures += due
        clock += random.weibull(shape, clock.shape)
    return failures.sum(axis=1)


@pytest.mark.parametrize("case", CASES)
def test_a_new_place_expects_the_renewal_function(case):
    shape, scale = float(CASES[case]["shape"]), float(CASES[case]["scale"])
    for time, wanted in zip(RENEWALS[case]["time"], RENEWALS[case]["renewals"], strict=True):
        fits = lotfit.fit(places(scale, shape, [0]), shape=shape, horizon=time, repair="replace")
        assert fits["forecast"][0] == approx(wanted, rel=1e-4)


@pytest.mark.parametrize("shape", [0.7, 3.0])
def test_used_units_under_a_warranty_match_a_simulation(shape):
    ages, options = np.linspace(0, 3.5, 12), {"horizon": 2.5, "warranty": 4.0}
    found = lotfit.fit(places(1, shape, ages), shape=shape, repair="replace", **options).row()
    counts = simulated(np.random.default_rng(0), shape, ages, np.minimum(2.5, 4 - ages))
    assert found["forecast"] == approx(counts.mean(), rel=3e-3)
    bounds = found["forecast_lower"], found["forecast_upper"]
    assert bounds == approx(np.quantile(counts, [0.025, 0.975]), abs=1.01)


def test_minimal_repair_expects_the_cumulative_hazard():
    found = lotfit.fit(places(2, 1.5, [1, 3], 10), shape=1.5, horizon=4, repair="minimal").row()
    wanted = 10 * sum(((age + 4) / 2) ** 1.5 - (age / 2) ** 1.5 for age in (1, 3))
    assert found["forecast"] == approx(wanted, rel=1e-9)


def test_replacing_an_exponential_unit_is_repairing_it():
    lots = made_lots("censored", [1, 2, 3], merged=False)
    options = {"distribution": "exponential", "horizon": 2000, "periods": 2}
    for job in (lotfit.fit, lotfit.pool):
        replaced, repaired = (job(lots, repair=r, **options) for r in ("replace", "minimal"))
        for name in ("forecast", "forecast_2"):
            assert replaced[name] == approx(repaired[name], rel=2e-4)
            assert replaced[f"{name}_upper"] == approx(repaired[f"{name}_upper"], abs=1)


def test_the_gradient_is_that_of_finite_differences():
    import jax

    from lotfit.estimation.estimate import Estimate
    from lotfit.inference import renewal
    from lotfit.inference.fitted.parametric import ParametricLife
    from lotfit.inference.forecast import Window
    from lotfit.models.location_scale import LocationScale
    from lotfit.numerics.masked import Rows

    @jax.jit
    def replaced(theta):
        rows = {"time": np.array([0, 0.4, 2.5]), "count": np.ones(3), "status": np.full(3, 2)}
        life = ParametricLife(Estimate(0.0, 1.0, tuple(theta), {}, 0.0), 0.0, LocationScale())
        return renewal.replaced(Rows(rows), life, Window(0.0, 2.0, 3.0))

    with jax.enable_x64(True):
        theta = np.array([0.2, 0.6])
        slopes = [
            (replaced(theta + step).mean - replaced(theta - step).mean) / 2e-6
            for step in 1e-6 * np.eye(2)
        ]
        assert np.array(replaced(theta).gradient) == approx(np.array(slopes), rel=1e-6)


def test_each_stress_renews_at_its_own_pace():
    lots = made_lots("censored", [3], merged=False)
    options = {"horizon": 1500, "repair": "replace"}
    found = lotfit.fit(lots, terms="log(load)", at={"load": 1}, **options).row()
    rows, wanted = lots._rows, 0
    for load in (1.0, 1.3):
        ages = rows.time[(rows.status == 2) & (rows.columns["covariate:load"] == load)]
        scale = found["scale"] * load ** found["coef_load"]
        lot = places(scale, found["shape"], ages)
        wanted += lotfit.fit(lot, shape=found["shape"], **options)["forecast"][0]
    assert found["forecast"] == approx(wanted, rel=1e-6)


def test_too_many_renewals_give_no_number():
    fits = lotfit.fit(places(1, 2, [0]), shape=2, horizon=1e4, repair="replace", remarks=True)
    assert np.isnan([fits["forecast"][0], fits["forecast_upper"][0]]).all()
    assert fits["remarks"][0] == "too_many_renewals"
