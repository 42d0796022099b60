"""Failure modes: a lot for each mode, in which the other modes' failures are removals."""

from typing import NamedTuple

import numpy as np

from lotfit.data.names import coded
from lotfit.data.ragged import Ragged, rows_of
from lotfit.declarations.arrays import Ints, Mask
from lotfit.declarations.rows import Status, is_failure

MOST_MODES = 64  # in one lot of the competing model
ONE_MODE_ALONE = (
    "Each forecast is for one failure mode, as if there were no others. A unit can fail only once, "
    "so the modes add up to too many. For whole units, use model competing."
)
NO_MODE = "the failure has no mode. Give it one, such as `unknown`."
WITHIN_INTERVALS = (
    "A failure within an interval counts for the other modes as a removal at its start, which "
    "overstates their hazards if the intervals are wide."
)


class Modes(NamedTuple):
    names: list[str]  # the first is ""
    of_row: Ints  # 0 on a row without failures
    missing: Mask  # the failures without a mode


def find_modes(lots: Ragged) -> Modes:
    failing = is_failure(lots.status) & (lots.filled("count") != 0)
    names, codes = coded(np.where(failing, lots.filled("mode"), ""))
    return Modes(names, codes, failing & (codes == 0))


def split(lots: Ragged, modes: Modes, lot: Ints, mode: Ints) -> tuple[Ragged, Ints]:
    """A compact lot for each of these pairs, and where its rows came from.

    A unit that failed otherwise, at an unknown age, is removed at the last age that it was seen.
    """
    sizes = lots.sizes[lot]
    rows = rows_of(lots.starts[lot], sizes)
    columns = {name: column[rows] for name, column in lots.columns.items() if name != "mode"}
    time, status, own = columns["time"], columns["status"], modes.of_row[rows]
    other = (own != 0) & (own != np.repeat(mode, sizes))
    entry = np.fmax(lots.filled("entry")[rows], 0)
    from_entry = (status == int(Status.LEFT)) | ((status == int(Status.INTERVAL)) & (time == 0))
    columns["time"] = np.where(other & from_entry & (time >= 0), entry, time)
    columns["status"] = np.where(other, np.uint8(Status.REMOVED), status)
    return Ragged.of(sizes, **columns), rows
