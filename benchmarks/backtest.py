"""Cut public datasets short, forecast, and compare with what followed.

Each lot is cut at the age by which 30, 50 and 70% of its failures had come, and forecast half as
far again. The argument is a folder of CSV files in lotfit's own layout.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lotfit
from benchmarks.timing import table
from lotfit.data.ragged import Ragged
from lotfit.declarations.rows import Status, is_failure
from lotfit_service import read_lots

NO_AGES = ("wind_speed", "backblaze_2013")
SHARES, FURTHER = (0.3, 0.5, 0.7), 1.5
MISS_WEIGHT, MANY = 40, 20


class Cut(NamedTuple):
    name: str
    lots: lotfit.Lots
    failures: int
    horizon: float
    followed: int


def cut(name: str, lot: Ragged, share: float) -> Cut | None:
    """None if the rows cannot say what was known then, or what followed."""
    time, status, count = lot.time, lot.status, lot.filled("count")
    entry, failed = np.nan_to_num(lot.filled("entry")), is_failure(lot.status)
    upper = np.where(status == Status.INTERVAL, lot.filled("time_upper"), time)
    lower = np.where(status == Status.LEFT, entry, time)
    ages = np.sort(np.repeat(upper[failed], count[failed].astype(int)))
    if not len(ages):
        return None
    now = ages[math.ceil(share * len(ages)) - 1]
    end = min(FURTHER * now, upper.max())
    end = lower[failed & (lower < end) & (end < upper)].min(initial=end)  # the last inspection
    if end <= now or (failed & (lower < now) & (now < upper)).any():
        return None
    known, seen = upper <= now, entry < now
    running = seen & ~known
    # Units that left within the horizon are allowed for by Kaplan and Meier's estimate.
    lasting = 1.0
    for age in np.unique(upper[running & failed & (upper <= end)]):
        at_risk = running & (upper >= age)
        lasting *= 1 - count[at_risk & failed & (upper == age)].sum() / count[at_risk].sum()
    then = np.where(running, Status.RIGHT, np.where(failed, status, Status.REMOVED))
    columns = {"time": np.minimum(time, now), "count": count, "time_upper": upper, "entry": entry}
    words = [Status(each).name.lower() for each in then[seen]]
    lots = lotfit.Lots(**{key: column[seen] for key, column in columns.items()}, status=words)
    followed = round(count[running].sum() * (1 - lasting))
    return Cut(f"{name} {share:.0%}", lots, int(count[known & failed].sum()), end - now, followed)


def cuts(folder: Path) -> Iterator[Cut]:
    for path in sorted(folder.glob("*.csv")):
        lots = read_lots(path) if path.stem not in NO_AGES else []
        for k in range(len(lots)):
            name = path.stem if len(lots) == 1 else f"{path.stem} {lots.names[k]}"
            lot = lots._rows.span(k, k + 1)
            yield from filter(None, (cut(name, lot, share) for share in SHARES))


def interval_score(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> np.ndarray:
    lower, upper, truth = np.log1p([lower, upper, truth])
    return upper - lower + MISS_WEIGHT * np.maximum(np.maximum(lower - truth, truth - upper), 0)


def bounds(each: Cut, model: str) -> tuple[float, float]:
    fits = lotfit.fit(each.lots, model=model, horizon=each.horizon, drop_zeros=True)
    return fits["forecast_lower"][0], fits["forecast_upper"][0]


def main(folder: Path) -> None:
    made = [each for each in cuts(folder) if not math.isnan(bounds(each, "single")[0])]
    truth, many = np.array([(each.followed, each.failures >= MANY) for each in made]).T
    rows = []
    for model in ("single", "flexible"):
        lower, upper = np.array([bounds(each, model) for each in made]).T
        held = (lower <= truth) & (truth <= upper)
        counts = (f"{each.sum()} of {len(each)}" for each in (held, held[many > 0]))
        rows.append((model, *counts, f"{interval_score(lower, upper, truth).mean():.2f}"))
    table(["Model", "Held", f"With {MANY} failures or more", "Mean interval score"], rows)
    misses = [
        (each.name, each.failures, f"{lower[k]:.0f} to {upper[k]:.0f}", each.followed)
        for k, each in enumerate(made)
        if not held[k]
    ]
    table(["Missed by `flexible`", "Failures by then", "Bounds", "Followed"], misses)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
