"""Shipments with their returns: each row repeats its shipment, and gives one date of return."""

import re

import numpy as np
import polars as pl

from lotfit_service.files import columns, dates, headers
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts import plain
from lotfit_service.files.layouts.plain import Plain
from lotfit_service.files.roles import dates_of, find_lot, named_roles
from lotfit_service.files.table import Table

_SHIPMENT = re.compile(r"(?i)\b(shipment|delivery|order|invoice|po|lieferschein)\b")


def convert(table: Table, choices: Choices, told: bool) -> Plain | None:
    names = table.headers
    if not told and (
        choices.time
        or choices.status
        or sum(headers.event_of(name) is not None for name in names) < 3
    ):
        return None
    roles = named_roles(table, choices)
    counts = [
        k
        for k in range(len(names))
        if (k in roles.free or k == roles.single.get("count"))
        and columns.are_whole(table, k)
        and not headers.speaks_of_ages(names[k])
        and not re.search(r"(?i)\b(id|cost|price|no\.?$|nr\.?$|number$)|#$", names[k])
    ]
    returned = [k for k in counts if headers.event_of(names[k]) == "fails"]
    shipped = [k for k in counts if headers.event_of(names[k]) == "begins"]
    shipped = shipped or [
        k for k in counts if k not in returned and returned and headers.speaks_of_counts(names[k])
    ]
    starts = [roles.single["start_date"]] if choices.start_date else dates_of(roles, "begins")
    ends = [roles.single["end_date"]] if choices.end_date else dates_of(roles, "fails")
    if not len(starts) == len(ends) == len(shipped) == 1 or len(returned) > 1:
        if told:
            raise ValueError(
                "shipments with returns need a date and a quantity shipped, and a date and a "
                "quantity returned. Name the dates with --start-date and --end-date"
            )
        return None
    used = [*starts, *ends, *shipped, *returned]
    roles.free = {k: kind for k, kind in roles.free.items() if k not in used}
    find_lot(roles)
    labels = [k for k in roles.free if _SHIPMENT.search(names[k]) and roles.free[k] != "date"]
    shipment = plain.groups_of(roles, *starts, *labels)
    size, *back = plain.read_figures(table, [*shipped, *returned], choices)
    (when,) = dates.read_dates([table.cells(ends[0])], choices.date_order or "dmy").columns
    dated = np.isfinite(when.values) | np.asarray(when.bad)
    # The quantity may be repeated, or stand only on a shipment's first row.
    size = (
        pl.DataFrame({"key": shipment, "size": pl.Series(size, nan_to_null=True)})
        .select(pl.col("size").forward_fill().over("key"))
        .to_series()
        .to_numpy()
    )
    _, first, shipment = np.unique(
        np.c_[shipment, np.nan_to_num(size)], axis=0, return_index=True, return_inverse=True
    )
    if not (
        told or returned or (len(first) < len(size) and dated.mean() > 0.5 and (size > 1).all())
    ):
        return None  # then it simply counts each row's units
    count = np.nan_to_num(back[0]) if back else dated * 1.0
    left = size[first] - np.bincount(shipment.ravel(), count)
    plain.spoil(table, (size < 0) | (count < 0), "a quantity is negative. Correct the row.")
    plain.spoil(table, np.isnan(size), "the units shipped are missing. Fill them in.")
    plain.spoil(
        table, (left < 0)[shipment.ravel()], "more units came back than shipped. Correct the row."
    )
    plain.spoil(
        table,
        (dated != (count > 0)) & (count != 0) | (dated & np.isnan(back[0]) if back else False),
        "a return needs its date and its quantity. Fill them in.",
    )
    kept = (count != 0) | np.isin(table.lines, list(table.broken))
    rows = np.concatenate([np.flatnonzero(kept), first])
    order, rest = (
        np.argsort(rows, kind="stable"),
        pl.repeat("", len(first), dtype=pl.String, eager=True),
    )
    made = {
        "start_date": table.cells(starts[0]).gather(rows[order]),
        "end_date": pl.concat([table.cells(ends[0]).filter(kept), rest]).gather(order),
        "count": pl.Series(
            np.concatenate([np.where(count == 0, 1, count)[kept], np.fmax(left, 0)])[order]
        ),
    }
    table.notes.insert(
        0, f"{len(first):,} shipments with their returns: what has not come back is still running"
    )
    sources = {"time": [names[k] for k in used[:2]], "count": [names[k] for k in used[2:]]}
    return plain.with_columns(
        table.taken(rows[order]), choices, made, used, sources, layout="returns"
    )
