"""Write a table, whole or not at all."""

import contextlib
import os
import secrets
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import polars as pl

FORMATS = ("csv", "parquet")


def choose_format(path: Path | None, format: str | None) -> str:
    format = format or (path.suffix[1:].lower() if path and path.suffix else "csv")
    if format not in FORMATS:
        raise ValueError(f"cannot write {format!r}: choose {', '.join(FORMATS)} with --format")
    return format


def write_table(table: pl.DataFrame, path: Path | None, format: str) -> None:
    """To the file, or without one to standard output."""
    with replacing(path) if path else contextlib.nullcontext(sys.stdout.buffer) as file:
        if format == "csv":
            table.with_columns(pl.col(pl.String).replace("", None)).write_csv(file)
        else:
            table.write_parquet(file)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            yield file
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
