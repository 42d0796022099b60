"""The functions that fit: from `Lots` and a caller's options to `Fits`."""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from lotfit.data.frames import as_frame
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.conflicts import parse_options
from lotfit.declarations.dated import Tables
from lotfit.declarations.keywords import CompareOptions, FitOptions, ForecastOptions, PoolOptions
from lotfit.declarations.options import Options
from lotfit.declarations.rows import UNIT
from lotfit.declarations.signatures import takes_options
from lotfit.declarations.values import Choice, Number, Whole
from lotfit.fits import Fits, PooledFits
from lotfit.forecasts import Forecast
from lotfit.lots import Lots, require_lots, require_several
from lotfit.pipeline.compare import compare_lots, screened
from lotfit.pipeline.fit import fit_lots, fit_slab, room_for
from lotfit.pipeline.iterate import iterate_lots
from lotfit.pipeline.nonparametric import steps_of
from lotfit.pipeline.pool import pool_lots
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device, find_devices

if TYPE_CHECKING:
    import polars


@takes_options("fit")
def fit(
    lots: Lots,
    *,
    device: str = "auto",
    progress: Callable[[int], object] | None = None,
    **options: Unpack[FitOptions],
) -> Fits:
    """Fit a life distribution to each lot.

    Args:
        lots: The data.
        device: "auto", "cpu" or "gpu". "auto" takes the GPUs if JAX has any.
        progress: Called from time to time with the number of lots just finished.

    Returns:
        One row per lot, in order of first appearance. Read `outcome` first: a lot that is not
        "ok" has no estimates, and its `message` says why. With a fixed `shape`, a lot without
        failures still has lower bounds.
    """
    require_lots(lots)
    return fit_on(find_devices(device), lots, parse_options(options), progress)


@takes_options("pool")
def pool(lots: Lots, *, device: str = "auto", **options: Unpack[PoolOptions]) -> PooledFits:
    """Fit one Weibull shape to all the lots, and a rate to each that leans on the others.

    Args:
        lots: Lots of one product, with the units that still run as well as the failures.
        device: "auto", "cpu" or "gpu".

    Returns:
        One row per lot, with failures or without, and the fleet's `summary`.
    """
    require_lots(lots)
    return pool_on(find_devices(device), lots, parse_options(options, "pool"))


@takes_options("forecast")
def forecast(lots: Lots, *, device: str = "auto", **options: Unpack[ForecastOptions]) -> Forecast:
    """Forecast a fleet's failures by calendar period, with bounds that allow for the calendar.

    Each unit's hazard is a curve in age, times its lot's ratio, times a factor that all the lots
    share at each date. That factor is expected to wander in the future as it has in the past.

    Args:
        lots: Lots of one product, with their `start`, and with the units that still run.
        device: "auto", "cpu" or "gpu".

    Returns:
        A summary, and tables by period, by lot, of the past and of the backtests. Read the
        summary's `outcome` and `message` first.
    """
    require_lots(lots)
    parsed = parse_options(options, "forecast")
    lots, parsed = lots._dated(parsed)
    return lots._forecast(*forecast_on(find_devices(device), lots, parsed), parsed)


@takes_options("compare")
def compare(
    lots: Lots, *, device: str = "auto", **options: Unpack[CompareOptions]
) -> dict[str, Any]:
    """Test whether two lots or more have the same life.

    Args:
        lots: The lots to tell apart, such as an old design and a new one.
        device: "auto", "cpu" or "gpu".

    Returns:
        The `outcome` and `message`, and the p-values `p_same_distribution`, `p_same_shape`,
        `p_same_scale` and `p_log_rank`, each with its `statistic_` and `df_`; NaN where absent.
    """
    require_lots(lots)
    return compare_on(find_devices(device)[0], lots, parse_options(options, "compare"))


def nonparametric(
    lots: Lots, *, confidence: float = 0.95, drop_zeros: bool = False
) -> "polars.DataFrame":
    """Each lot's reliability with no distribution assumed.

    This is Kaplan and Meier's estimate with Greenwood's bounds, on the log-log scale. With left or
    interval rows it is Turnbull's, at the end of each interval in which it falls, and has bounds
    only if the intervals do not overlap. With late entry, it takes survival to the first entry as
    given.

    Args:
        lots: The data. Modes and covariates are ignored.
        confidence: Of the bounds, which are two-sided.
        drop_zeros: Leave out exact failures at time 0.

    Returns:
        The columns lot, age, reliability, reliability_lower and reliability_upper, with a row for
        each age at which units failed. A lot without failures has one row, at its greatest age. An
        invalid lot has one of nulls, and gives a warning.
    """
    require_lots(lots)
    options = parse_options({"confidence": confidence, "drop_zeros": drop_zeros})
    lots, options = lots._bound(options)
    valid, results = screened(lots._rows, options)
    lot, *numbers = steps_of(valid, options, results)
    _warn_of_messages(_finish(lots, results, options))
    columns = dict(zip(("age", *with_bounds("reliability")), numbers, strict=True))
    return as_frame({"lot": lots.names[lot]} | columns)


def mean_cumulative(lots: Lots, *, confidence: float = 0.95) -> "polars.DataFrame":
    """The mean number of repairs that each lot's systems have had by each age.

    No model is assumed. The standard errors are Lawless and Nadeau's, which hold however much the
    systems differ, but are too small where there are only a few systems.

    Args:
        lots: With `unit`. A system has a failed row at its age at each repair, and a running row
            where watching ended. `read_lots` with `layout="repairs"` gives such lots.
        confidence: Of the bounds, which are two-sided and on the log scale.

    Returns:
        The columns lot, age, mcf, se, mcf_lower and mcf_upper, with a row for each distinct age of
        repair. A single system has no se or bounds. An invalid lot has one row of nulls, and gives
        a warning.
    """
    from lotfit.pipeline.mean_cumulative import repair_steps  # which imports polars

    require_lots(lots)
    if UNIT not in (rows := lots._rows).columns:
        raise ValueError(
            "mean_cumulative needs to know which system each row is about. Give unit= to Lots, or "
            "read the file with layout repairs"
        )
    options = parse_options({"confidence": confidence})
    lots, _ = lots._bound(options)
    _, results = screened(lots._rows, options)
    table = repair_steps(rows, options, results)
    _warn_of_messages(_finish(lots, results, options))
    return as_frame(table | {"lot": lots.names[table["lot"]]})


def _warn_of_messages(fits: Fits) -> None:
    """For a job whose table has no column of messages."""
    if len(said := np.flatnonzero(fits["message"])):
        more = f" ({len(said) - 1:,} more lots have messages.)" if len(said) > 1 else ""
        name, message = fits["lot"][said[0]], fits["message"][said[0]]
        warnings.warn(f"Lot {name!r:.80}: {message}{more}", stacklevel=3)


def iterate(
    lots: Lots,
    *,
    solver: str = "newton",
    start: str | float = "menon",
    tolerance: float = 1e-3,
    max_steps: int = 100,
    device: str = "auto",
) -> Fits:
    """Solve the Weibull shape equation as Wang, Keats and Leu do, without safeguards.

    Args:
        lots: Exact and right-censored rows.
        solver: "newton", or "sip" for the simple iterative procedure.
        start: The first shape, or "menon" or "moments" for that estimate from the failure times.
        tolerance: Stop at, and count, the first step that moves the shape by less than this.
        max_steps: A lot that needs more, or whose shape turns negative, is "not_converged".
        device: "auto", "cpu" or "gpu".

    Returns:
        The columns lot, outcome, units, failures, shape, scale, steps and message.
    """
    require_lots(lots)
    newton = Choice(("newton", "sip")).check("solver", solver) == "newton"
    (Choice(("menon", "moments")) if isinstance(start, str) else Number()).check("start", start)
    stop = Number().check("tolerance", tolerance), Whole(1, 10**6).check("max_steps", max_steps)
    lots, _ = lots._bound(Options())
    return _finish(lots, iterate_lots(find_devices(device), lots._rows, start, newton, *stop))


def fit_on(
    devices: Sequence[Device],
    lots: Lots,
    options: Options,
    progress: Callable[[int], object] | None = None,
) -> Fits:
    """`fit`, spread over these devices."""
    lots, options = lots._bound(options)
    return _finish(lots, fit_lots(devices, lots._rows, options, progress), options)


def fit_here(device: Device, lots: Lots, options: Options) -> Fits:
    """`fit` as one slab on this thread, for a caller that shares the work out itself."""
    lots, options = lots._bound(options)
    results = room_for(len(lots), options).part(0, len(lots))
    fit_slab(device, lots._rows, options, results)
    return _finish(lots, results, options)


def pool_on(devices: Sequence[Device], lots: Lots, options: Options) -> PooledFits:
    lots, options = lots._bound(options)
    results, summary = pool_lots(devices, lots._rows, options)
    return lots._pooled(_finish(lots, results, options), summary, options)


def forecast_on(
    devices: Sequence[Device], lots: Lots, options: Options
) -> tuple[dict[str, Any], Fits, Tables]:
    """The summary, the lots' results and the other tables, for what `Lots._dated` gave."""
    # Imported here, since SciPy's special functions would slow every other job's start.
    from lotfit.pipeline.forecast import forecast_lots

    summary, results, tables = forecast_lots(devices, lots._rows, options, lots._calendar)
    return summary, _finish(lots, results, options), tables


def compare_on(device: Device, lots: Lots, options: Options) -> dict[str, Any]:
    require_several(lots)
    lots, options = lots._bound(options)
    valid, results = screened(lots._rows, options)
    if lots._describe is not None:
        lots._name_lines(_as_fits(lots, results, options), options, 0)
    return lots._with_doubts(compare_lots(device, valid, lots._names, results, options))


def _finish(lots: Lots, results: ResultBuilder, options: Options | None = None) -> Fits:
    return lots._located(_as_fits(lots, results, options), options or Options())


def _as_fits(lots: Lots, results: ResultBuilder, options: Options | None) -> Fits:
    return Fits(lots._names, results.outcomes, results.table(), options, results.unlisted())
