"""Other Python libraries, each called as its manual shows. Each returns (shape, scale)."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator

import lifelines
import numpy as np
import surpyval
from reliability.Fitters import Fit_Weibull_2P, Fit_Weibull_3P, Fit_Weibull_DS, Fit_Weibull_Mixture
from scipy import stats

from benchmarks.timing import seconds
from lotfit import Fits, Lots
from lotfit.data.ragged import Ragged
from lotfit.declarations.rows import Status

Peer = Callable[[Ragged], tuple[float, float]]


def _ends(lot: Ragged) -> tuple[np.ndarray, np.ndarray]:
    return lot.time, np.where(lot.status == Status.INTERVAL, lot.filled("time_upper"), np.inf)


def with_scipy(lot: Ragged) -> tuple[float, float]:
    data = stats.CensoredData.right_censored(lot.time, lot.status == Status.RIGHT)
    if "time_upper" in lot.columns:
        data = stats.CensoredData.interval_censored(*_ends(lot))
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    return shape, scale


def with_lifelines(lot: Ragged) -> tuple[float, float]:
    if "time_upper" in lot.columns:
        model = lifelines.WeibullFitter().fit_interval_censoring(*_ends(lot))
        return model.rho_, model.lambda_
    model = lifelines.WeibullFitter().fit(
        lot.time, lot.status == Status.FAILED, entry=lot.columns.get("entry")
    )
    return model.rho_, model.lambda_


def with_reliability(lot: Ragged) -> tuple[float, float]:
    failed = lot.status == Status.FAILED
    quiet = {"show_probability_plot": False, "print_results": False}
    model = Fit_Weibull_2P(
        lot.time[failed], lot.time[~failed] if not failed.all() else None, **quiet
    )
    return model.beta, model.alpha


def with_surpyval(lot: Ragged) -> tuple[float, float]:
    if "time_upper" in lot.columns:
        lower, upper = _ends(lot)
        scale, shape = surpyval.Weibull.fit(xl=np.where(lower > 0, lower, -np.inf), xr=upper).params
        return shape, scale
    censored = (lot.status == Status.RIGHT).astype(int)
    scale, shape = surpyval.Weibull.fit(x=lot.time, c=censored, tl=lot.columns.get("entry")).params
    return shape, scale


PEERS: dict[str, Peer] = {
    "SciPy": with_scipy,
    "lifelines": with_lifelines,
    "reliability": with_reliability,
    "surpyval": with_surpyval,
}


def time_peers(
    peers: dict[str, Peer], lots: Lots, fits: Fits, sample: int = 30
) -> Iterator[tuple[str, float, float]]:
    """Each peer's lots per second, and its median relative difference from our estimates."""
    chosen = np.flatnonzero((fits["outcome"] == "ok") & (fits["failures"] > 2))[:sample]
    rows = [lots._rows.span(k, k + 1) for k in chosen]
    ours = np.stack([fits["shape"], fits["scale"]], axis=1)[chosen]
    for name, peer in peers.items():
        with warnings.catch_warnings(action="ignore"):
            peer(rows[0])
            began = time.perf_counter()
            theirs = np.array([peer(lot) for lot in rows])
            rate = len(rows) / (time.perf_counter() - began)
        difference = float(np.median(np.abs(theirs / ours - 1).max(axis=1)))
        assert difference < 1e-3, f"{name} disagrees with lotfit by {difference:.1e}"
        yield name, rate, difference


def _by_reliability(fitter: Callable[..., object]) -> Callable[[Ragged], object]:
    def fit(lot: Ragged) -> object:
        failed = lot.status == Status.FAILED
        running = lot.time[~failed] if not failed.all() else None
        return fitter(lot.time[failed], running, show_probability_plot=False, print_results=False)

    return fit


def _by_surpyval(**options: bool) -> Callable[[Ragged], object]:
    return lambda lot: surpyval.Weibull.fit(
        x=lot.time, c=(lot.status == Status.RIGHT).astype(int), **options
    )


MODEL_PEERS = {
    "defective": {
        "reliability": _by_reliability(Fit_Weibull_DS),
        "surpyval": _by_surpyval(lfp=True),
    },
    "threshold": {
        "reliability": _by_reliability(Fit_Weibull_3P),
        "surpyval": _by_surpyval(offset=True),
    },
    "mixture": {"reliability": _by_reliability(Fit_Weibull_Mixture)},
}


def fastest_peer(model: str, lots: Lots, fits: Fits, sample: int = 8) -> tuple[float, str]:
    """Its seconds a lot. The peers need not find the same maximum, so only their time counts."""
    chosen = np.flatnonzero((fits["outcome"] == "ok") & (fits["failures"] > 10))[:sample]
    rows, found = [lots._rows.span(k, k + 1) for k in chosen], []
    for name, peer in MODEL_PEERS[model].items():
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
            peer(rows[0])
            found.append((seconds(lambda peer=peer: [*map(peer, rows)]) / len(rows), name))
    return min(found)
