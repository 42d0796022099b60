"""How much work a fit is, so that it can be shared out, and limited by a server."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.spec.arrays import Ints
from lotfit.spec.columns import forecasts
from lotfit.spec.options import Options
from lotfit.spec.rows import Status, is_failure

# Results and bookkeeping make a lot cost about as much as this many more rows.
ROWS_PER_LOT = 12
# A compile costs as much as fitting millions of rows, so jobs up to this size take few kernels.
SMALL_JOB_ROWS = 1 << 15
# Beyond these, likelihood bounds are as good as simulated ones, or simulation is too slow.
MOST_SIMULATED_FAILURES = 1000
MOST_SIMULATED_ROWS = 20_000
MOST_RANKED_FAILURES = 100_000
_MIDDLING_ROWS = 64


class Charge(NamedTuple):
    """The time of some work, in rows of a plain Weibull fit."""

    call: float  # for any number of lots, beyond what the plain fit takes for one
    lot: float
    row: float


class Cost(NamedTuple):
    call: int
    lots: Ints


# `python -m benchmarks.charges` measures these, and compares each job's charge with its time.
_FITS = {
    "weibull": Charge(0, ROWS_PER_LOT, 1),
    "exponential": Charge(0, 20, 1),
    "line": Charge(30_000, 100, 5),  # other families, and other kinds of row
    "best": Charge(150_000, 300, 12),
    "rank": Charge(20_000, 100, 10),
    "rank with threshold": Charge(50_000, 1000, 50),
    "moments": Charge(0, 30, 3),
    "threshold": Charge(200_000, 1000, 20),
    "defective": Charge(200_000, 1000, 40),
    "mixture": Charge(2_000_000, 30_000, 1000),
    "competing": Charge(200_000, 1000, 20),
    "flexible": Charge(500_000, 30_000, 100),
    "regression": Charge(100_000, 300, 6),
    "pool": Charge(1_000_000, 1000, 20),
    "flexible pool": Charge(4_000_000, 2000, 40),
    "compare": Charge(200_000, 100, 20),
}
_VALUE = Charge(1000, 5, 0)
_RESIDUAL_LIFE = Charge(2000, 100, 0)
_SAMPLE_MOMENTS = Charge(10_000, 50, 5)
_CHECK = Charge(20_000, 50, 3)
_FORECAST = Charge(30_000, 100, 4)
_TANGENTS = Charge(15_000, 50, 2)  # both likelihood bounds of one column
_PROFILE = Charge(100_000, 1000, 50)  # the same, beyond two parameters
_SIMULATION = Charge(20, 50, 2)


@lru_cache(maxsize=64)
def charge_for(options: Options, job: str = "fit", simple: bool = True) -> Charge:
    """`simple` says that all rows are exact or right-censored, and seen from age 0."""
    own = len(options.model_facts.own_parameters)
    values = len(options.b_life) + len(options.reliability_at)
    profiled = (2 + own + values) * (options.bounds in ("likelihood", "simulated"))
    # A solve's matrices grow with the square of its parameters.
    size = (own + 2) ** 2 / 9 if options.terms else 1
    parts = (
        (_FITS[_kind_of_fit(options, job, simple)], size),
        (_VALUE, values - 1),
        (_RESIDUAL_LIFE, len(options.residual_life_at)),
        (_SAMPLE_MOMENTS, options.sample_moments),
        (_CHECK, options.checks),
        (_FITS["regression"], 2 * size * (options.checks and bool(options.terms))),
        (_FORECAST, len(forecasts(options))),
        (_PROFILE if own else _TANGENTS, profiled * size),
        (_SIMULATION, options.simulations * options.simulates),
    )
    return Charge(*(sum(each[k] * times for each, times in parts) for k in range(3)))


def _kind_of_fit(options: Options, job: str, simple: bool) -> str:
    if job != "fit":
        return job if options.model == "single" else f"{options.model} {job}"
    if options.terms:
        return "regression"
    if options.estimator.ranks:
        return "rank with threshold" if options.threshold else "rank"
    if options.estimator.moments:
        return "moments"
    if options.threshold or options.model != "single":
        return "threshold" if options.threshold else options.model
    has_its_own = options.distribution == "best" or (simple and options.distribution in _FITS)
    return options.distribution if has_its_own else "line"


def row_cost(options: Options) -> int:
    """Of a row in a lot of middling size."""
    _, lot, row = charge_for(options)
    return round((lot + row * _MIDDLING_ROWS) / (ROWS_PER_LOT + _MIDDLING_ROWS))


def cost_of(lots: Ragged, options: Options, job: str = "fit") -> Cost:
    """Of a call with these compact lots, and of each of them."""
    rows, ranks = lots.sizes, options.estimator.ranks
    if "count" in lots.columns and (ranks or options.simulates):  # these expand counts
        most = MOST_RANKED_FAILURES if ranks else MOST_SIMULATED_FAILURES
        with np.errstate(invalid="ignore"):  # the rows have not been checked yet
            failing = np.fmax(np.fmin(lots.columns["count"], most), 0) * is_failure(lots.status)
        rows = rows + np.minimum(lots.total(failing), most)
    simple = "entry" not in lots.columns and lots.status.max(initial=0) <= Status.RIGHT
    call, lot, row = charge_for(options, job, bool(simple))
    return Cost(int(call), (lot + row * rows).astype(np.int64))
