"""How much work a fit is, so that it can be shared out, and limited by a server."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lotfit.data.modes import MOST_MODES
from lotfit.data.ragged import Ragged
from lotfit.data.running import MANY_PERIODS
from lotfit.declarations.arrays import Ints
from lotfit.declarations.columns import forecasts
from lotfit.declarations.options import Options
from lotfit.declarations.recipes import MODELS, Charge
from lotfit.declarations.rows import Status, is_failure

# Results and bookkeeping make a lot cost about as much as this many more rows.
ROWS_PER_LOT = 12
# A compile costs as much as fitting millions of rows, so jobs up to this size take few kernels.
SMALL_JOB_ROWS = 1 << 15
# Beyond these, likelihood bounds are as good as simulated ones, or simulation is too slow.
MOST_SIMULATED_FAILURES = 1000
MOST_SIMULATED_ROWS = 20_000
MOST_RANKED_FAILURES = 100_000
MOST_COPIED_ROWS = 1 << 21  # that competing modes have in hand, since each mode has its own copy
FEWEST_DRAWS, _DRAWS_BEYOND_A_BOUND = 4000, 10
_MIDDLING_ROWS = 64
_ROWS_A_TURN = 1 << 16  # of Python's work, between which a server's other threads get the GIL
_LOG_RANK_STEPS_A_LOT, _MOST_LOG_RANK_STEPS = 4, 30_000


class Cost(NamedTuple):
    call: int
    lots: Ints
    of_lots: int  # their sum


# `python -m benchmarks.charges` measures these, and compares each job's charge with its time.
# A model's charge is in its recipe. These are of the fits that take a path of their own.
_BY_COHEN = {"weibull": Charge(0, 2 * ROWS_PER_LOT, 1), "exponential": Charge(100_000, 40, 1)}
_BEST = Charge(500_000, 1800, 15)
_RANKS_WITH_THRESHOLD = Charge(200_000, 5000, 30)
_POOL, _FLEXIBLE_POOL = Charge(2_000_000, 1000, 150), Charge(5_000_000, 5000, 100)
# Of `forecast`, and of each of its periods. Intervals make its rows so many times as dear.
_DATED, _A_PERIOD, _WITH_INTERVALS = Charge(25_000_000, 4000, 110), 100_000, 4
_TERM_OF_LOTS = Charge(200_000, 100, 5)
_COMPARE = Charge(900_000, 500, 70)
_STEPS = Charge(100_000, 30, 0)  # what a Weibull costs more once it has other than default columns
_VALUE = Charge(2000, 22, 0)
_RESIDUAL_LIFE = Charge(3000, 850, 0)
_RESIDUAL_LIFE_OF_CURVE = Charge(100_000, 18_000, 0)
_SAMPLE_MOMENTS = Charge(50_000, 150, 25)
_CHECK = Charge(50_000, 100, 3)
_LEVEL_CHECK = Charge(1_200_000, 16_000, 0)
_FORECAST = Charge(100_000, 2000, 0)
_RENEWALS = Charge(100_000, 30_000, 0)  # up to one time
_RENEWAL_PARTS = 250  # how often that reads each running row, for a window's two ends
_POOLED_FORECAST = 2  # times that: it is averaged over each lot's frailty, and added up
_HARDER = 0.5  # with more terms a short lot also takes more rounds, by this power of their size
_MEASURED_MODES = 2  # the competing model's charges are for so many, and grow with them
_LOG_RANK_STEP = 0.5  # for each row, if lots enter late. Otherwise a few steps are enough
_TANGENTS = Charge(80_000, 1100, 1)  # both likelihood bounds of one column
_PROFILE = Charge(600_000, 60_000, 0)  # the same, where the tangents do not serve
_SIMULATION = Charge(300, 50, 2)


@lru_cache(maxsize=64)
def charge_for(
    options: Options, job: str = "fit", inspected: bool = False, truncated: bool = False
) -> Charge:
    """The charge of a job with these options, for lots with such rows."""
    if job == "forecast":
        return _of_forecast(options, inspected)
    basic = _of_estimates(options, job, simple=not (inspected or truncated))
    is_fastest = basic is _BY_COHEN["weibull"]
    own = len(options.recipe.own_parameters)
    values = len(options.b_life) + len(options.reliability_at)
    profiled = (2 + own + values) * (options.bounds in ("likelihood", "simulated"))
    searched = truncated or (own and not options.terms)
    size = (
        (own + 2) ** 2 / 9 if options.is_regression else 1
    )  # matrices grow as the parameters' square
    parts = (
        (basic._replace(call=basic.call / size), size),
        (Charge(basic.call, basic.lot * size, 0), size**_HARDER - 1),
        (_STEPS, is_fastest and not options.has_default_columns),
        (_VALUE, values - 1),
        (_TERM_OF_LOTS, len(options.terms) * options.are_terms_of_lots),
        (
            _RESIDUAL_LIFE if options.recipe.is_parametric else _RESIDUAL_LIFE_OF_CURVE,
            len(options.residual_life_at),
        ),
        (_SAMPLE_MOMENTS, options.sample_moments),
        (_CHECK, options.checks),
        (_LEVEL_CHECK, size * (options.checks and options.is_regression)),
        (_FORECAST, len(forecasts(options)) * (_POOLED_FORECAST if job == "pool" else 1)),
        (_RENEWALS, 2 * len(forecasts(options)) * (options.repair == "replace")),
        (_PROFILE if searched else _TANGENTS, profiled * size),
        (_TANGENTS._replace(call=0), profiled * (not is_fastest)),
        (_SIMULATION, options.simulations * options.simulates),
    )
    return Charge(*(sum(each[k] * times for each, times in parts) for k in range(3)))


def _of_forecast(options: Options, inspected: bool) -> Charge:
    """The charge of `forecast`. Each backtest repeats most of it."""
    draws, times = forecast_draws(options) / FEWEST_DRAWS, 1 + options.backtests
    call = (_DATED.call * times + _A_PERIOD * options.periods) * draws
    return Charge(
        call, _DATED.lot * times, _DATED.row * times * (_WITH_INTERVALS if inspected else 1)
    )


def forecast_draws(options: Options) -> int:
    """How many draws a forecast takes, so that some lie beyond each bound. It is even."""
    nearest_end = min(options.tail, 1 - options.tail)
    return 2 * math.ceil(max(FEWEST_DRAWS, _DRAWS_BEYOND_A_BOUND / nearest_end) / 2)


def _of_estimates(options: Options, job: str, simple: bool) -> Charge:
    """The charge of the default columns. `simple` rows are exact or right-censored."""
    if job == "compare":
        return _COMPARE
    if job == "pool":
        return _POOL if options.recipe.is_parametric else _FLEXIBLE_POOL
    if options.threshold and options.estimator.ranks:
        return _RANKS_WITH_THRESHOLD
    if options.distribution == "best":
        return _BEST
    if simple and options.recipe is MODELS["single"] and options.distribution in _BY_COHEN:
        return _BY_COHEN[options.distribution]
    return options.recipe.charge


def row_cost(options: Options) -> int:
    """Of a row in a lot of middling size."""
    _, lot, row = charge_for(options)
    return round((lot + row * _MIDDLING_ROWS) / (2 * ROWS_PER_LOT + _MIDDLING_ROWS))


def cost_of(lots: Ragged, options: Options, job: str = "fit") -> Cost:
    """Of a call with these compact lots, and of each of them."""
    rows, ranks = lots.sizes, options.estimator.ranks
    if "count" in lots.columns and (ranks or options.simulates):  # these expand counts
        most = MOST_RANKED_FAILURES if ranks else MOST_SIMULATED_FAILURES
        with np.errstate(invalid="ignore"):  # the rows have not been checked yet
            failing = np.fmax(np.fmin(lots.columns["count"], most), 0) * is_failure(lots.status)
        rows = rows + np.minimum(lots.total(failing), most)
    inspected = bool(lots.status.max(initial=0) > int(Status.RIGHT))
    call, lot, row = charge_for(options, job, inspected, "entry" in lots.columns)
    each = lot + row * rows + (0 if job == "forecast" else _forecasting(lots, options))
    if options.recipe.by_mode:
        each = each * np.maximum(most_modes(lots) / _MEASURED_MODES, 1)
    if job == "compare" and "entry" in lots.columns and not inspected:
        each = each + _LOG_RANK_STEP * log_rank_steps(len(lots)) * rows
    return Cost(int(call), each.astype(np.int64), int(each.sum(dtype=float)))


def _forecasting(lots: Ragged, options: Options) -> Ints | int:
    """The work of reading each lot's rows for all of its forecasts."""
    if options.horizon is None:
        return 0
    rows = lots.sizes
    reads_only_running = options.periods >= MANY_PERIODS or options.repair == "replace"
    if reads_only_running:
        rows = lots.total(lots.status == int(Status.RIGHT)).astype(np.int64)
    if options.repair == "replace":  # with terms, each row may need a renewal function of its own
        rows = rows * (_RENEWAL_PARTS + (int(_RENEWALS.lot) // 2 if options.is_regression else 0))
    return rows * len(forecasts(options)) * options.recipe.forecast_charge


def most_modes(lots: Ragged) -> Ints:
    """How many failure modes each lot may have: no more than the call has, or it has failures."""
    modes, column = set[str](), lots.filled("mode")
    for first in range(0, len(column), _ROWS_A_TURN):
        modes.update(column[first : first + _ROWS_A_TURN])
    failures = lots.total(is_failure(lots.status)).astype(np.int64)
    return np.minimum(failures, min(len(modes - {""}), MOST_MODES))


def log_rank_steps(lots: int) -> int:
    """The most steps that the log-rank test may take. Cohorts in a chain need about one each."""
    return min(_LOG_RANK_STEPS_A_LOT * lots + 100, _MOST_LOG_RANK_STEPS)
