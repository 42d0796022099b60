"""The numbers behind a forecast's chart, for the picture and the report alike."""

from typing import NamedTuple

import numpy as np

from lotfit import Forecast
from lotfit.declarations.arrays import Column, Floats

PERIODS = 12  # of a chart, unless the caller chose a number
_MOST_PAST = 36  # periods


class Fan(NamedTuple):
    """Past counts are for a stretch as long as a future period. Edges are dates or numbers."""

    past_edges: Column
    failures: Floats
    expected: Floats
    future_edges: Column
    forecast: Floats
    lower: Floats  # the forecast itself, on a side that has no bound
    upper: Floats

    @property
    def highest(self) -> float:
        return float(max(*self.failures, *self.expected, *self.upper, 1))


def fan_of(found: Forecast) -> Fan | None:
    """The chart's numbers; None if there is no forecast."""
    if found.summary["outcome"] != "ok":
        return None
    past, future = found.history.tail(_MOST_PAST), found.by_period
    past_edges, future_edges = (
        np.append(table["begins"].to_numpy(), table["ends"].to_numpy()[-1:])
        for table in (past, future)
    )
    # With very many periods, a row of the history holds several.
    lengths = np.diff(past_edges).astype(float), np.diff(future_edges).astype(float)
    several = max(round(lengths[0][-1] / lengths[1].mean()), 1)
    forecast = future["forecast"]
    return Fan(
        past_edges,
        past["failures"].to_numpy() / several,
        past["expected"].to_numpy() / several,
        future_edges,
        forecast.to_numpy(),
        future["forecast_lower"].fill_null(forecast).to_numpy(),
        future["forecast_upper"].fill_null(forecast).to_numpy(),
    )
