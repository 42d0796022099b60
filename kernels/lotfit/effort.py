"""How much work a fit is, so that it can be shared out, and limited by a server."""

import numpy as np

from lotfit.options import Options
from lotfit.ragged import Ragged
from lotfit.status import Status, is_failure
from lotfit.types import Ints

# Results and bookkeeping make a lot cost about as much as this many more rows.
ROWS_PER_LOT = 12
# Beyond these, likelihood bounds are as good as simulated ones, or simulation is too slow.
MOST_SIMULATED_FAILURES = 1000
MOST_SIMULATED_ROWS = 20_000
MOST_RANKED_FAILURES = 100_000


def effort(options: Options) -> int:
    """The rough cost of a row, relative to a plain Weibull fit's."""
    cost = {"weibull": 1, "exponential": 4, "best": 32}.get(options.distribution, 12)
    if options.bounds in ("likelihood", "simulated"):
        cost *= 6 * (2 + len(options.b_life) + len(options.reliability_at))
    if options.simulates:
        cost += options.simulations
    cost += 4 * (options.horizon is not None)
    cost += 4 * (options.method != "mle") + 40 * options.threshold + 30 * options.sample_moments
    return (
        cost
        + (len(options.b_life) + len(options.reliability_at)) // 8
        + len(options.residual_life_at)
    )


@np.errstate(invalid="ignore")  # the rows have not been checked yet
def lot_work(lots: Ragged, options: Options) -> Ints:
    """The cost of each compact lot, in rows of a plain Weibull fit."""
    rows = lots.sizes + ROWS_PER_LOT
    ranks = options.method in ("rank", "rank-y")
    if lots.count is not None and (ranks or options.simulates):  # these expand counts
        most = MOST_RANKED_FAILURES if ranks else MOST_SIMULATED_FAILURES
        failing = np.fmax(np.fmin(lots.count, most), 0) * is_failure(lots.status)
        rows = rows + np.minimum(lots.total(failing), most).astype(np.int64)
    general = lots.entry is not None or lots.status.max(initial=0) > Status.RIGHT
    return rows * (effort(options) + 8 * general)
