"""Made-up sales with a known future, observed as warranty claims are. Times are in days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import lotfit

MONTH, FIRST_DAY = 365.25 / 12, np.datetime64("2021-01-01", "s")


@dataclass(frozen=True)
class Sales:
    """Each month's sales are a lot, and are spread through it."""

    seed: int = 0
    shape: float = 1.5
    claims: float = 2000  # known today, roughly
    months: int = 24  # of history
    ahead: int = 12  # months in the horizon
    share_failing: float = 0.05  # within the history, of a unit sold at its start
    spread: float = 0.15  # of the lots' log hazards
    observed_until: float = np.inf
    warranty: float = np.inf
    delay: float = 0  # the mean, from a failure to its report
    still_shipping: bool = False
    repair: str = "none"
    recent: float = 1  # multiplies every hazard from two months ago on
    season: float = 0  # the amplitude of a yearly wave in the log hazard

    @property
    def today(self):
        return self.months * MONTH

    @property
    def horizon(self):
        return self.ahead * MONTH

    @cached_property
    def _events(self):
        """Each stretch of a unit's service, up to the end of the horizon."""
        random, end = np.random.default_rng(self.seed), self.today + self.horizon
        rate = -np.log1p(-self.share_failing) / self.today**self.shape
        ages = np.minimum(np.linspace(0, self.today, 100), self.observed_until)
        each = round(self.claims / self.months / np.mean(-np.expm1(-rate * ages**self.shape)))
        lot = np.repeat(np.arange(self.months + self.ahead * self.still_shipping), each)
        rate = rate * np.exp(random.normal(0, self.spread, lot.max() + 1))[lot]
        start = (lot + random.random(len(lot))) * MONTH
        sold, entry, parts = start, 0 * start, []
        while len(lot):
            age = self._failure_age(random, start, entry, rate, end)
            delay = random.gamma(2, self.delay / 2, len(lot))
            parts.append(np.array([lot, sold, start, entry, age, start + age + delay]))
            again = (start + age < end) & (self.repair != "none")
            lot, sold, start, rate, age = (c[again] for c in (lot, sold, start, rate, age))
            start, entry = (start + age, 0 * age) if self.repair == "replace" else (start, age)
        return np.hstack(parts)

    def _failure_age(self, random, start, entry, rate, end):
        """By thinning: failures come at the highest calendar factor, and some are passed over."""
        highest, age = max(self.recent, 1) * np.exp(self.season), entry.copy()
        going = np.arange(len(age))
        while len(going):
            more = random.exponential(size=len(going)) / (rate[going] * highest)
            age[going] = (age[going] ** self.shape + more) ** (1 / self.shape)
            date = start[going] + age[going]
            factor = np.where(date > self.today - 2 * MONTH, self.recent, 1)
            factor = factor * np.exp(self.season * np.sin(2 * np.pi * date / 365.25 + self.seed))
            going = going[(random.random(len(going)) * highest > factor) & (date < end)]
        return age

    def columns(self):
        """The rows as they are known today. Sales to come are running at age 0."""
        lot, sold, start, entry, age, reported = self._events
        failed = (reported <= self.today) & (age <= self.observed_until)
        # A stretch that follows a failure is known once that failure is.
        order = np.lexsort((start + entry, sold))
        is_first = np.append(True, np.diff(sold[order]) != 0)
        unknown = np.cumsum(~failed[order]) - ~failed[order]
        kept = order[unknown == np.maximum.accumulate(unknown * is_first)]
        time = np.where(failed, age, np.maximum(self.today - start, 0))
        columns = {"lot": lot.astype(int), "time": time, "failed": failed, "start": start}
        columns |= {"entry": entry} if self.repair == "minimal" else {}
        columns |= {"reported": np.where(failed, reported, np.nan)} if self.delay else {}
        return {name: column[kept] for name, column in columns.items()}

    def lots(self, dated=False, without=()):
        columns = {name: c for name, c in self.columns().items() if name not in without}
        if dated:
            columns["start"] = FIRST_DAY + np.round(columns["start"] * 86400e3).astype("m8[ms]")
        return lotfit.Lots(**columns, time_unit="days" if dated else None)

    def options(self):
        limits = {"observed_until": self.observed_until, "warranty": self.warranty}
        given = {name: value for name, value in limits.items() if value < np.inf}
        return {"horizon": self.horizon, "repair": self.repair, **given}

    def followed(self):
        """Each lot's claims that arrive within the horizon."""
        lot, sold, start, _, age, reported = self._events
        # What is left of the first unit's warranty covers the replacements that are yet to come.
        since = np.where(start > self.today, sold, start)
        if self.repair == "replace":
            order = np.lexsort((start, sold))
            current = np.maximum.accumulate(
                np.where((start <= self.today) | (start == sold), 1, 0)[order] * np.arange(len(lot))
            )
            since[order] = start[order][current]
        counts = (reported > self.today) & (reported <= self.today + self.horizon)
        counts &= start + age - since <= self.warranty
        counts &= (start + age > self.today) | (age <= self.observed_until)
        return np.bincount(lot.astype(int), counts)

    def chart(self):
        """The text of a Nevada chart, whose cells are blank beyond the recorded ages."""
        rows = self.columns()
        lot, failed = rows["lot"], rows["failed"]
        month = ((rows["start"] + rows["time"]) // MONTH).astype(int)
        names = np.datetime_as_string(FIRST_DAY.astype("M8[M]") + np.arange(lot.max() + 1))
        lines = [",".join(["Shipped", "Units", *names[: self.months]])]
        for k, name in enumerate(names):
            returns = np.bincount(month[failed & (lot == k)], minlength=self.months)
            is_blank = [
                not 0 <= (m - k) * MONTH <= self.observed_until + 1 for m in range(self.months)
            ]
            cells = ["" if blank else str(n) for blank, n in zip(is_blank, returns, strict=True)]
            lines.append(",".join([name, str(np.sum(lot == k)), *cells]))
        return "\n".join(lines) + "\n"
