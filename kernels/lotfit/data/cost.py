"""How much work a fit is, so that it can be shared out, and limited by a server."""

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


def row_cost(options: Options) -> int:
    """The rough cost of a row, relative to a plain Weibull fit's."""
    cost = {"weibull": 1, "exponential": 4, "best": 32}.get(options.distribution, 12)
    cost *= options.model_facts.cost
    coefficients = len(options.model_facts.own_parameters) * bool(options.terms)
    cost *= 1 + coefficients**2 // 8
    if options.bounds in ("likelihood", "simulated"):
        cost *= 6 * (2 + coefficients + len(options.b_life) + len(options.reliability_at))
    if options.simulates:
        cost += options.simulations
    cost += 4 * len(forecasts(options)) * (1 if options.model_facts.parametric else 8)
    cost += options.checks
    cost += (
        4 * (not options.estimator.likelihood)
        + 40 * (options.threshold and options.estimator.ranks)
        + 30 * options.sample_moments
    )
    return (
        cost
        + (len(options.b_life) + len(options.reliability_at)) // 8
        + len(options.residual_life_at)
    )


@np.errstate(invalid="ignore")  # the rows have not been checked yet
def lot_cost(lots: Ragged, options: Options) -> Ints:
    """The cost of each compact lot, in rows of a plain Weibull fit."""
    rows = lots.sizes + ROWS_PER_LOT
    ranks = options.estimator.ranks
    if "count" in lots.columns and (ranks or options.simulates):  # these expand counts
        most = MOST_RANKED_FAILURES if ranks else MOST_SIMULATED_FAILURES
        failing = np.fmax(np.fmin(lots.columns["count"], most), 0) * is_failure(lots.status)
        rows = rows + np.minimum(lots.total(failing), most).astype(np.int64)
    general = "entry" in lots.columns or lots.status.max(initial=0) > Status.RIGHT
    return rows * (row_cost(options) + 8 * general)
