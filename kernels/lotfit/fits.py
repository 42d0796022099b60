"""The results of a fit: a table with one row per lot."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lotfit.data.frames import as_frame
from lotfit.data.names import Names, as_texts, join_names
from lotfit.data.provenance import Doubt
from lotfit.declarations.arrays import Bytes, Column, Floats, Ints, Mask, Texts
from lotfit.declarations.columns import covariance_columns
from lotfit.declarations.options import DECLARED, Options
from lotfit.declarations.outcomes import Outcome
from lotfit.declarations.remarks import Remark, append_to, code_of
from lotfit.declarations.values import Number
from lotfit.text import fleet, layout, summaries, wording

if TYPE_CHECKING:
    import pandas
    import polars

    from lotfit import Lots

_OUTCOME_WORDS = np.array(["", *(outcome.name.lower() for outcome in Outcome)], dtype=object)
# Of pickled Lots, Fits and PooledFits. Format 1 has no number in it.
FORMAT = 3
_SHOWN_LOTS = 10
_FOR_A_PERSON = ("systems", "stresses")  # the repaired systems; the stresses that were tested
_OTHERS_NAMES = {
    "beta": "shape",
    "rho_": "shape",
    "eta": "scale",
    "alpha": "scale",
    "lambda_": "scale",
}


def format_of(state: dict[str, Any]) -> int:
    if (version := int(state.get("version", 1))) > FORMAT:
        raise ValueError(f"this pickle has format {version}, which needs a newer lotfit")
    return version


def _deciding(options: Options | None) -> Options | None:
    """Without those that neither a summary nor the curves depend on."""
    return options and replace(options, seed=0, simulations=1, design="auto", drop_zeros=False)


class Fits:
    """The results, with a row for each lot.

    `fits["shape"]` is a column, as a NumPy array in which an absent number is NaN, and
    `fits.row("A17")` is a lot. Printed, or in a notebook, it shows a summary.
    """

    def __init__(
        self,
        names: Names,
        outcomes: Bytes,
        columns: Mapping[str, Column],
        options: Options | None = None,
        unlisted: Mapping[str, Column] | None = None,
    ) -> None:
        self._options = options
        # The remarks, and lives that the columns cannot hold. Older results have none.
        self._unlisted = dict(unlisted or {})
        # Names and outcomes become text only when asked for, which a bulk caller may never do.
        self._names = copy.copy(names)
        self._outcomes = outcomes
        self._columns = dict(columns)

    def __getstate__(self) -> dict[str, Any]:
        table = {"names": self._names, "outcomes": self._outcomes, "columns": self._columns}
        options = self._options and {
            f.name: getattr(self._options, f.name) for f in fields(Options)
        }
        return {"version": FORMAT, **table, "options": options, "unlisted": self._unlisted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        mark = "_" if format_of(state) == 1 else ""
        self._names, self._outcomes = state[f"{mark}names"], state[f"{mark}outcomes"]
        self._columns = state[f"{mark}columns"]
        self._options = Options(**state["options"]) if state.get("options") else None
        self._unlisted = state.get("unlisted", {})

    @staticmethod
    def concat(parts: Sequence["Fits"]) -> "Fits":
        """Join results that have the same columns, such as the parts of a stream."""
        if not parts or any(part.columns != parts[0].columns for part in parts):
            raise ValueError("parts must be one or more results with the same columns")
        if len(parts) == 1:
            return parts[0]
        unlisted = dict.fromkeys(name for part in parts for name in part._unlisted)
        return Fits(
            join_names([part._names for part in parts]),
            np.concatenate([part._outcomes for part in parts]),
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]._columns},
            parts[0]._options if len({_deciding(part._options) for part in parts}) == 1 else None,
            {name: np.concatenate([part._kept(name) for part in parts]) for name in unlisted},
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
        if not isinstance(column, str) or column not in self._columns:
            is_lot = isinstance(column, str) and column in self["lot"]
            advice = f"{column!r:.80} is a lot, and no column: use fits.row({column!r:.80})"
            if not is_lot:
                advice = wording.unknown("column", column, self.columns, _OTHERS_NAMES)
            raise KeyError(advice)
        return self._columns[column]

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = f': write fits["{name}"]' * (name in vars(self).get("_columns", ()))
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}{hint}")

    def __repr__(self) -> str:
        return layout.as_text(self._page(layout.TEXT_WIDTH), layout.TEXT_WIDTH)

    def _repr_html_(self) -> str:
        return layout.as_html(self._page(layout.HTML_WIDTH))

    def __array__(self, *_: Any, **__: Any) -> Any:
        """pandas would otherwise make a column of the columns' names."""
        raise TypeError("Fits is a table, and no array: use fits.to_pandas() or fits.to_polars()")

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.to_polars().__arrow_c_stream__(requested_schema)

    def row(self, lot: str | None = None) -> dict[str, Any]:
        """One lot's results, by column. The name may be left out if there is just one lot."""
        if lot is None and len(self) != 1:
            raise ValueError(f"there are {len(self):,} lots: give the name of one")
        places = np.flatnonzero(self["lot"] == str(lot)) if lot is not None else np.zeros(1, int)
        if len(places) > 1:
            raise ValueError(f"{len(places):,} lots are named {lot!r:.80}")
        if not len(places):
            raise KeyError(wording.unknown("lot", lot, self["lot"].tolist()))
        return {name: values[0] for name, values in self._select(places).to_dict().items()}

    def to_dict(self) -> dict[str, list[Any]]:
        """The table as a list of Python values for each column; NaN where absent."""
        return {name: values.tolist() for name, values in self._table().items()}

    def curves(
        self, ages: float | Iterable[float], *, confidence: float | None = None
    ) -> "polars.DataFrame":
        """Each lot's reliability and hazard at these ages, from its fitted life.

        Nothing is fitted again, so the bounds are Wald's, even for `pool` or other `bounds`.

        Args:
            ages: In the unit of the data. With `terms`, the curves are at the use condition.
            confidence: By default that of the fit, or 0.95 where the results do not record one.

        Returns:
            A row for each lot and age: lot, age, reliability, reliability_lower, reliability_upper
            and hazard. A lot without an estimate has nulls, but for the lower bound that a fixed
            `shape` gives one without failures.
        """
        from lotfit.pipeline.curves import fitted_curves, options_behind

        options = self._options or options_behind(self._everything())
        if confidence is not None:
            options = replace(options, confidence=Number(0, 1).check("confidence", confidence))
        return as_frame(fitted_curves(self._everything(), options, ages))

    def risks(
        self,
        lots: "Lots",
        *,
        horizon: float | None = None,
        warranty: float | None = None,
        confidence: float | None = None,
    ) -> "polars.DataFrame":
        """Each running unit's chance of failing within the horizon, the highest first.

        Nothing is fitted again, so the bounds are Wald's. Like the `forecast` column, to which risk
        times count adds up without `repair`, it takes conditions to be steady.

        Args:
            lots: The lots that were fitted, or a later listing of some of them.
            horizon, warranty, confidence: By default those of the fit.

        Returns:
            A row for each running row: lot, unit, age, count, risk (of one unit), risk_lower and
            risk_upper. The risk is null where the lot has no estimate.
        """
        from lotfit.pipeline.curves import options_behind

        if not hasattr(lots, "_risks"):
            raise TypeError(f"lots must be the Lots that were fitted; got {type(lots).__name__}")
        given = {"horizon": horizon, "warranty": warranty, "confidence": confidence}
        checked: dict[str, Any] = {
            n: DECLARED[n].kind.check(n, v) for n, v in given.items() if v is not None
        }
        options = replace(self._options or options_behind(self._everything()), **checked)
        if options.horizon is None:
            raise ValueError("risks needs a horizon, in the unit of the ages")
        if not options.terms and any(name.startswith("coef_") for name in self._columns):
            raise ValueError("these results do not record their terms: fit the lots again")
        return lots._risks(self, options)

    def _places_of(self, names: Texts) -> Ints:
        """The position of each of these lots among the results."""
        if np.array_equal(names, self["lot"]):
            return np.arange(len(self))
        places = {name: k for k, name in enumerate(self["lot"].tolist())}
        if len(places) < len(self):
            raise ValueError("some lots share a name, so give them all, in the order of the fit")
        if unknown := [name for name in names.tolist() if name not in places]:
            raise ValueError(wording.unknown("fitted lot", unknown[0], list(places)))
        return np.array([places[name] for name in names.tolist()], np.int64)

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a pandas DataFrame. Needs pandas, which lotfit does not install."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: install it, or use to_polars") from error

        return pandas.DataFrame(self._table())

    def to_polars(self) -> "polars.DataFrame":
        """The table as a polars DataFrame; absent numbers are null."""
        return as_frame(self._table())

    def _table(self) -> dict[str, Column]:
        return {name: self[name] for name in self.columns}

    def _everything(self) -> dict[str, Column]:
        return self._unlisted | self._table()

    def _kept(self, name: str) -> Column:
        """An unlisted column, which is blank if these results lack it."""
        if name not in self._unlisted:
            self._unlisted[name] = np.full(len(self), 0 if name == "systems" else "", object)
        return self._unlisted[name]

    def _remark(self, lots: Ints | Mask, remark: Remark, text: str | Texts) -> None:
        """Add a sentence, or one each, to these lots' messages, and its code to their remarks."""
        append_to(self["message"], lots, text)
        codes, lots = self._kept("remarks"), np.arange(len(self))[lots]
        is_new = [not (each and remark.is_in(each)) for each in codes[lots].tolist()]
        append_to(codes, lots[np.array(is_new, bool)], code_of(remark))
        if "remarks" in self._columns:
            self._columns["remarks"] = self._unlisted["remarks"]

    def _add_doubts(self, doubts: Iterable[Doubt]) -> None:
        """Remark each of a reader's doubts on the lots that it bears on."""
        for text, lots in doubts:
            rows, names = np.ones(len(self), bool), set(lots)
            if names:
                rows = np.fromiter((name in names for name in self["lot"]), bool, len(self))
            self._remark(rows, Remark.READING_IN_DOUBT, text)

    def _shown(self) -> dict[str, Column]:
        """The table for a person, with what only a summary in words has use for."""
        return self._table() | {n: c for n, c in self._unlisted.items() if n in _FOR_A_PERSON}

    def _page(self, width: int) -> layout.Page:
        page = summaries.page(table := self._shown(), self._options, width, _SHOWN_LOTS)
        if len(self) <= summaries.MOST_BLOCKS:
            return page
        return [f"{len(self):,} lots: {summaries.tally(table)}.", *page]

    def _select(self, which: slice | Ints) -> "Fits":
        names = self._names[which] if isinstance(which, slice) else self["lot"][which]
        columns = {name: values[which] for name, values in self._columns.items()}
        unlisted = {name: values[which] for name, values in self._unlisted.items()}
        return Fits(names, self._outcomes[which], columns, self._options, unlisted)


class PooledFits(Fits):
    """`Fits`, and a `summary` of the fleet: a dict in which an absent number is NaN."""

    summary: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"summary": self.summary}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.summary = state["summary"]

    def _page(self, width: int) -> layout.Page:
        said = fleet.sentences(self._table(), self.summary, self._options or Options())
        if self._options is None:  # what counts as bad was not recorded
            said.pop("flags", None)
        periods = fleet.periods(self.summary)
        return [
            *filter(None, said.values()),
            *[periods] * bool(periods.columns),
            *super()._page(width),
        ]

    @classmethod
    def _of(cls, fits: Fits, summary: dict[str, Any]) -> Self:
        pooled = cls(fits._names, fits._outcomes, fits._columns, fits._options, fits._unlisted)
        pooled.summary = summary
        return pooled
