"""Notice tables with failures and survivors in one row, lest the survivors be dropped."""

import polars as pl

from lotfit_service.files import headers
from lotfit_service.files.table import Table

Columns = dict[str, int]  # by role


def holds_other_units(table: Table, column: int, used: Columns) -> bool:
    """Whether an unused column gives the number, or the ages, of units that did not fail."""
    if (kind := headers.other_units(table.headers[column])) is None:
        return False
    is_filled = any(map(headers.is_nonzero, table.values(column)))
    if not {"status", "count", "start_date"} & used.keys():
        return is_filled and kind != "total"
    if kind == "ages":
        return is_filled and not {"status", "start_date"} & used.keys()
    failures = used.get("status", used.get("count"))
    if failures is None or not headers.counts_only_failures(table.headers[failures]):
        return False
    units, failed = _numbers(table, column), _numbers(table, failures)
    if (units % 1 != 0).any() or units.is_between(1950, 2100).all():  # a measurement, or years
        return False
    if "status" not in used:
        return bool((units > (failed if kind == "total" else 0)).any())
    # Ones and zeros only repeat the status, unless a row has both a failure and a survivor.
    return bool(((units > 1) | ((units == 1) & (failed == 1) & (kind == "survivors"))).any())


def refuse_units_at_risk(table: Table, used: Columns) -> None:
    """A count that falls by one at each failure is the number at risk."""
    if not {"status", "count"} <= used.keys() or len(table.lines) < 3:
        return
    count, failed = (_numbers(table, used[role], rows=100) for role in ("count", "status"))
    falls = -count.diff()[1:]
    # It may be taken before the row's failure, or after it.
    if falls.sum() >= 2 and (falls.equals(failed[:-1]) or falls.equals(failed[1:])):
        name = table.headers[used["count"]]
        raise ValueError(
            f"column {name!r} might be the number at risk. Give each group of units a row of its "
            f"own, with its age, status and count, or confirm with --count {name!r}"
        )


def _numbers(table: Table, column: int, rows: int | None = None) -> pl.Series:
    # A comma in a number of units sets thousands apart.
    cells = table.text(column)[:rows].str.strip_chars().str.replace_all(",", "")
    return cells.cast(pl.Float64, strict=False)
