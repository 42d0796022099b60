"""The results of a fit: a table with one row per lot."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lotfit.data.names import Names, as_texts, join_names
from lotfit.spec.arrays import Bytes, Column, Floats, Ints
from lotfit.spec.columns import covariance_columns
from lotfit.spec.outcomes import Outcome

if TYPE_CHECKING:
    import pandas
    import polars

_OUTCOME_WORDS = np.array(["", *(outcome.name.lower() for outcome in Outcome)], dtype=object)
# Of pickled Lots, Fits and PooledFits. Format 1 has no number in it.
FORMAT = 2


def format_of(state: dict[str, Any]) -> int:
    if (version := int(state.get("version", 1))) > FORMAT:
        raise ValueError(f"this pickle has format {version}, which needs a newer lotfit")
    return version


class Fits:
    """Result columns by name, each a NumPy array with one entry per lot; NaN where absent."""

    def __init__(self, names: Names, outcomes: Bytes, columns: Mapping[str, Column]) -> None:
        # Names and outcomes become text only when asked for, which a bulk caller may never do.
        self._names = copy.copy(names)
        self._outcomes = outcomes
        self._columns = dict(columns)

    def __getstate__(self) -> dict[str, Any]:
        table = {"names": self._names, "outcomes": self._outcomes, "columns": self._columns}
        return {"version": FORMAT, **table}

    def __setstate__(self, state: dict[str, Any]) -> None:
        mark = "_" if format_of(state) == 1 else ""
        self._names, self._outcomes = state[f"{mark}names"], state[f"{mark}outcomes"]
        self._columns = state[f"{mark}columns"]

    @staticmethod
    def concat(parts: Sequence["Fits"]) -> "Fits":
        """Join results that have the same columns, such as the parts of a stream."""
        if not parts or any(part.columns != parts[0].columns for part in parts):
            raise ValueError("parts must be one or more results with the same columns")
        if len(parts) == 1:
            return parts[0]
        return Fits(
            join_names([part._names for part in parts]),
            np.concatenate([part._outcomes for part in parts]),
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]._columns},
        )

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in order."""
        return ["lot", "outcome", *self._columns]

    @property
    def covariance(self) -> Floats:
        """Covariance matrices, (lots, 2, 2), in (shape, scale) order."""
        return self._matrices(("shape", "scale"))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The columns that hold the model's parameters: shape, scale, and then its own."""
        others = (name for name in self._columns if f"cov_scale_{name}" in self._columns)
        return "shape", "scale", *others

    @property
    def full_covariance(self) -> Floats:
        """Covariance matrices, (lots, p, p), in the order of `parameter_names`."""
        return self._matrices(self.parameter_names)

    def _matrices(self, parameters: Sequence[str]) -> Floats:
        matrices = np.empty((len(self), len(parameters), len(parameters)))
        places = zip(*np.tril_indices(len(parameters)), strict=True)
        for name, (i, j) in zip(covariance_columns(parameters), places, strict=True):
            matrices[:, i, j] = matrices[:, j, i] = self[name]
        return matrices

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, column: str) -> Column:
        if column == "lot":
            self._names = as_texts(self._names)
            return self._names
        if column == "outcome":
            return _OUTCOME_WORDS[self._outcomes]
        if column not in self._columns:
            raise KeyError(f"no column {column!r}; these results have {', '.join(self.columns)}")
        return self._columns[column]

    def __repr__(self) -> str:
        tally = np.bincount(self._outcomes)
        outcomes = ", ".join(f"{n:,} {_OUTCOME_WORDS[k]}" for k, n in enumerate(tally) if n)
        return f"<Fits of {len(self):,} lots: {outcomes or 'empty'}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a pandas DataFrame. Needs pandas, which lotfit does not install."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: install it, or use to_polars") from error

        return pandas.DataFrame({name: self[name] for name in self.columns})

    def to_polars(self) -> "polars.DataFrame":
        """The table as a polars DataFrame; absent numbers are null."""
        import polars

        def series(name: str) -> Any:
            values = self[name]
            if values.dtype == object:
                return polars.Series(name, values.tolist(), dtype=polars.String)
            return polars.Series(name, values, nan_to_null=True)

        return polars.DataFrame([series(name) for name in self.columns])

    def _select(self, which: slice | Ints) -> "Fits":
        names = self._names[which] if isinstance(which, slice) else self["lot"][which]
        columns = {name: values[which] for name, values in self._columns.items()}
        return Fits(names, self._outcomes[which], columns)


class PooledFits(Fits):
    """`Fits`, and a `summary` of the fleet: a dict in which an absent number is NaN."""

    summary: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"summary": self.summary}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.summary = state["summary"]

    @classmethod
    def _of(cls, fits: Fits, summary: dict[str, Any]) -> Self:
        pooled = cls(fits._names, fits._outcomes, fits._columns)
        pooled.summary = summary
        return pooled
