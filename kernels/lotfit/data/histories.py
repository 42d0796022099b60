"""A fleet's rows on the calendar, and what was known of them at an earlier date."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.rows import Status, is_failure

# A date is a start plus an age, so two that are meant to be equal may differ by this much of their
# size.
ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Histories:
    """The rows of valid lots that have units, lot after lot, with an entry in each array for each.

    The units were new at `start`, and were seen running from the age `entry` to the age `time`. If
    they `failed`, that was by the age `upper`, which is `time` itself unless it is an interval's.
    """

    lots: int
    lot: Ints
    count: Floats
    start: Floats
    entry: Floats
    time: Floats
    upper: Floats
    failed: Mask
    running: Mask  # neither failed nor removed
    reported: Floats | None  # the dates on which failures became known; NaN where not given

    @classmethod
    def of(cls, lots: Ragged) -> Self:
        """The histories of these lots, which are numbered from 0."""
        is_whole = lots.sizes.sum() == lots.length
        lots = lots if is_whole else lots.compacted()
        has_units = lots.filled("count") > 0
        kept = slice(None) if has_units.all() else has_units
        status, time = lots.status[kept], lots.time[kept]
        entry, upper = np.fmax(lots.filled("entry")[kept], 0), time
        if (inspected := is_failure(status) & (status != int(Status.FAILED))).any():
            left = status == int(Status.LEFT)
            upper = np.where(inspected & ~left, lots.filled("time_upper")[kept], time)
            time = np.where(left, entry, np.maximum(time, entry))
        reported = lots.filled("reported")[kept]
        return cls(
            lots=len(lots),
            lot=np.repeat(np.arange(len(lots)), lots.sizes)[kept],
            count=lots.filled("count")[kept],
            start=lots.columns["start"][kept],
            entry=entry,
            time=time,
            upper=upper,
            failed=is_failure(status),
            running=status == int(Status.RIGHT),
            reported=None if np.isnan(reported[is_failure(status)]).all() else reported,
        )

    @cached_property
    def ended(self) -> Floats:
        """The date on which each row was last seen, or by which it had failed."""
        return self.start + self.upper

    @cached_property
    def known(self) -> Floats:
        """The date on which each row's end became known."""
        if self.reported is None:
            return self.ended
        return np.where(self.failed, np.fmax(self.reported, self.ended), self.ended)

    @cached_property
    def tolerance(self) -> float:
        """How far apart two dates may be by round-off alone."""
        return ROUND_OFF * float(np.abs(self.start).max(initial=0) + self.upper.max(initial=0))

    def last_seen(self) -> float:
        """The latest date at which a unit was seen in service, or else the first start."""
        has_served = self.upper > 0
        return float(self.ended[has_served].max() if has_served.any() else self.start.min())

    def by_lot(self, rows: Mask) -> Floats:
        """Each lot's units in these rows."""
        return np.bincount(self.lot, self.count * rows, self.lots).astype(float)

    def period_around(self, moment: float) -> tuple[float, float] | None:
        """The dates between which failures were recorded together, if the moment lies within such.

        Most of the intervals that span it must share those dates, as the cells of a chart do.
        """
        begins = self.start + self.time
        spans = self.failed & (begins < moment - self.tolerance)
        spans &= self.ended > moment + self.tolerance
        if not spans.any():
            return None
        middles = [
            float(np.quantile(dates[spans], 0.5, weights=self.count[spans], method="inverted_cdf"))
            for dates in (begins, self.ended)
        ]
        are_shared = (
            np.abs(begins - middles[0]) + np.abs(self.ended - middles[1]) <= 4 * self.tolerance
        )
        is_period = 2 * (self.count @ (spans & are_shared)) > self.count @ spans
        # Where ages alone span it, as those of a first and longer interval do, it is itself an end.
        is_an_end = (self.failed & (np.abs(self.ended - moment) <= self.tolerance)).any()
        return (middles[0], middles[1]) if is_period and not is_an_end else None

    def known_at(self, as_of: float, repaired: bool = False) -> Self:
        """The histories as they stood on that date. Units that started later are running at age 0.

        A failure that was yet to be reported looks like a running unit. But if failures are
        `repaired`, another row goes on in its place, so it is taken as removed. Nothing is known
        of a period of record until it has ended.
        """
        as_of = (self.period_around(as_of) or (as_of,))[0]
        latest, age = as_of + self.tolerance, np.maximum(as_of - self.start, 0)
        unknown = self.known > latest
        if not unknown.any():
            return self
        is_unreported = unknown & (self.ended <= latest)
        seen_until = np.where(is_unreported & (not repaired), age, np.minimum(self.time, age))
        time = np.where(unknown, seen_until, self.time)
        unwatched = (self.entry > 0) & (self.start + self.entry > latest)
        return replace(
            self,
            count=np.where(unwatched, 0.0, self.count),
            entry=np.minimum(self.entry, time),
            time=time,
            upper=np.where(unknown, time, self.upper),
            failed=self.failed & ~unknown,
            running=np.where(unknown, ~(is_unreported & repaired), self.running),
        )

    def failed_after(self, age: float) -> Mask:
        """Which rows failed when older than this. An interval that begins before it did not."""
        age *= 1 + ROUND_OFF
        return self.failed & (self.upper > age) & (self.time >= age * (1 - 2 * ROUND_OFF))

    def recorded_until(self, age: float | None) -> Self:
        """The histories with nothing seen beyond this age. Running units stay running."""
        if age is None:
            return self
        return replace(
            self,
            entry=np.minimum(self.entry, age),
            time=np.minimum(self.time, age),
            upper=np.minimum(self.upper, age),
            failed=self.failed & ~self.failed_after(age),
        )
