"""`forecast` on real fleets, its alarm, its season and its speed.

The real fleets and the way to cut and score them are in `../shared`, which is not ours to ship.
"""

import resource
import sys
from pathlib import Path

import numpy as np

import lotfit
from benchmarks.c_loop import c_loop
from benchmarks.timing import race, table
from benchmarks.warranty import fleets
from lotfit.data.samples import standard_fleet
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.remarks import Remark

SHARED = Path(__file__).parents[2] / "shared"
BOUNDED = with_bounds("forecast")


def fleet_cuts():
    sys.path.insert(0, str(SHARED / "baseline"))
    import fleet_cuts

    return fleet_cuts


def by_forecast(cut, dated: bool = False) -> tuple:
    """The median and the bounds, of the total and of each lot."""
    rows, as_of = dict(cut.rows), cut.as_of
    if dated:
        rows |= {"start": rows["start"].astype("M8[D]"), "time_unit": "days"}
        as_of = np.datetime64(int(as_of), "D")
    found = lotfit.forecast(lotfit.Lots(**rows), horizon=cut.horizon, as_of=as_of)
    return [found.summary[n] for n in BOUNDED], [found.by_lot[n].to_numpy() for n in BOUNDED]


def by_pool(cut) -> tuple:
    found = lotfit.pool(lotfit.Lots(**cut.rows), horizon=cut.horizon, model="flexible")
    return [found.summary[n] for n in BOUNDED], [found[n] for n in BOUNDED]


def real() -> None:
    cuts, rows = fleet_cuts(), []
    for name, own in cuts.fleets(SHARED / "data/fleets"):
        totals = np.array([by_forecast(cut, dated=True)[0] for cut in own])
        held, score, width, _ = cuts.judge(totals.T, np.array([cut.total for cut in own]))
        misses = [
            f"{cut.total:,} for {lower:,.0f} to {upper:,.0f}"
            for cut, (_, lower, upper), is_held in zip(own, totals, held, strict=True)
            if not is_held
        ]
        figures = f"{score.mean():.2f}", f"{np.exp(np.median(width)):.1f}", "; ".join(misses)
        rows.append((name, f"{held.sum():.0f} of {len(own)}", *figures))
    table(["Fleet", "Held", "Score", "Median width, as a factor", "Misses"], rows)
    ways = {
        "`forecast`, with dates": lambda cut: by_forecast(cut, dated=True),
        "`forecast`, with numbers, so no season": by_forecast,
        "`pool`, flexible": by_pool,
    }
    for is_control in (False, True):
        rows = []
        for name, way in ways.items():
            found = cuts.backtest(SHARED / "data/fleets", way, is_control)
            figures = (f"{found[key]:.2f}" for key in ("score", "width", "error"))
            held = f"{found['held']} of {found['cuts']}"
            rows.append((name, held, *figures, f"{found['large_lots_held']:.0%}"))
        title = "Steady controls" if is_control else "Real fleets"
        table([title, "Held", "Score", "Width", "Error", "Large lots held"], rows)


def alarm(each: int = 50) -> None:
    """About 100 failures a month at the end, and a horizon of 3 or 12 months."""
    rows = []
    for name, recent in (("Doubled in the last two months", 2), ("Steady", 1)):
        counts = []
        for ahead in (3, 12):
            cases = fleets(each, claims=1000, recent=recent, ahead=ahead)
            found = (lotfit.forecast(c.lots(), horizon=c.horizon, periods=ahead) for c in cases)
            wanted = [Remark.RISING] if recent > 1 else [Remark.RISING, Remark.FALLING]
            said = sum(any(w.is_in(f.summary["remarks"]) for w in wanted) for f in found)
            counts.append(f"{said} of {len(cases)}")
        rows.append((name, *counts))
    table(["Hazards", "Remarked, horizon of 3 months", "Of 12 months"], rows)


def season(each: int = 15) -> None:
    """Starts that are numbers allow no season, so they show what it adds."""
    judge, rows = fleet_cuts().judge, []
    for name, size in (("A yearly wave of 0.4 in the log hazard", 0.4), ("No season", 0)):
        cases, scores = fleets(each, months=36, ahead=3, season=size), []
        truth = np.array([case.followed().sum() for case in cases])
        for dated in (True, False):
            found = [lotfit.forecast(case.lots(dated), **case.options()).summary for case in cases]
            held, score, *_ = judge(np.array([[f[n] for f in found] for n in BOUNDED]), truth)
            scores.append(f"{score.mean():.2f}, held {held.sum():.0f} of {len(cases)}")
        rows.append((name, *scores))
    table(["Made-up fleets", "Score with the season", "Without"], rows)


def speed() -> None:
    """The standard fleet, each unit having started as long ago as it would have been suspended."""
    times = {}
    for lots in (10_000, 100_000):
        fleet = standard_fleet(lots)
        ages_today = np.random.default_rng(0).uniform(np.maximum(fleet.time, 500), 2000)
        start = -np.where(fleet.failed, ages_today, fleet.time)
        given = lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes, start=start)
        runners = {
            "us": lambda given=given: lotfit.forecast(given, horizon=365, periods=12),
            "C": c_loop("plain", fleet),
        }
        times[lots] = race(runners, rounds=3)
    rows = [(f"{n:,}", f"{t['us']:.2f}", f"{t['us'] / t['C']:.0f}") for n, t in times.items()]
    table(["Lots", "Seconds", "Time over plain C's"], rows)
    print(f"The process's peak: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10:,} MiB")


PARTS = {part.__name__: part for part in (speed, real, alarm, season)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
