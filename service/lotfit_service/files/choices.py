"""What a caller may say about a file that the file does not say for itself."""

import codecs
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lotfit.declarations.rows import SECONDS
from lotfit.declarations.terms import parse_term
from lotfit_service.files.roles.kinds import SINGLE_ROLES, Role
from lotfit_service.files.table import made
from lotfit_service.spelling import flag

HISTORIES = ("snapshots", "repairs", "outages")  # the layouts that follow each unit through time
WORDS = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": SECONDS,
    "layout": (
        *("auto", "rows", "life-table", "side-by-side", "columns", "nevada", "returns"),
        *HISTORIES,
    ),
    "ages": ("exact", "intervals", "centred"),
    "repair": ("none", "replace", "minimal"),
}
_LISTS = ("lot", "covariates", "ignore", "failed_value", "censored_value")
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_FLAG = re.compile(rf"{_QUOTED}|(?<![\w/-])--([a-z][a-z-]*)(?: ({_QUOTED}|[\w-]+))?")


def listed(texts: Sequence[str], most: int = 12) -> str:
    """Text from a file, quoted for a message."""
    shown = [repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most]]
    return ", ".join(shown) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def with_keywords(message: str) -> str:
    """A message for a caller in Python, with keywords for its flags. Quoted text is left alone."""

    def spelled(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        name, after = match[1].replace("-", "_").replace("terms", "covariates"), match[2] or ""
        if name == "by_mode":
            return f"and call by_mode() {after}".rstrip()
        if after.startswith(("'", '"')):
            return f"{name}={after}"
        if after in WORDS.get(name, ()):
            return f"{name}={after!r}"
        keyword = f"{name}=True" if name in ("all_failed", "merge") else f"`{name}`"
        return f"{keyword} {after}".rstrip()

    return _FLAG.sub(spelled, message)


@dataclass(frozen=True)
class Choices:
    """The keywords of `read_lots`, which describes them."""

    time: str | None = None
    status: str | None = None
    lot: tuple[str, ...] = ()
    count: str | None = None
    time_upper: str | None = None
    entry: str | None = None
    mode: str | None = None
    unit: str | None = None
    covariates: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    failed_value: tuple[str, ...] = ()
    censored_value: tuple[str, ...] = ()
    all_failed: bool = False
    start_date: str | None = None
    end_date: str | None = None
    reported_date: str | None = None
    as_of: str | None = None
    start_reading: str | None = None
    end_reading: str | None = None
    layout: str | None = None
    repair: str | None = None
    ages: str | None = None
    survivors: str | None = None
    at_risk: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    merge: bool = False

    @classmethod
    def of(cls, **given: Any) -> "Choices":
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & _LISTS:
            values = [given[name]] if isinstance(given[name], str | int | float) else given[name]
            given[name] = tuple(map(str, values))
        for name in given.keys() & {"as_of", "sheet"}:
            given[name] = str(given[name])
        if given.get("decimal") in (".", ","):
            given["decimal"] = "point" if given["decimal"] == "." else "comma"
        return cls(**given)

    def __post_init__(self) -> None:
        for name, words in WORDS.items():
            if (word := getattr(self, name)) is not None and word not in words:
                raise ValueError(f"{flag(name)} must be one of {', '.join(words)}; got {word!r}")
        for is_broken, reason in self._conflicts():
            if is_broken:
                raise ValueError(reason)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"the encoding {self.encoding!r} is unknown: try cp1252") from None

    def _conflicts(self) -> Iterator[tuple[object, str]]:
        """For each rule: whether it is broken, and what to say."""
        metered = self.start_reading or self.end_reading
        yield (
            sum(map(bool, (self.has_dated_ages, metered, self.time or self.time_upper))) > 1,
            "ages come from --time, from --start-date and --end-date, or from --start-reading and "
            "--end-reading: give one of these",
        )
        yield (
            self.repair not in (None, "none") and self.layout != "repairs",
            "--repair is for --layout repairs",
        )
        is_half = bool(self.start_reading) != bool(self.end_reading)
        yield is_half, "--start-reading and --end-reading go together"
        has_status = self.status or self.failed_value or self.censored_value
        yield self.all_failed and has_status, "--all-failed cannot go with a status or its values"

    @property
    def has_dated_ages(self) -> bool:
        """Whether dates are named that give the ages. Beside `time`, a start is only a start."""
        return bool(self.end_date or (self.start_date and not self.time))

    @property
    def names_age_and_status(self) -> bool:
        """Whether the caller has named both. What a layout has made was not named."""
        is_named = self.status not in (None, made(Role.STATUS))
        return is_named and bool(self.time or self.has_dated_ages or self.start_reading)

    def answered(self, answer: Mapping[str, Any]) -> "Choices":
        more: dict[str, Any] = {
            k: (*getattr(self, k), v) if k in _LISTS else v for k, v in answer.items()
        }
        return replace(self, **more)

    @property
    def as_flags(self) -> dict[str, Any]:
        """Those that were given, by the names of the command's flags."""
        chosen = {name: value for name, value in vars(self).items() if value}
        return {"terms" if name == "covariates" else name: value for name, value in chosen.items()}

    @property
    def named(self) -> list[tuple[Role, str]]:
        """Each role that the caller gave to a column, and that column."""
        found = [(role, name) for role in SINGLE_ROLES if (name := getattr(self, role))]
        found += [(Role.TERMS, parse_term(text).covariate) for text in self.covariates]
        return found + [(r, name) for r in (Role.LOT, Role.IGNORE) for name in getattr(self, r)]
