"""Write oven.csv: a made-up accelerated test of two designs, with 0.7 eV and a shape of 2."""

from pathlib import Path

import numpy as np

HOURS, UNITS = 3000, {85: 40, 105: 25, 125: 15}
random, lines = np.random.default_rng(4), ["lot,celsius,hours,status,count"]
for design, at_105 in (("old", 2200), ("new", 3300)):
    for celsius, units in UNITS.items():
        scale = at_105 * np.exp(0.7 * 11604.518 * (1 / (celsius + 273.15) - 1 / 378.15))
        lives = np.sort(scale * random.weibull(2, units))
        lines += [f"{design},{celsius},{life:.0f},failed,1" for life in lives[lives < HOURS]]
        if running := int((lives >= HOURS).sum()):
            lines.append(f"{design},{celsius},{HOURS},running,{running}")
Path(__file__).with_name("oven.csv").write_text("\n".join(lines) + "\n")
