"""Pooled fleets whose lives are, or are not, one Weibull: warnings, forecasts and flags."""

import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

import lotfit
from benchmarks.timing import table

Random = np.random.Generator
# Lives, for lots with these rates. The oldest units are aged 1.
Law = Callable[[Random, np.ndarray], np.ndarray]
HORIZON, MONTH = 0.5, 1 / 12


def weibull(random: Random, rate: np.ndarray, shape: float, by_one: float) -> np.ndarray:
    return (random.exponential(size=rate.shape) / (by_one * rate)) ** (1 / shape)


def sound(random: Random, rate: np.ndarray) -> np.ndarray:
    return weibull(random, rate, random.uniform(0.8, 3), random.uniform(0.03, 0.15))


def defectives(random: Random, rate: np.ndarray) -> np.ndarray:
    weak = random.random(rate.shape) < random.uniform(0.01, 0.04) * rate
    early = random.uniform(0.2, 0.5) * random.weibull(random.uniform(1, 2), rate.shape)
    return np.where(weak, early, weibull(random, rate, 2, random.choice([1e-6, 0.015])))


def two_modes(random: Random, rate: np.ndarray) -> np.ndarray:
    early = weibull(random, rate, random.uniform(0.6, 1), 0.025)
    return np.minimum(
        early, weibull(random, rate, random.uniform(3, 5), random.uniform(0.02, 0.06))
    )


def lognormal(random: Random, rate: np.ndarray) -> np.ndarray:
    z = special.ndtri(-np.expm1(-random.exponential(size=rate.shape) / rate))
    return np.exp(random.uniform(0.7, 1.5) * (z + random.uniform(1, 1.5)))


class Fleet(NamedTuple):
    life: np.ndarray  # (lots, units)
    age: np.ndarray
    rate: np.ndarray

    def lots(self, rows: str = "exact") -> lotfit.Lots:
        """A lot's survivors share one row. Failures are exact, in "months", or "rounded" up."""
        failed = self.life <= self.age[:, None]
        count = np.column_stack([failed, np.sum(~failed, axis=1)])
        kept = count > 0
        time, age = np.column_stack([self.life, self.age])[kept], self.age.repeat(kept.sum(axis=1))
        failed = np.column_stack([failed, 0 * self.age])[kept] > 0
        given = {"count": count[kept], "sizes": kept.sum(axis=1)}
        upper = np.minimum(np.ceil(time / MONTH) * MONTH, age)
        if rows == "months":
            lower = np.where(failed, np.floor(time / MONTH) * MONTH, time)
            status = np.where(failed, "interval", "right")
            return lotfit.Lots(lower, status=status, time_upper=upper, **given)
        return lotfit.Lots(upper if rows == "rounded" else time, failed=failed, **given)

    def followed(self) -> int:
        return int(
            np.sum((self.life > self.age[:, None]) & (self.life <= self.age[:, None] + HORIZON))
        )


def made_fleet(
    law: Law, ages: str, seed: int, lots: int = 200, bad: float = 0.0, spread: float = 0.3
) -> Fleet:
    """Log rates are normal, and a share of `bad` lots are five times worse."""
    random = np.random.default_rng(seed)
    rate = np.exp(spread * random.normal(size=lots)) * np.where(np.arange(lots) < bad * lots, 5, 1)
    units = {"Type II": 20, "Complete": 8}.get(ages, 250)
    life = law(random, np.repeat(rate[:, None], units, axis=1))
    age = {
        "Equal": np.ones(lots),
        "Staggered": random.integers(1, 13, lots) * MONTH,
        "Type II": np.sort(life)[:, 4],
        "Complete": life.max(axis=1),
    }[ages]
    return Fleet(life, age, rate)


def forecasts(fleets: int = 40) -> None:
    cases = [
        (law, ages) for law in (defectives, two_modes, lognormal) for ages in ("Equal", "Staggered")
    ]
    cases += [(sound, ages) for ages in ("Equal", "Staggered", "Type II", "Complete")]
    rows = []
    for law, ages in cases:
        found = []
        for fleet in (made_fleet(law, ages, seed) for seed in range(fleets)):
            both = [
                lotfit.pool(fleet.lots(), horizon=HORIZON, model=model).summary
                for model in ("single", "flexible")
            ]
            lower, upper = np.array([(s["forecast_lower"], s["forecast_upper"]) for s in both]).T
            held = (lower <= fleet.followed()) & (fleet.followed() <= upper)
            said = [words in both[0]["message"] for words in ("flexible", "One shape")]
            found.append((*said, *held, *(upper - lower + 1)))
        *counts, plain, flexible = np.array(found).T
        widths = np.quantile(flexible / plain, [0.5, 1])
        name = f"{law.__name__.replace('_', ' ').capitalize()}, {ages[0].lower()}{ages[1:]}"
        rows.append(
            (name, *(f"{each.sum():.0f}" for each in counts), *(f"{x:.1f}" for x in widths))
        )
    header = ["Warned", "Lots blamed", "Weibull held", "Flexible held", "Median width", "Widest"]
    table([f"Of {fleets} fleets", *header], rows)


def months(fleets: int = 40) -> None:
    rows = []
    for kind in ("exact", "months", "rounded"):
        found = []
        for seed in range(fleets):
            shape = 0.8 + 2.2 * seed / fleets
            law = partial(weibull, shape=shape, by_one=0.08)
            fleet = made_fleet(law, "Staggered", seed, lots=1000, bad=0.03)
            fits = lotfit.pool(fleet.lots(kind))
            error, flagged = abs(fits.summary["shape"] / shape - 1), fits["flagged"]
            flags = np.sum(flagged & (fleet.rate > 2)), np.sum(flagged & (fleet.rate < 2))
            found.append((100 * error, *flags, 100 * bool(fits.summary["message"])))
        rows.append((kind.capitalize(), *(f"{x:.1f}" for x in np.mean(found, axis=0))))
    table(["Failure ages", "Mean error of the shape, %", "True flags", "False", "Warned, %"], rows)


def weekly(years: int = 100, kinds: tuple = ((0.3, 0.02), (0.1, 0.02))) -> None:
    """500 lots ship through a year, and are pooled every week."""
    rows = []
    for spread, bad in kinds:
        name = f"Spread {spread:g}, {bad:.0%} of lots five times worse"
        warned = flags = false = 0
        for seed in range(years):
            fleet = made_fleet(sound, "Equal", seed, lots=500, bad=bad, spread=spread)
            shipped = np.random.default_rng(seed).integers(0, 52, 500)
            ever, said = np.zeros(500, bool), ""
            for week in range(1, 53):
                out = shipped < week
                now = Fleet(fleet.life[out], (week - shipped[out]) / 52, fleet.rate[out])
                fits = lotfit.pool(now.lots())
                ever[out] |= fits["flagged"]
                said += fits.summary["message"]
            warned += "not fit" in said
            flags, false = flags + ever.sum(), false + np.sum(ever & (fleet.rate < 2))
        rows.append((name, warned, flags, false))
    table([f"{years} years", "Years with a false warning", "Lots ever flagged", "Falsely"], rows)


def tiny_fleet(seed: int) -> lotfit.Lots:
    """A few lots of a few rows, of every kind, which often have no maximum."""
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 6, random.integers(1, 7))
    rows = sizes.sum()
    time = random.weibull(random.choice([0.5, 2, 20]), rows) * random.lognormal(
        0, 0.3, len(sizes)
    ).repeat(sizes)
    time = np.ceil(4 * time) if seed % 3 == 0 else time
    words = ["failed", "right", "interval", "left"][: 4 if seed % 2 else 2]
    return lotfit.Lots(
        time,
        status=random.choice(words, rows),
        time_upper=time * random.choice([1.1, 2], rows),
        entry=time * random.random(rows) * (seed % 5 < 2),
        count=random.choice([1, 1, 3, 1000], rows),
        sizes=sizes,
    )


def tiny(fleets: int = 3600) -> None:
    rows = []
    for model in ("single", "flexible"):
        found = [lotfit.pool(tiny_fleet(k), model=model).summary["outcome"] for k in range(fleets)]
        rows.append((model, ", ".join(f"{n:,} {each}" for each, n in Counter(found).most_common())))
    table(["Model", f"Outcomes of {fleets:,} tiny fleets"], rows)


PARTS = {part.__name__: part for part in (forecasts, months, weekly, tiny)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
