"""Lives that are not one Weibull: the mixture's search, hostile lots, and coverage."""

import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import optimize, special, stats

import lotfit
from benchmarks.hostile_lots import hostile_lots
from benchmarks.timing import table

STEEPEST, FEWEST = 50, 3


def made_mixtures(lots: int, seed: int = 0) -> list[tuple[np.ndarray, np.ndarray]]:
    """Ages and whether they are failures, for parts of varied overlap and up to 60% censoring."""
    random, made = np.random.default_rng(seed), []
    for _ in range(lots):
        units, shapes = random.integers(30, 121), np.exp(random.uniform(np.log(0.7), np.log(8), 2))
        first = random.random(units) < random.uniform(0.15, 0.85)
        scale = np.where(first, 1, np.exp(random.uniform(0.2, 2.5)))
        life = 100 * scale * random.weibull(np.where(first, *shapes))
        stop = np.quantile(life, random.uniform(0.4, 1)) * random.uniform(
            random.choice([0.5, 1]), 1.5, units
        )
        made.append((np.minimum(life, stop), life <= stop))
    return made


def slow_search(time: np.ndarray, failed: np.ndarray, starts: int, seed: int = 0) -> float:
    """The highest allowed maximum, by quasi-Newton steps from random starts; -inf without one."""
    x, random = np.log(time), np.random.default_rng(seed)

    def parts(point: np.ndarray) -> tuple[np.ndarray, ...]:
        shapes = np.exp(point[1:3, None])
        z = np.minimum(shapes * (x - point[3:, None]), 50)
        logs = special.log_expit([[point[0]], [-point[0]]]) - np.exp(z)
        logs += failed * (z + np.log(shapes) - x)
        whole = np.logaddexp(*logs)
        return shapes, z, whole, np.exp(logs - whole)

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        shapes, z, whole, weights = parts(point)
        by_z = weights * (failed - np.exp(z))
        by_odds = np.sum(weights[0] - special.expit(point[0]))
        by_shapes = np.sum(by_z * z + weights * failed, axis=1)
        return -whole.sum(), -np.r_[by_odds, by_shapes, -np.sum(by_z * shapes, axis=1)]

    best, limits = -np.inf, [(-9, 9), *[(-3, np.log(1.5 * STEEPEST))] * 2, *[(None, None)] * 2]
    for _ in range(starts):
        centres = random.choice(x[failed]), random.choice(x)
        start = np.r_[
            random.uniform(-3, 1), random.uniform(0, 3.7), random.uniform(-0.5, 1.5), centres
        ]
        found = optimize.minimize(
            loss, start, jac=True, bounds=limits, method="L-BFGS-B", tol=1e-11
        )
        shapes, _, _, weights = parts(found.x)
        allowed = shapes.max() <= STEEPEST and (weights @ failed).min() >= FEWEST
        # Where the parts are alike, the single Weibull is a saddle point and no maximum.
        distinct = np.abs(found.x[[1, 3]] - found.x[[2, 4]]).max() > 0.02
        if allowed and distinct and np.abs(found.jac).max() < 1e-2:
            best = max(best, -found.fun)
    return best


def as_lots(made: list[tuple[np.ndarray, np.ndarray]]) -> lotfit.Lots:
    time, failed = map(np.concatenate, zip(*made, strict=True))
    return lotfit.Lots(time, failed=failed, sizes=[len(each) for each, _ in made])


def search(lots: int = 2000, starts: int = 30) -> None:
    made = made_mixtures(lots)
    ours = np.nan_to_num(lotfit.fit(as_lots(made), model="mixture")["log_likelihood"], nan=-np.inf)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        slow = np.array(
            [*pool.map(slow_search, *zip(*made, strict=True), [starts] * lots, chunksize=50)]
        )
    counts = np.sum(ours >= slow - 1e-4), np.sum(ours > slow + 1e-4), np.isinf(ours).sum()
    table(["Mixtures", "As high as the search", "Higher", "`no_maximum`"], [(lots, *counts)])


def hostile(lots: int = 3000) -> None:
    rows = []
    for options in ({"model": "mixture"}, {"threshold": True}):
        tally = Counter(lotfit.fit(hostile_lots(lots, 1), **options)["outcome"]).most_common()
        rows.append((options, ", ".join(f"{n:,} {outcome}" for outcome, n in tally)))
    table(["Options", f"Outcomes of {lots:,} hostile lots"], rows)


def coverage(lots: int = 1000, units: int = 100) -> None:
    """Of 95% bounds on B10, with half the units failed or more."""
    random, shape = np.random.default_rng(0), (lots, units)
    early, late, later = (
        stats.weibull_min(2, 0, 20),
        stats.weibull_min(5, 0, 200),
        stats.weibull_min(2.5, 100, 100),
    )
    surge = stats.weibull_min(0.8, 0, 400)
    one, other, third, fourth = (law.rvs(shape, random) for law in (early, late, later, surge))
    chance = random.random(shape)

    def b10(failed: Callable[[float], float]) -> float:
        return optimize.brentq(lambda age: failed(age) - 0.1, 0, 1e3)

    cases = {
        "defective": (np.where(chance < 0.6, one, np.inf), early.ppf(0.1 / 0.6)),
        "threshold": (third, later.ppf(0.1)),
        "mixture": (
            np.where(chance < 0.3, one, other),
            b10(lambda t: 0.3 * early.cdf(t) + 0.7 * late.cdf(t)),
        ),
        "competing": (np.minimum(other, fourth), b10(lambda t: 1 - late.sf(t) * surge.sf(t))),
    }
    mode, rows = np.where(other < fourth, "wear", "surge").ravel(), []
    for name, (life, truth) in cases.items():
        time = np.minimum(life, 220).ravel()
        made = lotfit.Lots(time, failed=time < 220, mode=mode, sizes=[units] * lots)
        fits = lotfit.fit(made, **({name: True} if name == "threshold" else {"model": name}))
        ok = fits["outcome"] == "ok"
        held = (fits["b10_lower"] <= truth) & (truth <= fits["b10_upper"])
        rows.append(
            (
                f"`{name}`",
                f"{fits['failures'].mean():.0f}",
                ok.sum(),
                f"{100 * held[ok].mean():.1f}",
            )
        )
    table(["Model", "Failures a lot", f"`ok`, of {lots:,}", "B10 bounds cover, %"], rows)


def profile(lots: int = 2000) -> None:
    """The coverage of a threshold's 95% likelihood bounds on B10, in complete lots."""
    random, rows = np.random.default_rng(7), []
    for shape, failures in ((3, 80), (2, 20), (1.5, 80)):
        law = stats.weibull_min(shape, 100, 100)
        made = lotfit.Lots(law.rvs(lots * failures, random), sizes=[failures] * lots)
        fits = lotfit.fit(made, threshold=True, bounds="likelihood", remarks=True)
        ok = fits["outcome"] == "ok"
        held = (fits["b10_lower"] <= law.ppf(0.1)) & (law.ppf(0.1) <= fits["b10_upper"])
        endless = sum("profile_too_flat" in remarks for remarks in fits["remarks"])
        rows.append((shape, failures, ok.sum(), f"{100 * held[ok].mean():.1f}", endless))
    table(["Shape", "Failures", f"`ok`, of {lots:,}", "Cover, %", "With an endless bound"], rows)


PARTS = {part.__name__: part for part in (search, hostile, coverage, profile)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
