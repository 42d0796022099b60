"""Units that are followed through many rows: from their histories to their lives.

The rows have been read as plain ones, and all the files joined. A unit is a name within a lot.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit import Lots
from lotfit.data.calendar import from_seconds, to_seconds
from lotfit.data.faults import Describe
from lotfit.data.names import as_text_series
from lotfit.data.provenance import Provenance
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Ints
from lotfit.declarations.rows import FOR_FORECAST, MISSING, RENEWED_AT, SECONDS, UNIT, Status
from lotfit.hosting import calendar_in, describer_in, make_lots, names_in, rows_in
from lotfit.text.wording import counted
from lotfit_service.files import accounts
from lotfit_service.files.choices import Choices
from lotfit_service.files.layouts.outages import RESUMED

_FAILED, _RIGHT, _REMOVED = int(Status.FAILED), int(Status.RIGHT), int(Status.REMOVED)
_TIME, _ENTRY, _STATUS, _COUNT = map(pl.col, ("time", "entry", "status", "count"))
_HAS_FAILED = _STATUS % 2 == 1
_IS_LAST = pl.col("system").is_last_distinct()
_OWN = ("time", "status", "count", "entry", "start", RESUMED)  # the columns that a history changes
_MOST_REPAIRS = 100_000_000
_FEW_REPAIRS = 5  # to a system, below which it matters that its last life is missing
_DIGITS = 13  # of a gap, beyond which it has only the round-off of the ages on either side


class _Lives(NamedTuple):
    rows: pl.DataFrame
    note: str
    doubts: list[str]


@dataclass(frozen=True)
class _Taken:
    """Describes rows that were made from those of the files."""

    describe: Describe
    rows: Ints

    def __call__(self, row: int) -> tuple[str, str]:
        return self.describe(int(self.rows[row]))


def lives_in(lots: Lots, choices: Choices) -> tuple[Lots, list[str]]:
    """The lives that these histories hold, and what to tell of how they were found."""
    rows, calendar = rows_in(lots).without(FOR_FORECAST), calendar_in(lots)
    sound, spoiled = _by_system(rows, choices)
    today = calendar.as_of if choices.as_of else None
    if choices.layout == "snapshots":
        found = _last_rows(sound)
    elif choices.layout == "outages":
        found = _between_outages(sound, today, calendar.unit)
    else:
        found = _between_repairs(sound, choices.repair == "replace", today, calendar.unit)
    lives = pl.concat([found.rows, spoiled], how="diagonal_relaxed").sort(
        "lot", maintain_order=True
    )
    systems = None
    if choices.layout == "repairs" and choices.repair == "minimal":
        copies = lives.group_by("lot", "system").agg(_COUNT.min().fill_nan(1))
        numbers = np.bincount(copies["lot"], copies["count"], len(lots)).astype(int)
        systems = dict(zip(lots.names.tolist(), numbers.tolist(), strict=True))
    provenance = Provenance(tuple(map(accounts.as_doubt, found.doubts)), systems)
    of_files = describer_in(lots)
    describe = None if of_files is None else _Taken(of_files, lives["row"].to_numpy())
    made = make_lots(_as_rows(lives, rows), names_in(lots), describe, calendar, provenance)
    tally = accounts.tally(*accounts.units_and_failures(made), systems).replace("units", "lives")
    return made, [f"{found.note} ({tally}).", *(f"  warning: {text}" for text in found.doubts)]


def _by_system(rows: Ragged, choices: Choices) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows in order of system and age; and apart from them those that make a lot invalid."""
    if choices.layout != "snapshots" and np.isin(rows.status, (Status.LEFT, Status.INTERVAL)).any():
        raise ValueError(f"--layout {choices.layout} needs exact ages, and some are intervals")
    own = {name: np.array(rows.filled(name)) for name in _OWN[:4]}
    own |= {name: rows.columns[name] for name in _OWN[4:] if name in rows.columns}
    table = pl.DataFrame(own).with_columns(
        lot=np.arange(len(rows)).repeat(rows.sizes),
        row=np.arange(rows.length),
        name=as_text_series(UNIT, rows.filled(UNIT)),
    )
    table = table.with_columns(system=pl.col("row").min().over("lot", "name")).filter(_COUNT != 0)
    is_bad = ~_TIME.is_finite() | (_STATUS == MISSING) | ~((_COUNT > 0) & (_COUNT % 1 == 0))
    if choices.layout != "outages":  # whose times are dates
        is_bad |= (_TIME < 0) | (_ENTRY > _TIME)
    if choices.layout == "snapshots":  # a reading that was missed, before one that was not
        table = table.filter(~(_TIME.is_nan() & (_STATUS == _RIGHT) & ~_IS_LAST))
    # At one age, a snapshot's failure comes last, and a repair comes before the end of watching.
    ties = _HAS_FAILED if choices.layout == "snapshots" else ~_HAS_FAILED
    return table.filter(~is_bad).sort("system", _TIME, ties, "row"), table.filter(is_bad)


def _as_rows(lives: pl.DataFrame, rows: Ragged) -> Ragged:
    """The lives with the other columns of the rows that they end in."""
    taken = lives["row"].to_numpy()
    columns = {name: c[taken] for name, c in rows.columns.items() if name not in (*_OWN, UNIT)}
    columns |= {name: lives[name].to_numpy() for name in _OWN[:-1] if name in lives}
    columns["status"] = columns["status"].astype(np.uint8)
    columns[UNIT] = lives["name"].replace("", "the system")
    if RENEWED_AT in lives:
        columns[RENEWED_AT] = lives[RENEWED_AT].fill_null(0).to_numpy()
    for name, default in (("count", 1), ("entry", 0)):  # without them, the cheaper kernels apply
        if (columns[name] == default).all():
            del columns[name]
    return Ragged.of(np.bincount(lives["lot"], minlength=len(rows)), **columns)


def _last_rows(rows: pl.DataFrame) -> _Lives:
    """Each unit's last reading. One that stays on the list as failed did so at the first such."""
    was_seen_running = (~_HAS_FAILED).cum_sum().over("system") > 0
    stays_failed = _HAS_FAILED.cast(pl.Int8).cum_min(reverse=True).over("system") == 1
    rows = rows.filter(
        ~(was_seen_running & stays_failed & stays_failed.shift().over("system")).fill_null(False)
    )
    lives = rows.with_columns(
        _ENTRY.min().over("system"),
        first=_TIME.min().over("system"),
        recovered=(_HAS_FAILED.any() & (~_HAS_FAILED).any()).over("system") & ~_HAS_FAILED,
    ).filter(_IS_LAST)
    doubts = []
    if recovered := lives["recovered"].sum():
        doubts.append(
            f"{counted(int(recovered), 'unit')} failed and ran again later, and such failures are "
            "lost. If they were repaired, give --layout repairs"
        )
    if moved := len(lives) - lives["name"].n_unique():
        doubts.append(f"{moved:,} of the units' names are in several lots, and count in each")
    if _came_late(lives):
        doubts.append(
            "most units were already old at their first reading, and are taken as watched from "
            "new. If those that failed before then are not listed, lives come out too long: name "
            "the column of ages with both --time and --entry"
        )
    note = f"Each of {counted(len(lives), 'unit')} counts once, by its last reading"
    return _Lives(lives.drop("first", "recovered"), note, doubts)


def _came_late(lives: pl.DataFrame) -> bool:
    is_late = (pl.col("first") > _TIME / 2) & (_ENTRY == 0)
    return 2 * len(lives.filter(is_late)) > len(lives)


def _between_repairs(rows: pl.DataFrame, renews: bool, today: float | None, unit: str) -> _Lives:
    """The spells between a system's repairs: as lives from new, or with an entry age."""
    repairs = pl.when(_HAS_FAILED).then(_COUNT.cast(pl.Int64)).otherwise(1)
    if (total := rows.select(repairs.sum()).item()) > _MOST_REPAIRS:
        raise ValueError(f"the counts add up to {total:,} repairs, which is too many to list")
    rows = rows[np.arange(len(rows)).repeat(rows.select(repairs).to_series())]
    rows = rows.with_columns(count=pl.when(_HAS_FAILED).then(1.0).otherwise(_COUNT))
    if today is not None and "start" in rows:
        began, now = to_seconds(rows["start"].to_numpy(), unit), to_seconds(np.array([today]), unit)
        rows = _closed(rows, pl.Series((now - began) / SECONDS[unit]))
    before = _TIME.shift().over("system")
    is_idle = ~_HAS_FAILED & ~_IS_LAST & (before.fill_null(_ENTRY) == _TIME if renews else True)
    rows = rows.filter(~is_idle)
    doubts, note = _unclosed(rows, "a row without a failure, at the age when watching ended"), ""
    if not renews:
        rows = rows.with_columns(entry=pl.max_horizontal(_ENTRY, before))
        note = "Each repair leaves its system as old as it was, so a Weibull fit is the power-law "
        return _Lives(rows, note + "(Crow-AMSAA) process", doubts)
    if renewals := len(rows.filter(~_HAS_FAILED & ~_IS_LAST)):
        doubts.append(
            f"{counted(renewals, 'row')} without a failure, before a system's last, count as "
            "planned replacements. If they are mere readings, leave them out"
        )
    rows = rows.with_columns(before.fill_null(0).alias(RENEWED_AT))
    # What was in the system when watching began is of unknown age.
    rows = rows.filter(pl.col(RENEWED_AT) >= _ENTRY)
    if "start" in rows:
        rows = rows.with_columns(pl.col("start") + pl.col(RENEWED_AT))
    note = "Each repair renews its system, so the lives are the gaps between repairs"
    return _Lives(_renewed(rows, _TIME - pl.col(RENEWED_AT)), note, doubts)


def _between_outages(rows: pl.DataFrame, today: float | None, unit: str) -> _Lives:
    """The lives from the end of each stoppage to the start of the next. `time` has the starts."""
    rows = rows.with_columns(status=pl.when(_HAS_FAILED).then(_FAILED).otherwise(_REMOVED))
    if today is not None:
        now = to_seconds(np.array([today]), unit) / SECONDS[unit]
        rows = _closed(rows, pl.Series(now.repeat(len(rows))), after=_STATUS > 0)
    doubts = _unclosed(rows, "--as-of, the date to which the log is kept") if unit else []
    resumed = pl.col(RESUMED).fill_nan(np.inf).cum_max().shift().over("system")
    rows = rows.with_columns(resumed.alias(RESUMED))
    # A stoppage that begins before the last has ended is part of it.
    is_unended = pl.col(RESUMED).is_infinite() & (_STATUS != _RIGHT)
    lives = rows.filter((pl.col(RESUMED) < _TIME) | is_unended)
    if unit:
        start = from_seconds(lives[RESUMED].clip(upper_bound=1e9).to_numpy() * SECONDS[unit], unit)
        lives = lives.with_columns(start=start)
    lives = _renewed(lives, pl.when(is_unended).then(np.nan).otherwise(_TIME - pl.col(RESUMED)))
    uptime = (_TIME.cum_sum() - _TIME).over("system").alias(RENEWED_AT)
    note = "The lives run from the end of each stoppage to the start of the system's next"
    return _Lives(lives.with_columns(uptime), note, doubts)


def _renewed(rows: pl.DataFrame, age: pl.Expr) -> pl.DataFrame:
    """As lives from new. Only a system's last can still be running."""
    status = pl.when(~_HAS_FAILED & ~_IS_LAST).then(_REMOVED).otherwise(_STATUS)
    return rows.with_columns(time=age.round_sig_figs(_DIGITS), entry=0.0, status=status)


def _closed(rows: pl.DataFrame, today: pl.Series, after: pl.Expr = _HAS_FAILED) -> pl.DataFrame:
    """With a running row at its age `today` for each system whose last row is like `after`."""
    ends = rows.with_columns(today=today).filter(_IS_LAST & after)
    ends = ends.with_columns(time=pl.max_horizontal(_TIME, "today"), status=_RIGHT).drop("today")
    return pl.concat([rows, ends], how="vertical_relaxed").sort("system", maintain_order=True)


def _unclosed(rows: pl.DataFrame, remedy: str) -> list[str]:
    """A doubt if systems are last heard of at a failure, and the lives since then would matter."""
    last = rows.filter(_IS_LAST)
    unclosed, repairs = len(last.filter(_HAS_FAILED)), len(rows.filter(_HAS_FAILED))
    if not unclosed or repairs >= _FEW_REPAIRS * unclosed:
        return []
    return [
        f"{unclosed:,} of {counted(len(last), 'system')} are last seen at a failure, so their time "
        "in service since is missing: lives come out too short, and none is forecast. Give "
        + remedy
    ]
