"""The results of some lots while the stages of a fit fill them in."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lotfit.declarations.arrays import Bytes, Column, Floats, Ints, Mask
from lotfit.declarations.columns import KEPT_FRAILTY, OTHER_TYPES, UNLISTED
from lotfit.declarations.options import Options
from lotfit.declarations.outcomes import EXPLANATIONS, Outcome, SolverStatus
from lotfit.declarations.remarks import Cause, Remark, append_to, code_of, outcome_of

_NEVER_ZERO = {"var_scale", "var_theta", "theta", "shape_lower", "scale_lower"}
_FEW_NUMBERS = 1000  # for which a first look at all of them is the quickest
_LIFE = re.compile(r"b\d|mean|residual_life_")


def _room(lots: int, dtype: type) -> Column:
    """An uninitialised column. Texts are blank, which is quicker than NumPy's None, and then ""."""
    return np.array([""], object).repeat(lots) if dtype is object else np.empty(lots, dtype)


@dataclass(frozen=True)
class ResultBuilder:
    """Every lot starts `ok` with every number absent. Methods take the positions of lots."""

    columns: Sequence[str]
    rows: dict[str, int]  # each float column's row in `numbers`
    numbers: Floats
    extras: dict[str, Column]  # the columns of other types, and the unlisted ones
    outcomes: Bytes

    @classmethod
    def allocate(
        cls, columns: Sequence[str], lots: int, unlisted: Sequence[str] = ("remarks",)
    ) -> Self:
        """Room for a whole job. Each worker then clears its own `part`.

        `lots` is the number of lots. `unlisted` names columns that are kept but not shown in the
        table.
        """
        rows = {name: k for k, name in enumerate(n for n in columns if n not in OTHER_TYPES)}
        extras: dict[str, Column] = {
            name: _room(lots, OTHER_TYPES.get(name, object))
            for name in dict.fromkeys((*columns, *unlisted))
            if name not in rows
        }
        # The float columns share one matrix, so that a lot's numbers are cleared in one step.
        numbers, outcomes = np.empty((len(rows), lots)), np.empty(lots, np.uint8)
        return cls(columns, rows, numbers, extras, outcomes)

    def part(self, start: int, stop: int) -> Self:
        """A blank view of some lots, which writes through to these results."""
        part = replace(
            self,
            numbers=self.numbers[:, start:stop],
            extras={name: column[start:stop] for name, column in self.extras.items()},
            outcomes=self.outcomes[start:stop],
        )
        part.numbers.fill(np.nan)
        part.outcomes.fill(Outcome.OK)
        for column in part.extras.values():
            if column.dtype != object:
                column.fill(0)
        return part

    def blank(self, lots: int) -> Self:
        """New, cleared results with the same columns, for so many lots."""
        return self.allocate(self.columns, lots, tuple(self.extras)).part(0, lots)

    def place(self, lots: Ints, theirs: Self) -> None:
        """Replace the results of these lots by `theirs`, which has an entry for each of them."""
        self.outcomes[lots] = theirs.outcomes
        self.numbers[:, lots] = theirs.numbers
        for name, column in self.extras.items():
            column[lots] = theirs.extras[name]

    @property
    def ok(self) -> Mask:
        """Which lots have not been refused."""
        mask: Mask = self.outcomes == int(Outcome.OK)
        return mask

    @property
    def units(self) -> Ints:
        return self.extras["units"]

    @property
    def failures(self) -> Ints:
        return self.extras["failures"]

    def column(self, name: str) -> Column:
        """The column of this name, as a view that can be written to."""
        return self.numbers[self.rows[name]] if name in self.rows else self.extras[name]

    def put(self, lots: Ints, names: Iterable[str], columns: Iterable[Floats | float]) -> None:
        """Write float columns for lots in ascending order."""
        # As many ascending positions as there are lots must be all of them, and a slice is faster.
        where = slice(None) if len(lots) == len(self.outcomes) else lots
        for name, values in zip(names, columns, strict=True):
            self.numbers[self.rows[name], where] = values

    def put_bounds(self, lots: Ints, name: str, bounds: Sequence[Floats], sides: str) -> None:
        """Write the (lower, upper) `bounds` of a column: both if `sides` is "two", or that side."""
        for side, values in zip(("lower", "upper"), bounds, strict=True):
            if sides in ("two", side):
                self.put(lots, [f"{name}_{side}"], [values])

    def note(self, lots: Ints, cause: Cause, text: str | Sequence[str]) -> None:
        """Add one sentence, or one each, to the lots' messages, and its code to their remarks."""
        if len(lots):
            append_to(self.extras["message"], lots, text)
            append_to(self.extras["remarks"], lots, code_of(cause))

    def note_overflows(self, options: Options) -> None:
        """Say so where a derived value has left the range of float64."""
        numbers = self.numbers
        # With no 0 and no infinity anywhere, there is nothing to say.
        if numbers.size < _FEW_NUMBERS and numbers.all() and not np.isinf(numbers).any():
            return
        # Where some units never fail, an infinite life is a true answer.
        if not options.recipe.all_fail:
            numbers = numbers[[k for name, k in self.rows.items() if not _LIFE.match(name)]]
        beyond = np.asarray(np.isinf(numbers).any(axis=0))
        for name in _NEVER_ZERO & self.rows.keys():
            beyond |= self.column(name) == 0
        if options.threshold:  # a bound that is endless for a known reason has its own remark
            beyond[beyond] = [
                not Remark.PROFILE_TOO_FLAT.is_in(each) for each in self.extras["remarks"][beyond]
            ]
        text = (
            "Some derived values are unbounded or beyond float64, and are given as infinity or 0."
        )
        self.note(np.flatnonzero(beyond), Remark.BEYOND_FLOAT64, text)

    def refuse(self, lots: Ints, cause: Cause, text: str | Sequence[str] | None = None) -> None:
        """End the lots' fits without estimates. A solver's status has a text of its own."""
        assert outcome_of(cause) != Outcome.OK, f"{cause} ends no fit"
        if text is None:
            # An explanation is a pair of an outcome and a text.
            text = EXPLANATIONS[cause][1] if isinstance(cause, SolverStatus) else cause.meaning
        if len(lots):
            self.outcomes[lots] = outcome_of(cause)
            self.numbers[:, lots] = np.nan
            self.note(lots, cause, text)

    def record(self, lots: Ints, statuses: Column) -> Mask:
        """Which of these lots a kernel solved, by its `statuses`. The others are refused."""
        solved: Mask = statuses == int(SolverStatus.SOLVED)
        if not solved.all():
            for status in np.unique(statuses[~solved]):
                self.refuse(lots[statuses == status], SolverStatus(int(status)))
        return solved

    def table(self) -> dict[str, Column]:
        """The columns that are shown, by name and in order."""
        return {name: self.column(name) for name in self.columns}

    def unlisted(self) -> dict[str, Column]:
        """The remarks, and any other columns that are kept but not shown."""
        return {
            name: self.extras[name] for name in (*UNLISTED, KEPT_FRAILTY) if name in self.extras
        }
