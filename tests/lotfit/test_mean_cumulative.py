"""The mean cumulative function, against R's `survfit` and against its definition."""

import json
import pickle

import numpy as np
import polars as pl
import pytest

import lotfit
from lotfit import Lots
from tests.support.references import ROOT

ROWS = pl.read_csv(ROOT / "tests/data/repairable_systems.csv")
EXPECTED = json.loads((ROOT / "tests/data/repairable_expected.json").read_text())


def systems(rows):
    given = {name: rows[name] for name in ("status", "lot", "entry")}
    return Lots(rows["time"], unit=rows["system"], **given)


def test_it_matches_survfit_in_any_order_of_rows_and_after_a_pickle():
    shuffled = systems(ROWS.sample(fraction=1, shuffle=True, seed=1))
    for lots in (systems(ROWS), pickle.loads(pickle.dumps(shuffled))):
        table = lotfit.mean_cumulative(lots)
        assert table.columns == ["lot", "age", "mcf", "se", "mcf_lower", "mcf_upper"]
        for name, wanted in EXPECTED.items():
            got, wanted = table.filter(pl.col("lot") == name), wanted["mcf"]
            assert got["age"].to_list() == wanted["age"]
            np.testing.assert_allclose(got["mcf"], wanted["mcf"], rtol=1e-9)
            errors = wanted.get("standard_error", np.nan)
            np.testing.assert_allclose(got["se"], errors, rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_it_follows_its_definition_with_ties_and_gaps_in_the_watching(seed):
    random = np.random.default_rng(seed)
    watched = random.random((12, 30)) < 0.8  # by system, in the ages (k, k + 1]
    repairs = random.poisson(random.gamma(2, 0.2, (12, 1)), watched.shape) * watched
    unit, k = np.nonzero(watched)
    count = repairs[unit, k]
    lots = Lots(k + 1, entry=k, failed=count > 0, count=np.maximum(count, 1), unit=unit)
    got, is_step = lotfit.mean_cumulative(lots, confidence=0.9), repairs.any(axis=0)
    rise = repairs.sum(axis=0) / watched.sum(axis=0)
    residuals = (watched * (repairs - rise) / watched.sum(axis=0)).cumsum(axis=1)
    mean, error = rise.cumsum()[is_step], np.sqrt((residuals**2).sum(axis=0))[is_step]
    np.testing.assert_allclose(got["mcf"], mean, rtol=1e-12)
    np.testing.assert_allclose(got["se"], error, rtol=1e-9)
    np.testing.assert_allclose(got["mcf_upper"], mean * np.exp(1.644853627 * error / mean), 1e-9)


def test_a_counted_row_stands_for_systems_that_were_never_repaired():
    time, failed = [5, 8, 10, 9], [1, 1, 0, 0]
    counted = Lots(time, failed=failed, unit=list("aaab"), count=[1, 1, 1, 3])
    listed = Lots([*time, 9, 9], failed=[*failed, 0, 0], unit=list("aaabcd"))
    got, wanted = (lotfit.mean_cumulative(each).drop("lot") for each in (counted, listed))
    np.testing.assert_allclose(got, wanted, rtol=1e-12)
    assert got["mcf"].to_list() == [0.25, 0.5]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": [5, 9, -1]}, "negative"),
        ({"unit": ["x", "x", None]}, "no unit"),
        ({"status": ["failed", "right", "left"]}, "not an interval"),
    ],
)
def test_a_bad_lot_has_nulls_and_spares_the_others(change, cause):
    given = {"time": [5, 9, 3], "status": ["failed", "right", "failed"], "unit": list("xxy")}
    with pytest.warns(UserWarning, match=f"'B'.*{cause}"):
        table = lotfit.mean_cumulative(Lots(**given | change, lot=list("AAB")))
    assert table["mcf"].to_list() == [1, None]


def test_it_needs_units_and_has_no_rows_without_repairs():
    with pytest.raises(ValueError, match="unit="):
        lotfit.mean_cumulative(Lots([1, 2]))
    assert lotfit.mean_cumulative(Lots([1, 2], failed=[0, 0], unit=[1, 2])).is_empty()
    assert lotfit.mean_cumulative(Lots([], sizes=[], unit=[])).is_empty()


def test_units_change_no_fit():
    given = {"time": [5, 9, 3, 7], "failed": [1, 0, 1, 1], "mode": list("a ba")}
    named, plain = Lots(**given, unit=list("wxyz")), Lots(**given)
    for each in (lambda lots: lots, Lots.by_mode):
        assert lotfit.fit(each(named)).to_polars().equals(lotfit.fit(each(plain)).to_polars())
