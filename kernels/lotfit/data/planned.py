"""Shipments that are yet to be made, as rows of the lots that `forecast` reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lotfit.data.calendar import Shipment
from lotfit.data.faults import Describe
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints, Texts
from lotfit.declarations.rows import Status


@dataclass(frozen=True)
class _Moved:
    """Describes rows that have changed places."""

    describe: Describe
    places: Ints  # which each had before

    def __call__(self, row: int) -> tuple[str, str]:
        return self.describe(int(self.places[row]))


def with_shipments(
    lots: Ragged, names: Texts, describe: Describe | None, planned: Sequence[Shipment]
) -> tuple[Ragged, Texts, Describe | None]:
    """The lots with a row for each shipment, running at age 0. New lots come last.

    The shipments must be sound, for no file's line stands behind their rows.
    """
    places = {name: place for place, name in enumerate(names.tolist())}
    new = [name for name in dict.fromkeys(each.lot for each in planned) if name not in places]
    places |= {name: len(names) + k for k, name in enumerate(new)}
    _, start, count = (np.array(column) for column in zip(*planned, strict=True))
    status = np.full(len(planned), Status.RIGHT, np.uint8)
    added = Ragged.of(
        np.array([len(planned)]), time=0 * start, status=status, start=start, count=count
    )
    owners = np.append(
        np.repeat(np.arange(len(lots)), lots.sizes), [places[e.lot] for e in planned]
    )
    order = np.argsort(owners, kind="stable")
    columns = {name: c[order] for name, c in Ragged.concat([lots, added]).columns.items()}
    rows = Ragged.of(np.bincount(owners, minlength=len(names) + len(new)), **columns)
    return (
        rows,
        np.append(names, np.array(new, object)),
        None if describe is None else _Moved(describe, order),
    )
