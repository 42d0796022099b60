"""Columns as a polars DataFrame."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from lotfit.declarations.arrays import Column

if TYPE_CHECKING:
    import polars


def as_frame(columns: Mapping[str, Column]) -> "polars.DataFrame":
    """Absent numbers become null."""
    import polars

    return polars.DataFrame(
        [
            polars.Series(name, values.tolist(), dtype=polars.String)
            if values.dtype == object
            else polars.Series(name, values, nan_to_null=values.dtype.kind == "f")
            for name, values in columns.items()
        ]
    )
