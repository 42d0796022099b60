"""Status columns: words, and codes whose meaning differs from tool to tool."""

import re

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Bytes, Ints
from lotfit.declarations.rows import MISSING, Status
from lotfit.text.statuses import MEANINGS, meaning, status_key
from lotfit.text.vocabulary import words
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.headers import names_modes, one_means_failed, one_means_running
from lotfit_service.files.questions import Question

UNKNOWN = 254
_HIGHEST_CODE = 4  # of a status, in any tool


def is_code(cell: str) -> bool:
    return meaning(cell) is not None or status_key(cell) in ("0", "1")


def read_statuses(cells: pl.Series, header: str, choices: Choices) -> tuple[Bytes, str]:
    """Each row's code, which may be MISSING or UNKNOWN, and how the column was read."""
    values, index, tally = _distinct(cells.fill_null(""))
    # Beside T, R's F is false.
    falses = {"f": "0"} if {"t", "f"} <= {value.strip().lower() for value in values} else {}
    keys = [falses.get(key, key) for key in map(status_key, values)]
    rows: dict[str, int] = {}
    for key, n in zip(keys, tally, strict=True):
        rows[key] = rows.get(key, 0) + n
    if choices.censored_value and not choices.failed_value:
        running = dict.fromkeys(map(status_key, choices.censored_value), int(Status.RIGHT))
        if not running.keys() & rows.keys():
            raise ValueError(f"column {header!r} never holds the --censored-value")
        codes = _as_modes(rows) | running
    elif choices.failed_value:
        given = [(value, Status.RIGHT) for value in choices.censored_value]
        given += [(value, Status.FAILED) for value in choices.failed_value]
        told = {
            falses.get(status_key(value), status_key(value)): int(code) for value, code in given
        }
        codes = _as_told(rows, told, header, complete=bool(choices.censored_value))
        # Under `Left Censored`, the rows that are marked did fail.
        said = set(words(header))
        if (kinds := said & {"left", "interval"}) and "right" not in said:
            marked = [k for k, code in codes.items() if code == Status.RIGHT and k not in MEANINGS]
            codes = codes | dict.fromkeys(marked, MEANINGS[min(kinds)])
    else:
        cells_by_key = {key: value.strip() for key, value in zip(keys, values, strict=True) if key}
        codes = _by_convention(rows, header, sorted(cells_by_key.values()))
    found = [codes.get(key, UNKNOWN if key else MISSING) for key in keys]
    how = {
        f"{value.strip() or 'blank'} = {word}"
        if (word := Status(code).name.lower()) != key
        else word: None
        for value, key, code in zip(values, keys, found, strict=True)
        if code not in (UNKNOWN, MISSING)
    }
    return np.array(found, np.uint8)[index], ", ".join(list(how)[:10])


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
    if (marked := _marked_rows_only(rows, header)) is not None:
        return marked
    meant = {MEANINGS[key] for key in filled if key in MEANINGS}
    meant |= {int(Status.RIGHT)} if names_modes(header) and tells_survivors(cells) else set()
    unknown = [key for key in filled if key not in MEANINGS and re.search(r"[^\W\d]{2}", key)]
    if Status.FAILED not in meant and meant and len(unknown) > (not names_modes(header)):
        return _as_modes(rows)
    if one_means_running(header) and filled.keys() <= {"0", "1"}:
        in_words = not any(map(str.isdecimal, cells)) or not header.lower().startswith("cens")
        if in_words:
            return {"1": meaning(words(header)[-1]) or int(Status.RIGHT), "0": int(Status.FAILED)}
    unfailed = {
        key: code
        for key, code in _as_modes(dict.fromkeys(unknown, 1)).items()
        if code != Status.FAILED
    }
    if 2 * sum(n for key, n in filled.items() if key in MEANINGS or key in unfailed) >= total:
        if filled.keys() != {"f"} or not one_means_failed(header):  # `failed` may be F for false
            return MEANINGS | unfailed
    elif one_means_failed(header):
        # A few strays are slips of the finger. More mean another coding, such as 1 and 2.
        others = [key for key in filled if key not in ("0", "1")]
        numbers = sum(filled[key] for key in others if key.lstrip("-").isdecimal())
        slips = numbers == 0 or ({"0", "1"} <= filled.keys() and numbers <= max(1, total // 100))
        if slips and 2 * sum(filled[key] for key in others) <= total:
            return MEANINGS | {"1": int(Status.FAILED), "0": int(Status.RIGHT)}
    counts = "failures" in header.lower() and all(map(str.isdecimal, cells))
    offered = [cell for cell in cells if not meaning(cell) and status_key(cell) not in unfailed]
    offered = [cell for cell in offered if not (cell.isdecimal() and int(cell[:9]) > _HIGHEST_CODE)]
    answers = [{"failed_value": cell} for cell in offered if len(cells) <= 4]
    raise Question(
        f"column {header!r} holds {listed(cells, 6)}, which tools use in different ways. "
        "Say which value means failed with --failed-value"
        + ", or give it to --count if it counts failures"
        * counts,
        *([] if counts and len(cells) > 2 else answers),
        *[{"count": header}] * counts,
    )


def _marked_rows_only(rows: dict[str, int], header: str) -> dict[str, int] | None:
    """Where only the failures are marked, or only the survivors, many blanks are the others."""
    marks = rows.keys() - {""}
    if not marks or rows.get("", 0) < max(2, sum(rows.values()) / 10):
        return None
    ticks, meant = marks <= {"1", "x", "*", "\u2713"}, set(map(meaning, marks))
    if meant <= {Status.RIGHT, Status.REMOVED} or (ticks and one_means_running(header)):
        return dict.fromkeys(marks, int(Status.RIGHT)) | MEANINGS | {"": int(Status.FAILED)}
    modes = names_modes(header) and meant <= {None, Status.FAILED}
    if meant == {Status.FAILED} or modes or (ticks and one_means_failed(header)):
        return dict.fromkeys(marks, int(Status.FAILED)) | {"": int(Status.RIGHT)}
    return None


def _as_modes(rows: dict[str, int]) -> dict[str, int]:
    """Whatever does not say that the unit survived names the way in which it failed."""

    def code(key: str) -> int:
        if key in MEANINGS:
            return MEANINGS[key]
        said = " ".join(words(key)) or key
        if re.search(r"\bfail", said):  # as in "removed after failure"
            return int(Status.FAILED)
        if re.search(r"^(remov|withdr|retire|scrap|sold|lost|prevent|schedul|planned)", said):
            return int(Status.REMOVED)
        sound = re.search(
            r"suspen|censor|surviv|running|unfailed|^still (in|work|op)|^(no|not) (fault|defect)|"
            r"^(none|-|\*|0|end of test|test (end|stopp|terminat)\w*)$",
            said,
        )
        return int(Status.RIGHT if sound else Status.FAILED)

    return {key: code(key) for key in rows if key}


def tells_survivors(cells: list[str]) -> bool:
    """Whether some of a column's values say in so many words that a unit has not failed."""
    codes = _as_modes(
        {key: 1 for cell in cells if len(key := status_key(cell)) > 2 and key != "right"}
    )
    return int(Status.RIGHT) in codes.values()


def _as_told(
    rows: dict[str, int], told: dict[str, int], header: str, complete: bool
) -> dict[str, int]:
    codes = MEANINGS | told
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
