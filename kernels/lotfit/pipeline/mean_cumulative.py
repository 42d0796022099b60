"""`mean_cumulative`: the repairs that each lot's systems have had by each age, on average."""

import numpy as np
import polars as pl

from lotfit.data.names import as_text_series
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Column
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.declarations.rows import RENEWED_AT, UNIT, Status, is_failure
from lotfit.estimation.mean_cumulative import mean_cumulative, spells_of
from lotfit.pipeline.results import ResultBuilder

_NO_UNIT = "A row has no unit. Name the system that each row is about."
_INSPECTED = "The mean cumulative function needs the age of each repair, and not an interval."


def repair_steps(lots: Ragged, options: Options, results: ResultBuilder) -> dict[str, Column]:
    """The table of compact lots, with each lot by its position. A refused one has a row of NaN.

    `results` has the outcomes of screening, and gets those of the lots that are refused here.
    """
    units = as_text_series(UNIT, lots.columns[UNIT])
    count, lot = lots.filled("count"), np.arange(len(lots)).repeat(lots.sizes)
    for rows, cause, text in (
        ((units == "").to_numpy(), Remark.BAD_ROW, _NO_UNIT),
        (np.isin(lots.status, (Status.LEFT, Status.INTERVAL)), Remark.UNSUITABLE_ROWS, _INSPECTED),
    ):
        results.refuse(np.unique(lot[rows & (count > 0) & results.ok[lot]]), cause, text)
    renewed_at = lots.filled(RENEWED_AT)
    columns = {
        "lot": lot,
        "unit": units,
        "entry": renewed_at + np.nan_to_num(lots.filled("entry")),
        "time": _on_one_clock(lots.time, renewed_at),
        "repairs": count * is_failure(lots.status),
        "count": np.array(count),
    }
    spells = spells_of(pl.DataFrame(columns).filter(results.ok[lot] & (count > 0)))
    steps = mean_cumulative(spells)
    _, firsts = np.unique(spells.system, return_index=True)
    systems = np.bincount(spells.lot[firsts], spells.copies[firsts], len(lots))
    error = np.where(systems[steps.lot] > 1, np.sqrt(steps.variance), np.nan)
    # On the log scale, so that the lower bound stays above 0.
    reach = np.exp(abs(options.z_critical[0]) * error / steps.mean)
    table = {"age": steps.age, "mcf": steps.mean, "se": error}
    table |= {"mcf_lower": steps.mean / reach, "mcf_upper": steps.mean * reach}
    refused = np.flatnonzero(~results.ok)
    order = np.argsort(lots_of_rows := np.append(steps.lot, refused), kind="stable")
    absent = np.full(len(refused), np.nan)
    return {"lot": lots_of_rows[order]} | {n: np.append(c, absent)[order] for n, c in table.items()}


def _on_one_clock(time: Column, renewed_at: Column) -> Column:
    """The systems' ages. Ties must survive the round-off of adding a part's age to its birth."""
    if not renewed_at.any():
        return time
    return pl.Series(renewed_at + time).round_sig_figs(13).to_numpy()
