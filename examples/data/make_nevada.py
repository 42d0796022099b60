"""Write nevada.csv: made-up returns of twelve monthly shipments, of which June's is bad."""

from pathlib import Path

import numpy as np

MONTHS = [f"2024-{month:02}" for month in range(1, 13)] + ["2025-01"]
random, lines = np.random.default_rng(1), [",".join(["Shipped", "Units", *MONTHS[1:]])]
for k, month in enumerate(MONTHS[:-1]):
    units, scale = int(random.integers(900, 1500)), 45 if month == "2024-06" else 110
    returns = np.histogram(scale * random.weibull(1.5, units), np.arange(len(MONTHS) - k))[0]
    lines.append(",".join(map(str, [month, units, *[""] * k, *returns])))
Path(__file__).with_name("nevada.csv").write_text("\n".join(lines) + "\n")
