"""lotfit against C and against other Python libraries, in one run."""

import re
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import lotfit
from benchmarks.c_loop import BUILDS, c_loop
from benchmarks.timing import race, table
from lotfit.data.samples import Sample, standard_fleet
from lotfit.runtime.device import find_devices
from lotfit.runtime.workers import in_parallel, usable_cores
from lotfit_service.server.memory import tidy


def as_lots(fleet: Sample) -> lotfit.Lots:
    return lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)


def floor(fleet: Sample) -> None:
    def share(time: np.ndarray) -> None:
        logs, powers = np.empty((2, 1 << 14))
        for start in range(0, len(time), len(logs)):
            n = len(part := time[start : start + len(logs)])
            np.log(part, out=logs[:n])
            for _ in range(3):
                np.exp(logs[:n], out=powers[:n])

    in_parallel(share, np.array_split(fleet.time, usable_cores()))


def standard() -> None:
    from benchmarks.peers import PEERS, time_peers  # the other parts need no peers

    fleet = standard_fleet()
    loops = {f"C loop, {build}": c_loop(build, fleet) for build in BUILDS}
    times = race(
        {"lotfit": lambda: lotfit.fit(as_lots(fleet)), **loops, "floor": partial(floor, fleet)}, 15
    )
    fits = lotfit.fit(as_lots(fleet))
    assert (fits["outcome"] == "ok").all()
    ours = np.stack([fits["shape"], fits["scale"], fits["var_shape"]], axis=1)
    results = [("lotfit", len(fits) / times["lotfit"], None)]
    for name, loop in loops.items():
        difference = np.abs(loop() / ours - 1).max()
        assert difference < 1e-7, f"{name} disagrees with lotfit by {difference:.1e}"
        results.append((name, len(fits) / times[name], difference))
    results.append(("Floor: one `log` and three `exp` a row", len(fits) / times["floor"], None))
    results += time_peers(PEERS, as_lots(fleet), fits)
    rows = [
        (name, f"{rate:,.0f}", f"{results[0][1] / rate:,.2f}", f"{off:.0e}" if off else "")
        for name, rate, off in results
    ]
    table(
        ["Standard fleet", "Lots per second", "lotfit is this many times as fast", "Differs by"],
        rows,
    )


def other_fleets(fleet: Sample) -> dict[str, lotfit.Lots]:
    """The fleet as if inspected every 100 hours, and as if each unit had joined late."""
    time, failed, sizes, _ = fleet
    last_seen = np.where(failed, np.floor(time / 100) * 100, time)
    status = np.where(failed, "interval", "right")
    entry = np.random.default_rng(1).uniform(0, 300, len(time))
    seen, starts = entry < time, np.cumsum(sizes) - sizes
    left = np.add.reduceat(seen, starts, dtype=int)
    return {
        "Entry ages on every row": lotfit.Lots(
            time[seen], failed=failed[seen], entry=entry[seen], sizes=left
        ),
        "Failures read out in intervals": lotfit.Lots(
            last_seen, status=status, time_upper=last_seen + 100, sizes=sizes
        ),
    }


def other_rows() -> None:
    from benchmarks.peers import PEERS, time_peers

    able = ("lifelines", "surpyval"), ("SciPy", "lifelines", "surpyval")
    rows = []
    for (name, lots), peers in zip(other_fleets(standard_fleet()).items(), able, strict=True):
        rate = len(lots) / race({"": partial(lotfit.fit, lots)}, rounds=3)[""]
        timed = time_peers({peer: PEERS[peer] for peer in peers}, lots, lotfit.fit(lots))
        peer, best, _ = max(timed, key=lambda result: result[1])
        rows.append((name, f"{rate:,.0f}", f"{peer}, {best:.0f}", f"{rate / best:,.0f}"))
    table(["Fleet", "Lots per second", "Fastest peer", "lotfit is this many times as fast"], rows)


def jobs() -> None:
    """Each kind of job, against the C loop's plain fit of the standard fleet."""
    fleet = standard_fleet()

    def fit(**options: object) -> Callable[[], object]:
        return lambda: lotfit.fit(as_lots(fleet), **options)

    runners = {
        "Default fit": fit(),
        "Fixed `shape`": fit(shape=2),
        "Exponential": fit(distribution="exponential"),
        **{name: partial(lotfit.fit, lots) for name, lots in other_fleets(fleet).items()},
        "Lognormal": fit(distribution="lognormal"),
        "Loglogistic": fit(distribution="loglogistic"),
        "Likelihood bounds": fit(bounds="likelihood"),
        "Simulated bounds on 50 lots": partial(
            lotfit.fit, as_lots(fleet)._span(0, 50), bounds="simulated"
        ),
        "`check`": fit(check=True),
        "`flexible` on 2,000 lots": partial(
            lotfit.fit, as_lots(fleet)._span(0, 2000), model="flexible"
        ),
    }
    times = race({**runners, **{build: c_loop(build, fleet) for build in BUILDS}}, rounds=7)
    rows = [
        (name, f"{times[name]:.3f}", *(f"{times[name] / times[build]:.2f}" for build in BUILDS))
        for name in runners
    ]
    table(["Job", "Seconds", "Time over plain C's", "Over vector C's"], rows)


def models() -> None:
    from benchmarks.peers import fastest_peer

    lots, rows = as_lots(fleet := standard_fleet(10_000)), []
    for name in ("defective", "threshold", "mixture"):
        fit = partial(
            lotfit.fit, lots, **({name: True} if name == "threshold" else {"model": name})
        )
        times = race({"us": fit, "C": c_loop("plain", fleet)}, rounds=1 if name == "mixture" else 3)
        each, peer = fastest_peer(name, lots, fit())
        ratios = f"{times['us'] / times['C']:.0f}", f"{each * len(lots) / times['us']:,.0f}"
        rows.append(
            (f"`{name}`", f"{times['us']:.2f}", ratios[0], f"{peer}, {each:.2f} s", ratios[1])
        )
    header = [
        "Seconds",
        "Over plain C's",
        "Fastest peer, a lot",
        "lotfit is this many times as fast",
    ]
    table(["10,000 lots", *header], rows)


def other_shapes() -> None:
    random = np.random.default_rng(0)
    fleets = {
        "A million lots of 5 rows": standard_fleet(sizes=np.full(10**6, 5)),
        "100 lots of 100,000 rows": standard_fleet(sizes=np.full(100, 10**5)),
        "6,000 lots of 1 to 10,000 rows": standard_fleet(
            sizes=(10 ** random.uniform(0, 4, 6000)).astype(int)
        ),
    }
    rows = []
    for name, fleet in fleets.items():
        times = race({"us": lambda f=fleet: lotfit.fit(as_lots(f)), "C": c_loop("plain", fleet)}, 3)
        rows.append((name, f"{times['us']:.2f} s", f"{times['C'] / times['us']:.2f}"))
    fleet = standard_fleet()
    order = random.permutation(len(fleet.time))
    names = "L" + pl.Series(np.repeat(np.arange(len(fleet.sizes)), fleet.sizes)[order]).cast(str)
    shuffled = {"time": fleet.time[order], "failed": fleet.failed[order], "lot": names}
    times = race(
        {"us": lambda: lotfit.fit(lotfit.Lots(**shuffled)), "C": c_loop("plain", fleet)}, 3
    )
    rows.append(
        (
            "The standard fleet, shuffled and named by text",
            f"{times['us']:.2f} s",
            f"{times['C'] / times['us']:.2f}",
        )
    )
    one = standard_fleet(1)
    rows.append(
        ("One lot", f"{1e3 * race({'': lambda: lotfit.fit(as_lots(one))}, 300)['']:.2f} ms", "")
    )
    table(["Job", "Time", "Times as fast as the plain C loop on grouped rows"], rows)


def scaling() -> None:
    """Ten times the standard fleet. The peak is read from Linux's own record."""

    def memory(field: str) -> int:
        return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) << 10

    fleet = standard_fleet()
    tenfold = Sample(*(np.tile(column, 10) for column in fleet))
    lotfit.fit(as_lots(fleet))
    tidy()  # or the fit would reuse freed memory, unseen
    Path("/proc/self/clear_refs").write_text("5")
    before, fits = memory("VmRSS"), lotfit.fit(as_lots(tenfold))
    extra = memory("VmHWM") - before - 8 * len(fits) * (len(fits.columns) - 2)
    times = race(
        {n: lambda f=f: lotfit.fit(as_lots(f)) for n, f in (("1", fleet), ("10", tenfold))}, 4
    )
    row = [f"{times['10'] / times['1']:.1f}", extra >> 20]
    table(["Time for ten times the lots", "MiB beyond the input and the results"], [row])


PARTS = {
    part.__name__: part for part in (standard, jobs, models, other_rows, other_shapes, scaling)
}

if __name__ == "__main__":
    print("Devices:", *find_devices("auto"), end="\n\n")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
