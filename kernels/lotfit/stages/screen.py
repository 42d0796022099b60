"""Count each lot's units, and turn away the lots that have an impossible row."""

from dataclasses import replace

import numpy as np

from lotfit.checks import LARGEST_COUNT, ROW_WORDS, find_faults, is_count
from lotfit.options import Options
from lotfit.outcomes import Outcome
from lotfit.ragged import Ragged
from lotfit.sheet import Sheet
from lotfit.stages.kinds import classify
from lotfit.status import Status, is_failure


@np.errstate(invalid="ignore")  # the rows may hold any bits, signalling NaNs included
def screen(lots: Ragged, options: Options, sheet: Sheet) -> Ragged:
    """The valid ones of compact lots, with their kinds."""
    dropped = None
    if options.drop_zeros and (zeros := _zeros(lots)).any():
        count = lots.filled("count")
        dropped = lots.total(np.where(zeros, count, 0.0))
        lots = replace(lots, count=np.where(zeros, 0.0, count))
    _count_units(lots, sheet)
    faults = find_faults(lots)
    # Rows are counted within the lot, so that the message does not depend on its neighbours.
    rows = (faults.rows - lots.starts[faults.lots] + 1).tolist()
    messages = [
        ROW_WORDS.format(row) + cause for row, cause in zip(rows, faults.causes, strict=True)
    ]
    sheet.refuse(faults.lots, Outcome.INVALID, messages)
    if dropped is not None:
        counts = dropped[which := np.flatnonzero(dropped)].tolist()
        sheet.note(which, [f"Left out {n:.0f} failure{'s' * (n != 1)} at time 0." for n in counts])
    return classify(lots)[sheet.ok]


def _zeros(lots: Ragged) -> np.ndarray:
    """Exact failures at time 0, in rows that are otherwise sound."""
    entry = lots.filled("entry")
    sound = is_count(lots.filled("count")) & ((entry == 0) | np.isnan(entry))
    return np.asarray(sound & (lots.time == 0) & (lots.status == int(Status.FAILED)))


def _count_units(lots: Ragged, sheet: Sheet) -> None:
    failed = is_failure(lots.status)
    if lots.count is None:
        sheet.units[:], sheet.failures[:] = lots.sizes, lots.total(failed)
        return
    count = np.where((lots.count >= 0) & (lots.count <= LARGEST_COUNT), lots.count, 0.0)
    sheet.units[:] = np.minimum(lots.total(count), 2.0**62)
    sheet.failures[:] = np.minimum(lots.total(count * failed), 2.0**62)
