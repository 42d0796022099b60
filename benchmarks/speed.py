"""lotfit against C and against other Python libraries, in one run."""

import numpy as np

import lotfit
from benchmarks.c_loop import BUILDS, c_loop
from benchmarks.peers import PEERS, time_peers
from benchmarks.timing import race, table
from lotfit.batch.device import find_devices
from lotfit.fleets import Fleet, standard_fleet


def as_lots(fleet: Fleet) -> lotfit.Lots:
    return lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)


def standard() -> None:
    fleet = standard_fleet()
    loops = {f"C loop, {build}": c_loop(build, fleet) for build in BUILDS}
    times = race({"lotfit": lambda: lotfit.fit(as_lots(fleet)), **loops})
    fits = lotfit.fit(as_lots(fleet))
    assert (fits["outcome"] == "ok").all()
    ours = np.stack([fits["shape"], fits["scale"], fits["var_shape"]], axis=1)
    results = [("lotfit", len(fits) / times["lotfit"], None)]
    for name, loop in loops.items():
        difference = np.abs(loop() / ours - 1).max()
        assert difference < 1e-7, f"{name} disagrees with lotfit by {difference:.1e}"
        results.append((name, len(fits) / times[name], difference))
    results += time_peers(PEERS, as_lots(fleet), fits)
    rows = [
        (name, f"{rate:,.0f}", f"{results[0][1] / rate:,.2f}", f"{off:.0e}" if off else "")
        for name, rate, off in results
    ]
    table(
        ["Standard fleet", "Lots per second", "lotfit is this many times as fast", "Differs by"],
        rows,
    )


if __name__ == "__main__":
    print("Devices:", *find_devices("auto"), end="\n\n")
    standard()
