"""What a caller may say about a file that the file does not say for itself."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lotfit.declarations.rows import SECONDS
from lotfit.declarations.terms import parse_term
from lotfit_service.spelling import flag

COLUMN_ROLES = (
    *("time", "status", "count", "time_upper", "entry", "mode"),
    *(
        "start_date",
        "end_date",
        "reported_date",
        "start_reading",
        "end_reading",
        "survivors",
        "at_risk",
    ),
)
WORDS = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "time_unit": SECONDS,
    "layout": ("auto", "rows", "life-table", "side-by-side", "columns", "nevada", "returns"),
    "ages": ("exact", "intervals", "centred"),
}
_LISTS = ("lot", "covariates", "ignore", "failed_value", "censored_value")


def listed(texts: Sequence[str], most: int = 12) -> str:
    """Text from a file, quoted for a message."""
    shown = [repr(text if len(text) <= 60 else text[:57] + "...") for text in texts[:most]]
    return ", ".join(shown) + (f" and {len(texts) - most} more" if len(texts) > most else "")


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
        dated, metered = self.has_dated_ages, self.start_reading or self.end_reading
        if sum(map(bool, (dated, metered, self.time or self.time_upper))) > 1:
            raise ValueError(
                "ages come from --time, from --start-date and --end-date, or from --start-reading "
                "and --end-reading: give one of these"
            )
        if metered and not (self.start_reading and self.end_reading):
            raise ValueError("--start-reading and --end-reading go together")
        if self.all_failed and (self.status or self.failed_value or self.censored_value):
            raise ValueError("--all-failed cannot go with a status column or its values")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"--encoding {self.encoding!r} is unknown: try cp1252") from None

    @property
    def has_dated_ages(self) -> bool:
        """Whether dates are named that give the ages. Beside `time`, a start is only a start."""
        return bool(self.end_date or (self.start_date and not self.time))

    def answered(self, answer: Mapping[str, Any]) -> "Choices":
        more: dict[str, Any] = {
            k: (*getattr(self, k), v) if k in _LISTS else v for k, v in answer.items()
        }
        return replace(self, **more)

    @property
    def given(self) -> dict[str, Any]:
        """As the command's flags."""
        chosen = {name: value for name, value in vars(self).items() if value}
        return {"terms" if name == "covariates" else name: value for name, value in chosen.items()}

    @property
    def named(self) -> list[tuple[str, str]]:
        """Each role that the caller gave to a column, and that column."""
        single = [(role, name) for role in COLUMN_ROLES if (name := getattr(self, role))]
        single += [("terms", parse_term(text).covariate) for text in self.covariates]
        return single + [(role, name) for role in ("lot", "ignore") for name in getattr(self, role)]
