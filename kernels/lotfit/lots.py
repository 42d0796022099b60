"""Life data as callers hand it over."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from lotfit.data import lot_terms, modes
from lotfit.data.calendar import MIXED, Calendar, Shipment
from lotfit.data.covariates import bind, stresses_tested
from lotfit.data.faults import Describe, find_faults, row_in_lot, without_zeros
from lotfit.data.frames import as_frame
from lotfit.data.inputs import (
    check_length,
    read_covariates,
    read_numbers,
    read_sizes,
    read_statuses,
    read_times,
)
from lotfit.data.names import (
    Names,
    as_series,
    as_text_series,
    as_texts,
    group_rows,
    read_labels,
    read_names,
)
from lotfit.data.overview import overview
from lotfit.data.planned import with_shipments
from lotfit.data.provenance import Provenance
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints, Mask, Texts
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.dated import Tables
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import Outcome
from lotfit.declarations.remarks import Remark, with_remark
from lotfit.declarations.rows import (
    COVARIATE,
    FOR_FORECAST,
    MISSING,
    ROW_COLUMNS,
    UNIT,
    Status,
    is_failure,
)
from lotfit.declarations.terms import Term
from lotfit.fits import FORMAT, Fits, PooledFits, format_of
from lotfit.forecasts import Forecast
from lotfit.text import layout
from lotfit.text.summaries import MOST_BLOCKS

if TYPE_CHECKING:
    import polars

_MOST_SPLIT_ROWS = 500_000_000
_MOST_TOLD_ROWS = 200_000  # among which it is worth finding the stresses for a printed summary
_NEEDS_START = (
    "forecast needs to know when each unit was new. Give start= to Lots, or read a file that has "
    "dates (--start-date), shipments or a Nevada chart with dates. With ages alone, use `pool` "
    "with a horizon"
)


class Lots:
    """The rows of many lots, from NumPy arrays, lists, or pandas or polars columns.

    A malformed call raises ValueError. An impossible row does not: it makes its own lot `invalid`.
    Columns are not copied where that can be avoided, so leave them unchanged while you fit.

    Args:
        time: Ages, in any unit; or timedeltas.
        failed: True or 1 for a failure, False or 0 for a unit still running.
        status: In place of `failed`: "failed", "right", "removed", "left" or "interval"; or such
            words as files have, like "F" and "Suspended". With neither, every row failed.
        lot: Each row's lot, or one name for them all. Left out, that name is "all".
        sizes: How many rows each lot has, when the rows are already grouped. `lot` then holds one
            name per lot, or is left out to name them "0", "1", ...
        count: Units in each row; default 1.
        time_upper: The upper end of "interval" rows.
        entry: The age at which observation began; default, or NaN, 0.
        mode: How each failure came about, for `by_mode` and `model="competing"`.
        unit: Each row's unit, such as its serial number, for `mean_cumulative`.
        covariates: Columns of numbers or of text by name, such as `{"celsius": ...}`, for `terms`.
        start: For `forecast`: when the row's units were new. Numbers in the unit of `time`, or
            dates. Units that are yet to be shipped are running at time 0.
        reported: For `forecast`: when a failure became known, on the same clock as `start`.
        time_unit: What timedeltas become, and with dates the unit of the ages: "seconds",
            "minutes", "hours", "days", "weeks", "months" or "years".
    """

    _rows: Ragged
    _names: Names
    _describe: Describe | None = None  # from a file reader, for the messages of invalid lots
    _calendar = Calendar()
    _provenance = Provenance()

    def __init__(
        self,
        time: Any,
        *,
        failed: Any = None,
        status: Any = None,
        lot: Any = None,
        sizes: Any = None,
        count: Any = None,
        time_upper: Any = None,
        entry: Any = None,
        mode: Any = None,
        covariates: Mapping[str, Any] | None = None,
        start: Any = None,
        reported: Any = None,
        unit: Any = None,
        time_unit: str | None = None,
    ) -> None:
        given = {"time_upper": time_upper, "entry": entry}
        ages = {"time": time} | {name: ages for name, ages in given.items() if ages is not None}
        given = {"start": start, "reported": reported}
        moments = {name: column for name, column in given.items() if column is not None}
        columns, has_dates = read_times(ages, moments, time_unit)
        if has_dates:
            self._calendar = Calendar(str(time_unit))
        if count is not None:
            columns["count"] = read_numbers("count", count)
        if mode is not None:
            columns["mode"] = read_labels("mode", mode)
        if unit is not None:
            columns[UNIT] = cast(Any, as_series(UNIT, unit))
        columns |= {} if covariates is None else read_covariates(covariates)
        rows = len(columns["time"])
        for name, column in columns.items():
            check_length(name.removeprefix(COVARIATE), len(column), rows)
        columns["status"] = read_statuses(failed, status, rows)
        if status is None and "time_upper" in columns:
            upper = columns["time_upper"]
            if np.any(np.isfinite(upper) & (upper > columns["time"])):
                raise ValueError('time_upper needs status, to say which rows are "interval"')

        if lot is not None and (isinstance(lot, str) or not hasattr(lot, "__len__")):
            lot, sizes = [lot], [rows] if sizes is None else sizes
        if sizes is not None:
            sizes = read_sizes(sizes, rows)
            self._names = range(len(sizes)) if lot is None else read_names(lot)
            check_length("lot", len(self._names), len(sizes), against="sizes")
        elif lot is None:
            self._names, sizes = np.array(["all"], dtype=object), np.array([rows])
        else:
            self._names, sizes, order = group_rows(lot)
            check_length("lot", int(sizes.sum()), rows)
            if order is not None:
                columns = {name: column[order] for name, column in columns.items()}
        self._rows = Ragged.of(sizes, **columns)

    def __getstate__(self) -> dict[str, Any]:
        """Plain data alone, so that no inner class has to outlive a release."""
        columns = dict(self._rows.columns)
        if UNIT in columns:
            columns[UNIT] = read_labels(UNIT, columns[UNIT])
        rows = {"sizes": self._rows.sizes, "columns": columns}
        bad_rows = self._bad_rows() | self._bad_rows(dated=True)
        origin: dict[str, Any] = {"bad_rows": bad_rows, **self._provenance.as_plain_data()}
        planned = [tuple(shipment) for shipment in self._calendar.planned]
        origin["calendar"] = self._calendar._asdict() | {"planned": planned}
        return {"version": FORMAT, "names": self._names, **rows, **origin}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if format_of(state) == 1:
            old = vars(state["_rows"])
            columns = {name: old[name] for name in ROW_COLUMNS if old.get(name) is not None}
            self._rows, self._names = Ragged.of(old["sizes"], **columns), state["_names"]
            self._describe = getattr(state.get("_locate"), "describe", None)
            return
        self._rows, self._names = Ragged.of(state["sizes"], **state["columns"]), state["names"]
        self._describe = partial(_recalled, state["bad_rows"]) if state["bad_rows"] else None
        self._provenance = Provenance.of(state)
        calendar = Calendar(**state.get("calendar", {}))
        self._calendar = calendar._replace(planned=tuple(map(Shipment._make, calendar.planned)))

    @classmethod
    def _of(
        cls,
        rows: Ragged,
        names: Names,
        describe: Describe | None = None,
        calendar: Calendar | None = None,
        provenance: Provenance | None = None,
    ) -> "Lots":
        lots = cls.__new__(cls)
        lots._rows, lots._names, lots._describe = rows, names, describe
        lots._calendar, lots._provenance = calendar or cls._calendar, provenance or cls._provenance
        return lots

    def _with_rows(self, rows: Ragged) -> "Lots":
        """The same lots, with other columns."""
        if rows is self._rows:
            return self
        return Lots._of(rows, self._names, self._describe, self._calendar, self._provenance)

    def _bad_rows(
        self, terms: Sequence[Term] = (), dated: bool = False
    ) -> dict[int, tuple[str, str]]:
        """The reader's account of every impossible row. Which comes first depends on options."""
        if self._describe is None:
            return {}
        rows = self._rows.dated() if dated else self._rows.undated()
        alone = Ragged.of(np.ones(rows.length, np.int64), **rows.columns)
        return {row: self._describe(row) for row in find_faults(alone, terms).lots.tolist()}

    def _located(self, fits: Fits, options: Options, first: int = 0) -> Fits:
        """These results, which begin at lot `first`, with what only the lots' origin can tell.

        That is the files' lines of invalid rows, the reader's doubts, and the like.
        """
        if self._provenance.are_modes and options.horizon is not None:
            fits._remark(~np.isnan(fits["forecast"]), Remark.MODES_OVERLAP, modes.ONE_MODE_ALONE)
        is_from_ages = options.horizon is not None and "start" not in self._rows.columns
        if is_from_ages and (said := self._planned_left_out()):
            fits._remark(~np.isnan(fits["forecast"]), Remark.PLANNED_LEFT_OUT, said)
        if self._describe is not None:
            self._name_lines(fits, options, first)
        if (
            options.is_regression
            and len(self) <= MOST_BLOCKS
            and self._rows.length <= _MOST_TOLD_ROWS
        ):
            each = (self._rows.span(k, k + 1) for k in range(first, first + len(fits)))
            tested = [stresses_tested(rows, options.regressors) for rows in each]
            fits._unlisted["stresses"] = np.array(tested, object)
        fits._add_doubts(self._provenance.doubts)
        if systems := self._provenance.systems:
            fits._unlisted["systems"] = np.array([systems.get(name, 0) for name in fits["lot"]])
        return fits

    def _name_lines(self, fits: Fits, options: Options, first: int) -> None:
        """Give each invalid lot the message that names the line of its file."""
        assert self._describe is not None
        invalid = np.flatnonzero(fits._outcomes == int(Outcome.INVALID))
        starts, rows = self._rows.starts[first + invalid], self._rows[first + invalid].compacted()
        rows, remarks = without_zeros(rows) if options.drop_zeros else (rows, {})
        for lot, row, cause in zip(*find_faults(rows, options.regressors), strict=True):
            place, seen = self._describe(int(starts[lot] + row))
            text = f"{place or row_in_lot(row)}: {seen or cause} {remarks.get(lot, '')}"
            fits["message"][invalid[lot]] = text.rstrip()

    def _with_doubts(self, summary: dict[str, Any]) -> dict[str, Any]:
        """The summary of all these lots, with the reader's doubts among its remarks."""
        for doubt in self._provenance.doubts:
            summary = summary | with_remark(summary, Remark.READING_IN_DOUBT, doubt.text)
        return summary

    def _bound(self, options: Options) -> tuple["Lots", Options]:
        """The lots as `fit`, `pool` and `compare` read them, and options that know their levels."""
        if options.are_terms_of_lots:
            rows, options = lot_terms.bind(self._rows.undated(), self._names, options)
        else:
            rows, options = bind(self._rows.undated(), options)
        if self._calendar.observed_until and not options.observed_until:
            options = replace(options, observed_until=self._calendar.observed_until)
        return self._with_rows(rows), options

    def _planned_left_out(self) -> str:
        """What a forecast from ages alone says of units that are yet to be shipped, or ""."""
        if not (units := self._calendar.unshipped + sum(e.units for e in self._calendar.planned)):
            return ""
        return (
            f"The fleet's {units:,.0f} units that are yet to be shipped count only in `forecast`."
        )

    def _dated(self, options: Options) -> tuple["Lots", Options]:
        """The lots as `forecast` reads them, and options in which `as_of` is a number."""
        lots, calendar = self._with_rows(self._rows.dated()), self._calendar
        if "start" not in lots._rows.columns and self._rows.length:
            raise ValueError(_NEEDS_START)
        if calendar.unit == MIXED:
            raise ValueError("the files must all have dates, and ages in one unit")
        as_of = calendar.as_of if options.as_of is None else calendar.number_of(options.as_of)
        if calendar.unit and isinstance(options.as_of, float):
            raise ValueError(f"as_of is the number {options.as_of:g}, but the starts are dates")
        if calendar.dated_until and not options.observed_until:
            # A chart's last column may reach a little beyond the warranty that ends it.
            rows, limit = lots._rows, min(calendar.dated_until, options.warranty or math.inf)
            has_older = (is_failure(rows.status) & (rows.time >= limit)).any()
            options = replace(options, observed_until=calendar.dated_until if has_older else limit)
        if calendar.planned:
            more = with_shipments(lots._rows, self.names, self._describe, calendar.planned)
            lots = Lots._of(*more, calendar._replace(planned=()), self._provenance)
        return lots, replace(options, as_of=as_of)

    def _forecast(
        self, summary: dict[str, Any], by_lot: Fits, tables: Tables, options: Options
    ) -> Forecast:
        """The results of forecasting these lots. `by_lot` has been through `_located`."""
        if len(invalid := np.flatnonzero(by_lot._outcomes == int(Outcome.INVALID))):
            name, cause = by_lot["lot"][invalid[0]], by_lot["message"][invalid[0]]
            summary = summary | with_remark(summary, Remark.BAD_ROW, f"In {name!r:.80}: {cause}")
        if summary["outcome"] == "ok" and self._provenance.are_modes:
            summary = summary | with_remark(summary, Remark.MODES_OVERLAP, modes.ONE_MODE_ALONE)
        return Forecast._of(self._with_doubts(summary), by_lot, tables, options, self._calendar)

    def _pooled(self, fits: Fits, summary: dict[str, Any], options: Options) -> PooledFits:
        """The results of pooling these lots, from its table and its summary."""
        if (
            summary["outcome"] == "ok"
            and self._provenance.are_modes
            and options.horizon is not None
        ):
            summary = summary | with_remark(summary, Remark.MODES_OVERLAP, modes.ONE_MODE_ALONE)
        if summary["outcome"] == "ok" and options.horizon and (said := self._planned_left_out()):
            summary = summary | with_remark(summary, Remark.PLANNED_LEFT_OUT, said)
        return PooledFits._of(fits, self._with_doubts(summary))

    def _risks(self, fits: Fits, options: Options) -> "polars.DataFrame":
        """The table of `Fits.risks`."""
        import polars

        from lotfit.pipeline.risks import unit_risks

        rows, bound = bind(self._rows.undated(), options if options.is_regression else Options())
        for (name, levels), (_, fitted) in zip(bound.levels, options.levels, strict=False):
            if unseen := sorted(set(levels) - set(fitted)):
                raise ValueError(f"the fit had no level {unseen[0]!r:.80} of {name!r}")
        if isinstance(self._names, range) and len(self) != len(fits):
            raise ValueError("these lots have no names, so give them all, in the order of the fit")
        risks = unit_risks(fits._everything(), options, rows, fits._places_of(self.names))
        count = rows.filled("count")
        kept = np.flatnonzero((rows.status == int(Status.RIGHT)) & (count != 0))
        kept = kept[np.argsort(-risks[0, kept], kind="stable")]
        lot = as_texts(self._names)[rows.starts.searchsorted(kept, "right") - 1]
        table = {"lot": lot, "age": rows.time[kept], "count": count[kept]}
        table |= dict(zip(with_bounds("risk"), risks[:, kept], strict=True))
        units = as_text_series(UNIT, self._rows.filled(UNIT)[kept]).replace("", None)
        whole = polars.col("count").cast(polars.Int64, strict=False)
        return as_frame(table).insert_column(1, units.alias(UNIT)).with_columns(whole)

    def _span(self, start: int, stop: int) -> "Lots":
        if (start, stop) == (0, len(self)):
            return self
        return Lots._of(self._rows.span(start, stop), self._names[start:stop])

    def by_mode(self) -> "Lots":
        """A lot such as "A/wear" for each lot and mode, in which other failures are `removed`.

        Every lot gets every mode, in sorted order, since a lot without such failures says something
        too. A failure without a mode makes all the parts of its lot `invalid`. A forecast of these
        lots is for each mode as if it were the only one; `model="competing"` gives whole units'.
        """
        return self._by_mode(self._modes())

    def _modes(self) -> list[str]:
        return (
            sorted(modes.find_modes(self._rows).names[1:]) if "mode" in self._rows.columns else []
        )

    def _by_mode(self, names: Sequence[str]) -> "Lots":
        """For these modes, among which are all of its own."""
        if not names:
            raise ValueError(
                "no failure has a mode. Give mode= to Lots, or name a file's column with --mode"
            )
        if len(names) * self._rows.length > _MOST_SPLIT_ROWS:
            raise ValueError(
                f"{len(names):,} modes would give over {_MOST_SPLIT_ROWS:,} rows. Check the column "
                "of modes, or split fewer lots at a time"
            )
        found, lot = modes.find_modes(self._rows), np.repeat(np.arange(len(self)), len(names))
        codes = {name: code for code, name in enumerate(found.names)}
        mode = np.tile([codes.get(name, -1) for name in names], len(self))
        rows, taken = modes.split(self._rows, found, lot, mode)
        droppable = (rows.time == 0) & (rows.status == int(Status.FAILED))
        rows.status[found.missing[taken] & ~droppable] = MISSING
        if (own := FOR_FORECAST + "status") in rows.columns:
            is_other = rows.status != self._rows.status[taken]
            rows.columns[own] = np.where(is_other, rows.status, rows.columns[own])
        if len(names) > 1 and np.isin(self._rows.status, (Status.LEFT, Status.INTERVAL)).any():
            warnings.warn(modes.WITHIN_INTERVALS, stacklevel=3)
        joined = self.names[lot] + "/" + np.tile(np.array(names, object), len(self))
        origin = _SplitOrigin(self._describe, self._rows.starts, found.missing, taken)
        describe = origin if self._describe or found.missing.any() else None
        planned = (e._replace(lot=f"{e.lot}/{m}") for e in self._calendar.planned for m in names)
        calendar = self._calendar._replace(planned=tuple(planned))
        return Lots._of(rows, joined, describe, calendar, self._provenance.by_mode(names))

    @property
    def names(self) -> Texts:
        """The lots' names, in order of first appearance."""
        return as_texts(self._names).copy()

    @property
    def sizes(self) -> Ints:
        """The number of rows in each lot."""
        return self._rows.sizes.copy()

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return layout.as_text(overview(self._rows, self._names), layout.TEXT_WIDTH)

    def _repr_html_(self) -> str:
        return layout.as_html(overview(self._rows, self._names))


@dataclass(frozen=True)
class _SplitOrigin:
    """Describes the rows that `by_mode` gives."""

    describe: Describe | None
    starts: Ints
    missing: Mask
    taken: Ints

    def __call__(self, row: int) -> tuple[str, str]:
        row = int(self.taken[row])
        first = int(self.starts[self.starts.searchsorted(row, "right") - 1])
        place, seen = self.describe(row) if self.describe else (row_in_lot(row - first), "")
        return place, seen or modes.NO_MODE * bool(self.missing[row])


def _recalled(accounts: dict[int, tuple[str, str]], row: int) -> tuple[str, str]:
    return accounts.get(row, ("", ""))


def require_lots(lots: object) -> None:
    if not isinstance(lots, Lots):
        raise TypeError(
            f"lots must be a Lots; got {type(lots).__name__}. Make one with "
            "lotfit.Lots(time, failed=...), or from a file or a DataFrame with read_lots"
        )


def require_several(lots: Lots) -> None:
    if len(lots) < 2:
        raise ValueError(
            f"compare needs two lots or more; got {len(lots)}. Say which rows belong to which with "
            "lot= or --lot"
        )
