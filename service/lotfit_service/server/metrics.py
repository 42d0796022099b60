"""What the server tells Prometheus."""

import numpy as np
from prometheus_client import Counter, Gauge, Histogram

from lotfit import Fits, Outcome
from lotfit.hosting import table_in

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 100, 300)

CALLS = Counter("lotfit_calls_total", "Finished calls.", ["rpc", "code"])
CALL_SECONDS = Histogram("lotfit_call_seconds", "Time from call to end.", ["rpc"], buckets=_SECONDS)
LOTS = Counter("lotfit_lots_total", "Lots fitted.", ["outcome"])
QUEUE_WORK = Gauge("lotfit_queue_work", "Work that open calls hold.", ["lane"])
QUEUE_LIMIT = Gauge("lotfit_queue_limit", "Work that they may hold.", ["lane"])
LAUNCHES = Counter("lotfit_launches_total", "Kernel launches.")
ROWS = Counter("lotfit_rows_total", "Rows that kernels read.")
PADDING = Counter("lotfit_padding_rows_total", "Padding that kernels read with them.")
COMPILES = Counter("lotfit_compiles_total", "Launches that waited for a kernel to compile or load.")
SERVING = Gauge("lotfit_serving", "1 while health says serving.")

_BY_OUTCOME = {outcome: LOTS.labels(outcome.name.lower()) for outcome in Outcome}


def count_lots(fits: Fits) -> None:
    for outcome, lots in enumerate(np.bincount(table_in(fits).outcomes).tolist()):
        if lots:
            _BY_OUTCOME[Outcome(outcome)].inc(lots)
