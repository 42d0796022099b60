"""`pool` with terms: its accuracy, speed and memory; and what its flags come to on real fleets."""

import resource
import sys
from pathlib import Path

import numpy as np

import lotfit
from benchmarks.c_loop import c_loop
from benchmarks.forecasts import SHARED, fleet_cuts
from benchmarks.timing import race, table
from lotfit.data.samples import standard_fleet
from lotfit.declarations.columns import with_bounds

TERMS = ["factor(supplier)", "humidity"]
RATIO, SHAPE, UNITS = 1.8, 1.8, 150  # supplier B's hazard over A's. Humidity has no effect
FEWEST_EXPECTED = 5  # failures, among the flagged lots and among the rest, for a cut to count


def supplied_fleet(seed: int, lots: int = 80, spread: float = 0.4, gamma: bool = False) -> dict:
    """The keywords of `Lots`, for lots of different ages with about seven failures each."""
    random, is_b = np.random.default_rng(seed), np.arange(lots) % 5 >= 3
    frailty = np.exp(spread * random.normal(size=lots))
    if gamma:
        frailty = random.gamma(spread**-2, spread**2, lots)
    rate = 0.1 * frailty * np.where(is_b, RATIO, 1)
    life = (random.exponential(size=(lots, UNITS)) / rate[:, None]) ** (1 / SHAPE)
    age = random.uniform(0.2, 1, (lots, 1)) * random.uniform(0.9, 1, life.shape)
    each = {"supplier": np.where(is_b, "B", "A"), "humidity": random.normal(50, 15, lots)}
    return {
        "time": np.minimum(life, age).ravel(),
        "failed": (life <= age).ravel(),
        "sizes": [UNITS] * lots,
        "covariates": {name: values.repeat(UNITS) for name, values in each.items()},
    }


def accuracy(fleets: int = 200) -> None:
    kinds = {
        "80 lots": ({}, "single"),
        "80 lots, gamma frailty of 0.7": ({"gamma": True, "spread": 0.7}, "single"),
        "80 lots, `flexible`": ({}, "flexible"),
        "12 lots": ({"lots": 12}, "single"),
    }
    rows = []
    for name, (design, model) in kinds.items():
        made = (lotfit.Lots(**supplied_fleet(1000 + k, **design)) for k in range(fleets))
        found = [lotfit.pool(lots, terms=TERMS, model=model).summary for lots in made]
        keys = *with_bounds("hazard_ratio_supplier=B"), "p_humidity"
        ratio, lower, upper, p = np.array([[each[key] for each in found] for key in keys])
        covered, idle = np.mean((lower < RATIO) & (upper > RATIO)), np.mean(p < 0.05)
        rows.append((name, f"{np.log(ratio / RATIO).mean():+.3f}", f"{covered:.1%}", f"{idle:.1%}"))
    table([f"{fleets} fleets", "Bias in the log ratio", "Covered", "Idle term found"], rows)


def speed() -> None:
    fleet, random = standard_fleet(), np.random.default_rng(1)
    each = {f"x{k}": random.normal(size=len(fleet.sizes)).repeat(fleet.sizes) for k in range(5)}
    given = {"time": fleet.time, "failed": fleet.failed, "sizes": fleet.sizes}
    runners = {
        "`pool`": lambda: lotfit.pool(lotfit.Lots(**given)),
        "Five terms": lambda: lotfit.pool(lotfit.Lots(**given, covariates=each), terms=[*each]),
        "`flexible`": lambda: lotfit.pool(lotfit.Lots(**given), model="flexible"),
        "Plain C": c_loop("plain", fleet),
    }
    times = race(runners)
    rows = [(name, f"{each:.2f}", f"{each / times['Plain C']:.1f}") for name, each in times.items()]
    table(["100,000 lots", "Seconds", "Time over plain C's"], rows)


def memory(parts: int = 10) -> None:
    """A million lots. It must run first, since a process has only one peak."""
    fleet = standard_fleet()
    time, failed, sizes = (np.tile(each, parts) for each in fleet[:3])
    lots = lotfit.Lots(time, failed=failed, sizes=sizes)
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() >> 20
    assert lotfit.pool(lots).summary["outcome"] == "ok"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    print(f"{len(lots):,} lots: {peak - before:,} MiB beyond the input\n")


def flags() -> None:
    """How many times a typical lot's failures the flagged lots were to have next, and had.

    The level of the horizon's own calendar is taken from the lots that were not flagged.
    """
    for is_control in (False, True):
        by_fleet = {
            name: np.reshape([found for cut in cuts if (found := _flagged(cut))], (-1, 3))
            for name, cuts in fleet_cuts().fleets(SHARED / "data/fleets", is_control)
        }
        by_fleet["All"] = np.vstack(list(by_fleet.values()))
        rows = [
            (name, len(each), *(f"{mean:.1f}" for mean in np.exp(np.log(each).mean(axis=0))))
            for name, each in by_fleet.items()
            if len(each)
        ]
        title = "Steady controls" if is_control else "Real fleets"
        table([title, "Cuts", "Said by `pool`", "Said by `forecast`", "Followed"], rows)


def _flagged(cut) -> list[float]:
    lots = lotfit.Lots(**cut.rows)
    pooled = lotfit.pool(lots, horizon=cut.horizon, model="flexible")
    said, flagged = np.nan_to_num(pooled["forecast"]), pooled["flagged"]
    if min(said[flagged].sum(), said[~flagged].sum()) < FEWEST_EXPECTED:
        return []
    dated = lotfit.forecast(lots, horizon=cut.horizon, as_of=cut.as_of).by_lot["forecast"]
    # Flagged lots' failures over the others'. A half keeps a count of 0 from deciding a mean.
    odds = [
        (np.nansum(each[flagged]) + 0.5) / (np.nansum(each[~flagged]) + 0.5)
        for each in (said, dated.to_numpy(), cut.later)
    ]
    times_typical = said[flagged].sum() / np.sum(said[flagged] / pooled["hazard_ratio"][flagged])
    return [times_typical * each / odds[0] for each in odds]


PARTS = {part.__name__: part for part in (memory, speed, accuracy, flags)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
