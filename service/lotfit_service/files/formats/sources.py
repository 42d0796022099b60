"""Find files and get their bytes, within limits."""

import glob
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO
from urllib.parse import unquote

from lotfit_service.files.formats import delta

Sources = str | Path | Sequence[str | Path]

# Reading takes several times a file's size in memory.
MOST_BYTES = 2**31
# Lower, because it takes unpacking to learn that a small file passes this.
MOST_UNPACKED_BYTES = 2**30
MOST_CELLS = 500_000_000
MOST_TEXT_BYTES = 2**33
MOST_COLUMNS = 16_384
# A sheet is held as the whole rectangle around its cells, however few they are.
MOST_SHEET_CELLS = 50_000_000
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def find_files(source: Sources) -> list[str]:
    """In the order given, and those of a glob or a folder by name. Each counts only once."""
    files: dict[str, str] = {}
    for name in map(str, [source] if isinstance(source, str | Path) else source):
        for file in _files_named(name):
            files.setdefault(file if file == "-" else os.path.realpath(file), file)
    if not files:
        raise ValueError("no files to read")
    found = list(files.values())
    if len(found) > 1:  # a file that is named alone is meant, whatever it lies among
        found = delta.without_replaced(found)
    if not found:
        raise ValueError("the Delta table has no rows")
    return found


def _files_named(name: str) -> list[str]:
    if glob.escape(name) != name and not os.path.exists(name):
        if not (found := sorted(filter(os.path.isfile, glob.glob(name, recursive=True)))):
            raise ValueError(f"no file matches {name}")
        return found
    if not os.path.isdir(name):
        return [name]
    # As Spark, Dask and pandas write a table.
    inside = (path for path in sorted(Path(name).rglob("*")) if path.is_file())
    found = [str(p) for p in inside if not re.search(r"(^|/)[._]", p.relative_to(name).as_posix())]
    if not (found := delta.without_replaced(found)):
        raise ValueError(f"the folder {name} holds no files of data")
    return found


def read_bytes(path: str) -> bytes:
    """A file or standard input, unpacked if it is gzip."""
    if path == "-":
        data = _drain(sys.stdin.buffer, MOST_BYTES, "bytes")
    elif os.path.isfile(path):
        check_size(os.path.getsize(path), MOST_BYTES, "bytes")
        data = Path(path).read_bytes()
    else:
        with open(path, "rb") as pipe:
            data = _drain(pipe, MOST_BYTES, "bytes")
    if not data.startswith(b"\x1f\x8b"):
        return data
    # The last bytes state the size, modulo 2**32, and deflate packs at most 1,032 to one.
    if MOST_UNPACKED_BYTES < int.from_bytes(data[-4:], "little") <= 1032 * len(data):
        raise ValueError(
            f"it passes the limit of {MOST_UNPACKED_BYTES:,} unpacked bytes, or is cut short. "
            "Split it into several files"
        )
    try:
        return _drain(
            gzip.GzipFile(fileobj=io.BytesIO(data)), MOST_UNPACKED_BYTES, "unpacked bytes"
        )
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip data is damaged or cut short: {error}") from None


def partitions(path: str) -> dict[str, str | None]:
    """The columns that a file has only in its folders' names, such as `lot=A/`, or in a log."""
    pairs = (
        folder.split("=", 1)
        for folder in Path(os.path.abspath(path)).parts[:-1]
        if "=" in folder[1:]
    )
    named = {unquote(name): None if value == _NO_VALUE else unquote(value) for name, value in pairs}
    return named | delta.partitions(path)


def room_for(size: int) -> int:
    """The most cells of a text of so many bytes. Missing cells take memory too."""
    return min(max(size, MOST_SHEET_CELLS), MOST_CELLS)


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"it passes the limit of {limit:,} {what}. Split it into several files")


def _drain(stream: IO[bytes] | gzip.GzipFile, limit: int, what: str) -> bytes:
    whole = io.BytesIO()
    while block := stream.read(2**22):
        check_size(whole.tell() + len(block), limit, what)
        whole.write(block)
    return whole.getvalue()
