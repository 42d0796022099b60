"""All the ways in which an unclear file can be read, each with what it would assume."""

import contextlib
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from lotfit_service.files.choices import Choices
from lotfit_service.files.questions import SOME_DATE, Answer, Question
from lotfit_service.spelling import flag

_TRIAL_DATE = "2098-01-01"  # in place of a date that only the user knows
_MOST_LINES, _MOST_TRIALS = 12, 120
# By keyword, or by keyword and value. Without an entry, "{} is the <keyword>".
_ASSUMED = {
    "time": "{} is the age",
    "time_lower": "{} is the last age at which a unit was seen running",
    "time_upper": "{} is the age by which it had failed",
    "entry": "{} is the age at which watching began",
    "status": "{} says which units failed",
    "count": "{} counts the units of each row",
    "unit": "{} names each one",
    "ignore": "{} has no bearing on the lives",
    "failed_value": "{} means failed",
    "censored_value": "{} means not failed, and all else failed",
    "censored_value=": "a blank means not failed, and all else failed",
    "all_failed": "every row is a failure, and no unit survived",
    "start_date": "{} is the first date",
    "end_date": "{} is the last",
    "as_of": "units without an end were running on the date that you fill in",
    "start_reading": "{} is a meter's first reading",
    "end_reading": "{} is its last",
    "survivors": "{} counts the units last seen at each age",
    "at_risk": "{} counts the units at risk",
    "decimal=point": "1.234 is a little over one, and 1,234 over a thousand",
    "decimal=comma": "1,234 is a little over one, and 1.234 over a thousand",
    "date_order=dmy": "days come before months",
    "date_order=mdy": "months come before days",
    "date_order=ymd": "years come first",
    "layout=rows": "each row is a life of its own",
    "layout=columns": "each column has the lives of a group of its own",
    "layout=snapshots": "units are listed at every reading",
    "layout=repairs": "each row is a repair, at the age of its system",
    "layout=outages": "each row is a stoppage, and systems' lives run between them",
    "repair=replace": "a repair makes the system as good as new",
    "repair=minimal": "a repair leaves the system as old as it was",
}


class Trial(NamedTuple):
    """What came of reading a file in one way."""

    tally: str  # of units and failures; "" if only its first rows were read
    doubts: Sequence[str]


class Way(NamedTuple):
    answers: tuple[Answer, ...]  # one to each question
    trial: Trial


_UNFINISHED = Trial("more will be asked", ())
_Path = tuple[list[Question], Way]


class Doubts(ValueError):
    """All of a file's questions, and the ways in which it can be read.

    `command` is what the flags are to be added to, or None for a caller of `read_lots`.
    """

    def __init__(
        self,
        questions: Sequence[str],
        ways: Sequence[Way],
        command: str | None,
    ) -> None:
        super().__init__(questions, ways, command)
        self.questions, self.ways, self.command = questions, ways, command

    def __str__(self) -> str:
        lines = list(self.questions)
        if self.ways:
            lead = "Run the line" if self.command else "Add to read_lots the line"
            lines.append(f"{lead} that is true of your data.")
        for answers, (tally, doubts) in self.ways:
            lines.append(f"If {_assumed(answers)}{f' ({tally})' if tally else ''}:")
            keywords = (f"{name}={value!r}" for each in answers for name, value in each.items())
            flags = " ".join([self.command or "", *map(as_flags, answers)])
            lines.append(f"  {flags if self.command else ', '.join(keywords)}")
            lines += [f"    (But {doubt}.)" for doubt in doubts]
        return "\n".join(lines)


def as_flags(answer: Answer) -> str:
    """The answer as it is typed in a shell."""
    words = []
    for name, value in answer.items():
        for each in value if isinstance(value, tuple) else [value]:
            words += [flag(name)] if each is True else [flag(name), str(each)]
    return shlex.join(words)


def _assumed(answers: Sequence[Answer]) -> str:
    """What must be true of the data for these answers to be right."""
    clauses = []
    for name, value in (pair for answer in answers for pair in answer.items()):
        if name == "time" and any("time_upper" in answer for answer in answers):
            name = "time_lower"
        clause = _ASSUMED.get(f"{name}={value}") or _ASSUMED.get(name, f"{{}} is the {name}")
        clauses.append(clause.format(repr(value)))
    return "; ".join(clauses)


def gather(first: Question, read: Callable[[Choices], Trial], given: Choices, file: str) -> Doubts:
    """All the doubts that follow from one. An answer that leads nowhere is not offered."""
    trials = iter(range(_MOST_TRIALS))

    def ways(
        asked: list[Question], choices: Choices, so_far: tuple[Answer, ...]
    ) -> Iterator[_Path]:
        for answer in asked[-1].answers:
            if next(trials, None) is None:
                yield asked, Way((*so_far, answer), _UNFINISHED)
                continue
            tried = {k: _TRIAL_DATE if v == SOME_DATE else v for k, v in answer.items()}
            with contextlib.suppress(ValueError):
                try:
                    yield asked, Way((*so_far, answer), read(then := choices.answered(tried)))
                except Question as question:
                    if str(question) not in map(str, asked):
                        yield from ways([*asked, question], then, (*so_far, answer))

    paths = list(ways([first], given, ()))
    texts = dict.fromkeys(
        [str(first), *(str(question) for asked, _ in paths for question in asked)]
    )
    lines = [f"{file}: {first}"]
    if len(texts) > 1:
        lines = [f"{file}: {len(texts)} things are unclear.", *(f"- {text}" for text in texts)]
    command = f"lotfit fit {shlex.quote(file)} {as_flags(given.as_flags)}".strip()
    return Doubts(lines, _few_enough([way for _, way in paths]), command)


def _few_enough(ways: list[Way]) -> list[Way]:
    """The ways, with the doubtful ones last. If there are too many, only their first answers."""
    depth = max((len(way.answers) for way in ways), default=0)
    while len(ways) > _MOST_LINES and (depth := depth - 1):
        cut = (
            way if len(way.answers) <= depth else Way(way.answers[:depth], _UNFINISHED)
            for way in ways
        )
        ways = list({repr(way.answers): way for way in cut}.values())
    return sorted(ways, key=lambda way: bool(way.trial.doubts))
