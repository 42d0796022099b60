"""How much memory a job takes at its peak, so that a server can refuse what it could not hold."""

import numpy as np

from lotfit.data.cost import FEWEST_DRAWS, MOST_COPIED_ROWS, forecast_draws, most_modes
from lotfit.data.ragged import Ragged
from lotfit.declarations.columns import fit_columns
from lotfit.declarations.options import Options
from lotfit.declarations.rows import Status

# Bytes for each padded row of a lot in hand, in the kernel that takes most and on the host beside
# it. `python -m benchmarks.memory` checks that these are enough.
_PLAIN_ROW = 70  # the Weibull's fast path. Any other fit's is in its recipe
_TERM_ROW = 60  # more for each coefficient
# A job that holds all its lots at once also takes so much for each of their rows, and each lot.
_WHOLE_ROW, _WHOLE_LOT = 150, 1500
# `forecast` takes so much for each lot, row and interval. Its fewest draws take so much, and more
# for each period.
_DATED_LOT, _DATED_ROW, _DATED_INTERVAL = 12_000, 250, 2000
_DRAWS, _DRAWS_A_PERIOD = 50_000_000, 250_000
_COPIED_ROW = 100
_NUMBER = 8
_FEW_ROWS = 1 << 10  # take a few MiB at most, which is not worth the time to work out


def footprint(lots: Ragged, options: Options, job: str, at_once: int) -> int:
    """The bytes that the job takes beyond its rows, if it fits `at_once` lots side by side."""
    if job == "forecast":
        draws = forecast_draws(options) / FEWEST_DRAWS
        of_draws = int(draws * (_DRAWS + _DRAWS_A_PERIOD * options.periods))
        intervals = np.isin(lots.status, (Status.LEFT, Status.INTERVAL)).sum()
        return (
            of_draws
            + _DATED_LOT * len(lots)
            + _DATED_ROW * lots.length
            + _DATED_INTERVAL * int(intervals)
        )
    if lots.length + len(lots) <= _FEW_ROWS:
        return 0
    sizes = np.array([lots.length]) if job == "compare" else lots.sizes  # it also fits them as one
    widest = np.partition(sizes, -min(at_once, len(sizes)))[-at_once:]
    padded = np.sum(2 ** np.ceil(np.log2(np.maximum(widest, 1))))
    working = int(padded) * _bytes_a_row(lots, options, job)
    if options.recipe.by_mode:
        copied = int(lots.sizes @ most_modes(lots))
        working += _COPIED_ROW * min(copied, at_once * MOST_COPIED_ROWS)
    if job == "fit":
        return working
    for_a_lot = _WHOLE_LOT + _NUMBER * len(fit_columns(options))
    return working + _WHOLE_ROW * lots.length + for_a_lot * len(lots)


def _bytes_a_row(lots: Ragged, options: Options, job: str) -> int:
    is_simple = "entry" not in lots.columns and lots.status.max(initial=0) <= int(Status.RIGHT)
    if job == "fit" and is_simple and options.has_default_columns and not options.check:
        return _PLAIN_ROW
    terms = len(options.recipe.own_parameters) if options.terms else 0
    return options.recipe.bytes_a_row + _TERM_ROW * terms
