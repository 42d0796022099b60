"""What a header suggests about its column: the first rule that holds decides."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from lotfit.text.vocabulary import says
from lotfit_service.files.roles.headers import (
    ABOUT_COUNTS,
    AGES,
    COUNTS,
    FAILURES,
    LABELS,
    LINKS,
    SCALES,
    STRESSES,
    TALLIES,
    UNFAILED,
    UNITS,
    plain_words,
    unit_of,
    word_set,
)
from lotfit_service.files.roles.kinds import Hint

# Alone, these are more often a part of a date than an age.
_CALENDAR = word_set("second minute min hour h day week month year")
_ABOUT_AGES = word_set(
    "failure failures fail failed event f s state operating operation running run service survival "
    "test total use usage elapsed observed power flight engine count number interval bound limit "
    "exit death"
)
_LOWER, _UPPER = (
    word_set("lower low lo left l start begin from"),
    word_set("upper high hi right u r end stop"),
)
_ENTRY = word_set("entry entered truncation truncated trunc")
_STATUSES = UNFAILED | FAILURES | word_set("status state c outcome")
_ABOUT_STATUSES = word_set(
    "yes no indicator ind flag code type is has observed unit f s or right y n 0 1"
)
_EARLIER = word_set(
    "initial prior previous starting start begin beginning install installed installation "
    "purchase delivery enrollment enrolment baseline first"
)
_LOTS = word_set("lot lots batch subset charge los")
_ABOUT_LOTS = word_set("production manufacturing mfg wafer supplier vendor material build ref 1")
_GROUPS = word_set("group model product population cohort dataset")
_IDS = (
    word_set("serial sn s n unit item specimen sample row index obs observation unnamed 0") | LABELS
)
_PARTIES = word_set("vin dealer customer region country plant site operator technician")
_DATES, _INSPECTED = word_set("date dates"), word_set("good ok inspected inspection checked")
_NUMBER_OF = re.compile(r"(number|num|no|n) (of|in|units|items|failed|failures|susp|cens)")
_PLAIN_COUNTS = COUNTS | ABOUT_COUNTS | UNFAILED | FAILURES | {"how", "many"}
_LOWER_NAMES = ("last inspected", "last inspection", "last inspection time", "time1", "from")
_TALLY_NAMES = ("sample size", "group size", "n obs", "n risk", "n event")


class Header(NamedTuple):
    """A header as the rules see it."""

    text: str
    name: str  # its words, with single spaces between them
    said: frozenset[str]
    ages: frozenset[str]  # the words for an age or its unit
    rest: frozenset[str]  # the words that an age would not have

    @classmethod
    def of(cls, text: str) -> "Header":
        said = frozenset(plain := plain_words(text))
        ages = said & (AGES | UNITS.keys())
        rest = said - ages - SCALES - LINKS - _ABOUT_AGES - UNFAILED
        return cls(text, " ".join(plain), said, frozenset(ages), rest)

    def has(self, some: frozenset[str] | set[str]) -> bool:
        return bool(self.said & some)

    def is_of(self, some: frozenset[str], others: frozenset[str]) -> bool:
        """Whether it has one of some words, and beside them only these others."""
        return self.has(some) and self.said <= some | others

    def is_end(self, side: frozenset[str]) -> bool:
        """Whether it names this side of a span. `Left Censored` names a status."""
        return bool(self.rest) and self.rest <= side and bool(self.ages or not self.has(_STATUSES))

    def is_of_entry(self) -> bool:
        return self.has(_ENTRY) and not self.has({"id", "by", "no", "number"})

    def counts(self) -> bool:
        is_named = self.name in ("n", "units", "how many") or _NUMBER_OF.match(self.name)
        return not self.ages and bool(self.has(COUNTS) or is_named)

    def tallies(self) -> bool:
        of_units = self.has(TALLIES) and ("total" not in self.said or self.said <= TALLIES)
        is_named = self.name.endswith("at risk") or self.name in _TALLY_NAMES
        return not self.ages and (of_units or is_named)


class HeaderRule(NamedTuple):
    name: str
    example: str
    hint: Hint
    holds: Callable[[Header], object]


# fmt: off
RULES = (
    HeaderRule("a lot's date code", "Lot Date Code", Hint.FAMILY,
               lambda h: h.has(_DATES) and "code" in h.said and h.has(_LOTS)),
    HeaderRule("a date, which its cells must show", "Entry Date", Hint.UNKNOWN,
               lambda h: h.has(_DATES)),
    HeaderRule("a mark of truncation", "Truncation Indicator", Hint.TRUNCATION,
               lambda h: h.is_of_entry() and h.has(word_set("indicator ind flag type status"))),
    HeaderRule("an entry age", "Truncation Hours", Hint.ENTRY, Header.is_of_entry),
    HeaderRule("a lower end", "Hours Lower", Hint.LOWER,
               lambda h: h.name in _LOWER_NAMES or h.is_end(_LOWER)),
    HeaderRule("an upper end", "State End Time", Hint.UPPER,
               lambda h: h.name in ("time2", "to") or h.is_end(_UPPER)),
    HeaderRule("an age", "Thousands of Cycles", Hint.TIME,
               lambda h: (h.ages and not h.rest and h.name not in _CALENDAR) or h.name == "exit"),
    HeaderRule("an age since some beginning", "hours_since_install", Hint.TIME,
               lambda h: h.ages and h.rest <= _EARLIER and says("since [a-z]+$", h.name)),
    HeaderRule("an age at some beginning", "Odometer at purchase", Hint.EARLIER,
               lambda h: (h.ages and h.has(_EARLIER)) or re.fullmatch("(t|time) ?0|age0", h.name)),
    HeaderRule("an earlier inspection", "Last Good", Hint.EARLIER,
               lambda h: h.has({"last", "previous"}) and h.has(_INSPECTED)),
    HeaderRule("a lot", "Wafer Lot", Hint.LOT, lambda h: h.is_of(_LOTS, LABELS | _ABOUT_LOTS)),
    HeaderRule("a product", "Model", Hint.GROUP,
               lambda h: h.is_of(_GROUPS, LABELS) or h.name in ("part number", "part no")),
    HeaderRule("a frequency in hertz", "Frequency (Hz)", Hint.ASIDE,
               lambda h: h.counts() and says("hz", h.text)),
    HeaderRule("a count of units", "Number in State", Hint.COUNT,
               lambda h: h.counts() and h.said <= _PLAIN_COUNTS and not unit_of(h.text)),
    HeaderRule("a count of something else, perhaps", "Error count", Hint.WEIGHT, Header.counts),
    HeaderRule("a status", "Censoring Indicator", Hint.STATUS,
               lambda h: h.name in ("f s", "f or s", "s f") or h.is_of(_STATUSES, _ABOUT_STATUSES)),
    HeaderRule("a kind of censoring", "Left Censored", Hint.STATUS,
               lambda h: h.has({"censor", "censored", "censoring"})),
    HeaderRule("a weight", "Weight", Hint.WEIGHT,
               lambda h: h.name in word_set("weight weights wt w amount number num")),
    HeaderRule("a stress or a price", "Parts Cost", Hint.ASIDE,
               lambda h: h.has(STRESSES | {"cost", "costs", "price"})),
    HeaderRule("a tally", "Sample Size", Hint.WEIGHT, Header.tallies),
    HeaderRule("something like a lot", "Batch of resin", Hint.FAMILY,
               lambda h: h.has(_LOTS - {"charge"} | {"group", "cohort"})
               and not h.has({"size", "age"})),
    HeaderRule("a label", "Serial No", Hint.ASIDE, lambda h: h.said <= _IDS | _PARTIES),
)
# fmt: on


@lru_cache(maxsize=4096)
def hint_of(text: str) -> Hint:
    """What a header suggests, without a look at its cells."""
    header = Header.of(text)
    return next((rule.hint for rule in RULES if rule.holds(header)), Hint.UNKNOWN)
