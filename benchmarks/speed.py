"""lotfit against C and against other Python libraries, in one run."""

import sys
from functools import partial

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


def other_rows() -> None:
    """The standard fleet as if inspected every 100 hours, and as if half its units joined late."""
    time, failed, sizes, _ = standard_fleet(50_000)
    last_seen = np.where(failed, np.floor(time / 100) * 100, time)
    status = np.where(failed, "interval", "right")
    inspected = lotfit.Lots(last_seen, status=status, time_upper=last_seen + 100, sizes=sizes)
    entry = np.maximum(np.random.default_rng(1).uniform(-300, 300, len(time)), 0)
    seen, lot = entry < time, np.repeat(np.arange(len(sizes)), sizes)
    truncated = lotfit.Lots(time[seen], failed=failed[seen], entry=entry[seen], lot=lot[seen])
    rows = []
    for name, lots, able in (
        ("Interval-censored", inspected, ("SciPy", "lifelines", "surpyval")),
        ("Truncated", truncated, ("lifelines", "surpyval")),
    ):
        rate = len(lots) / race({"": partial(lotfit.fit, lots)}, rounds=3)[""]
        peers = time_peers({peer: PEERS[peer] for peer in able}, lots, lotfit.fit(lots))
        peer, best, _ = max(peers, key=lambda result: result[1])
        rows.append((name, f"{rate:,.0f}", f"{peer}, {best:.0f}", f"{rate / best:,.0f}"))
    table(["Fleet", "Lots per second", "Fastest peer", "lotfit is this many times as fast"], rows)


def better_bounds() -> None:
    fleet = standard_fleet()
    lots, few = as_lots(fleet), as_lots(fleet)._span(0, 50)  # 50 lots, 2,000 simulations each
    runners = {
        "plain": partial(lotfit.fit, lots),
        "likelihood": partial(lotfit.fit, lots, bounds="likelihood"),
        "simulated": partial(lotfit.fit, few, bounds="simulated"),
    }
    times = race(runners, rounds=3)
    rows = [
        ("`likelihood`, 100,000 lots", f"{times['likelihood'] / times['plain']:.1f}"),
        ("`simulated`, 50 lots of 2,000 simulations", f"{times['simulated'] / times['plain']:.1f}"),
    ]
    table(["Bounds", "Time over that of 100,000 plain fits"], rows)


def pooled() -> None:
    fleet = standard_fleet()
    times = race(
        {"pool": lambda: lotfit.pool(as_lots(fleet)), "C": c_loop("plain", fleet)}, rounds=3
    )
    row = [f"{times['pool']:.2f}", f"{times['pool'] / times['C']:.1f}"]
    table(["Seconds to pool the standard fleet", "Over the plain C loop's time to fit it"], [row])


PARTS = {part.__name__: part for part in (standard, other_rows, better_bounds, pooled)}

if __name__ == "__main__":
    print("Devices:", *find_devices("auto"), end="\n\n")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
