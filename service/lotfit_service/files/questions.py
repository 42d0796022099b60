"""Doubts about a whole file: find all that are open at once, and say how to settle them."""

import contextlib
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from lotfit_service.files import frames
from lotfit_service.files.choices import Choices
from lotfit_service.spelling import flag

Answer = Mapping[str, Any]  # by the keywords of `read_lots`
Way = Sequence[Sequence[Answer]]
# Stands for a date that only the user knows, and is tried as one far ahead.
SOME_DATE, _TRIAL_DATE = "YYYY-MM-DD", "2098-01-01"
_MOST_LINES = 8


class Question(ValueError):
    """Each answer is right for one meaning that the file could have."""

    def __init__(self, text: str, *answers: Answer) -> None:
        super().__init__(text)
        self.answers = answers


class Doubts(ValueError):
    """All of a file's questions, and the ways in which it can be read.

    A way has, for each question, the answers that go with it: one, unless there are too many ways.
    """

    def __init__(self, questions: Sequence[str], ways: Sequence[Way], command: str | None) -> None:
        super().__init__(questions, ways, command)
        self.questions, self.ways, self.command = questions, ways, command

    def __str__(self) -> str:
        if not self.ways:
            return "\n".join(self.questions)
        verb, spell, gap = ("Run", spelled, " ") if self.command else ("Add", _as_keywords, ", ")
        lead = (
            f"{verb} this" if len(self.ways) == 1 else f"{verb} the line that is true of your data"
        )
        if any(len(answers) > 1 for answers in self.ways[0]):
            lead += ", with one choice from each <...>"
        lines = [*self.questions, f"{lead}:" if self.command else f"{lead} to read_lots:"]
        for way in self.ways:
            steps = (spell(o[0]) if len(o) == 1 else f"<{' | '.join(map(spell, o))}>" for o in way)
            lines.append("  " + f"{self.command or ''} {gap.join(steps)}".strip())
        return "\n".join(lines)


def _as_keywords(answer: Answer) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in answer.items())


def spelled(answer: Answer) -> str:
    words = []
    for name, value in answer.items():
        for each in value if isinstance(value, tuple) else [value]:
            words += [flag(name)] if each is True else [flag(name), str(each)]
    return shlex.join(words)


def gather(
    first: Question, read: Callable[[Choices], object], choices: Choices, file: str, trials: int
) -> Doubts:
    """Try each answer, to learn what would be asked next. One that leads nowhere is not offered."""
    texts, left = {str(first): None}, [trials]
    longest: list[Question] = []

    def ways(asked: list[Question], given: Choices) -> Iterator[list[list[Answer]]]:
        if len(asked) > len(longest):
            longest[:] = asked
        for answer in asked[-1].answers:
            if (left_now := left[0]) <= 0:
                return
            left[0] = left_now - 1
            trial = {k: _TRIAL_DATE if v == SOME_DATE else v for k, v in answer.items()}
            with contextlib.suppress(ValueError):
                try:
                    read(then := given.answered(trial))
                except Question as question:
                    if str(question) not in map(str, asked):
                        texts[str(question)] = None
                        yield from ([[answer], *way] for way in ways([*asked, question], then))
                else:
                    yield [[answer]]

    found: list[Way] = list(ways([first], choices))
    if len(found) > _MOST_LINES or left[0] <= 0:
        found = [[question.answers for question in longest if question.answers]]
    command = f"lotfit fit {shlex.quote(file)} {spelled(choices.given)}".strip()
    lines = [f"{file}: {first}"]
    if len(texts) > 1:
        lines = [f"{file}: {len(texts)} things are unclear.", *(f"- {text}" for text in texts)]
    return Doubts(lines, found, None if file == frames.NAME else command)
