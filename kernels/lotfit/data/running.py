"""The units that are still running, which are all that a forecast reads."""

from dataclasses import replace

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.rows import TERM, Status

MANY_PERIODS = 8  # from so many on, a forecast first reduces its rows to these


def running_units(lots: Ragged) -> Ragged:
    """Compact copies of valid lots, with one row for each age and stress at which units run.

    Each lot keeps a row, if only one with count 0, since a kernel takes no empty lot.
    """
    lots = lots.compacted()
    count = np.where(lots.status == int(Status.RIGHT), lots.filled("count"), 0.0)
    is_kept = count > 0
    is_kept[lots.starts[lots.total(is_kept) == 0]] = True
    names = "time", *lots.named(TERM)
    keys = [lots.columns[name][is_kept] for name in names]
    keys.append(np.repeat(np.arange(len(lots)), lots.sizes)[is_kept])
    order = np.lexsort(keys)
    *keys, owners = (key[order] for key in keys)
    differs = np.any([key[1:] != key[:-1] for key in (*keys, owners)], axis=0)
    firsts = np.flatnonzero(np.append(True, differs))
    columns = {name: key[firsts] for name, key in zip(names, keys, strict=True)}
    columns["count"] = np.add.reduceat(count[is_kept][order], firsts)
    columns["status"] = np.full(len(firsts), Status.RIGHT, np.uint8)
    return replace(Ragged.of(np.bincount(owners[firsts]), **columns), index=lots.index)
