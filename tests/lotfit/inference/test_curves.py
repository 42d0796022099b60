import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from lotfit.declarations.columns import named, with_bounds

AGES = [0, 20, 55, 70, 90, 130, 400]
TIME = 50 + np.append(*np.random.default_rng(0).weibull(3, (2, 20)) * [[30], [60]])
LOTS = lotfit.Lots(
    [*TIME, 5, *TIME, 300],
    failed=[1] * 40 + [0] + [1] * 40 + [0],
    count=[1] * 81 + [30],
    sizes=[40, 1, 41],
    covariates={"load": [1] * 20 + [2] * 21 + [1] * 20 + [2] * 21},
)


@pytest.mark.parametrize(
    "options",
    [
        {"confidence": 0.8, "sides": "lower"},
        {"shape": 2},
        {"distribution": "best"},
        {"distribution": "loglogistic"},
        {"method": "rank", "threshold": True},
        {"threshold": True},
        {"model": "defective"},
        {"model": "mixture"},
        {"terms": ["load"], "at": {"load": 1.5}},
    ],
    ids=str,
)
def test_curves_from_the_columns_are_what_the_fit_gives_at_those_ages(options):
    fits = pickle.loads(pickle.dumps(lotfit.fit(LOTS, reliability_at=AGES, **options)))
    curves, ok = fits.curves(AGES), fits["outcome"] == "ok"
    assert ok.any()
    assert curves["lot"].to_list() == fits["lot"].repeat(len(AGES)).tolist()
    for k, name in enumerate(with_bounds("reliability")):
        wanted = np.array([fits[with_bounds(named("reliability_", age))[k]] for age in AGES]).T
        got = curves[name].to_numpy().reshape(wanted.shape)
        np.testing.assert_allclose(got, wanted, rtol=1e-7, atol=1e-200)
    # The hazard is the slope of -ln R.
    before, at, after = (fits.curves(np.array(AGES[1:-1]) + step) for step in (-1e-4, 0, 1e-4))
    slope = (before["reliability"].log() - after["reliability"].log()).to_numpy() / 2e-4
    np.testing.assert_allclose(at["hazard"].to_numpy(), slope, rtol=1e-5, atol=1e-11)


@pytest.mark.parametrize("shape", [0.5, 1, 1.01, 3])
def test_the_hazard_is_scipys_down_to_age_0(shape):
    fits = lotfit.fit(lotfit.Lots(TIME), shape=shape)
    weibull, ages = stats.weibull_min(shape, scale=fits["scale"][0]), np.array(AGES[:-1], float)
    with np.errstate(divide="ignore"):
        assert fits.curves(ages)["hazard"].to_numpy() == approx(
            weibull.pdf(ages) / weibull.sf(ages)
        )


def test_curves_are_refused_where_they_would_be_a_guess():
    lots = lotfit.Lots(TIME)
    with pytest.raises(ValueError, match="ages must be a number from 0"):
        lotfit.fit(lots).curves([-1])
    unrecorded = lotfit.fit(lots, distribution="lognormal")
    unrecorded._options = None
    with pytest.raises(ValueError, match="fit the lots again"):
        unrecorded.curves(1)


def test_a_lot_without_failures_has_the_chi_square_bound():
    fits = lotfit.fit(lotfit.Lots([100], failed=[0], count=[20]), shape=2, sides="lower")
    wanted = 0.05 ** (np.array([0, 50, 100]) ** 2 / (20 * 100**2))
    assert fits.curves([0, 50, 100])["reliability_lower"].to_numpy() == approx(wanted)


def test_joined_results_keep_their_level_and_a_lost_variance_gives_no_bounds():
    parts = [lotfit.fit(lotfit.Lots(TIME), confidence=0.5, seed=seed) for seed in (1, 2)]
    assert lotfit.Fits.concat(parts).curves(70)[:1].equals(parts[0].curves(70))
    (row,) = lotfit.fit(lotfit.Lots(TIME * 1e-200)).curves(7e-199).to_dicts()
    assert row["reliability"] == approx(parts[0].curves(70)["reliability"][0])
    assert row["reliability_lower"] is None
