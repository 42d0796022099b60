"""The lots of several files, as one."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from lotfit import Lots
from lotfit.data.calendar import Calendar
from lotfit.data.covariates import covariates_in
from lotfit.data.names import as_text_series, group_rows
from lotfit.data.ragged import Ragged, rows_of
from lotfit.declarations.rows import UNIT
from lotfit.hosting import calendar_in, make_lots, rows_in
from lotfit_service.files.accounts import Account
from lotfit_service.files.origins import JoinedOrigin, Origin


class Part(NamedTuple):
    """One file."""

    lots: Lots
    origin: Origin
    account: Account


def joined(parts: Sequence[Part]) -> Lots:
    """The parts' lots. Those of one name become one, with their rows in the order of the parts."""
    if len(parts) == 1:
        return parts[0].lots
    parts = [part for part in parts if part.account.rows] or parts
    each = [rows_in(part.lots) for part in parts]
    rows = _stacked(each)
    names, pieces, order = group_rows(np.concatenate([part.lots.names for part in parts]))
    sizes, columns, taken = rows.sizes, rows.columns, None
    if order is not None:
        sizes = sizes[order]
        taken = rows_of(rows.starts[order], sizes)
        columns = {name: values[taken] for name, values in columns.items()}
    sizes = np.add.reduceat(sizes, np.cumsum(pieces) - pieces)
    lengths = np.array([part.length for part in each])
    origin = JoinedOrigin([part.origin for part in parts], np.cumsum(lengths) - lengths, taken)
    calendar = Calendar.joined([calendar_in(part.lots) for part in parts])
    return make_lots(Ragged.of(sizes, **columns), names, origin, calendar)


def _stacked(parts: Sequence[Ragged]) -> Ragged:
    for name in covariates_in(parts[0]):
        if len({covariates_in(part)[name].dtype for part in parts}) > 1:
            raise ValueError(
                f"{name!r} holds numbers in some files and text in others: use factor({name})"
            )
    rows = Ragged.concat([part.having(*part.columns.keys() - {UNIT}) for part in parts])
    if any(UNIT in part.columns for part in parts):
        units = pl.concat([as_text_series(UNIT, part.filled(UNIT)) for part in parts])
        rows.columns[UNIT] = cast(Any, units)
    return rows
