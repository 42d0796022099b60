"""What some lots hold, for a person."""

import numpy as np

from lotfit.data.names import Names, as_texts
from lotfit.data.ragged import Ragged
from lotfit.declarations.rows import COVARIATE, DEFAULTS, LABELS, MISSING, UNIT, Status, is_failure
from lotfit.text import wording
from lotfit.text.layout import Page, Table
from lotfit.text.summaries import cell

_SHOWN_LOTS = 10


@np.errstate(invalid="ignore", over="ignore")  # the rows have not been checked
def overview(lots: Ragged, names: Names) -> Page:
    """One lot by its statuses, and more by their names."""
    if len(lots) == 1:
        key, whole = "status", wording.short(as_texts(names)[0])
        words = {status.name.lower(): int(status) for status in Status} | {"missing": MISSING}
        groups = [(word, np.flatnonzero(lots.status == code)) for word, code in words.items()]
        groups = [(word, rows) for word, rows in groups if len(rows)]
    else:
        key, whole = "lot", wording.counted(len(lots), "lot")
        shown = zip(as_texts(names[:_SHOWN_LOTS]), lots.starts, lots.sizes, strict=False)
        groups = [(name, np.arange(start, start + size)) for name, start, size in shown]
    count, failed = lots.filled("count"), is_failure(lots.status)
    count = np.where(np.isfinite(count), count, 0) if "count" in lots.columns else count
    columns = {
        key: [wording.short(name) for name, _ in groups],
        "units": [f"{count[rows].sum():,.0f}" for _, rows in groups],
        "failures": [f"{count[rows][failed[rows]].sum():,.0f}" for _, rows in groups],
    }
    ends = np.where(lots.status == int(Status.INTERVAL), lots.filled("time_upper"), lots.time)
    for header, extreme, time in (
        ("least age", np.fmin, lots.time),
        ("greatest age", np.fmax, ends),
    ):
        ages = (extreme.reduce(time[rows], initial=np.nan) for _, rows in groups)
        columns[header] = [cell(header, age) for age in ages]
    if len(lots) == 1:
        del columns["failures"]
    said = f"{whole}: {count.sum():,.0f} units in {wording.counted(lots.length, 'row')}, "
    said += f"{count.sum(where=failed):,.0f} failed."
    others = [
        name for name in lots.columns if name in (*DEFAULTS, *LABELS, UNIT) and name != "count"
    ]
    others += [name.removeprefix(COVARIATE) for name in lots.named(COVARIATE)]
    said += f" Also: {', '.join(others):.300}." * bool(others)
    more = [f"The first {_SHOWN_LOTS} of {len(lots):,} lots."] * (len(lots) > _SHOWN_LOTS)
    return [said, *[Table(columns, (key,))] * bool(groups), *more]
