"""Tell a file's format from its content, and get its cells."""

import polars as pl

from lotfit_service.files.choices import Choices
from lotfit_service.files.formats import delimited, encodings, json_lines, parquet, sources, tidying
from lotfit_service.files.table import Table


def read_table(path: str, choices: Choices) -> Table:
    table = tidying.tidied(_cells(sources.read_bytes(path), choices))
    for header, value in sources.partitions(path).items() if path != "-" else ():
        if header not in table.headers:
            table.add(header, pl.repeat(value, len(table.lines), dtype=pl.String, eager=True))
            table.partitions |= {header}
    return table


def _cells(data: bytes, choices: Choices) -> Table:
    if data.startswith(b"PK\x03\x04"):
        from lotfit_service.files.formats.workbooks import read_workbook

        return read_workbook(data, choices)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        from lotfit_service.files.formats.old_workbooks import read_old_workbook

        return read_old_workbook(data, choices)
    if choices.sheet is not None:
        raise ValueError("it is not a workbook, so --sheet does not apply")
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:4096]):
        return parquet.read_parquet(data)
    data, notes = encodings.to_utf8(data, choices.encoding)
    is_json = json_lines.is_json(data)
    table = (
        json_lines.read_json(data.decode()) if is_json else delimited.read_delimited(data, choices)
    )
    table.notes += notes
    return table
