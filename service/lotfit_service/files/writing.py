"""Write a table, whole or not at all."""

import contextlib
import errno
import gzip
import io
import math
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from lotfit.text import wording

FORMATS = ("csv", "json", "jsonl", "parquet", "xlsx")
_XLSX_DATES = "yyyy-mm-dd", "yyyy-mm-dd hh:mm"
XLSX_ROWS = 1_048_575  # below the header
XLSX_CHARACTERS = 32_767
_SUFFIXES = {"": "csv", "txt": "csv", "ndjson": "jsonl", "pq": "parquet"}
_FORMULA = r"^\s*[=+@-]|^[\t\r]"
# A signed number with a unit, such as -40C or +5V/2, can call no function and name no cell.
_HARMLESS = r"^[-+](\d[\w.,%°/ -]*)?$"


def choose_format(path: Path | None, format: str | None) -> str:
    if format is None:
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix[1:] if path else ""
        format = _SUFFIXES.get(suffix, suffix)
    if format not in FORMATS:
        raise ValueError(f"cannot write {format!r}: choose {', '.join(FORMATS)} with --format")
    if path is None and format in ("parquet", "xlsx") and sys.stdout.isatty():
        raise ValueError(f"{format} is not for a terminal: name a file with -o")
    return format


def check_output(path: Path | None, inputs: Sequence[str] = ()) -> None:
    """Refuse, before the work is done, a file that cannot or should not be written."""
    if path is None:
        return
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder; give -o the name of a file", str(path))
    if not path.exists() and not (folder := Path(os.path.realpath(path)).parent).is_dir():
        raise FileNotFoundError(errno.ENOENT, f"there is no folder {folder}", str(path))
    for name in inputs if path.is_file() else ():
        with contextlib.suppress(OSError):  # the reader will say what is wrong with an input
            if os.path.samestat(path.stat(), os.fstat(0) if name == "-" else os.stat(name)):
                raise ValueError(f"-o {path} would overwrite an input: choose another name")


def write_table(
    table: pl.DataFrame, path: Path | None, format: str, verbatim: bool = False
) -> None:
    """To the file, or without one to standard output. A reader that has left is no error."""
    table = table.with_columns(pl.col(pl.String).replace("", None))
    try:
        with replacing(path) if path else contextlib.nullcontext(sys.stdout.buffer) as file:
            if path and path.suffix.lower() == ".gz":
                _write(table, plain := io.BytesIO(), format, verbatim)
                file.write(gzip.compress(plain.getvalue(), 6, mtime=0))
            else:
                _write(_harmless(table) if file.isatty() else table, file, format, verbatim)
            file.flush()
    except (OSError, pl.exceptions.ComputeError) as error:
        # Polars passes on the text of the error, but not its kind.
        if not isinstance(error, BrokenPipeError) and "Broken pipe" not in str(error):
            raise
        if path is None:  # or Python would complain as it flushes on its way out
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    check_output(path)
    is_stream = os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    if is_stream or (path.exists() and not path.is_file()):
        with path.open("ab") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _write(table: pl.DataFrame, file: BinaryIO, format: str, verbatim: bool) -> None:
    if format == "csv":
        (table if verbatim else _guarded(table)).write_csv(file)
    elif format == "parquet":
        table.write_parquet(file)
    elif format == "xlsx":
        file.write(_to_xlsx(table))
    else:
        lines = _to_json_lines(table)
        whole = "[\n" + lines.rstrip().replace("\n", ",\n") + "\n]\n" if format == "json" else lines
        file.write(whole.encode())


def _harmless(table: pl.DataFrame) -> pl.DataFrame:
    """With the control characters spelled out, on which a terminal would act."""
    texts = [cells for cells in table if cells.dtype == pl.String]
    spelled = (pl.Series(c.name, [t and wording.printable(t) for t in c], pl.String) for c in texts)
    return table.with_columns(*spelled).rename(wording.printable)


def _guarded(table: pl.DataFrame) -> pl.DataFrame:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    text = pl.col(pl.String)
    risky = text.str.contains(_FORMULA) & ~text.str.contains(_HARMLESS)
    return table.with_columns(pl.when(risky).then("'" + text).otherwise(text).name.keep())


def _to_json_lines(table: pl.DataFrame) -> str:
    """JSON has no infinity, and null means absent, so write a number too large for float64."""
    huge = [c for c in table if c.dtype.is_float() and c.is_infinite().any()]
    if not huge:
        return table.write_ndjson()
    lines = table.write_ndjson().split("\n")
    for cells in huge:
        for row in cells.is_infinite().arg_true():
            number = "1e999" if cells[row] > 0 else "-1e999"
            lines[row] = lines[row].replace(f'"{cells.name}":null', f'"{cells.name}":{number}')
    return "\n".join(lines)


class _Exact(float):
    """XlsxWriter formats numbers to 16 digits, and float64 needs 17."""

    def __format__(self, _: str) -> str:
        return repr(float(self)).upper()


def _to_xlsx(table: pl.DataFrame) -> bytes:
    import xlsxwriter  # type: ignore[import-untyped]

    if len(table) > XLSX_ROWS:
        raise ValueError(
            f"an xlsx sheet holds {XLSX_ROWS:,} rows, and there are {len(table):,}: write csv or "
            "parquet"
        )
    with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet("lotfit"), book.add_format({"bold": True})
        day, moment = (book.add_format({"num_format": form}) for form in _XLSX_DATES)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(table), table.width - 1)
        for k, cells in enumerate(table):
            sheet.write_string(0, k, cells.name, bold)
            sheet.set_column(k, k, max(12, len(cells.name) + 4))
            for row, value in enumerate(cells.to_list(), 1):
                if isinstance(value, str) and len(value) > XLSX_CHARACTERS:
                    raise ValueError(f"a {cells.name} is too long for an xlsx cell: write csv")
                if isinstance(value, date):
                    sheet.write_datetime(row, k, value, moment if cells.dtype != pl.Date else day)
                elif value is not None:
                    _write_cell(sheet, row, k, value)
    return data.getvalue()


def _write_cell(sheet: Any, row: int, column: int, value: str | float) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, str) or math.isinf(value):
        sheet.write_string(row, column, str(value))
    elif not math.isnan(value):
        sheet.write_number(row, column, _Exact(value) if isinstance(value, float) else value)
