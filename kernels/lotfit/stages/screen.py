"""Count each lot's units, and turn away the lots that have an impossible row."""

import numpy as np

from lotfit.checks import LARGEST_COUNT, find_faults
from lotfit.outcomes import Outcome
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet


def screen(lots: Ragged, sheet: Sheet) -> Ragged:
    """The valid ones of compact lots."""
    _count_units(lots, sheet)
    faults = find_faults(lots)
    others = (
        np.isin(lots.status, (3, 5)) | (lots.filled("entry") > 0)
        if lots.status.max(initial=0) > 2 or lots.entry is not None
        else None
    )
    if others is not None:
        text = "Left, interval and truncated rows cannot be fitted."
        sheet.refuse(np.flatnonzero(lots.total(others)), Outcome.UNSUPPORTED, text)
    elif not faults.causes:
        return lots
    # Rows are counted within the lot, so that the message does not depend on its neighbours.
    rows = (faults.rows - lots.starts[faults.lots] + 1).tolist()
    messages = [
        f"Row {row} of this lot: {cause}" for row, cause in zip(rows, faults.causes, strict=True)
    ]
    sheet.refuse(faults.lots, Outcome.INVALID, messages)
    return lots[sheet.ok]


def _count_units(lots: Ragged, sheet: Sheet) -> None:
    failed = (lots.status & 1).view(bool)
    if lots.count is None:
        sheet.units[:], sheet.failures[:] = lots.sizes, lots.total(failed)
        return
    count = np.where((lots.count >= 0) & (lots.count <= LARGEST_COUNT), lots.count, 0.0)
    sheet.units[:] = np.minimum(lots.total(count), 2.0**62)
    sheet.failures[:] = np.minimum(lots.total(count * failed), 2.0**62)
