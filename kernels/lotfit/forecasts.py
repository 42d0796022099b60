"""The results of `forecast`: a summary and four tables."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from lotfit.data.calendar import Calendar
from lotfit.data.frames import as_frame
from lotfit.declarations.dated import MOMENTS, Tables
from lotfit.declarations.options import Options
from lotfit.fits import Fits
from lotfit.text import forecasts, layout

if TYPE_CHECKING:
    import polars


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A fleet's failures to come. Printed, or in a notebook, it says so in a few sentences.

    Attributes:
        summary: The `outcome` and `message`, and the `forecast` for the whole horizon with its
            bounds. An absent number is NaN.
        by_period: A row for each of the `periods`, with its own forecast and the cumulative one.
        by_lot: A row for each lot, in order of first appearance.
        history: A row for each past period: its failures, those that age and the lots explain, and
            the calendar factor.
        record: A row for each of the `backtests`: its forecast, and what followed.
    """

    summary: dict[str, Any]
    by_period: "polars.DataFrame"
    by_lot: "polars.DataFrame"
    history: "polars.DataFrame"
    record: "polars.DataFrame"
    _words: forecasts.Context = field(kw_only=True)

    @classmethod
    def _of(
        cls,
        summary: dict[str, Any],
        by_lot: Fits,
        tables: Tables,
        options: Options,
        calendar: Calendar,
    ) -> "Forecast":
        """The results with their moments, which are numbers so far, as dates where there are."""
        import polars

        as_of, period = summary["as_of"], summary["horizon"] / options.periods
        has_date = not np.isnan(as_of)
        moments = [np.array([as_of] if has_date else [], float)]
        moments += [table[name] for table in tables.values() for name in MOMENTS if name in table]
        # All are labelled together, so that all are dates or all have times of day.
        today = as_of if has_date else 0.0
        labels = calendar.labels(today, np.concatenate(moments) - today, period)
        first, *rest = np.split(labels, np.cumsum([len(each) for each in moments])[:-1])
        dated = iter(rest)
        frames = {
            title: as_frame(table | {name: next(dated) for name in MOMENTS if name in table})
            for title, table in tables.items()
        }
        frames["record"] = frames["record"].cast({"held": polars.Boolean})
        summary = summary | ({"as_of": first.tolist()[0]} if has_date else {})
        words = forecasts.Context.of(options, calendar.unit)
        return cls(summary, by_lot=by_lot.to_polars(), **frames, _words=words)

    def __repr__(self) -> str:
        return layout.as_text(self._page(), layout.TEXT_WIDTH)

    def _repr_html_(self) -> str:
        return layout.as_html(self._page())

    def _sentences(self) -> dict[str, str]:
        return forecasts.sentences(self.summary, self._words)

    def _page(self) -> layout.Page:
        periods = [forecasts.table(self.by_period)] if len(self.by_period) > 1 else []
        return [*filter(None, self._sentences().values()), *periods]
