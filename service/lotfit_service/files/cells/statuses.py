"""Status columns: words, and codes whose meaning differs from tool to tool."""

import re
from collections import Counter
from collections.abc import Container, Iterable

import numpy as np
import polars as pl

from lotfit.declarations.arrays import Bytes, Ints
from lotfit.declarations.rows import MISSING, Status
from lotfit.text.statuses import MEANINGS, meaning, status_key
from lotfit.text.vocabulary import words
from lotfit_service.files.choices import Choices, listed
from lotfit_service.files.questions import Answer, Question
from lotfit_service.files.roles.headers import names_modes, one_means_failed, one_means_running

UNKNOWN = 254
_FAILED, _RIGHT = int(Status.FAILED), int(Status.RIGHT)
_MOST_TOLD = 10
_HIGHEST_CODE = 4  # of a status, in any tool


def is_code(cell: str) -> bool:
    return meaning(cell) is not None or status_key(cell) in ("0", "1")


def read_statuses(cells: pl.Series, header: str, choices: Choices) -> tuple[Bytes, str]:
    """Each row's code, which may be MISSING or UNKNOWN, and how the column was read."""
    values, index, tally = _distinct(cells.fill_null(""))
    has_truths = {"t", "f"} <= {value.strip().lower() for value in values}

    def key_of(value: str) -> str:
        key = status_key(value)
        return "0" if has_truths and key == "f" else key  # beside T, R's F is false

    keys, rows = list(map(key_of, values)), Counter[str]()
    for key, n in zip(keys, tally, strict=True):
        rows[key] += n
    if choices.failed_value:
        told = dict.fromkeys(map(key_of, choices.censored_value), _RIGHT)
        told |= dict.fromkeys(map(key_of, choices.failed_value), _FAILED)
        codes = _as_told(rows, told, header, complete=bool(choices.censored_value))
        codes = _with_kind_of_censoring(codes, header)
    elif choices.censored_value:
        running = dict.fromkeys(map(status_key, choices.censored_value), _RIGHT)
        if not running.keys() & rows.keys():
            raise ValueError(f"column {header!r} never holds the --censored-value")
        codes = _as_modes(rows) | running
    else:
        spellings = {key: value.strip() for key, value in zip(keys, values, strict=True) if key}
        codes = _by_convention(rows, header, sorted(spellings.values()))
        # In a log of repairs, the only other mark, such as E, is no slip: it ends the watching.
        if choices.layout == "repairs" and len(spellings) == 2 and spellings.keys() - codes.keys():
            raise _which_failed(header, sorted(spellings.values()), {}, has_blanks="" in rows)
    found = [codes.get(key, UNKNOWN if key else MISSING) for key in keys]
    return np.array(found, np.uint8)[index], _account(values, keys, found)


def _account(values: list[str], keys: list[str], codes: list[int]) -> str:
    """What the values were taken to mean. Where there are many, the survivors' come first."""
    said = {}
    for value, key, code in zip(values, keys, codes, strict=True):
        if code not in (UNKNOWN, MISSING):
            word = Status(code).name.lower()
            said[word if word == key else f"{value.strip() or 'blank'} = {word}"] = code
    if len(said) <= _MOST_TOLD:
        return ", ".join(said)
    return ", ".join(
        [*[text for text in said if said[text] != _FAILED][:_MOST_TOLD], "others = failed"]
    )


def _with_kind_of_censoring(codes: dict[str, int], header: str) -> dict[str, int]:
    """Under `Left Censored`, the rows that are marked did fail."""
    said = set(words(header))
    if not (kinds := said & {"left", "interval"}) or "right" in said:
        return codes
    marked = [key for key, code in codes.items() if code == _RIGHT and key not in MEANINGS]
    return codes | dict.fromkeys(marked, MEANINGS[min(kinds)])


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
    """The codes by key, from the first convention that the column follows."""
    filled = {key: n for key, n in rows.items() if key}
    unknown = [key for key in filled if key not in MEANINGS and re.search(r"[^\W\d]{2}", key)]
    unfailed = {key: code for key, code in _as_modes(unknown).items() if code != _FAILED}
    if (marked := _marked_rows_only(rows, header)) is not None:
        return marked
    if _names_modes(filled, unknown, header, cells):
        return _as_modes(rows)
    if _one_marks_survivors(filled, header, cells):
        return {"1": meaning(words(header)[-1]) or _RIGHT, "0": _FAILED}
    if 2 * sum(filled[key] for key in filled.keys() & (MEANINGS | unfailed)) >= sum(
        filled.values()
    ):
        if filled.keys() != {"f"} or not one_means_failed(header):  # `failed` may be F for false
            return MEANINGS | unfailed
    elif one_means_failed(header) and _are_ones_and_zeros(filled):
        return MEANINGS | {"1": _FAILED, "0": _RIGHT}
    raise _which_failed(header, cells, unfailed, has_blanks="" in rows)


def _names_modes(filled: dict[str, int], unknown: list[str], header: str, cells: list[str]) -> bool:
    """Whether words that say `running` stand among others that must be ways of failing."""
    meant = {MEANINGS[key] for key in filled if key in MEANINGS}
    if names_modes(header) and tells_survivors(cells):
        meant.add(_RIGHT)
    return bool(meant) and _FAILED not in meant and len(unknown) > (0 if names_modes(header) else 1)


def _one_marks_survivors(filled: dict[str, int], header: str, cells: list[str]) -> bool:
    """Under `censored`, tools disagree about 1, but not about "yes"."""
    is_unclear = any(map(str.isdecimal, cells)) and header.lower().startswith("cens")
    return one_means_running(header) and filled.keys() <= {"0", "1"} and not is_unclear


def _are_ones_and_zeros(filled: dict[str, int]) -> bool:
    """A few strays are slips of the finger. More mean another coding, such as 1 and 2."""
    total, others = sum(filled.values()), filled.keys() - {"0", "1"}
    numbers = sum(filled[key] for key in others if key.lstrip("-").isdecimal())
    are_slips = numbers == 0 or ({"0", "1"} <= filled.keys() and numbers <= max(1, total // 100))
    return are_slips and 2 * sum(filled[key] for key in others) <= total


def _which_failed(
    header: str, cells: list[str], unfailed: Container[str], has_blanks: bool
) -> Question:
    text = f"column {header!r} holds {listed(cells, 6)}, which tools use in different ways. Say "
    text += "which value means failed with --failed-value"
    offered = [cell for cell in cells if not meaning(cell) and status_key(cell) not in unfailed]
    offered = [cell for cell in offered if not (cell.isdecimal() and int(cell[:9]) > _HIGHEST_CODE)]
    answers: list[Answer] = [{"failed_value": cell} for cell in offered if len(cells) <= 4]
    if len(offered) == 1 and Status.FAILED in map(meaning, cells):
        answers.insert(0, {"censored_value": offered[0]})
    if "failures" in header.lower() and all(map(str.isdecimal, cells)):
        answers = [*(answers if len(cells) <= 2 else ()), {"count": header}]
        return Question(f"{text}, or give it to --count if it counts failures", *answers)
    return Question(text, *answers, *[{"censored_value": ""}] if has_blanks else ())


def _marked_rows_only(rows: dict[str, int], header: str) -> dict[str, int] | None:
    """Where only the failures are marked, or only the survivors, many blanks are the others."""
    marks = rows.keys() - {""}
    if not marks or rows.get("", 0) < max(2, sum(rows.values()) / 10):
        return None
    ticks, meant = marks <= {"1", "x", "*", "\u2713"}, set(map(meaning, marks))
    if meant <= {Status.RIGHT, Status.REMOVED} or (ticks and one_means_running(header)):
        return dict.fromkeys(marks, _RIGHT) | MEANINGS | {"": _FAILED}
    modes = names_modes(header) and meant <= {None, Status.FAILED}
    if meant == {Status.FAILED} or modes or (ticks and one_means_failed(header)):
        return dict.fromkeys(marks, _FAILED) | {"": _RIGHT}
    return None


def _as_modes(rows: Iterable[str]) -> dict[str, int]:
    """Whatever does not say that the unit survived names the way in which it failed."""

    def code(key: str) -> int:
        if key in MEANINGS:
            return MEANINGS[key]
        said = " ".join(words(key)) or key
        if re.search(r"\bfail", said):  # as in "removed after failure"
            return _FAILED
        if re.search(r"^(remov|withdr|retire|scrap|sold|lost|prevent|schedul|planned)", said):
            return int(Status.REMOVED)
        sound = re.search(
            r"suspen|censor|surviv|running|unfailed|^still (in|work|op)|^(no|not) (fault|defect)|"
            r"^end of (test|observ\w*|record\w*|data|study)$|"
            r"^(none|-|\*|0|test (end|stopp|terminat)\w*)$",
            said,
        )
        return int(Status.RIGHT if sound else Status.FAILED)

    return {key: code(key) for key in rows if key}


def tells_survivors(cells: list[str]) -> bool:
    """Whether some of a column's values say in so many words that a unit has not failed."""
    codes = _as_modes(key for key in map(status_key, cells) if len(key) > 2 and key != "right")
    return _RIGHT in codes.values()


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
    return codes | {opposite if opposite in others else max(others, key=rows.__getitem__): _RIGHT}
