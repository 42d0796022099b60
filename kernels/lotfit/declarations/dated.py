"""The one declaration of what `forecast` gives: its summary, and the columns of its tables."""

import numpy as np

from lotfit.declarations.arrays import Column
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options

Tables = dict[str, dict[str, Column]]  # each one's columns, by its name

FORECAST = (*with_bounds("forecast"), "forecast_mean")
TALLIES = ("units", "failures", "running", "planned")
MOMENTS = ("as_of", "begins", "ends")  # dates, if the starts were
_WHOLE = ("period", "failures", "followed")


def forecast_columns(options: Options) -> tuple[str, ...]:
    """The columns that stand together in the summary and in every table of forecasts."""
    return FORECAST if options.cost is None else (*FORECAST, *with_bounds("cost"))


def summary_keys(options: Options) -> tuple[str, ...]:
    """The keys of `Forecast.summary`."""
    return (
        *("outcome", "as_of", "horizon", "observed_until", "lots", "lots_forecast", *TALLIES),
        *forecast_columns(options),
        "unreported",
        *with_bounds("calendar_factor"),
        *("backtests", "backtests_held", "message", "remarks"),
    )


def lot_columns(options: Options) -> tuple[str, ...]:
    """The columns of `Forecast.by_lot`, after `lot` and `outcome`."""
    said = ("message", "remarks") if options.remarks else ("message",)
    return *TALLIES, *forecast_columns(options), *with_bounds("hazard_ratio"), *said


def empty_tables(options: Options) -> Tables:
    """The other tables of `Forecast` by name, each with its columns and no rows."""
    forecast = forecast_columns(options)
    tables = {
        "by_period": ("period", "begins", "ends", *forecast, *with_bounds("cumulative")),
        "history": ("begins", "ends", "failures", "expected", *with_bounds("calendar_factor")),
        "record": ("as_of", *forecast, "followed", "held"),
    }
    return {
        table: {name: np.empty(0, np.int64 if name in _WHOLE else float) for name in columns}
        for table, columns in tables.items()
    }
