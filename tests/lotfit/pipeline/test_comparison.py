import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lotfit
from benchmarks.hostile_lots import chained_cohorts
from lotfit.data import cost
from lotfit.data.samples import standard_fleet
from lotfit.estimation.log_rank import log_rank
from tests.support.references import MODELS, load, needs_real
from tests.support.regressions import assert_compares

OLD, NEW = [31.0, 48, 60, 77, 95, 130], [70.0, 95, 140, 160, 220, 310]


@needs_real
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_published_data(family):
    assert_compares(
        lotfit.compare(load(MODELS / "compare/ceramic_bearing.csv"), distribution=family), family
    )


def test_complete_lognormals_have_closed_forms():
    found = lotfit.compare(lotfit.Lots(OLD + NEW, sizes=[6, 6]), distribution="lognormal")
    own = np.var(np.log([OLD, NEW]), axis=1)
    assert found["statistic_same_shape"] == approx(12 * np.log(own.mean()) - 6 * np.log(own).sum())
    assert found["statistic_same_scale"] == approx(
        12 * np.log(np.var(np.log(OLD + NEW)) / own.mean())
    )
    assert found["p_same_distribution"] == approx(
        stats.chi2.sf(found["statistic_same_distribution"], 2)
    )


def test_a_design_without_failures_counts():
    lots = lotfit.Lots([*OLD, 200], failed=[1] * 6 + [0], count=[1] * 6 + [10], sizes=[6, 1])
    found = lotfit.compare(lots, distribution="exponential")
    assert found["statistic_same_distribution"] == approx(12 * np.log(1 + 2000 / sum(OLD)))
    found = lotfit.compare(lots)
    assert (found["df_same_distribution"], found["p_same_distribution"] < 1e-4) == (1, True)
    assert np.isnan(found["p_same_shape"])


@pytest.mark.parametrize("seed", range(6))
def test_the_log_rank_test_against_its_whole_matrix(seed):
    """With ties, counts, late entry, and a pair of lots that is never at risk with the others."""
    random, lot = np.random.default_rng(seed), np.repeat(np.arange(7), 5)
    time, count = (
        random.integers(2, 12, 35) + 20.0 * (lot > 4),
        random.integers(0, 4, 35) + (np.arange(35) % 5 == 0),
    )
    entry, failed = (
        np.where(lot > 4, 20, np.floor(time * random.uniform(0, 0.6, 35))),
        random.random(35) < 0.6,
    )
    score, variance = np.zeros(7), np.zeros((7, 7))
    for age in np.unique(time[failed]):
        n, d = (
            np.bincount(lot, count * rows)
            for rows in ((entry < age) & (age <= time), failed & (time == age))
        )
        if n.sum() > 1:
            p = n / n.sum()
            score += d - d.sum() * p
            variance += d.sum() * (n - d).sum() / (n.sum() - 1) * (np.diag(p) - np.outer(p, p))
    found = lotfit.compare(lotfit.Lots(time, failed=failed, count=count, entry=entry, lot=lot))
    assert found["statistic_log_rank"] == approx(
        score @ np.linalg.pinv(variance, 1e-10) @ score, rel=1e-9
    )
    assert found["df_log_rank"] == np.linalg.matrix_rank(variance, 1e-9) == 5


def test_two_lots_have_scipys_log_rank_test():
    found = lotfit.compare(lotfit.Lots(OLD + NEW, sizes=[6, 6]))
    assert found["p_log_rank"] == approx(stats.logrank(OLD, NEW).pvalue, rel=1e-10)


def test_intervals_have_no_log_rank_test():
    time = np.array(OLD + NEW)
    found = lotfit.compare(
        lotfit.Lots(time, time_upper=time + 9, status=["interval"] * 12, sizes=[6, 6])
    )
    assert np.isnan(found["p_log_rank"])
    assert found["p_same_distribution"] < 0.05


def test_many_lots_differ_and_many_small_ones_that_do_not_are_warned_of():
    fleet = standard_fleet(300)
    assert (
        lotfit.compare(lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes))[
            "p_same_shape"
        ]
        < 1e-100
    )
    alike = lotfit.compare(lotfit.Lots(np.random.default_rng(0).weibull(2, 1200), sizes=[4] * 300))
    assert alike["p_same_shape"] < 1e-3
    assert "allow for a low p_same_shape" in alike["message"]


def test_what_cannot_be_compared_is_named():
    found = lotfit.compare(lotfit.Lots([*OLD, *NEW, -1], lot=[*"aaaaaabbbbbb", "bad"]))
    assert (found["outcome"], found["lots_compared"]) == ("ok", 2)
    assert "Left out 'bad'. Row 1 of this lot: the time is negative" in found["message"]
    assert lotfit.compare(lotfit.Lots([1, -1], sizes=[1, 1]))["outcome"] == "invalid"
    assert (
        lotfit.compare(lotfit.Lots([1, 2], failed=[0, 0], sizes=[1, 1]))["outcome"] == "no_failures"
    )
    with pytest.raises(ValueError, match="two lots or more"):
        lotfit.compare(lotfit.Lots(OLD))
    with pytest.raises(ValueError, match="model mixture is for fit"):
        lotfit.compare(lotfit.Lots(OLD, sizes=[3, 3]), model="mixture")


def test_lots_that_were_hardly_at_risk_do_not_dilute_the_tests():
    alone = lotfit.compare(lotfit.Lots(OLD + NEW, sizes=[6, 6]))
    time, failed = [*OLD, *NEW, 0, 0.001, 0.001], [1] * 12 + [0] * 3
    beside = lotfit.compare(lotfit.Lots(time, failed=failed, sizes=[6, 6, 1, 1, 1]))
    for name in ("p_same_distribution", "p_same_scale", "p_log_rank"):
        assert beside[name] == approx(alone[name], rel=1e-6)


def test_the_log_rank_test_of_a_long_chain_of_cohorts():
    lots = chained_cohorts(2500)
    rows, lot = lots._rows, np.repeat(np.arange(len(lots)), lots.sizes)
    failed, entry = rows.status == 1, rows.columns["entry"]
    score, variance = np.bincount(lot, failed), np.zeros((len(lots), len(lots)))
    for age in rows.time[failed]:  # no two are tied
        near, at_risk = np.unique(lot[(entry < age) & (age <= rows.time)], return_counts=True)
        share = at_risk / at_risk.sum()
        score[near] -= share
        variance[np.ix_(near, near)] += np.diag(share) - np.outer(share, share)
    variances, axes = np.linalg.eigh(variance)
    used = variances > 1e-10
    statistic, freedom = log_rank(rows, lambda: None)
    assert statistic == approx(np.sum((score @ axes[:, used]) ** 2 / variances[used]), rel=1e-7)
    assert freedom == used.sum()


def test_a_log_rank_test_that_does_not_settle_is_absent_and_announced(monkeypatch):
    monkeypatch.setattr(cost, "_MOST_LOG_RANK_STEPS", 3)
    found = lotfit.compare(chained_cohorts(20))
    assert np.isnan([found["p_log_rank"], found["statistic_log_rank"]]).all()
    assert "log-rank test did not converge" in found["message"]
