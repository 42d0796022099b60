"""A factor's levels as text, and which of them the use condition names.

`at` must name its level exactly, but for spellings that cannot stand for different levels: 7, 7.0
and 07, or true and 1. So "1.1" is not "1.10", which may be a version. Each lot is judged alone.
"""

import math
import re

import numpy as np

from lotfit.data.names import coded
from lotfit.declarations.arrays import Column, Floats, Ints, Texts
from lotfit.declarations.terms import MOST_COEFFICIENTS, Term, as_level

_TRUTHS = {"true": "1", "false": "0"}
_WHOLE_NUMBER = re.compile(r"\+?(-?)0*([0-9]+)(?:\.0*)?")
_ROUND_OFF = 1e-12


def levels_of(term: Term, column: Column, sizes: Ints) -> Texts:
    """Each row's level, for compact lots. That of the use condition is spelt as in `at`."""
    if column.dtype != object:
        return _from_numbers(term, column)
    alike = [text for text in set(column.tolist()) if _plain(text) == _plain(term.at)]
    if not set(alike) - {term.at}:
        return column
    # Where a lot has two of these spellings, it must mean two things by them.
    texts, codes = coded(column)
    is_alike = np.isin(codes, [texts.index(text) for text in alike])
    owners = np.repeat(np.arange(len(sizes)), sizes)
    spelt = np.unique(owners[is_alike] * len(texts) + codes[is_alike]) // len(texts)
    spellings = np.bincount(spelt, minlength=len(sizes))
    return np.where(is_alike & (spellings == 1)[owners], term.at, column)


def too_many_levels(name: str, levels: int) -> ValueError:
    return ValueError(
        f"factor({name}) has {levels:,} levels, and terms may have {MOST_COEFFICIENTS} "
        "coefficients at most. Merge levels, or make the covariate a number"
    )


def _plain(text: str) -> str:
    """A truth or a whole number in its shortest spelling, and any other text as it is."""
    whole = _WHOLE_NUMBER.fullmatch(text := _TRUTHS.get(text.lower(), text))
    return whole[1] + whole[2] if whole else text


def _from_numbers(term: Term, column: Floats) -> Texts:
    numbers, codes = np.unique(column, return_inverse=True)
    if len(numbers) > MOST_COEFFICIENTS + 2:  # before a text is made for each
        raise too_many_levels(term.covariate, len(numbers))
    try:
        wanted = float(_plain(term.at))
    except ValueError:
        wanted = math.nan
    texts = [
        "" if math.isnan(number) else term.at if _is_same(number, wanted) else as_level(number)
        for number in numbers.tolist()
    ]
    return np.array(texts, object)[codes]


@np.errstate(over="ignore")
def _is_same(number: float, wanted: float) -> bool:
    """Whether a cell holds the wanted number, but for round-off or a stay in float32."""
    if number.is_integer() and wanted.is_integer():
        return number == wanted
    single = np.float32(number)
    was_single = float(single) == number and float(str(single)) == wanted
    return was_single or math.isclose(number, wanted, rel_tol=_ROUND_OFF)
