"""Lot names: turning any column into text, and finding the rows that share a name."""

from collections.abc import Sequence
from decimal import MAX_PREC, Context, Decimal
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lotfit.data.ragged import rows_of
from lotfit.declarations.arrays import Ints, Texts

if TYPE_CHECKING:
    import polars

# Unnamed lots are called by their position, and a range stands for those names at no cost.
Names = Texts | range
_EXACT = Context(prec=MAX_PREC)


class Grouping(NamedTuple):
    """Lots in order of first appearance."""

    names: Texts
    sizes: Ints
    order: Ints | None  # the rows, lot by lot; None when they already stand so


def as_texts(names: Names) -> Texts:
    return np.array(list(map(str, names)), dtype=object) if isinstance(names, range) else names


def join_names(parts: Sequence[Names]) -> Names:
    ranges = [part for part in parts if isinstance(part, range)]
    if len(ranges) == len(parts) and all(a.stop == b.start for a, b in pairwise(ranges)):
        return range(ranges[0].start, ranges[-1].stop)
    return np.concatenate([as_texts(part) for part in parts])


def read_names(column: Any) -> Texts:
    """One name per lot, as text."""
    if isinstance(column, list) and set(map(type, column)) <= {str}:
        return np.array(column, dtype=object)
    return _to_texts(_keys(column))


def read_labels(name: str, column: Any) -> Texts:
    """One text per row, in which a missing value is ""."""
    return _to_texts(as_text_series(name, column))


def as_text_series(name: str, column: Any) -> "polars.Series":
    """The same, as polars holds it."""
    return spelled(as_series(name, column)).str.strip_chars().fill_null("")


def spelled(cells: "polars.Series") -> "polars.Series":
    """The cells as text, in which the number 7 is never "7.0" or "7.0000"."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(str).str.strip_suffix(".0")
    if cells.dtype.is_decimal():
        return cells.cast(str).str.replace(r"(\.\d*[1-9])0+$|\.0+$", "${1}")
    return cells.cast(str)


def coded(labels: Texts) -> tuple[list[str], Ints]:
    """The distinct labels in order of first appearance, after "", and each row's place there."""
    texts = labels.tolist()
    places = {text: k for k, text in enumerate(dict.fromkeys(["", *texts]))}
    return list(places), np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))


def group_rows(column: Any) -> Grouping:
    """Group a column that has one name per row. Rows keep their order within a lot."""
    keys = _keys(column)
    if len(keys) == 0:
        return Grouping(np.empty(0, object), np.empty(0, np.int64), None)
    # Most data has each lot's rows together, and comparing neighbours is far cheaper than sorting.
    starts = _run_starts(keys)
    if 2 * len(starts) <= len(keys) + 1 and _distinct(heads := keys[starts]):
        return Grouping(_to_texts(heads), np.diff(starts, append=len(keys)), None)
    for ordering in (_order_by_hash, _order_by_name):  # the second if two names share a hash
        order = ordering(keys)
        starts = _run_starts(keys[order])
        if _distinct(keys[order[starts]]):
            break
    by_appearance = np.argsort(order[starts])
    starts, sizes = starts[by_appearance], np.diff(starts, append=len(keys))[by_appearance]
    return Grouping(_to_texts(keys[order[starts]]), sizes, order[rows_of(starts, sizes)])


def _run_starts(keys: "polars.Series") -> Ints:
    return np.append(0, (keys[1:] != keys[:-1]).arg_true().to_numpy().astype(np.int64) + 1)


def _distinct(keys: "polars.Series") -> bool:
    return keys.n_unique() == len(keys)


def _order_by_hash(keys: "polars.Series") -> Ints:
    """Sorting integers that hold a hash above a row number beats polars' own grouping."""
    low = np.uint64((1 << len(keys).bit_length()) - 1)
    numbers = keys.hash().to_numpy() & ~low
    numbers |= np.arange(len(keys), dtype=np.uint64)
    numbers.sort()
    numbers &= low
    order: Ints = numbers.view(np.int64)
    return order


def _order_by_name(keys: "polars.Series") -> Ints:
    groups = keys.to_frame("lot").with_row_index("row").group_by("lot").agg("row")
    return groups["row"].explode().to_numpy().astype(np.int64)


def as_series(name: str, column: Any) -> "polars.Series":
    """A list, array or series as polars holds it, with None, NaN and NA as null."""
    import polars

    if isinstance(column, polars.Series):
        return column.fill_nan(None) if column.dtype.is_float() else column
    if np.ma.is_masked(column):
        column = column.tolist()
    values = np.asarray(column, dtype=None if hasattr(column, "dtype") else object)
    if values.ndim != 1:
        raise ValueError(f"{name} must be one column of values; got shape {values.shape}")
    if values.dtype.kind in "iuf":
        return polars.Series(values, nan_to_null=True)
    if values.dtype.kind in "SMm":
        values = values.astype(str)
    cells = values.tolist()
    try:
        if not cells or isinstance(cells[0], str):
            return polars.Series(cells, dtype=polars.String)
    except (TypeError, ValueError):  # some cell is no text
        pass
    return polars.Series([_text(cell) for cell in cells], dtype=polars.String)


def _text(cell: Any) -> str | None:
    text = format(cell.normalize(_EXACT), "f") if isinstance(cell, Decimal) else str(cell)
    return (
        None
        if text in ("None", "nan", "NaN", "<NA>", "NaT") and not isinstance(cell, str)
        else text
    )


def _keys(column: Any) -> "polars.Series":
    keys = as_series("lot", column)
    if keys.null_count():
        position = int(keys.is_null().arg_true()[0])
        raise ValueError(f"lot has no name at position {position}: every row needs one")
    return keys


def _to_texts(keys: "polars.Series") -> Texts:
    texts = spelled(keys) if keys.dtype.is_decimal() else keys.cast(str)
    return np.asarray(texts.to_numpy(), dtype=object)
