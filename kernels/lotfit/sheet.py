"""The results of some lots while the stages of a fit fill them in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lotfit.fits import Fits
from lotfit.names import Names
from lotfit.outcomes import EXPLANATIONS, Outcome, Verdict
from lotfit.types import Bytes, Column, Floats, Ints, Mask, Texts


@dataclass(frozen=True)
class Sheet:
    """Every lot starts `ok` with every number absent. Methods take the positions of lots."""

    rows: dict[str, int]  # each float column's row in `numbers`
    numbers: Floats
    units: Ints
    failures: Ints
    outcomes: Bytes
    messages: Texts

    @classmethod
    def allocate(cls, columns: Sequence[str], lots: int) -> Self:
        """Room for a whole job. Each worker then clears its own `part`."""
        return cls(
            {name: row for row, name in enumerate(columns)},
            np.empty((len(columns), lots)),
            units=np.empty(lots, np.int64),
            failures=np.empty(lots, np.int64),
            outcomes=np.empty(lots, np.uint8),
            messages=np.empty(lots, object),
        )

    def part(self, start: int, stop: int) -> Self:
        """A blank view of some lots, which writes through to this sheet."""
        columns: tuple[Column, ...] = (
            self.numbers,
            self.units,
            self.failures,
            self.outcomes,
            self.messages,
        )
        part = type(self)(self.rows, *(column[..., start:stop] for column in columns))
        part.numbers.fill(np.nan)
        part.outcomes.fill(Outcome.OK)
        part.messages.fill("")
        return part

    @property
    def ok(self) -> Mask:
        mask: Mask = self.outcomes == int(Outcome.OK)
        return mask

    def column(self, name: str) -> Floats:
        column: Floats = self.numbers[self.rows[name]]
        return column

    def put(self, lots: Ints, names: Iterable[str], columns: Iterable[Floats]) -> None:
        """Write columns for lots in ascending order."""
        where = slice(None) if len(lots) == len(self.outcomes) else lots
        for name, values in zip(names, columns, strict=True):
            self.numbers[self.rows[name], where] = values

    def note(self, lots: Ints, text: str | Sequence[str]) -> None:
        """Add one sentence, or one each, to the lots' messages."""
        if len(lots):
            before = self.messages[lots]
            before[before != ""] += " "
            self.messages[lots] = before + np.asarray(text, dtype=object)

    def refuse(self, lots: Ints, outcome: Outcome, text: str | Sequence[str]) -> None:
        """End the lots' fits without estimates."""
        if len(lots):
            self.outcomes[lots] = outcome
            self.numbers[:, lots] = np.nan
            self.note(lots, text)

    def record(self, lots: Ints, verdicts: Column) -> Mask:
        """Refuse the lots that a kernel did not solve, and say which it did."""
        solved: Mask = verdicts == int(Verdict.SOLVED)
        if not solved.all():
            for verdict in np.unique(verdicts[~solved]):
                self.refuse(lots[verdicts == verdict], *EXPLANATIONS[Verdict(int(verdict))])
        return solved

    def to_fits(self, names: Names) -> Fits:
        numbers = dict(zip(self.rows, self.numbers, strict=True))
        counts = {"units": self.units, "failures": self.failures}
        return Fits(names, self.outcomes, {**counts, **numbers, "message": self.messages})
