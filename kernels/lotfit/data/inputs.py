"""A caller's arrays, lists and series, checked and turned into columns."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from lotfit.data.calendar import from_seconds, starts_of
from lotfit.data.names import as_series, read_labels
from lotfit.declarations.arrays import Bytes, Column, Floats, Ints
from lotfit.declarations.rows import COVARIATE, MISSING, SECONDS, WORDS, Status
from lotfit.declarations.values import Choice
from lotfit.text.statuses import MEANINGS, status_key


def read_times(
    ages: Mapping[str, Any], moments: Mapping[str, Any], time_unit: str | None
) -> tuple[dict[str, Column], bool]:
    """The ages and the moments on the calendar as numbers, and whether the moments were dates."""
    if not moments:
        return _read_ages(ages, time_unit), False
    dates = {name: found for name, c in moments.items() if (found := _dates(name, c)) is not None}
    numbers = {name: read_numbers(name, c) for name, c in moments.items() if name not in dates}
    if not dates:
        return _read_ages(ages, time_unit) | numbers, False
    if mixed := [name for name, column in numbers.items() if not np.isnan(column).all()]:
        raise ValueError(f"{next(iter(dates))} holds dates, so {mixed[0]} must hold dates too")
    if time_unit is None:
        raise ValueError(
            f'{next(iter(dates))} holds dates: give the unit of the ages, as with time_unit="days"'
        )
    columns = _read_ages(ages, time_unit, has_dates=True) | numbers
    columns |= {name: from_seconds(seconds, time_unit) for name, seconds in dates.items()}
    lived = _seconds(ages["time"])
    if "start" in dates and lived is not None and lived.shape == dates["start"].shape:
        columns["start"] = starts_of(dates["start"], lived, time_unit)
    return columns, True


def _dates(name: str, column: Any) -> Floats | None:
    """The seconds since 1970 of a column of dates, NaN where blank; None for any other column."""
    values = np.asarray(column)
    if values.dtype.kind in "OU" and values.ndim == 1:
        cells = [None if _is_blank(cell) else cell for cell in values.tolist()]
        if any(isinstance(cell, date | np.datetime64) or _is_iso_date(cell) for cell in cells):
            try:
                values = np.array(list(map(_without_zone, cells)), "M8[us]")
            except (ValueError, TypeError) as error:
                raise ValueError(f"{name} mixes dates with other values: {error}") from None
    if values.dtype.kind != "M" or values.ndim != 1:
        return None
    return np.asarray((values.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def _is_blank(cell: Any) -> bool:
    return str(cell) in ("", "None", "nan", "NaT", "<NA>")


def _is_iso_date(cell: Any) -> bool:
    return isinstance(cell, str) and re.match(r"\d{4}-\d\d", cell) is not None


def _without_zone(cell: Any) -> Any:
    """A date as NumPy takes it. One with a time zone becomes UTC."""
    if isinstance(cell, int | float):  # NumPy would count microseconds from 1970
        raise TypeError(f"got {cell!r}")
    has_zone = isinstance(cell, datetime) and cell.tzinfo is not None
    return cell.astimezone(UTC).replace(tzinfo=None) if has_zone else cell


def _read_ages(
    given: Mapping[str, Any], time_unit: str | None, has_dates: bool = False
) -> dict[str, Column]:
    """The ages as numbers. Timedeltas are put in `time_unit`, and numbers taken to be in it."""
    durations = {name: found for name, c in given.items() if (found := _seconds(c)) is not None}
    if durations and time_unit is None:
        raise ValueError(
            f'{next(iter(durations))} holds timedeltas: choose a unit, as with time_unit="days"'
        )
    if time_unit is not None:
        unit = SECONDS[Choice(tuple(SECONDS)).check("time_unit", time_unit)]
        if not (durations or has_dates) and len(given["time"]):
            raise ValueError(
                "time_unit is for timedeltas or dates, and these are numbers: leave it out"
            )
        given = {**given, **{name: seconds / unit for name, seconds in durations.items()}}
    return {name: read_numbers(name, column) for name, column in given.items()}


def _seconds(column: Any) -> Floats | None:
    values = np.asarray(column)
    if values.dtype == object and any(
        isinstance(c, timedelta | np.timedelta64) for c in values.flat
    ):
        blank = as_series("time", values).is_null().to_numpy()
        if not all(isinstance(cell, timedelta | np.timedelta64) for cell in values[~blank]):
            raise ValueError("a column of ages mixes timedeltas with other values")
        values = np.where(blank, np.array(None), values).astype("m8[us]")
    if values.dtype.kind != "m":
        return None
    if np.datetime_data(values.dtype)[0] in ("Y", "M"):  # NumPy will not divide these by seconds
        return np.asarray(values.astype("m8[M]") / np.timedelta64(1, "M") * SECONDS["months"])
    return np.asarray(values / np.timedelta64(1, "s"))


def check_length(name: str, length: int, expected: int, against: str = "time") -> None:
    if length != expected:
        raise ValueError(f"{name} has {length} values, but {against} has {expected}")


def read_numbers(name: str, column: Any) -> Floats:
    values = np.asarray(column)
    if values.ndim != 1:
        raise ValueError(f"{name} must be one column of values; got shape {values.shape}")
    dtype = getattr(column, "dtype", values.dtype)
    if values.dtype.kind in "mMc" or getattr(dtype, "kind", "f") in "mM":
        raise ValueError(
            f"{name} must be numbers; got {dtype}. For ages, subtract the dates of entering service"
        )
    try:
        try:
            numbers = np.ascontiguousarray(values, dtype=np.float64)
        except TypeError:  # pandas' NA is no float
            numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"{name} must be numbers: {error.__context__ or error}") from None
    if isinstance(column, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(column), np.nan, numbers)
    return numbers


def read_covariates(given: Any) -> dict[str, Column]:
    """From a dict, or from a DataFrame of them."""
    columns: dict[str, Column] = {}
    if not isinstance(given, Mapping) and not hasattr(given, "columns"):
        raise ValueError('covariates must be columns by name, as in {"celsius": [40, 60]}')
    for name in given if isinstance(given, Mapping) else given.columns:
        values, what = np.asarray(column := given[name]), f"the covariate {name!r}"
        is_text = values.dtype.kind in "US" or (
            values.dtype == object and any(isinstance(cell, str) for cell in values.flat)
        )
        columns[COVARIATE + str(name).strip()] = (read_labels if is_text else read_numbers)(
            what, column
        )
    return columns


def read_statuses(failed: Any, status: Any, rows: int) -> Bytes:
    if failed is not None and status is not None:
        raise ValueError("give failed or status, not both")
    if failed is None and status is None:
        return np.full(rows, Status.FAILED, np.uint8)
    codes = _from_failed(failed) if status is None else _from_words(status)
    check_length("failed" if status is None else "status", len(codes), rows)
    return codes


def _from_failed(failed: Any) -> Bytes:
    flags = np.asanyarray(failed)
    if flags.dtype == bool and flags.ndim == 1 and not np.ma.is_masked(flags):
        return np.uint8(Status.RIGHT) - np.asarray(flags).view(np.uint8)
    if flags.size and isinstance(word := flags.flat[0], str) and status_key(word) in MEANINGS:
        raise ValueError(
            f"failed must hold booleans or 0 and 1; for words such as {str(word)!r}, use status="
        )
    if flags.dtype.kind not in "iu" or flags.ndim != 1 or np.ma.is_masked(flags):
        flags = read_numbers("failed", failed)
    yes, no = flags == 1, flags == 0
    # Some tools write 1 for censored and 2 for failed: fitting any part of that would be wrong.
    if not np.all(yes | no) and (other := ~(yes | no | np.isnan(flags))).any():
        raise ValueError(f"failed must hold booleans or 0 and 1; got {flags[other][0]:g}")
    codes: Bytes = yes.view(np.uint8) + no.view(np.uint8) * np.uint8(Status.RIGHT)
    return codes


def _from_words(status: Any) -> Bytes:
    import polars

    words = as_series("status", status).cast(polars.String).fill_null("")
    # Our own words are the usual ones, and casting to them is much cheaper than finding the others.
    for spellings in (lambda: [*WORDS, ""], lambda: words.unique(maintain_order=True).to_list()):
        places = words.cast(polars.Enum(known := spellings()), strict=False)
        if not places.null_count():
            break
    return np.array(list(map(_code, known)), np.uint8).take(places.to_physical().to_numpy())


def _code(word: str) -> int:
    if (key := status_key(word)) and key not in MEANINGS:
        raise ValueError(
            f"status must be words such as {', '.join(WORDS)}, F or S; got {word!r:.80}. "
            "For booleans or 0 and 1, use failed="
        )
    return MEANINGS.get(key, MISSING)


def read_sizes(column: Any, rows: int) -> Ints:
    sizes = read_numbers("sizes", column)
    if not np.all((sizes >= 0) & (sizes == np.floor(sizes))):
        raise ValueError("sizes must be whole numbers, none negative")
    if sizes.sum() != rows:
        raise ValueError(f"sizes add up to {sizes.sum():.0f} rows, but time has {rows}")
    return sizes.astype(np.int64)
