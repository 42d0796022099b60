"""Whether the work that a server charges for a job is within a factor of three of its time.

Each job is timed on one thread, as a server runs it: with one lot, with as many short or long lots
as fill a piece, and with one huge lot if it forecasts or has modes. Arguments choose the jobs whose
names hold them.
"""

import sys
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import race, table
from lotfit import Lots
from lotfit.data.cost import cost_of
from lotfit.declarations.conflicts import parse_options
from lotfit.fitting import compare_on, fit_here, forecast_on, pool_on
from lotfit.runtime.device import find_devices
from lotfit_service.server.batches import Batch

FACTOR = 3
SHORT, LONG, HUGE = 12, 120, 120_000
HUNDRED = (np.arange(100) + 0.5).tolist()
LIKELIHOOD = {"bounds": "likelihood"}
DATED = {"job": "forecast", "horizon": 100}
RUNS = {
    "fit": fit_here,
    "pool": lambda device, lots, options: pool_on([device], lots, options),
    "compare": compare_on,
    "forecast": lambda device, lots, options: forecast_on([device], lots, options),
}


def terms(n: int) -> dict[str, Any]:
    return {"terms": [f"x{k}" for k in range(n)], "at": {f"x{k}": 0 for k in range(n)}}


JOBS: dict[str, dict[str, Any]] = {
    "default": {},
    "intervals": {"rows": "intervals"},
    "entry ages": {"rows": "entry"},
    "fixed shape": {"shape": 2},
    **{
        name: {"distribution": name} for name in ("exponential", "lognormal", "loglogistic", "best")
    },
    **{name: {"method": name, "rows": "complete"} for name in ("rank", "moments", "menon")},
    "rank, threshold": {"method": "rank", "threshold": True},
    "threshold": {"threshold": True},
    **{name: {"model": name} for name in ("defective", "mixture", "competing", "flexible")},
    "1 term": terms(1),
    "4 terms": terms(4),
    "1 term, check": terms(1) | {"check": True},
    "1 term, likelihood": terms(1) | LIKELIHOOD,
    "likelihood": LIKELIHOOD,
    "likelihood, 20 B-lives": LIKELIHOOD | {"b_life": HUNDRED[:20]},
    "likelihood, lognormal": LIKELIHOOD | {"distribution": "lognormal"},
    "likelihood, entry ages": LIKELIHOOD | {"rows": "entry"},
    "likelihood, defective": LIKELIHOOD | {"model": "defective"},
    "likelihood, threshold": LIKELIHOOD | {"threshold": True},
    "simulated bounds": {"bounds": "simulated"},
    "simulated correction": {"correction": "simulated", "simulations": 500},
    "johnson, mu-sigma": {"correction": "johnson", "parameters": "mu-sigma"},
    "100 B-lives": {"b_life": HUNDRED},
    "100 reliabilities": {"reliability_at": HUNDRED},
    "100 residual lives": {"residual_life_at": HUNDRED},
    **{
        f"10 residual lives, {name}": {"residual_life_at": HUNDRED[:10], "model": name}
        for name in ("competing", "flexible")
    },
    "sample moments": {"sample_moments": True, "rows": "complete"},
    "check": {"check": True},
    "horizon": {"horizon": 100},
    "24 periods": {"horizon": 100, "periods": 24},
    "24 periods, flexible": {"horizon": 100, "periods": 24, "model": "flexible"},
    "24 periods, competing": {"horizon": 100, "periods": 24, "model": "competing"},
    # Each option at its limit.
    "1,000 periods": {"horizon": 100, "periods": 1000},
    "64 modes": {"model": "competing", "modes": 64},
    "64 modes, 24 periods": {"model": "competing", "modes": 64, "horizon": 100, "periods": 24},
    "16 terms": terms(16),
    "100,000 simulations": {"bounds": "simulated", "simulations": 100_000},
    "pool": {"job": "pool"},
    "pool, 1,000 periods": {"job": "pool", "horizon": 100, "periods": 1000},
    "pool, 24 periods": {"job": "pool", "horizon": 100, "periods": 24},
    "pool, flexible": {"job": "pool", "model": "flexible"},
    "compare": {"job": "compare"},
    **{f"repair {name}": {"horizon": 100, "repair": name} for name in ("replace", "minimal")},
    "forecast": DATED,
    "forecast, intervals": DATED | {"rows": "intervals"},
    "forecast, repair replace": DATED | {"repair": "replace"},
    "forecast, 1,000 periods": DATED | {"periods": 1000},
    "forecast, 3 backtests": DATED | {"backtests": 3},
}


def made_lots(lots: int, size: int, rows: str = "", modes: int = 2, **options: Any) -> Lots:
    random, n = np.random.default_rng(0), lots * size
    life, end = 1000 * random.weibull(2, n), random.uniform(500, 2000, n)
    time, status = np.minimum(life, end), np.where(life < end, "failed", "right")
    columns: dict[str, Any] = {}
    if rows == "complete":
        time, status = life, np.full(n, "failed")
    elif rows == "entry":
        columns["entry"] = time * random.uniform(0, 0.3, n)
    elif rows == "intervals":
        columns["time_upper"], time = time // 100 * 100 + 100, np.maximum(time // 100 * 100, 1)
        status = np.where(life < end, "interval", "right")
    if options.get("model") == "competing":
        columns["mode"] = np.arange(n) % min(modes, max(2, size // 12))
    covariates = {name: random.integers(3, size=n) for name in options.get("terms", ())}
    return Lots(
        time, status=status, sizes=[size] * lots, covariates=covariates, start=-end, **columns
    )


def prepared(
    lots: int, size: int, job: str = "fit", rows: str = "", modes: int = 2, **given: Any
) -> Any:
    """A batch, and a function that does its work."""
    bind = Lots._dated if job == "forecast" else Lots._bound
    data, options = bind(made_lots(lots, size, rows, modes, **given), parse_options(given, job))
    batch = Batch(data, options, True, cost_of(data._rows, options, job), "", memory=0, at_once=2)
    return batch, partial(RUNS[job], find_devices("cpu")[0], data, options)


def filling_a_piece(size: int, **given: Any) -> Any:
    batch, _ = prepared(2, size, **given)
    return prepared(max(2, int(batch.piece_work // batch.cost.lots[0])), size, **given)


def main() -> None:
    (_, one), (full, many) = prepared(1, SHORT), filling_a_piece(LONG)
    rows, worst = [], 1.0
    for name, given in JOBS.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        cases = [prepared(1 + ("job" in given), SHORT, **given)]
        cases += [filling_a_piece(size, **given) for size in (SHORT, LONG)]
        if given.keys() & {"horizon", "modes"}:
            cases.append(prepared(1 + ("job" in given), HUGE, **given))
        runs = {str(k): run for k, (_, run) in enumerate(cases)}
        times = race({"one": one, "many": many} | runs, rounds=3)
        unit = (times["many"] - times["one"]) / full.work
        ratios = [times[str(k)] / (times["one"] + unit * c[0].work) for k, c in enumerate(cases)]
        worst = max(worst, *ratios, *(1 / ratio for ratio in ratios))
        rows.append((name, *(f"{ratio:.2f}" for ratio in ratios), *[""] * (4 - len(ratios))))
    sizes = (f"Lots of {size:,} rows" for size in (SHORT, LONG, HUGE))
    table(["Time over charge", "One lot", *sizes], rows)
    print(f"{len(rows)} jobs. The furthest is off by a factor of {worst:.1f}.")
    sys.exit(worst > FACTOR)


if __name__ == "__main__":
    main()
