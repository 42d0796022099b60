"""How well pooling estimates, flags and forecasts, on fleets that do not follow its own model."""

import argparse
from typing import NamedTuple

import numpy as np

import lotfit
from benchmarks.timing import table

SHAPE, UNITS, HORIZON = 1.8, 200, 500.0
RATE = 0.0705  # the typical cumulative hazard at age 1000, which gives about five failures a lot


class Truth(NamedTuple):
    lots: lotfit.Lots
    ratio: np.ndarray
    planted: np.ndarray
    future: np.ndarray  # each lot's failures within the horizon


def made_fleet(seed: int, spread: float, bad_share: float, lots: int = 2000) -> Truth:
    """Units are aged 0 to 1000. Log rates are normal, and planted lots are five times worse."""
    random = np.random.default_rng(seed)
    planted = np.arange(lots) < round(bad_share * lots)
    ratio = np.exp(spread * random.normal(size=lots)) * np.where(planted, 5, 1)
    life = 1000 * (random.exponential(size=(lots, UNITS)) / (RATE * ratio[:, None])) ** (1 / SHAPE)
    age = random.uniform(0, 1000, life.shape)
    data = lotfit.Lots(
        np.minimum(life, age).ravel(), failed=(life <= age).ravel(), sizes=[UNITS] * lots
    )
    return Truth(data, ratio, planted, np.sum((life > age) & (life <= age + HORIZON), axis=1))


def covers(results: lotfit.Fits | dict[str, float], name: str, truth: np.ndarray) -> np.ndarray:
    return (results[f"{name}_lower"] <= truth) & (truth <= results[f"{name}_upper"])


def scores(truth: Truth) -> dict[str, float]:
    pooled, alone = (run(truth.lots, horizon=HORIZON) for run in (lotfit.pool, lotfit.fit))
    b10 = 1000 * (-np.log(0.9) / (RATE * truth.ratio)) ** (1 / SHAPE)
    ok, flagged, summary = alone["outcome"] == "ok", pooled["flagged"], pooled.summary
    several = ok & (alone["failures"] >= 2)

    def error_ratio(among: np.ndarray) -> float:
        ours, theirs = (np.mean(np.log(fits["b10"] / b10)[among] ** 2) for fits in (pooled, alone))
        return float(np.sqrt(ours / theirs))

    return {
        "Root mean square error in log B10, over that of separate fits": error_ratio(ok),
        "The same, among lots with two failures or more": error_ratio(several),
        "B10 bounds cover, %": 100 * covers(pooled, "b10", b10).mean(),
        "Planted lots flagged, %": 100 * flagged[truth.planted].sum() / max(truth.planted.sum(), 1),
        "Flags per fleet": flagged.sum(),
        "False flags per fleet": np.sum(flagged & (truth.ratio < 2)),
        "Pooled forecasts cover, %": 100 * covers(pooled, "forecast", truth.future).mean(),
        "Separate forecasts cover, %": 100 * covers(alone, "forecast", truth.future)[ok].mean(),
        "The total's forecast covers, %": 100 * covers(summary, "forecast", truth.future.sum()),
        "The shape's bounds cover, %": 100 * covers(summary, "shape", SHAPE),
        "`p_one_shape` below 0.05, %": 100 * (summary["p_one_shape"] < 0.05),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200, help="of each kind")
    fleets = parser.parse_args().fleets
    kinds = {
        "Spread 0.4, 2% planted": (0.4, 0.02),
        "Identical, 2% planted": (0, 0.02),
        "Identical": (0, 0),
    }
    runs = [[scores(made_fleet(seed, *kind)) for seed in range(fleets)] for kind in kinds.values()]
    rows = [
        [name, *(f"{np.mean([s[name] for s in run]):.3g}" for run in runs)] for name in runs[0][0]
    ]
    table([f"Means of {fleets} fleets", *kinds], rows)
