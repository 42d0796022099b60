"""The terms of a regression: which covariate each takes, and through which function."""

import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

MOST_COEFFICIENTS = 16
LONGEST_NAME = 200  # of a term or a level, each of which names many result columns
ABSOLUTE_ZERO = -273.15
KELVINS_PER_EV = 11604.518
# A function's covariate must lie above this.
LOWEST = {"": -math.inf, "log": 0.0, "arrhenius": ABSOLUTE_ZERO}
_NOT_CELSIUS = r"(?i)kelvin|fahrenheit|(^|[\W_]|deg)[kf]\W?$"
FORMS = "A term is a covariate's name, log(NAME), arrhenius(NAME) or factor(NAME)"


class Term(NamedTuple):
    function: str  # one of `LOWEST`, or "factor"
    covariate: str
    at: str = ""  # its value at the use condition
    levels: tuple[str, ...] = ()  # a factor's other levels, once the data has shown them

    @property
    def is_factor(self) -> bool:
        return self.function == "factor"

    @property
    def labels(self) -> list[str]:
        """Of its coefficients: what follows `coef_` and `se_`."""
        if self.is_factor:
            return [f"{self.covariate}={level}" for level in self.levels]
        return [self.covariate]


def parse_term(text: str) -> Term:
    called = re.fullmatch(r"(log|arrhenius|factor)\s*\((.+)\)", text.strip(), re.S)
    return Term(called[1], called[2].strip()) if called else Term("", text.strip())


def labels_of(terms: Sequence[Term]) -> list[str]:
    return [label for term in terms for label in term.labels]


def as_level(number: float) -> str:
    """As a level, the number 7 is "7" in a column of any type."""
    return repr(float(number) + 0.0).removesuffix(".0")


def in_order(levels: Collection[str]) -> list[str]:
    """The levels sorted, as numbers if they all are."""
    try:
        return sorted(levels, key=lambda level: (float(level), level))
    except ValueError:
        return sorted(levels)


def check_terms(terms: Sequence[Term], at: Sequence[str], needs_use: bool) -> None:
    """`at` has the covariates that the use condition names. If `needs_use`, every number must."""
    names = [term.covariate for term in terms]
    if (size := sum(max(len(term.labels), 1) for term in terms)) > MOST_COEFFICIENTS:
        raise ValueError(
            f"terms may have {MOST_COEFFICIENTS} coefficients at most, and these have {size:,}. "
            "Each level of a factor has one, but for the level in `at`"
        )
    for name in at:
        if name not in names:
            raise ValueError(f"at has a value for {name!r:.80}, which is in no term. {FORMS}")
    for term in terms:
        _check_term(term, names, term.covariate in at or (needs_use and not term.is_factor))
    labels = labels_of(terms)
    if len({f"{each}{end}" for each in labels for end in ("", "_lower", "_upper")}) < 3 * len(
        labels
    ):
        raise ValueError("two terms would give result columns of one name: rename a covariate")


def _check_term(term: Term, names: Sequence[str], needs_value: bool) -> None:
    name = term.covariate
    if not all(0 < len(text) <= LONGEST_NAME for text in (name, *term.levels)):
        raise ValueError(
            f"the name and levels of {name!r:.80} must have 1 to {LONGEST_NAME} letters"
        )
    if names.count(name) > 1:
        raise ValueError(f"{name!r} is in two terms. For both, give it again under another name")
    if needs_value and not term.at:
        raise ValueError(f"at needs the value of {name!r} at the use condition, as in {name}=40")
    if term.is_factor:
        return
    if term.function == "arrhenius" and re.search(_NOT_CELSIUS, name):
        raise ValueError(f"arrhenius takes Celsius, and {name!r} seems not to be: convert it first")
    if not term.at:
        return
    try:
        value = float(term.at)
    except ValueError:
        raise ValueError(
            f"at gives {name!r} the value {term.at!r:.80}, which is no number. For a covariate "
            f"with levels, use the term factor({name})"
        ) from None
    if not (lowest := LOWEST[term.function]) < value < math.inf:
        limit = f" above {lowest:g}, for {term.function}" * bool(term.function)
        raise ValueError(f"at must give {name!r} a finite number{limit}; got {term.at}")
