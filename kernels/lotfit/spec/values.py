"""The kinds of value that an option can take, and how each is checked."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any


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


Kind = Choice | Number | Numbers | Switch | Whole
