"""Covariates: from a caller's columns to those that a regression's coefficients multiply."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lotfit.data.levels import levels_of, too_many_levels
from lotfit.data.names import coded
from lotfit.data.ragged import Ragged, rows_of
from lotfit.declarations.arrays import Column, Floats, Mask
from lotfit.declarations.options import Options
from lotfit.declarations.rows import COVARIATE, TERM
from lotfit.declarations.terms import (
    ABSOLUTE_ZERO,
    FORMS,
    KELVINS_PER_EV,
    LOWEST,
    MOST_COEFFICIENTS,
    Term,
    check_terms,
    in_order,
)

_MOST_STRESSES = 12


def covariates_in(lots: Ragged) -> dict[str, Column]:
    return {name.removeprefix(COVARIATE): lots.columns[name] for name in lots.named(COVARIATE)}


def bind(lots: Ragged, options: Options) -> tuple[Ragged, Options]:
    """With the terms' covariates alone, as numbers or levels; and options that know the levels."""
    given = covariates_in(lots)
    if not (given or options.terms):
        return lots, options
    columns = {name: c for name, c in lots.columns.items() if not name.startswith(COVARIATE)}
    for term in options.regressors:
        if term.covariate not in given and lots.length:
            known = f"They have {', '.join(map(repr, given)):.300}. {FORMS}"
            advice = known if given else "Give covariates= to Lots, or to read_lots"
            raise ValueError(f"the lots have no covariate {term.covariate!r}. {advice}")
        column = given.get(term.covariate, np.empty(0))
        columns[COVARIATE + term.covariate] = (
            levels_of(term, column, lots.sizes) if term.is_factor else _numbers(column)
        )
    lots = replace(lots, columns=columns)
    return lots, with_levels(options, [levels_in(lots, options)])


def levels_in(lots: Ragged, options: Options) -> dict[str, set[str]]:
    """The levels of each factor, for compact lots."""
    return {
        term.covariate: set(levels_of(term, lots.columns[COVARIATE + term.covariate], lots.sizes))
        for term in options.regressors
        if term.is_factor
    }


def with_levels(options: Options, found: Iterable[Mapping[str, set[str]]]) -> Options:
    """With the levels found in some parts of a call, besides those that it already has."""
    known = {term.covariate: set(term.levels) for term in options.regressors if term.is_factor}
    parts, at = list(found), dict(options.at)
    for name in known:
        known[name] |= set[str]().union(*(part.get(name, ()) for part in parts)) - {""}
        if name not in at and known[name]:
            at[name] = in_order(known[name])[0]
        known[name] -= {at.get(name, "")}
    for name, levels in known.items():
        if len(levels) > MOST_COEFFICIENTS:
            raise too_many_levels(name, len(levels) + 1)
    levels_by_name = tuple((name, tuple(sorted(some))) for name, some in known.items())
    options = replace(options, levels=levels_by_name, at=tuple(sorted(at.items())))
    check_terms(options.regressors, list(at), options.is_regression)
    return options


def covariate_rules(lots: Ragged, terms: Sequence[Term]) -> Iterator[tuple[Mask, str]]:
    """The rows whose covariates the terms cannot take, and the cause."""
    for term in terms:
        name = repr(term.covariate).replace("{", "{{").replace("}", "}}")
        column = lots.columns[COVARIATE + term.covariate]
        if term.is_factor:
            yield (
                column == "" if column.dtype == object else np.isnan(column),
                f"the covariate {name} is blank. Fill it in.",
            )
            continue
        column, lowest = _numbers(column), LOWEST[term.function]
        yield ~np.isfinite(column), f"the covariate {name} is blank or not a number. Fill it in."
        if term.function:
            yield column <= lowest, f"the covariate {name} must be above {lowest:g}, for its term."
        else:
            yield (
                np.isinf(2 * (column - float(term.at or 0))),
                f"the covariate {name} is too large.",
            )


@np.errstate(all="ignore")  # rows with count 0, and those of invalid lots, may hold anything
def transformed(term: Term, values: Any) -> Floats:
    if term.function == "arrhenius":
        return np.asarray(KELVINS_PER_EV / (values - ABSOLUTE_ZERO))
    return np.asarray(np.log(values) if term.function == "log" else values)


def origins(terms: Sequence[Term]) -> Floats:
    """For each coefficient, what `with_terms` takes off its column."""
    at = [
        0.0 if t.is_factor or not t.at else transformed(t, np.float64(t.at))
        for t in terms
        for _ in t.labels
    ]
    return np.array(at, float)


@np.errstate(all="ignore")
def with_terms(lots: Ragged, terms: Sequence[Term]) -> Ragged:
    """For bound lots: a column for each coefficient, which is 0 at the use condition."""
    design: list[Floats] = []
    for term in terms:
        column = lots.columns[COVARIATE + term.covariate]
        if term.is_factor:
            names, codes = coded(column)
            design += [(np.array(names, object) == level)[codes] * 1.0 for level in term.levels]
        else:
            design.append(transformed(term, column) - origins([term])[0])
    named = {f"{TERM}{k:02}": column for k, column in enumerate(design)}
    return replace(lots, columns=lots.unlabelled().columns | named)


def by_level(lots: Ragged) -> Ragged:
    """After `with_terms`: a compact sample of each stress level, indexed by its lot."""
    rows, lot = rows_of(lots.starts, lots.sizes), np.repeat(np.arange(len(lots)), lots.sizes)
    counted = lots.filled("count")[rows] > 0
    rows, lot = rows[counted], lot[counted]
    keys = np.array([*(lots.columns[name][rows] for name in reversed(lots.named(TERM))), lot])
    order = np.lexsort(keys)
    starts = np.flatnonzero(
        np.append(True, (np.diff(keys[:, order]) != 0).any(axis=0))[: len(rows)]
    )
    columns = {name: column[rows[order]] for name, column in lots.columns.items()}
    return replace(
        Ragged.of(np.diff(starts, append=len(rows)), **columns), index=lot[order[starts]]
    )


def stresses_tested(lot: Ragged, terms: Sequence[Term]) -> str:
    """JSON of a bound lot's distinct stresses, each with its label and its terms' values.

    It is "" where there are too many to list.
    """
    design = with_terms(lot, terms)
    values = np.array([design.columns[name] for name in design.named(TERM)], ndmin=2).T
    if not values.size:
        return ""
    rows = np.flatnonzero(np.isfinite(values).all(axis=1) & values.any(axis=1))
    distinct, firsts = np.unique(values[rows], axis=0, return_index=True)
    if not 0 < len(distinct) <= _MOST_STRESSES:
        return ""
    cells = [(t.covariate, lot.columns[COVARIATE + t.covariate][rows][firsts]) for t in terms]
    labels = (
        ", ".join(f"{name} {c[k] if c.dtype == object else format(c[k], 'g')}" for name, c in cells)
        for k in range(len(distinct))
    )
    return json.dumps(dict(zip(labels, distinct.tolist(), strict=True)))


def _numbers(column: Column) -> Floats:
    if column.dtype != object:
        return column
    import polars

    texts = polars.Series(column.tolist(), dtype=polars.String)
    return texts.cast(polars.Float64, strict=False).to_numpy()
