"""Whether some column names units that come back in row after row, and what their rows are like."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from lotfit import Lots
from lotfit.data.names import as_text_series, as_texts
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import UNIT, is_failure
from lotfit.hosting import names_in, rows_in
from lotfit.text.statuses import BLANKS
from lotfit_service.files.cells import dates
from lotfit_service.files.formats.tidying import filled_down
from lotfit_service.files.questions import Question
from lotfit_service.files.roles import columns, headers
from lotfit_service.files.roles.assignment import Roles
from lotfit_service.files.roles.kinds import Hint, Role
from lotfit_service.files.table import SAMPLE_ROWS, Table

# By lot and unit: its age in some file, and whether it had failed.
Sightings = dict[tuple[str, str], tuple[float, bool]]

_MOST_ROWS, _FOLLOWED_UNITS = 50_000, 300  # of a longer table, only so many units are looked at
_FEWEST = 3  # units or steps, from which a pattern is more than chance
_NEARLY_ALL = 0.9
_LEAST_CORRELATION = 0.7
_MOST_BLOCKS = 20


class Repeats(NamedTuple):
    """The rows of the units that recur, in order of their dates, or else as the file has them."""

    name: str
    is_identifier: bool  # by its header
    rows: pl.DataFrame  # unit, row, time, failed, entry, begins, ends and date

    @property
    def units(self) -> int:
        return self.rows["unit"].n_unique()

    def steps(self, later: str, earlier: str) -> Floats:
        """For each row but a unit's first: one column, less another in the row before."""
        step = (pl.col(later) - pl.col(earlier).shift()).over("unit")
        return self.rows.select(step).to_series().to_numpy()

    def only_age(self, fewest: int = _FEWEST) -> bool:
        """Whether each unit's ages rise, or fall as in a log that has the latest first."""
        steps = self.steps("time", "time")
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        is_rising = rises >= fewest and rises >= _NEARLY_ALL * (rises + falls)
        return is_rising or (falls >= 2 * fewest and falls >= _NEARLY_ALL * (rises + falls))

    def fail_last(self) -> bool:
        """Whether units are seen running before they are seen failed, and never after."""
        time, failed = pl.col("time"), pl.col("failed")
        return self._mostly(time.filter(~failed).max() <= time.filter(failed).min(), _FEWEST)

    def end_running(self) -> bool:
        """Whether each unit has one row without a failure, at its greatest age."""
        time, runs = pl.col("time"), ~pl.col("failed")
        return self._mostly((runs.sum() == 1) & (runs & (time == time.max())).any(), _FEWEST + 1)

    def share_a_start(self) -> bool:
        """Whether each unit's ages all count from one date or reading, and not all from one."""
        begins = pl.col("begins").fill_nan(None)
        differ = self.rows["begins"].n_unique() > 1
        return differ and self._mostly(begins.min() == begins.max(), 2)

    def follow_on(self) -> bool:
        """Whether each row begins where or after the unit's last one ended, by age or by date."""
        by_age, by_date = self.steps("entry", "time"), self.steps("begins", "ends")
        return any(_nearly_all(gaps >= 0, gaps) for gaps in (by_age, by_date))

    def are_gaps(self) -> bool:
        """Whether the ages grow with the time since the unit's last row, or until its next."""
        time, waits = self.rows["time"].to_numpy(), self.steps("date", "date")
        return any(
            correlation(time, each) > _LEAST_CORRELATION for each in (waits, np.roll(waits, -1))
        )

    def _mostly(self, holds: pl.Expr, fewest: int) -> bool:
        """Whether this is true of nearly all the units of which it can be told."""
        found = self.rows.group_by("unit").agg(holds.alias("holds"))["holds"].drop_nulls()
        return found.sum() >= max(fewest, _NEARLY_ALL * len(found))


def _nearly_all(holds: Mask, values: Floats) -> bool:
    return bool(holds.sum() >= max(1, _NEARLY_ALL * np.isfinite(values).sum()))


@np.errstate(all="ignore")
def correlation(one: Floats, other: Floats) -> float:
    """Pearson's, of the logarithms where both are positive; 0 if there are too few of those."""
    both = (one > 0) & (other > 0) & np.isfinite(one + other)
    if both.sum() < 2 * _FEWEST:
        return 0.0
    return float(np.nan_to_num(np.corrcoef(np.log(one[both]), np.log(other[both]))[0, 1]))


def repeats_in(roles: Roles, lives: dict[str, Floats]) -> Iterator[Repeats]:
    """Each column in which some units recur. `lives` has all that `Repeats` needs but the dates."""
    table = roles.table
    found = [roles.single[Role.UNIT]] if roles.has(Role.UNIT) else []
    for k in found or [k for k, hint in roles.free.items() if _could_name_units(table, k, hint)]:
        is_identifier = bool(found) or headers.names_units(table.headers[k])
        part = table.taken(at := _rows_to_follow(table, k))
        names = part.cells(k)
        if is_identifier and (filled := filled_down(names)) is not None:
            names = filled
        keys = pl.DataFrame([part.cells(j).alias(str(j)) for j in {*roles.lot, *roles.covariates}])
        keys = keys.hstack([names.alias("name")]) if keys.width else names.to_frame("name")
        recurs = keys.is_duplicated() & ~names.str.to_lowercase().is_in(BLANKS)
        if not recurs.any():
            continue
        unit = keys.select(pl.struct(pl.all()).rank("dense")).to_series()
        rows = pl.DataFrame({"unit": unit, "row": at} | {n: c[at] for n, c in lives.items()})
        rows = _with_dates(rows, roles, part).filter(recurs).sort("unit", "date", "row")
        repeats = Repeats(table.headers[k], is_identifier, rows)
        if repeats.fail_last() or not _restarts_by_group(roles, part, k):
            yield repeats


def _could_name_units(table: Table, k: int, hint: Hint) -> bool:
    name, cells = table.headers[k], table.columns[k]
    if hint is Hint.DATE or cells.dtype.is_nested() or headers.speaks_of_ages(name):
        return False
    if headers.names_units(name):
        return not set(table.cells(k, 20).str.to_lowercase()) <= headers.UNITS.keys()
    if headers.names_kinds(name) or headers.speaks_of_stress(name):
        return False
    is_open = hint is Hint.UNKNOWN and len(cells) <= _MOST_ROWS
    return table.figures(k) is None or (is_open and columns.are_whole(table, k))


def _rows_to_follow(table: Table, k: int) -> Ints:
    """All of a short table's, or those of a long one's first units."""
    if len(cells := table.columns[k]) <= _MOST_ROWS:
        return np.arange(len(cells))
    first = cells[:SAMPLE_ROWS].unique(maintain_order=True)[:_FOLLOWED_UNITS]
    return cells.is_in(first.implode()).arg_true()[:_MOST_ROWS].to_numpy().astype(np.int64)


def _with_dates(rows: pl.DataFrame, roles: Roles, part: Table) -> pl.DataFrame:
    """With each row's `date`. A date that is the same in all a unit's rows is when it `begins`."""
    rows = rows.with_columns(date="begins")
    for k in () if rows["begins"].is_finite().any() else roles.hinted(Hint.DATE):
        try:
            values = pl.Series(dates.read_dates([part.dates(k)], None).columns[0].values)
        except Question:  # the order of day and month is unclear
            continue
        is_constant = pl.DataFrame([rows["unit"], values]).n_unique() == rows["unit"].n_unique()
        rows = rows.with_columns(values.alias("begins" if is_constant else "date"))
    return rows


def _restarts_by_group(roles: Roles, part: Table, k: int) -> bool:
    """Whether the names begin anew in each of a few groups, as specimens' do at each stress."""
    for other, hint in roles.free.items():
        name = part.headers[other]
        if other == k or hint is Hint.DATE or headers.speaks_of_dates(name):
            continue
        pairs = pl.DataFrame({"group": part.cells(other), "name": part.cells(k)})
        groups = pairs["group"].n_unique()
        are_blocks = len(pairs["group"].rle()) == groups or headers.speaks_of_stress(name)
        if are_blocks and groups <= min(_MOST_BLOCKS, len(pairs) / 2) and pairs.is_unique().all():
            return True
    return False


def sightings(lots: Lots) -> Sightings:
    """What a file's first rows say of their units, if they have names."""
    rows = rows_in(lots)
    if UNIT not in rows.columns:
        return {}
    first = np.arange(min(rows.length, SAMPLE_ROWS))
    owners = rows.starts.searchsorted(first, "right") - 1
    names = as_texts(names_in(lots)[: owners.max(initial=0) + 1])[owners]
    keys = zip(names, as_text_series(UNIT, rows.columns[UNIT][first]), strict=True)
    seen = zip(rows.time[first].tolist(), is_failure(rows.status[first]).tolist(), strict=True)
    return dict(zip(keys, seen, strict=True))


def are_seen_again(one: Sightings, other: Sightings) -> bool:
    """Whether units that run in one file are in the other too, and no younger."""
    pairs = np.array([(one[key], other[key]) for key in one.keys() & other.keys() if key[1]])
    if len(pairs) < _FEWEST:
        return False
    for earlier, later in (pairs.transpose(1, 2, 0), pairs.transpose(1, 2, 0)[::-1]):
        if np.mean(later[0] >= earlier[0]) >= _NEARLY_ALL and np.mean(earlier[1]) < 0.5:
            return True
    return False
