"""Status columns: words, and codes whose meaning differs from tool to tool."""

import re
import unicodedata

import numpy as np
import polars as pl

from lotfit.hosting import MISSING, Bytes, Ints, Status
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.headers import one_means_failed, words
from lotfit_service.files.numbers import BLANKS

UNKNOWN = 254
# In a column of statuses, these three are as likely to be codes.
_BLANKS = set(BLANKS) - {"-", "*", "none"}
_SPELLINGS = {
    Status.FAILED: "failed, failure, fail, fails, failures, exact, exact failure, f, dead, died, "
    "death, event, broken, uncensored, not censored",
    Status.RIGHT: "right, right censored, censored, censor, cens, suspended, suspension, suspend, "
    "susp, survived, survivor, surviving, s, c, r, rc, running, still running, alive, working, "
    "operating, in service, active, unfailed, not failed, no failure, ok, runout, run out",
    Status.REMOVED: "removed, removal, withdrawn, withdrawal, retired",
    Status.LEFT: "left, left censored, l, lc",
    Status.INTERVAL: "interval, interval censored, i, ic",
}
_MEANINGS = {word: int(code) for code, text in _SPELLINGS.items() for word in text.split(", ")}
_TRUTHS = dict.fromkeys(("true", "yes", "y", "t", "wahr", "vrai", "ja"), "1")
_TRUTHS |= dict.fromkeys(("false", "no", "n", "falsch", "faux", "nein"), "0")


def meaning(cell: str) -> int | None:
    return _MEANINGS.get(_key(cell))


def is_code(cell: str) -> bool:
    return meaning(cell) is not None or _key(cell) in ("0", "1")


def read_statuses(cells: pl.Series, header: str, choices: Choices) -> tuple[Bytes, str]:
    """Each row's code, which may be MISSING or UNKNOWN, and how the column was read."""
    values, index, tally = _distinct(cells.fill_null(""))
    # Beside T, R's F is false.
    falses = {"f": "0"} if {"t", "f"} <= {value.strip().lower() for value in values} else {}
    keys = [falses.get(key, key) for key in map(_key, values)]
    rows: dict[str, int] = {}
    for key, n in zip(keys, tally, strict=True):
        rows[key] = rows.get(key, 0) + n
    if choices.failed_value:
        given = [(value, Status.RIGHT) for value in choices.censored_value]
        given += [(value, Status.FAILED) for value in choices.failed_value]
        told = {falses.get(_key(value), _key(value)): int(code) for value, code in given}
        codes = _as_told(rows, told, header, complete=bool(choices.censored_value))
        # Under `Left Censored`, the rows that are marked did fail.
        said = set(words(header))
        if (kinds := said & {"left", "interval"}) and "right" not in said:
            marked = [k for k, code in codes.items() if code == Status.RIGHT and k not in _MEANINGS]
            codes = codes | dict.fromkeys(marked, _MEANINGS[min(kinds)])
    else:
        cells_by_key = {key: value.strip() for key, value in zip(keys, values, strict=True) if key}
        codes = _by_convention(rows, header, sorted(cells_by_key.values()))
    found = [codes.get(key, UNKNOWN if key else MISSING) for key in keys]
    how = {
        f"{value.strip()} = {word}" if (word := Status(code).name.lower()) != key else word: None
        for value, key, code in zip(values, keys, found, strict=True)
        if code not in (UNKNOWN, MISSING)
    }
    return np.array(found, np.uint8)[index], ", ".join(list(how)[:10])


def _key(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().casefold()
    text = "" if text in _BLANKS else re.sub(r"(?<=\d)[.,]0+$", "", text)
    text = re.sub(r"(?<=[a-z])[\s_-]+", " ", text).removesuffix(".")
    return _TRUTHS.get(text, text)


def _distinct(cells: pl.Series) -> tuple[list[str], Ints | Bytes, list[int]]:
    """The different values, each row's place among them, and how often each occurs."""
    values = cells[:2000].unique(maintain_order=True).to_list()
    if len(values) <= 5:
        # The first rows usually show every value, and comparing is much cheaper than hashing.
        masks = [cells == value for value in values]
        if sum(tally := [int(mask.sum()) for mask in masks]) == len(cells):
            index = np.zeros(len(cells), np.uint8)
            for k, mask in enumerate(masks[1:], 1):
                index += mask.to_numpy().view(np.uint8) * np.uint8(k)
            return values, index, tally
    values = cells.unique(maintain_order=True).to_list()
    places = cells.cast(pl.Enum(values)).to_physical().to_numpy().astype(np.int64)
    return values, places, np.bincount(places).tolist()


def _by_convention(rows: dict[str, int], header: str, cells: list[str]) -> dict[str, int]:
    filled = {key: n for key, n in rows.items() if key}
    total = sum(filled.values())
    if 2 * sum(n for key, n in filled.items() if key in _MEANINGS) >= total:
        if filled.keys() != {"f"} or not one_means_failed(header):  # `failed` may be F for false
            return _MEANINGS
    elif one_means_failed(header):
        # A few strays are slips of the finger. More mean another coding, such as 1 and 2.
        others = [key for key in filled if key not in ("0", "1")]
        numbers = sum(filled[key] for key in others if key.lstrip("-").isdecimal())
        slips = numbers == 0 or ({"0", "1"} <= filled.keys() and numbers <= max(1, total // 100))
        if slips and 2 * sum(filled[key] for key in others) <= total:
            return _MEANINGS | {"1": int(Status.FAILED), "0": int(Status.RIGHT)}
    raise ValueError(
        f"column {header!r} holds {listed(cells, 6)}, which tools use in different ways. "
        "Say which value means failed with --failed-value"
        + ", or give it to --count if it counts failures"
        * ("failures" in header.lower())
    )


def _as_told(
    rows: dict[str, int], told: dict[str, int], header: str, complete: bool
) -> dict[str, int]:
    codes = _MEANINGS | told
    others = [key for key in rows if key and key not in codes]
    if len(others) > 1 and not any(codes.get(key) == Status.FAILED for key in rows):
        raise ValueError(
            f"column {header!r} holds {listed(sorted(others), 6)}, and never the --failed-value"
        )
    if complete or not others or any(codes.get(key) == Status.RIGHT for key in rows):
        return codes
    # Only one value is taken for "not failed": another may be a slip, or a left-censored row.
    opposite = {"0": "1", "1": "0"}.get(next(iter(told)))
    return codes | {
        opposite if opposite in others else max(others, key=rows.__getitem__): int(Status.RIGHT)
    }
