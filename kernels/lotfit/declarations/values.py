"""The kinds of value that an option can take, and how each is checked."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from numbers import Real
from typing import Any

from lotfit.declarations.terms import as_level


@dataclass(frozen=True)
class Choice:
    """One of a few words."""

    words: tuple[str, ...]

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.words:
            raise ValueError(f"{name} must be one of {', '.join(self.words)}; got {value!r:.80}")
        return str(value)


@dataclass(frozen=True)
class Number:
    """A number strictly between two limits."""

    above: float = 0
    below: float = math.inf
    or_zero: bool = False

    def check(self, name: str, value: Any) -> float:
        number = math.nan
        if isinstance(value, Real) and not isinstance(value, bool):
            with contextlib.suppress(OverflowError):
                number = float(value)
        if self.or_zero and number == 0:
            return 0.0
        if not self.above < number < self.below:
            limit = "finite" if math.isinf(self.below) else f"below {self.below:g}"
            least = "from 0" if self.or_zero else f"above {self.above:g}"
            raise ValueError(f"{name} must be a number {least} and {limit}; got {value!r:.80}")
        return number


@dataclass(frozen=True)
class Moment:
    """A date, which becomes text in ISO form; or any finite number."""

    def check(self, name: str, value: Any) -> float | str:
        if isinstance(value, Real) and not isinstance(value, bool):
            return Number(-math.inf).check(name, value)
        is_numpy_date = getattr(getattr(value, "dtype", None), "kind", "") == "M"
        try:
            text = value.isoformat() if isinstance(value, date) else value
            moment = datetime.fromisoformat(str(value.astype("M8[us]")) if is_numpy_date else text)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} must be a date such as 2025-06-30, or a number; got {value!r:.80}"
            ) from None
        return (
            moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        ).isoformat()


@dataclass(frozen=True)
class Whole:
    """A whole number from `least` to `most`."""

    least: int
    most: int

    def check(self, name: str, value: Any) -> int:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and self.least <= value <= self.most and value == int(value)):
            raise ValueError(
                f"{name} must be a whole number from {self.least:,} to {self.most:,}; "
                f"got {value!r:.80}"
            )
        return int(value)


@dataclass(frozen=True)
class Numbers:
    """A list of numbers. A lone number is a list of one, and repeats are dropped."""

    each: Number

    def check(self, name: str, value: Any) -> tuple[float, ...]:
        value = value.tolist() if hasattr(value, "tolist") else value
        values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(dict.fromkeys(self.each.check(name, item) for item in values))


@dataclass(frozen=True)
class Switch:
    """On or off."""

    def check(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
            raise ValueError(f"{name} must be True or False; got {value!r:.80}")
        return bool(value)


@dataclass(frozen=True)
class Phrases:
    """A list of texts. A lone text is a list of one."""

    def check(self, name: str, value: Any) -> tuple[str, ...]:
        texts = [*value] if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        if not all(isinstance(each, str) for each in texts):
            raise ValueError(f"{name} must be a list of texts; got {value!r:.80}")
        return tuple(map(str, texts))


@dataclass(frozen=True)
class Assignments:
    """A number or a text for each of some names: a dict, or a list of NAME=VALUE."""

    def check(self, name: str, value: Any) -> tuple[tuple[str, str], ...]:
        wrong = ValueError(f"{name} must give values to names, as in celsius=40; got {value!r:.80}")
        if isinstance(value, Mapping):
            pairs: list[Any] = list(value.items())
        elif isinstance(value, str | list | tuple):
            texts = [value] if isinstance(value, str) else value
            pairs = [each.split("=", 1) if isinstance(each, str) else each for each in texts]
        else:
            raise wrong
        try:
            given = {k.strip(): v.strip() if isinstance(v, str) else as_level(v) for k, v in pairs}
        except (ValueError, TypeError, AttributeError, OverflowError):
            raise wrong from None
        if len(given) < len(pairs):
            raise ValueError(f"{name} gives one name two values; got {value!r:.80}")
        return tuple(sorted(given.items()))


Kind = Assignments | Choice | Moment | Number | Numbers | Phrases | Switch | Whole
