"""Bias of the shape, and coverage of 95% bounds, when lots have few failures."""

import argparse
from collections.abc import Iterator

import numpy as np

import lotfit
from benchmarks.timing import table

B10 = -np.log(0.9)  # the truth is shape 1 and scale 1; no result depends on that choice


def designs(lots: int) -> Iterator[tuple[str, lotfit.Lots]]:
    random = np.random.default_rng(0)

    def progressive(removed: list[int]) -> lotfit.Lots:
        r = len(removed)
        at_risk = np.cumsum(np.add(removed, 1)[::-1])[::-1]
        time = np.cumsum(random.exponential(size=(lots, r)) / at_risk, axis=1)
        failed, count = np.tile([True] * r + [False] * r, lots), np.tile([1] * r + removed, lots)
        return lotfit.Lots(
            np.tile(time, 2).ravel(), failed=failed, count=count, sizes=[2 * r] * lots
        )

    def timed(failures: int, units: int, staggered: bool) -> lotfit.Lots:
        spread = random.random((lots, units)) if staggered else np.ones((lots, units))
        ends = np.geomspace(1e-3, 10, 2000)
        shares = [-np.expm1(-end * spread[:50]).mean() for end in ends]
        stop = np.interp(failures / units, shares, ends) * spread
        life = random.exponential(size=stop.shape)
        return lotfit.Lots(
            np.minimum(life, stop).ravel(), failed=(life < stop).ravel(), sizes=[units] * lots
        )

    for r in (5, 20):
        yield f"Complete, {r}", progressive([0] * r)
    for r, n in ((5, 20), (5, 500), (20, 100)):
        yield f"Type II, {r} of {n}", progressive([0] * (r - 1) + [n - r])
    yield "Progressive, 5 of 20", progressive([3] * 5)
    yield "Progressive, 5 of 50, early", progressive([45, 0, 0, 0, 0])
    yield "Progressive, 5 of 1005, early", progressive([1000, 0, 0, 0, 0])
    for r, n in ((5, 6), (5, 10), (5, 20), (5, 500), (20, 100)):
        yield f"Type I, about {r} of {n}", timed(r, n, staggered=False)
    for r, n in ((5, 10), (5, 60), (20, 60)):
        yield f"Staggered, about {r} of {n}", timed(r, n, staggered=True)


def bias(lots: int) -> None:
    rows = []
    for name, data in designs(lots):
        fits = [lotfit.fit(data, correction=kind) for kind in ("auto", "johnson", "rba")]
        used = (fits[0]["failures"] >= 3) & (fits[0]["outcome"] == "ok")
        shapes = [fits[0]["shape"], *(fit["shape_corrected"] for fit in fits)]
        rows.append([name, *(f"{shape[used].mean():.3f}" for shape in shapes)])
    table(["Mean shape over the truth", "MLE", "`auto`", "`johnson`", "`rba`"], rows)


def coverage(lots: int, simulations: int) -> None:
    kinds, rows = ("wald", "likelihood", "simulated"), []
    for name, data in designs(lots):
        fits = [lotfit.fit(data, bounds=kind, simulations=simulations) for kind in kinds]
        used = (fits[0]["failures"] >= 2) & (fits[0]["outcome"] == "ok")
        covered = [
            (fit[f"{column}_lower"] <= truth) & (truth <= fit[f"{column}_upper"])
            for column, truth in (("shape", 1), ("b10", B10))
            for fit in fits
        ]
        rows.append([name, *(f"{100 * hits[used].mean():.1f}" for hits in covered)])
    table(
        ["Coverage, %", *(f"{column} `{kind}`" for column in ("Shape", "B10") for kind in kinds)],
        rows,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--lots", type=int, default=4000, help="per design; ten times that for bias"
    )
    parser.add_argument("--simulations", type=int, default=2000)
    given = parser.parse_args()
    bias(10 * given.lots)
    coverage(given.lots, given.simulations)
