"""Write claims.csv and plan.csv: three years of a made-up boiler's claims, and a sales plan.

Claims arrive a month late on average, and stop with the two-year warranty. A failed boiler is
replaced by a new one, which is a row of the same lot. Winters are harder, and two lots are bad.
"""

from collections import Counter
from pathlib import Path

import numpy as np

SHAPE, SCALE, WARRANTY, MEAN_DELAY, WINTER = 1.5, 6500.0, 730, 30, 0.25
WORSE = {"B-2024-03": 3.5, "B-2024-10": 4.0}  # times the usual hazard
MONTHS, TODAY = np.arange("2023-01", "2026-01", dtype="M8[M]"), np.datetime64("2025-12-31")
random, rows = np.random.default_rng(1), Counter()


def failure_date(sold, ratio):
    """The date of a unit's failure, or None if that is after today or after its warranty."""
    ages = np.arange(min((TODAY - sold).astype(int), WARRANTY) + 1)
    season = np.exp(WINTER * np.cos(2 * np.pi * ((sold + ages[1:]).astype(int) - 15) / 365.25))
    hazard = np.cumsum(ratio * season * np.diff((ages / SCALE) ** SHAPE))
    day = hazard.searchsorted(random.exponential())
    return sold + day + 1 if day < len(hazard) else None


for number, month in enumerate(MONTHS):
    lot = f"B-{month}"
    ratio = WORSE.get(lot, random.lognormal(0, 0.12))
    for week in random.integers(0, 4, 600 + 15 * number):
        sold = month.astype("M8[D]") + 3 + 7 * week
        while (failed := failure_date(sold, ratio)) is not None:
            reported = failed + round(random.gamma(2, MEAN_DELAY / 2))
            if reported > TODAY:
                break
            rows[lot, str(sold), str(failed), str(reported)] += 1
            sold = failed
        rows[lot, str(sold), "", ""] += 1

lines = [",".join([*row, str(units)]) for row, units in sorted(rows.items())]
header = "lot,sale_date,failure_date,report_date,units"
Path(__file__).with_name("claims.csv").write_text("\n".join([header, *lines]) + "\n")
plan = [f"2026-{month:02},{1150 + 10 * month}" for month in range(1, 13)]
Path(__file__).with_name("plan.csv").write_text("\n".join(["month,units", *plan]) + "\n")
