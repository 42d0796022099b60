"""Doubts about a whole file, and the rules that raise them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

Answer = Mapping[str, Any]  # by the keywords of `read_lots`
Subject = TypeVar("Subject")
SOME_DATE = "YYYY-MM-DD"  # in an answer, stands for a date that only the user knows


class Question(ValueError):
    """Each answer is right for one meaning that the file could have."""

    def __init__(self, text: str, *answers: Answer) -> None:
        super().__init__(text)
        self.answers = answers


class Caution(Question):
    """A doubt that is too slight to stop the reading, or that no flag could settle."""


class Rule(NamedTuple, Generic[Subject]):
    """A judgement, which is named by its function, and a small file that it speaks against."""

    judge: Callable[[Subject], Question | None]
    example: str
    # A file whose age and status the caller has named must go on being read, as it was before the
    # rule came. So its question is then a warning, unless every release has asked it.
    always_asks: bool = False


def apply(
    rules: Iterable[Rule[Subject]], subject: Subject, is_named: bool, doubts: list[Question]
) -> None:
    """Raise the first question of these rules. Those that must not stop it go to `doubts`."""
    for rule in rules:
        if (question := rule.judge(subject)) is None:
            continue
        if rule.always_asks or not (is_named or isinstance(question, Caution)):
            raise question
        doubts.append(question)
