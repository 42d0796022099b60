"""Write returns.csv: made-up warranty data for 36 weekly lots of one pump, with ages in days."""

from collections import Counter
from pathlib import Path

import numpy as np

SHAPE, SCALE = 1.8, 4200.0
# These lots fail at so many times the usual rate. The others differ by about a tenth.
WORSE = {"P-W07": 4.0, "P-W19": 6.0, "P-W26": 3.5}

rng = np.random.default_rng(1)
lines = ["lot,time,status,count"]
for week in range(1, 37):
    lot = f"P-W{week:02}"
    ratio = WORSE.get(lot, rng.lognormal(0, 0.1))
    units = rng.integers(150, 500)
    # A lot goes into service in four deliveries, a week apart.
    ages = 800 - 7 * (week + rng.integers(0, 4, units))
    lives = np.ceil(SCALE / ratio ** (1 / SHAPE) * rng.weibull(SHAPE, units)).astype(int)
    rows = Counter(
        zip(np.minimum(lives, ages), np.where(lives <= ages, "failed", "right"), strict=True)
    )
    lines += [f"{lot},{time},{status},{count}" for (time, status), count in sorted(rows.items())]
Path(__file__).with_name("returns.csv").write_text("\n".join(lines) + "\n")
