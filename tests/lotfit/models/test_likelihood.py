"""Identities that must hold on hostile lots of every kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lotfit
from benchmarks import exact
from benchmarks.hostile_lots import hostile_columns
from lotfit import Lots
from lotfit.declarations.options import Options
from lotfit.pipeline.selfcheck import disagreement, sample_lots
from lotfit.runtime.device import find_devices
from tests.support.references import row

COLUMNS = hostile_columns(150, seed=7)
SIZES = COLUMNS.pop("sizes")
LOT = np.repeat(np.arange(len(SIZES)), SIZES)
each_family = pytest.mark.parametrize("family", list(exact.FAMILIES))


def fit(family="weibull", rows=slice(None), **changed):
    columns = {name: column[rows] for name, column in (COLUMNS | {"lot": LOT} | changed).items()}
    return lotfit.fit(Lots(**columns), distribution=family).to_pandas().set_index("lot")


def assert_alike(got, wanted, unit=1.0):
    got = got.loc[wanted.index]
    assert got.outcome.tolist() == wanted.outcome.tolist()
    for name, factor in (("shape", 1), ("scale", unit), ("var_shape", 1), ("b10", unit)):
        assert_allclose(got[name], wanted[name] * factor, rtol=1e-9)


@each_family
def test_an_ok_result_is_the_maximum_that_mpmath_finds(family):
    lots = Lots(**COLUMNS, sizes=SIZES)
    fits = lotfit.fit(lots, distribution=family)
    assert set(fits["outcome"]) <= {"ok", "no_failures", "no_maximum", "out_of_range"}
    ok = np.flatnonzero(fits["outcome"] == "ok")
    assert np.isfinite([fits["shape"][ok], fits["scale"][ok]]).all()
    for k in ok[:30]:
        # This is infinite unless the information is positive definite there.
        assert exact.disagreement(lots._rows.span(k, k + 1), family, row(fits, k)) < 1e-8


@each_family
@pytest.mark.parametrize("rows", ["simple", "inspected", "mixed"])
def test_hessians_match_autodiff(family, rows):
    options = Options(distribution=family)
    assert disagreement(find_devices("auto")[0], sample_lots(rows), options) < 1e-9


@each_family
def test_the_unit_of_time_scales_the_answer(family):
    unit = 2.0**-20  # exact, so that narrow intervals stay as wide
    scaled = {name: COLUMNS[name] * unit for name in ("time", "time_upper", "entry")}
    assert_alike(fit(family, **scaled), fit(family), unit)


def test_counts_equal_repeated_rows():
    count = np.minimum(COLUMNS["count"], 2).astype(int)
    repeated = fit(rows=np.repeat(np.arange(len(count)), count), count=np.ones(len(count)))
    assert_alike(repeated, fit(count=count))


def test_order_neighbours_and_padding_change_nothing():
    whole = fit()
    assert_alike(fit(rows=np.random.default_rng(0).permutation(len(LOT))), whole)
    assert_alike(whole, fit(rows=LOT % 7 == 0))
    junk = {"time": np.nan, "time_upper": -1, "entry": np.inf, "count": 0, "status": "interval"}
    padded = {name: np.append(COLUMNS[name], [value] * len(LOT)) for name, value in junk.items()}
    assert_alike(fit(**padded, lot=np.tile(LOT, 2)), whole)


@each_family
def test_a_narrowing_interval_tends_to_an_exact_failure(family):
    time, status = np.array([3.0, 5, 8, 9, 20]), ["failed"] * 4 + ["right"]
    wanted = row(lotfit.fit(Lots(time, status=status), distribution=family), 0)
    for width in (1e-3, 1e-6, 1e-9, 1e-13):
        upper = time * (1 + width)
        lots = Lots(time, status=["interval"] * 4 + ["right"], time_upper=upper)
        got = row(lotfit.fit(lots, distribution=family), 0)
        got["log_likelihood"] -= np.log(upper - time)[:4].sum()
        for name in ("shape", "scale", "var_shape", "log_likelihood"):
            assert got[name] == pytest.approx(wanted[name], rel=3 * width + 1e-11)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(1, "interval", 2, 0, 5)], "one age"),
        ([(1, "interval", 2, 0, 5), (2, "interval", 3, 0, 4)], "one age"),
        ([(1, "left", 0, 0, 2), (5, "left", 0, 0, 3)], "known to have survived"),
        ([(4, "left", 0, 0, 2), (4, "right", 0, 0, 9)], "single age"),
        ([(t, s, 0, 0, n) for t in (3, 7, 11) for s, n in (("left", 1), ("right", 6))], "not rise"),
        ([(1.1, "failed", 0, 1, 3), (50, "right", 0, 1, 9)], "thin out"),
        ([(9, "failed", 0, 2, 1), (8, "right", 0, 1, 9)], "latest time"),
        ([(4, "left", 0, 1, 2), (4, "right", 0, 1, 9)], "entry ages"),
        ([(4, "left", 0, 3, 5), (4, "right", 0, 0, 9)], "no finite shape"),
    ],
)
@each_family
def test_no_maximum_says_why(rows, cause, family):
    time, status, upper, entry, count = zip(*rows, strict=True)
    lots = Lots(time, status=status, time_upper=upper, entry=entry, count=count)
    got = row(lotfit.fit(lots, distribution=family), 0)
    assert got["outcome"] == "no_maximum"
    assert cause in got["message"]


@pytest.mark.parametrize(
    ("time", "status", "upper", "entry", "cause"),
    [
        (0, "left", 0, 0, "not 0"),
        (2, "interval", np.nan, 0, "time_upper"),
        (2, "interval", 2, 0, "later than"),
        (2, "interval", np.inf, 0, "infinite"),
        (2, "right", 0, 3, "after the time"),
        (2, "right", 0, -1, "positive"),
        (2, "left", 0, 2, "before its entry"),
        (0, "interval", 2, 2, "before its entry"),
    ],
)
def test_impossible_spans(time, status, upper, entry, cause):
    got = row(lotfit.fit(Lots([time], status=[status], time_upper=[upper], entry=[entry])), 0)
    assert got["outcome"] == "invalid"
    assert cause in got["message"]


@pytest.mark.parametrize(
    ("options", "shape"), [({"shape": 2.5}, 2.5), ({"distribution": "exponential"}, 1)]
)
def test_a_fixed_shape_has_a_closed_form_and_chi_square_bounds(options, shape):
    time, entry, count = np.array([40.0, 70, 90]), np.array([0, 20.0, 0]), np.array([2, 1, 30])
    lots = Lots(
        [*time, *time],
        failed=[1, 1, 0, 0, 0, 0],
        count=[*count] * 2,
        entry=[*entry] * 2,
        sizes=[3, 3],
    )
    fits = lotfit.fit(lots, sides="lower", confidence=0.9, reliability_at=[50], **options)
    exposure = count @ (time**shape - entry**shape)
    failed, unfailed = row(fits, 0), row(fits, 1)
    assert (failed["shape"], failed["var_shape"]) == (shape, 0)
    assert failed["scale"] == pytest.approx((exposure / 3) ** (1 / shape), rel=1e-12)
    assert failed["var_scale"] == pytest.approx((failed["scale"] / shape) ** 2 / 3, rel=1e-9)
    worst = stats.weibull_min(shape, scale=(2 * exposure / stats.chi2.ppf(0.9, 2)) ** (1 / shape))
    bounds = [unfailed[f"{name}_lower"] for name in ("scale", "b10", "reliability_50")]
    assert bounds == pytest.approx([worst.kwds["scale"], worst.ppf(0.1), worst.sf(50)], rel=1e-12)
    assert unfailed["outcome"] == "no_failures"
    assert np.isnan([unfailed["scale"], unfailed["scale_upper"]]).all()


@pytest.mark.parametrize("family", ["lognormal", "loglogistic"])
def test_other_families_derive_what_scipy_does(family):
    got = row(lotfit.fit(Lots([3, 5, 8, 9, 20]), distribution=family, reliability_at=[7]), 0)
    peer = stats.lognorm(got["sigma"]) if family == "lognormal" else stats.fisk(got["shape"])
    wanted = [peer.mean(), peer.ppf(0.1), peer.sf(7 / got["scale"])]
    assert_allclose(
        [got["mean"] / got["scale"], got["b10"] / got["scale"], got["reliability_7"]], wanted
    )


def test_best_takes_the_lowest_aicc():
    random = np.random.default_rng(3)
    time = np.r_[
        random.weibull(4, 60), random.lognormal(size=60), random.exponential(size=60), 1, 2
    ]
    lots, names = Lots(time, sizes=[60, 60, 60, 2]), ["exponential", *exact.FAMILIES]
    best = lotfit.fit(lots, distribution="best")
    alone = [lotfit.fit(lots, distribution=name) for name in names]
    k = np.array([[1], [2], [2], [2]])
    aicc = (
        2 * k + 2 * k * (k + 1) / (59 - k) - 2 * np.array([f["log_likelihood"][:3] for f in alone])
    )
    assert best["distribution"].tolist() == [*np.array(names)[aicc.argmin(axis=0)], "exponential"]
    assert len(set(best["distribution"])) == 3
    assert_allclose(best["aicc"][:3], aicc.min(axis=0))
    assert_allclose(
        best["b10"][:3], [alone[j]["b10"][lot] for lot, j in enumerate(aicc.argmin(axis=0))]
    )
