"""Fit a million hostile lots, and check a sample against mpmath and against a scan of shapes."""

import argparse
import sys
from collections import Counter

import numpy as np

import lotfit
from benchmarks import exact
from benchmarks.hostile_lots import hostile_lots
from benchmarks.timing import table

BATCH = 50_000
OUTCOMES = ("ok", "no_failures", "no_maximum", "out_of_range", "not_converged")


def missed_maxima(lots: lotfit.Lots, fits: lotfit.Fits, options: dict[str, str]) -> np.ndarray:
    """Lots for which a scan of fixed shapes finds what the fit did not.

    That is a higher likelihood than an estimate's or, without a maximum, a peak above both ends.
    """
    shapes = np.geomspace(1e-9, 1e16, 76)
    scan = np.array([lotfit.fit(lots, **options, shape=s)["log_likelihood"] for s in shapes])
    missed = []
    for k, profile in enumerate(scan.T):
        seen = np.flatnonzero(np.isfinite(profile))
        if len(seen) < 3 or fits["outcome"][k] not in ("ok", "no_maximum"):
            continue
        bar = (
            fits["log_likelihood"][k]
            if fits["outcome"][k] == "ok"
            else profile[seen[[0, -1]]].max()
        )
        if (
            profile[seen].max() > bar + 1e-6 + 1e-10 * abs(bar)
            and "level" not in fits["message"][k]
        ):
            missed.append(k)
    return np.array(missed, int)


def study(family: str, total: int, sample: int) -> list[object]:
    options = {"distribution" if family in exact.FAMILIES else "model": family}
    outcomes: Counter[str] = Counter()
    for seed in range(-(-total // BATCH)):
        lots = hostile_lots(min(BATCH, total - seed * BATCH), seed)
        fits = lotfit.fit(lots, **options)
        print(f"{family}: batch {seed}", file=sys.stderr)
        outcomes.update(fits["outcome"].tolist())
        for k in np.flatnonzero(fits["outcome"] == "not_converged"):
            print(f"not converged: {family}, seed {seed}, lot {k}", file=sys.stderr)
    errors = [
        exact.disagreement(
            lots._rows.span(k, k + 1), family, {n: fits[n][k] for n in fits.columns[2:]}
        )
        for k in np.flatnonzero(fits["outcome"] == "ok")[:sample]
        if family in exact.FAMILIES
    ]
    missed = missed_maxima(lots._span(0, sample), fits._select(slice(0, sample)), options)
    for k in missed:
        print(f"missed maximum: {family}, seed {seed}, lot {k}", file=sys.stderr)
    assert outcomes.keys() <= set(OUTCOMES), f"valid lots were refused: {outcomes}"
    counts = [f"{n:,}" for n in (total, *(outcomes[name] for name in OUTCOMES))]
    spread = [
        f"{np.quantile(errors, q, method='higher'):.0e}" if errors else "" for q in (0.5, 0.99, 1)
    ]
    return [family, *counts, *spread, len(missed)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=[*exact.FAMILIES, "defective"])
    parser.add_argument("--lots", type=int, default=1_000_000)
    parser.add_argument("--sample", type=int, default=1000)
    given = parser.parse_args()
    header = ["Family", "Lots", *(f"`{name}`" for name in OUTCOMES)]
    header += ["Median error", "99th percentile", "Worst", "Missed maxima"]
    table(header, [study(family, given.lots, given.sample) for family in given.families])
