"""How often `p_fit` rejects lots at 5%, and warns: true lots first, then wrong ones."""

import argparse
from collections.abc import Callable

import numpy as np
from scipy import special

import lotfit
from benchmarks.timing import table

FAILURES = (5, 10, 20, 50, 100, 200)
SHARE = 0.4  # of the units fail, under most designs
Law = Callable[[np.ndarray], np.ndarray]  # from unit exponentials to lives
FAMILIES: dict[str, Law] = {
    "weibull": lambda e: e ** (1 / 1.8),
    "lognormal": lambda e: np.exp(0.8 * special.ndtri(-np.expm1(-e))),
    "loglogistic": lambda e: np.expm1(e) ** (1 / 2.5),
}


def made_lots(
    design: str, failures: int, lots: int, law: Law = FAMILIES["weibull"], seed: int = 0
) -> lotfit.Lots:
    """Lots with about so many failures. A design may end in a way of rounding to 12 steps."""
    random, (censoring, _, rounded) = np.random.default_rng(seed), design.partition(", ")
    units = failures if censoring == "Complete" else round(failures / SHARE)
    end = float(law(np.array(-np.log1p(-SHARE))))
    entry = random.uniform(0, 0.3, (lots, units)) * (censoring == "Late entry")
    life = law(entry + random.exponential(size=entry.shape))
    stop = {
        "Complete": np.full_like(life, np.inf),
        "Type I": np.full_like(life, end),
        "Type II": np.sort(life)[:, failures - 1, None] + 0 * life,
        "Random": random.uniform(0, 2 * end, life.shape),
        "Late entry": law(entry - np.log1p(-SHARE)),
    }[censoring]
    time, failed = np.minimum(life, stop).ravel(), (life <= stop).ravel()
    step, sizes = stop.max() / 12, np.full(lots, units)
    if rounded == "in intervals":
        time = np.where(failed, np.floor(time / step) * step, time)
        status = np.where(failed, "interval", "right")
        return lotfit.Lots(time, status=status, time_upper=time + step, sizes=sizes)
    if rounded:
        whole = {"rounded up": np.ceil, "rounded": np.round, "rounded down": np.floor}[rounded]
        time = np.maximum(whole(np.round(time / step, 9)), 1) * step
    late = {"entry": law(entry).ravel()} if entry.any() else {}
    return lotfit.Lots(time, failed=failed, sizes=sizes, **late)


def wrong_lots(kind: str, lots: int, seed: int = 0) -> lotfit.Lots:
    """With 100 failures, watched until the age 1."""
    random = np.random.default_rng(seed)
    units = {"2% of defectives": 5000, "Two modes": 500}[kind]
    if kind == "Two modes":
        early, late = (random.exponential(size=(lots, units)) / 0.11 for _ in range(2))
        life = np.minimum(early ** (1 / 0.7), late ** (1 / 4))
    else:
        shape = (lots, units)
        life = np.where(random.random(shape) < 0.02, 0.4 * random.weibull(1.5, shape), np.inf)
    count = np.append(life <= 1, np.sum(life > 1, axis=1, keepdims=True), axis=1)
    time = np.append(life, np.ones((lots, 1)), axis=1)[count > 0]
    return lotfit.Lots(time, failed=time < 1, count=count[count > 0], sizes=(count > 0).sum(axis=1))


def rates(lots: lotfit.Lots, **options: object) -> tuple[float, int]:
    """The percentage rejected among the lots that were tested, and how many were warned of."""
    fits = lotfit.fit(lots, check=True, **options)
    tested = fits["p_fit"][np.isfinite(fits["p_fit"])]
    return 100 * np.mean(tested < 0.05), sum("does not fit" in text for text in fits["message"])


def main(lots: int) -> None:
    designs = ["Complete", "Type I", "Type II", "Random", "Late entry"]
    ways = ("rounded up", "rounded", "rounded down", "in intervals")
    cases = [(each, "weibull") for each in designs]
    cases += [(f"{each}, {way}", "weibull") for each in ("Type I", "Random") for way in ways]
    cases += [(each, family) for family in list(FAMILIES)[1:] for each in ("Type II", "Random")]
    rows = []
    for design, family in cases:
        made = (made_lots(design, r, lots, FAMILIES[family], r) for r in FAILURES)
        found = np.array([rates(each, distribution=family) for each in made])
        name = design + f", {family}" * (family != "weibull")
        rows.append((name, *(f"{x:.1f}" for x in found[:, 0]), f"{found[:, 1].sum():.0f}"))
    table(["Rejected, %, by failures", *map(str, FAILURES), f"Warned, of {6 * lots:,}"], rows)
    found = {kind: rates(wrong_lots(kind, lots)) for kind in ("2% of defectives", "Two modes")}
    rows = [(kind, f"{p:.1f}", f"{100 * n / lots:.1f}") for kind, (p, n) in found.items()]
    table(["With 100 failures", "Rejected, %", "Warned, %"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lots", type=int, default=4000, help="of each kind")
    main(parser.parse_args().lots)
