import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from lotfit import Lots
from lotfit.estimation.turnbull import turnbull
from lotfit.pipeline.plotting import axes
from lotfit.pipeline.plotting.positions import positions


def points(time, fitted=math.nan, most=1000, **columns):
    return positions(Lots(time, **columns)._rows, 0, lambda _: fitted, most)


def test_median_ranks_by_hand():
    # Johnson's increments: 6/6, then 5/4 after the suspension, which follows the failure at 10.
    got = points([40, 10, 30, 10, 50], failed=[1, 0, 1, 1, 0])
    assert got.age.tolist() == [10, 30, 40]
    assert got.percent == approx([100 * (rank - 0.3) / 5.4 for rank in (1, 2.25, 3.5)])


def test_counts_are_the_same_as_repeated_rows():
    time, failed, count = [0, 5, 7, 9, 3], [0, 1, 0, 1, 1], [2, 3, 4, 2, 0]
    repeated = points(np.repeat(time, count), failed=np.repeat(failed, count))
    assert points(time, failed=failed, count=count).percent == approx(repeated.percent)


def test_a_billion_failures_are_thinned_and_keep_their_ends():
    got = points([1, 2], count=[1e9, 1e9], most=50)
    assert got.percent[[0, -1]] == approx([70 / 2e9, 100 - 70 / 2e9], rel=1e-9)
    assert got.notes == (f"{len(got.age)} of 2,000,000,000 points are drawn.",)
    assert len(got.age) <= 50


def test_product_limit_by_hand():
    # At risk: 3 at age 2, since the unit that enters at 2 is not; 4 at age 4; 2 at age 6.
    got = points([2, 4, 5, 6, 7], failed=[1, 1, 0, 1, 0], entry=[0, 0, 0, 2, 3])
    alive = np.array([1, 2 / 3, 1 / 2, 1 / 4])
    assert got.age.tolist() == [2, 4, 6]
    assert got.percent == approx(100 - 50 * (alive[1:] + alive[:-1]))


def test_points_start_from_the_line_where_nothing_was_watched():
    rows = {"failed": [1, 0], "entry": [5, 5]}
    assert points([6, 7], fitted=0.2, **rows).percent == approx([20 + 80 / 4])
    without = points([6, 7], **rows)
    assert len(without.age) == 0
    assert "need a fitted line" in without.notes[0]


def test_single_inspections_give_the_isotonic_regression():
    ages, found, units = [1, 2, 3, 4, 5], np.array([1, 6, 2, 7, 9]), np.array([10, 20, 10, 10, 12])
    got = points(ages * 2, status=["left"] * 5 + ["right"] * 5, count=[*found, *(units - found)])
    pooled = optimize.isotonic_regression(found / units, weights=units).x
    assert got.age.tolist() == [1, 2, 4, 5]
    assert got.percent == approx(100 * np.unique(pooled), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_truncated_intervals_reach_the_likelihood_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, 60) * (np.arange(60) % 2.0)
    lower = entry + rng.integers(0, 6, 60)
    upper = np.where(rng.random(60) < 0.6, lower + rng.integers(1, 4, 60), np.inf)

    def loss(ages, rises):
        start, low, high = ((ages <= at[:, None]) @ rises for at in (entry, lower, upper))
        ends = np.isfinite(upper)
        return (low - start).sum() - np.log(-np.expm1(low - high)[ends]).sum()

    grid = np.arange(1.0, 13)
    best = optimize.minimize(lambda x: loss(grid, x), np.full(12, 0.1), bounds=[(1e-9, 30)] * 12)
    steps = turnbull(entry, lower, upper, np.ones(60))
    assert loss(steps.age, -np.log1p(-steps.hazard)) == approx(best.fun, abs=2e-3)


@pytest.mark.parametrize(
    ("paper", "standard"),
    [("weibull", stats.gumbel_l), ("lognormal", stats.norm), ("loglogistic", stats.logistic)],
)
def test_papers_match_scipy(paper, standard):
    z = standard.ppf(axes.RUNGS / 100)
    assert axes.quantile(paper, axes.RUNGS) == approx(z)
    assert axes.percent_at(paper, z) == approx(axes.RUNGS, rel=1e-9, abs=0)
