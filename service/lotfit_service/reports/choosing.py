"""Which lots to look at."""

from collections.abc import Sequence

import numpy as np

from lotfit import Fits, Lots
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints
from lotfit.declarations.columns import named
from lotfit.declarations.options import Options
from lotfit.hosting import make_lots, provenance_in, rows_in
from lotfit.text import wording


def life_column(options: Options) -> str:
    """The B-life by which lots are compared: the first that was asked for."""
    return named("b", options.b_life[0])


def worst_first(fits: Fits, options: Options) -> tuple[Ints, str]:
    """The lots that have an estimate, shortest-lived first, and the measure in words."""
    life = life_column(options)
    ok = np.flatnonzero(fits["outcome"] == "ok")
    # By the estimate alone, lots with one early failure and no evidence would lead.
    upper = fits[f"{life}_upper"][ok]
    if np.isnan(upper).any():
        return ok[np.argsort(fits[life][ok], kind="stable")], f"the lowest {life.upper()}"
    return ok[np.argsort(upper, kind="stable")], f"the lowest upper bound on {life.upper()}"


def by_name(lots: Lots, wanted: Sequence[str]) -> Ints:
    names = lots.names.tolist()
    for name in wanted:
        if name not in names:
            raise ValueError(wording.unknown("lot", name, names))
    return np.array([names.index(name) for name in dict.fromkeys(wanted)])


def subset(lots: Lots, which: Ints) -> Lots:
    rows = rows_in(lots)[which].compacted()
    return make_lots(
        Ragged.of(rows.sizes, **rows.columns), lots.names[which], provenance=provenance_in(lots)
    )
