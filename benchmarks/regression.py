"""Regressions: their speed, whether hostile designs converge, and their tests' false alarms."""

import sys
import warnings
from collections import Counter

import numpy as np

import lotfit
from benchmarks.c_loop import c_loop
from benchmarks.hostile_lots import hostile_designs
from benchmarks.timing import race, seconds, table
from lotfit.data.samples import Sample

OVEN = {"terms": ["arrhenius(celsius)"], "at": {"celsius": 40}}
FAMILIES = ("weibull", "lognormal", "loglogistic")


def oven_tests(
    lots: int, rows: int = 60, seed: int = 0, bend: float = 0.0, hot_shape: float = 1.0
) -> tuple[Sample, np.ndarray]:
    """Weibull lives at 80, 100 and 120 Celsius with 0.7 eV, stopped when about 60% have failed.

    At the highest level the log life is off by `bend`, and the shape by the factor `hot_shape`.
    """
    random, sizes = np.random.default_rng(seed), np.full(lots, rows)
    celsius = np.resize([80.0, 100.0, 120.0], lots * rows)
    shape, hot = random.uniform(0.7, 4, lots), celsius == 120
    scale = 1000 * np.exp(0.7 * 11604.518 * (1 / (celsius + 273.15) - 1 / 373.15) + bend * hot)
    life = scale * random.weibull(np.repeat(shape, sizes) * np.where(hot, hot_shape, 1))
    return Sample(np.minimum(life, 1300), life <= 1300, sizes, shape), celsius


def as_lots(fleet: Sample, celsius: np.ndarray) -> lotfit.Lots:
    rows = {"failed": fleet.failed, "sizes": fleet.sizes}
    return lotfit.Lots(fleet.time, **rows, covariates={"celsius": celsius})


def speed() -> None:
    import lifelines
    import pandas
    import surpyval

    fleet, celsius = oven_tests(20_000)
    runners = {
        "us": lambda: lotfit.fit(as_lots(fleet, celsius), **OVEN),
        "C": c_loop("plain", fleet),
    }
    times, x = race(runners, 9), 11604.518 / (celsius + 273.15) - 31
    shapes = runners["us"]()["shape"]

    def with_surpyval(rows: slice) -> float:
        data = {"x": fleet.time[rows], "Z": x[rows, None], "c": 1 - fleet.failed[rows]}
        return surpyval.WeibullAFT.fit(**data).params[1]

    def with_lifelines(rows: slice) -> float:
        frame = pandas.DataFrame({"t": fleet.time[rows], "e": fleet.failed[rows], "x": x[rows]})
        return np.exp(lifelines.WeibullAFTFitter().fit(frame, "t", "e").params_["rho_"].iloc[0])

    found = [("lotfit", times["us"]), ("Plain C, without the term", times["C"])]
    lots = [slice(60 * k, 60 * k + 60) for k in range(20)]
    for name, peer in (("surpyval", with_surpyval), ("lifelines", with_lifelines)):
        with warnings.catch_warnings(action="ignore"):
            off = np.median(np.abs(np.array([peer(rows) for rows in lots]) / shapes[:20] - 1))
            assert off < 1e-3, f"{name} disagrees with lotfit by {off:.1e}"
            found.append((name, 1000 * seconds(lambda peer=peer: [*map(peer, lots)])))
    rows = [(name, f"{took:,.3f}", f"{took / times['C']:,.1f}") for name, took in found]
    table(["20,000 lots of 60 rows, one term", "Seconds", "Over plain C's"], rows)


def hostile(lots: int = 4000) -> None:
    rows = []
    for seed, family in enumerate(FAMILIES):
        options = {"terms": ["load", "factor(maker)"], "at": {"load": 0, "maker": "A"}}
        for bounds, size in (("wald", lots), ("likelihood", lots // 10)):
            data = lotfit.Lots(**hostile_designs(size, seed))
            fits = lotfit.fit(data, distribution=family, bounds=bounds, **options)
            tally = Counter(fits["outcome"].tolist())
            rows.append((family, bounds, f"{size:,}", f"{tally['ok']:,}", tally["not_converged"]))
    table(["Family", "Bounds", "Lots", "`ok`", "`not_converged`"], rows)


def checks(lots: int = 2000) -> None:
    cases = {
        "Right model, 60 units": {},
        "Right model, 24 units": {"rows": 24},
        "A third of the life at the hottest level": {"bend": -1.1},
        "Twice the shape at the hottest level": {"hot_shape": 2.0},
    }
    names, rows = ("p_fit", "p_one_shape", "p_terms"), []
    for case, given in cases.items():
        fits = lotfit.fit(as_lots(*oven_tests(lots, **given)), check=True, **OVEN)
        rows.append((case, *(f"{np.mean(fits[name] < 0.05):.1%}" for name in names)))
    table(["Below 0.05", *(f"`{name}`" for name in names)], rows)


PARTS = {part.__name__: part for part in (speed, hostile, checks)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
