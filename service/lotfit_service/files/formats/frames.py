"""The cells of a pandas or polars DataFrame, which are then read as a file's would be."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import polars as pl

from lotfit.data.names import as_series
from lotfit_service.files.table import Table

NAME = "the DataFrame"


class Frame(Protocol):
    @property
    def columns(self) -> Any: ...


def is_frame(source: object) -> bool:
    return any(
        kind.__name__ in ("DataFrame", "LazyFrame")
        and kind.__module__.startswith(("pandas", "polars"))
        for kind in type(source).__mro__
    )


def cells_of(frame: Any) -> Table:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        frame = frame.lazy().collect()
        headers, columns = frame.columns, frame.get_columns()
    else:
        given = [*_index_of(frame), *frame.items()]
        headers = [
            " ".join(map(str, n)).strip() if isinstance(n, tuple) else str(n) for n, _ in given
        ]
        columns = [_from_pandas(values) for _, values in given]
    if not columns:
        raise ValueError("it has no columns")
    columns = [c.cast(pl.String) if c.dtype in (pl.Categorical, pl.Enum) else c for c in columns]
    columns = [c.fill_nan(None) if c.dtype.is_float() else c for c in columns]
    return Table(headers, columns, range(1, len(frame) + 1), line_word="Row")


def _index_of(frame: Any) -> Iterator[tuple[Any, Any]]:
    """An index that does more than number the rows holds data, such as the lots' names."""
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        is_key = level < frame.index.nlevels - 1  # as those of `concat` are
        if name not in frame.columns and (name or is_key or values.dtype.kind not in "iu"):
            yield name or ("group" if is_key else "index"), values


def _from_pandas(values: Any) -> pl.Series:
    """Polars's own conversion needs pyarrow, and refuses a column of mixed types."""
    if getattr(values.dtype, "tz", None) is not None:
        values = values.array.tz_convert(None)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb":
        return pl.Series(np.asarray(values))
    if values.dtype.kind in "mM":
        return pl.Series(np.asarray(values).astype(f"{values.dtype.kind}8[us]"))
    return as_series("a column", np.asarray(values.astype(object)))
