"""Valid lots of every kind, made to be hard."""

import numpy as np

from lotfit import Lots

WORDS = np.array(["failed", "right", "left", "removed", "interval"])


def hostile_columns(lots: int, seed: int) -> dict[str, np.ndarray]:
    """Arguments for `Lots`.

    Shapes from 0.05 to 5,000, scales from 1e-12 to 1e15, counts to 1e9, Cauchy outliers, ties, and
    any mixture of exact, right, left, interval and truncated rows.
    """
    random = np.random.default_rng(seed)
    sizes = np.minimum(1 + random.geometric(0.13, lots), 32)
    rows = int(sizes.sum())

    def each_lot(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, sizes)

    def some_lots(share: float) -> np.ndarray:
        return each_lot(random.random(lots) < share)

    def some_rows(share_of_lots: float) -> np.ndarray:
        rate = np.minimum(1.3 * random.random(lots), 1)
        return some_lots(share_of_lots) & (random.random(rows) < each_lot(rate))

    shape = each_lot(np.exp(random.uniform(np.log(0.05), np.log(5000), lots)))
    scale = each_lot(10 ** random.uniform(-12, 15, lots))
    z = np.where(some_lots(0.2), random.standard_cauchy(rows), -random.gumbel(size=rows))
    tied = some_lots(0.3)

    def age(z: np.ndarray) -> np.ndarray:
        return scale * np.exp(np.clip(np.where(tied, np.round(z), z) / shape, -300, 300))

    def reach() -> np.ndarray:
        return random.exponential(size=rows) * np.where(
            some_lots(0.2), 10 ** random.uniform(-9, 1.5, rows), 1
        )

    time, upper = age(z), age(z + reach() + tied)
    status = np.zeros(rows, int)
    status[some_rows(0.5) & (upper > time)] = 4
    status[some_rows(0.4)] = 2
    status[some_rows(0.8)] = 1
    entry = np.where(some_rows(0.45), age(z - reach()), 0)
    entry[(status == 2) & (entry >= time)] = 0
    big = np.floor(10 ** random.uniform(0, 9, rows))
    count = np.where(some_rows(0.35), big, random.integers(1, 4, rows))
    columns = {"time": time, "count": count, "time_upper": upper, "entry": entry}
    return {**columns, "status": WORDS[status], "sizes": sizes}


def hostile_lots(lots: int, seed: int) -> Lots:
    return Lots(**hostile_columns(lots, seed))


def hostile_designs(lots: int, seed: int) -> dict[str, np.ndarray]:
    """The same with a `load` and a `maker`, which stretch the lives by up to e^10.

    Loads lie at two to four levels or anywhere, in any unit, and some are far out.
    """
    columns, random = hostile_columns(lots, seed), np.random.default_rng([seed, 1])
    sizes, rows = columns["sizes"], len(columns["time"])

    def each_lot(low: float, high: float) -> np.ndarray:
        return np.repeat(random.uniform(low, high, lots), sizes)

    load = np.where(each_lot(0, 1) < 0.15, random.standard_cauchy(rows), random.random(rows))
    load = np.where(each_lot(0, 1) < 0.6, np.floor(load * np.floor(each_lot(2, 5))), load)
    maker = random.random(rows) < 0.5
    effect = each_lot(-1, 1) * 10 ** each_lot(-2, 1) * (np.tanh(load / 4) + maker * each_lot(0, 1))
    for name in ("time", "time_upper", "entry"):
        columns[name] = columns[name] * np.exp(effect)
    columns["status"][
        ~(columns["time_upper"] > columns["time"]) & (columns["status"] == "interval")
    ] = "failed"
    unit = 10 ** each_lot(-6, 6)
    return columns | {"covariates": {"load": (load + 1) * unit, "maker": np.where(maker, "A", "B")}}


def chained_cohorts(lots: int, rows: int = 6, seed: int = 0) -> Lots:
    """Cohorts that are at risk only beside their neighbours: the log-rank test's worst case."""
    random = np.random.default_rng(seed)
    entry = np.repeat(np.arange(1.0, lots + 1), rows)
    time = entry + random.uniform(0.5, 2.5, len(entry))
    return Lots(time, failed=random.random(len(time)) < 0.8, entry=entry, sizes=[rows] * lots)
