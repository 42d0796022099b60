"""Regressions, against R's survreg, identities and linear programming."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import lotfit
from benchmarks.hostile_lots import hostile_designs
from benchmarks.regression import FAMILIES, OVEN, as_lots, oven_tests
from lotfit.pipeline import selfcheck
from lotfit.pipeline.estimators import regression
from lotfit.runtime.device import find_devices
from tests.support.references import MODELS, needs_real, row
from tests.support.regressions import assert_matches, published
from tests.support.separation import can_rise_for_ever

LOAD = {"terms": ["load"], "at": {"load": 0}}
BOTH = {"terms": ["load", "factor(maker)"], "at": {"load": 0, "maker": "A"}}
TIME = np.array([90.0, 140, 200, 310, 30, 45, 70, 120, 11, 14, 25, 33])
LOADS, MAKERS = np.repeat([1.0, 2, 3], 4), np.array(list("ABAB" * 3))


def one(options=LOAD, time=TIME, load=LOADS, maker=MAKERS, **rows):
    lots = lotfit.Lots(time, covariates={"load": load, "maker": maker}, **rows)
    return row(lotfit.fit(lots, **options), 0)


@needs_real
@pytest.mark.parametrize("family", FAMILIES)
def test_published_data(family):
    for name in json.loads((MODELS / "regression/expected.json").read_text()):
        case = published(name)
        for bounds in ("wald", "likelihood"):
            fits = lotfit.fit(case.lots, distribution=family, bounds=bounds, **case.options)
            assert_matches(row(fits, 0), case.answers[family], bounds)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_covariance_is_that_of_autodiff_for_every_kind_of_row(family):
    lots, options = selfcheck.with_covariates(selfcheck.sample_lots("mixed"), family)
    assert selfcheck.disagreement(find_devices("cpu")[0], lots, options) < 1e-8


def test_a_complete_lognormal_is_least_squares():
    line, got = stats.linregress(LOADS, np.log(TIME)), one(LOAD | {"distribution": "lognormal"})
    assert [got["mu"], got["coef_load"]] == approx([line.intercept, line.slope], rel=1e-10)
    assert got["se_load"] == approx(line.stderr * np.sqrt(10 / 12), rel=1e-8)
    # Its profile likelihood is a function of Student's t.
    reach = line.stderr * np.sqrt(10 * np.expm1(stats.chi2.ppf(0.95, 1) / 12))
    got = one(LOAD | {"distribution": "lognormal", "bounds": "likelihood"})
    assert [got["coef_load_lower"], got["coef_load_upper"]] == approx(
        line.slope + np.array([-reach, reach]), rel=1e-8
    )


@pytest.mark.parametrize("given", [{"distribution": "exponential"}, {"shape": 2}])
def test_with_a_fixed_shape_each_level_has_a_closed_form(given):
    shape, got = (
        given.get("shape", 1),
        one({"terms": "factor(maker)", "at": {"maker": "B"}} | given),
    )
    a, b = (np.mean(TIME[level == MAKERS] ** shape) ** (1 / shape) for level in "AB")
    assert [got["scale"], got["coef_maker=A"]] == approx([b, np.log(a / b)], rel=1e-10)
    assert got["se_maker=A"] == approx(np.sqrt(1 / 6 + 1 / 6) / shape, rel=1e-8)


def test_likelihood_bounds_lie_where_the_profile_has_fallen():
    got = one(LOAD | {"bounds": "likelihood", "reliability_at": [150]})

    def fall(model, start):
        def loss(free):
            shape, log_scale, slope = model(*free)
            return -stats.weibull_min.logpdf(
                TIME, shape, scale=np.exp(log_scale + slope * LOADS)
            ).sum()

        tight = {"xatol": 1e-9, "fatol": 1e-12}
        return (
            optimize.minimize(loss, start, method="Nelder-Mead", options=tight).fun
            + got["log_likelihood"]
        )

    for side in ("lower", "upper"):
        shape, z = got[f"shape_{side}"], np.log(-np.log(got[f"reliability_150_{side}"]))
        held = [
            lambda log_scale, slope, shape=shape: (shape, log_scale, slope),
            lambda k, slope, z=z: (np.exp(k), np.log(150) - z / np.exp(k), slope),
        ]
        assert [*map(fall, held, ([6.4, -1], [1, -1]))] == approx(
            [stats.chi2.ppf(0.95, 1) / 2] * 2, rel=1e-7
        )


def test_forecasts_use_each_running_units_own_covariates():
    failed = np.arange(12) % 4 < 3
    got = one(LOAD | {"horizon": 20, "periods": 2}, failed=failed)
    life = stats.weibull_min(got["shape"], scale=got["scale"] * np.exp(got["coef_load"] * LOADS))
    for name, (a, b) in {"forecast": (0, 20), "forecast_2": (10, 20)}.items():
        chances = (life.sf(TIME + a) - life.sf(TIME + b)) / life.sf(TIME)
        assert got[name] == approx(chances[~failed].sum(), rel=1e-10)


@pytest.mark.parametrize("bounds", ["wald", "likelihood"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (-1e12, 0), (1, 1e6), (1.8, 32)])
def test_units_offsets_and_row_order_change_nothing(unit, offset, bounds):
    order, wanted = np.random.default_rng(0).permutation(12), one(BOTH | {"bounds": bounds})
    options = BOTH | {"at": {"load": offset, "maker": "A"}, "bounds": bounds}
    got = one(options, TIME[order], (LOADS * unit + offset)[order], MAKERS[order])
    for name in ("shape", "b10", "b10_lower", "b10_upper", "var_scale", "coef_maker=B_upper"):
        assert got[name] == approx(wanted[name], rel=1e-8)
    assert got["coef_load"] * unit == approx(wanted["coef_load"], rel=1e-8)


@pytest.mark.slow
def test_a_neighbours_levels_change_nothing():
    covariates = {"load": np.tile(LOADS, 2), "maker": [*MAKERS, *"ACAC" * 3]}
    lots = lotfit.Lots(np.tile(TIME, 2), sizes=[12, 12], covariates=covariates)
    options = BOTH | {"bounds": "likelihood", "check": True, "horizon": 1}
    fits, alone = lotfit.fit(pickle.loads(pickle.dumps(lots)), **options), one(options)
    assert fits.parameter_names == ("shape", "scale", "coef_load", "coef_maker=B", "coef_maker=C")
    assert np.isnan(fits.full_covariance[0, 4]).all()
    for name, value in row(fits, 0).items():
        if isinstance(value, float):
            assert value == approx(alone.get(name, np.nan), rel=1e-8, nan_ok=True), name


@pytest.mark.slow
def test_sixteen_coefficients():
    random = np.random.default_rng(0)
    x, noise = random.normal(size=(100, 16)), random.normal(size=100)
    lots = lotfit.Lots(np.exp(x.sum(1) + noise), covariates={f"x{k}": x[:, k] for k in range(16)})
    names = [f"x{k}" for k in range(16)]
    fits = lotfit.fit(lots, distribution="lognormal", terms=names, at=dict.fromkeys(names, 0))
    design = np.c_[np.ones(100), x]
    wanted, (squares,), *_ = np.linalg.lstsq(design, x.sum(1) + noise)
    assert [fits[f"coef_{name}"][0] for name in names] == approx(wanted[1:], rel=1e-9)
    assert fits.full_covariance[0, 2:, 2:] == approx(
        np.linalg.inv(design.T @ design)[1:, 1:] * squares / 100, rel=1e-7
    )


@pytest.mark.parametrize(
    ("given", "outcome", "said"),
    [
        ({"load": np.full(12, 0.1)}, "no_maximum", "'load' has one value"),
        ({"load": [0.3] * 6 + [0.1 + 0.2] * 6}, "no_maximum", "'load' has one value"),
        ({"failed": LOADS == 1}, "no_maximum", "one value of 'load'"),
        ({"failed": LOADS == 3}, "no_maximum", "one value of 'load'"),
        (
            {"options": BOTH, "load": 7.0 * (MAKERS == "A")},
            "no_maximum",
            "'load' and 'maker' are collinear",
        ),
        ({"options": BOTH, "failed": MAKERS == "A"}, "no_maximum", "level 'B' of 'maker'"),
        ({"options": BOTH, "failed": MAKERS == "B"}, "no_maximum", "level 'A' of 'maker'"),
        ({"options": BOTH, "maker": list("BC" * 6)}, "unsupported", "has the level 'A' of 'maker'"),
        ({"options": BOTH, "maker": ["A"] * 12}, "no_maximum", "'maker' has one value"),
        ({"options": BOTH, "status": ["failed", "left"] * 6}, "no_maximum", "effect of 'maker'"),
        ({"time": 10.0**-LOADS}, "no_maximum", "With 'load' allowed for"),
        ({"time": 10.0**-LOADS * (1 + 1e-10 * TIME)}, "unsupported", "shape of over 1e7"),
        ({"options": LOAD | {"at": {"load": -1000}}}, "out_of_range", "'load' in `at`"),
        (
            {"options": LOAD | {"at": {"load": -30}}},
            "ok",
            "very little about life at this value of 'load'",
        ),
        (
            {"load": [1, None, *LOADS[2:]]},
            "invalid",
            "Row 2 of this lot: the covariate 'load' is blank",
        ),
        ({"load": ["1", "hot", *"2" * 10]}, "invalid", "'load' is blank or not a number"),
        ({"options": BOTH, "maker": [None, *MAKERS[1:]]}, "invalid", "'maker' is blank"),
        (
            {"options": {"terms": "log(load)", "at": "load=1"}, "load": LOADS - 2},
            "invalid",
            "'load' must be above 0",
        ),
        (
            {"options": {"terms": "arrhenius(load)", "at": "load=1"}, "load": -100 * LOADS},
            "invalid",
            "above -273.15",
        ),
        ({"failed": np.zeros(12)}, "no_failures", "No unit failed"),
    ],
)
def test_an_outcome_names_the_covariate(given, outcome, said):
    got = one(**given)
    assert (got["outcome"], np.isnan(got["b10"])) == (outcome, outcome != "ok")
    assert said in got["message"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"terms": ["load"]}, "at needs the value of 'load'"),
        ({"at": {"load": 1}}, "in no term"),
        ({"terms": ["log(load)"], "at": {"load": 0}}, "above 0"),
        ({"terms": ["maker"], "at": {"maker": "A"}}, r"factor\(maker\)"),
        ({"terms": ["load", "log(load)"], "at": {"load": 1}}, "two terms"),
        ({"terms": ["lode"], "at": {"lode": 1}}, "no covariate 'lode'. They have 'load'"),
        ({"terms": [f"x{k}" for k in range(17)]}, "16 coefficients at most"),
        ({"terms": "factor(load)", "at": {"load": 1}}, r"factor\(load\) has 40 levels"),
        (LOAD | {"model": "defective"}, "model defective cannot go with terms"),
        (LOAD | {"threshold": True}, "threshold cannot go with terms"),
    ],
)
def test_a_malformed_call_is_refused(options, said):
    with pytest.raises(ValueError, match=said):
        one(options, np.ones(40), np.arange(40), ["A"] * 40)


def test_by_mode_keeps_the_covariates():
    lots = lotfit.Lots(TIME, mode=MAKERS, covariates={"load": LOADS})
    assert lotfit.fit(lots.by_mode(), **LOAD)["b10"][0] == approx(one(failed=MAKERS == "A")["b10"])


@pytest.mark.slow
def test_hostile_designs_converge_and_no_estimate_is_given_without_a_maximum():
    given = hostile_designs(500, seed=5)
    fits = lotfit.fit(lotfit.Lots(**given), bounds="likelihood", **BOTH)
    assert "not_converged" not in fits["outcome"]
    tested = {True: 0, False: 0}
    for lot, rows in enumerate(
        np.split(np.arange(len(given["time"])), given["sizes"].cumsum()[:-1])
    ):
        outcome, message = fits["outcome"][lot], fits["message"][lot]
        ok, climbed = outcome == "ok", not message.startswith(("No unit", "The covariate"))
        if given["entry"][rows].any() or not climbed:
            continue
        terms = np.c_[given["covariates"]["load"][rows], given["covariates"]["maker"][rows] == "B"]
        rises = can_rise_for_ever(
            *(given[name][rows] for name in ("time", "time_upper", "status")), terms
        )
        assert not (ok and rises)
        assert rises or not message.startswith("All the failures came at one value")
        tested[bool(rises)] += 1
    assert min(tested.values()) > 10


@pytest.mark.slow
def test_the_checks_keep_their_size_and_find_a_bend_and_another_shape():
    def rejected(name, **truth):
        return np.mean(
            lotfit.fit(as_lots(*oven_tests(300, 120, **truth)), check=True, **OVEN)[name] < 0.05
        )

    assert all(0.005 < rejected(name) < 0.08 for name in ("p_fit", "p_one_shape", "p_terms"))
    assert rejected("p_terms", bend=-1.5) > 0.6
    assert rejected("p_one_shape", hot_shape=2.5) > 0.6


@pytest.mark.parametrize("cooler", [125.0, 85.0])
def test_an_oven_that_wavers_is_still_one_stress(cooler):
    celsius = [125.1, 124.9, 125.0, 125.1, 124.9, 125.0, 124.9, 125.1, cooler]
    time, failed = [90, 140, 200, 310, 30, 45, 70, 120, 300], [1] * 8 + [0]
    found = one(
        {"terms": "arrhenius(load)", "at": {"load": 40}}, time, celsius, celsius, failed=failed
    )
    assert (found["outcome"], "one value of 'load'" in found["message"]) == ("unsupported", True)


def by_scipy(time, failed, *terms):
    """The shape, the coefficients and the log-likelihood, by a general optimiser."""
    centred = np.array([term - term.mean() for term in terms])

    def loss(point):
        law = stats.weibull_min(np.exp(point[0]), scale=np.exp(point[1] + point[2:] @ centred))
        return -np.where(failed, law.logpdf(time), law.logsf(time)).sum()

    start, tight = [0, np.log(time.mean()), *[0] * len(terms)], {"xatol": 1e-9, "fatol": 1e-13}
    found = optimize.minimize(loss, start, method="Nelder-Mead", options=tight | {"maxfev": 9999})
    return [np.exp(found.x[0]), *found.x[2:], -found.fun]


@pytest.mark.parametrize("year", [2022, 1950, 1700])
def test_a_far_use_condition_leaves_the_maximum_where_it_is(year):
    got = one({"terms": "load", "at": {"load": year}}, load=2020 + LOADS)
    found = [got["shape"], got["coef_load"], got["log_likelihood"]]
    assert found == approx(by_scipy(TIME, True, LOADS), rel=1e-6)
    assert ("say very little" in got["message"]) == (year < 2000)


def test_survivors_on_both_sides_give_failures_at_one_level_a_maximum():
    got = one(failed=LOADS == 2)
    found = [got["shape"], got["coef_load"], got["log_likelihood"]]
    assert found == approx(by_scipy(TIME, LOADS == 2, LOADS), rel=1e-6)


def test_so_do_they_for_terms_that_are_collinear_only_among_the_failures():
    failed = np.arange(12) % 4 < 3
    other = LOADS + np.where(failed, 0, np.resize([1, -1, 0.5], 12))
    options = {"terms": ["load", "maker"], "at": {"load": 0, "maker": 0}}
    got = one(options, maker=other, failed=failed)
    found = [got["shape"], got["coef_load"], got["coef_maker"], got["log_likelihood"]]
    assert found == approx(by_scipy(TIME, failed, LOADS, other), rel=1e-6)


def test_a_truncated_climb_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(regression, "_TRUNCATED_ROUNDS", 0)
    given = hostile_designs(60, seed=5)
    fits = lotfit.fit(lotfit.Lots(**given), **BOTH)
    cut_short = np.array(["when the search ended" in text for text in fits["message"]])
    assert cut_short.any()
    assert set(fits["outcome"][cut_short]) == {"not_converged"}


@pytest.mark.parametrize(
    ("cells", "at"),
    [
        (["1.10", "1.2"], "1.1"),
        (["1.10", "1.2"], 1.1),
        (["20240103", "20240301"], "20240101"),
        ([20240103, 20240301], 20240101),
        (np.float32([123456792, 5]), 123456790),
    ],
)
def test_at_never_takes_a_level_that_only_resembles_its_own(cells, at):
    found = one(BOTH | {"at": {"load": 0, "maker": at}}, maker=np.resize(cells, 12))
    assert (found["outcome"], "No unit has the level" in found["message"]) == ("unsupported", True)


@pytest.mark.parametrize("neighbours", [["1", "2"], ["1.00", "2"], ["1.0", "1"]])
def test_a_neighbours_spelling_does_not_change_which_level_at_takes(neighbours):
    covariates = {"load": np.tile(LOADS, 2), "maker": ["1.0", "2"] * 6 + neighbours * 6}
    lots = lotfit.Lots(np.tile(TIME, 2), sizes=[12, 12], covariates=covariates)
    fits = lotfit.fit(lots, **BOTH | {"at": {"load": 0, "maker": 1}})
    first = "B" if neighbours[1] == "1" else "A"
    wanted = [one(BOTH | {"at": {"load": 0, "maker": at}})["b10"] for at in ("A", first)]
    assert fits["b10"] == approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    ("cells", "at"),
    [
        (["False", "True"], False),
        ([0, 1], "FALSE"),
        (["1.0", "2.0"], 1),
        (np.float32([0.1, 2]), 0.1),
    ],
)
def test_at_may_spell_a_level_in_its_own_way(cells, at):
    found = one(BOTH | {"at": {"load": 0, "maker": at}}, maker=np.resize(cells, 12))
    assert found["b10"] == approx(one(BOTH)["b10"])


def test_a_missing_level_in_pandas_is_a_blank():
    import pandas

    found = one(BOTH, maker=pandas.Series([*MAKERS[:-1], None], dtype="string"))
    assert (found["outcome"], "'maker' is blank" in found["message"]) == ("invalid", True)


def test_kelvins_are_not_silently_taken_for_celsius():
    for name in ("Kelvin", "Temp (K)", "temp_F", "degK"):
        with pytest.raises(ValueError, match="arrhenius takes Celsius"):
            lotfit.fit(lotfit.Lots([1]), terms=f"arrhenius({name})", at={name: 313})
    options = {"terms": "arrhenius(load)", "at": {"load": 313}}
    assert "not in kelvins" in one(options, load=330 + 20 * LOADS)["message"]


@pytest.mark.slow
def test_a_climb_along_the_ridge_of_a_huge_count_ends():
    options = BOTH | {"distribution": "loglogistic"}
    time, load = [5.536214, 3.058822, 11.861091, 91.175571], [1186, 1415, 1843, 1299]
    assert (
        one(options, time, load, list("ABBA"), count=[3, 3, 3, 237985276])["outcome"]
        != "not_converged"
    )
