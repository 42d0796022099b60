"""The cells of a Parquet file."""

import io

import polars as pl

from lotfit_service.files.formats import sources
from lotfit_service.files.table import Table


def read_parquet(data: bytes) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        cells = scan.select(pl.len()).collect().item() * len(scan.collect_schema())
        sources.check_size(cells, sources.MOST_CELLS, "cells")
        frame = scan.collect()
        # A long text is stored once however many rows repeat it, but not once it is read.
        lengths = [
            pl.col(pl.String).str.len_bytes().cast(pl.Int64).sum(),
            pl.selectors.categorical().cat.len_bytes().cast(pl.Int64).sum(),
            pl.selectors.enum().cat.len_bytes().cast(pl.Int64).sum(),
        ]
        size = sum(total.item() for total in frame.select(lengths))
        sources.check_size(size, sources.MOST_TEXT_BYTES, "bytes of text")
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise ValueError(f"the Parquet data is damaged or cut short: {error}") from None
    return Table(frame.columns, frame.get_columns(), range(1, len(frame) + 1), line_word="Row")
