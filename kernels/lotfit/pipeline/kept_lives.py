"""How results keep each lot's fitted life, so that nothing need be fitted twice.

A parametric life is in the table itself: its parameters and their covariance. The others are in
unlisted columns of bytes, which hold little-endian float64. Stored results rely on this layout.

- A series has `own_life`: log reference times, intercepts, shapes, and the three entries of the
  covariance, each for every mode in turn.
- A curve has `shared_life`: the grid's last age, shape and first age, the walk's variance, f, and
  the upper triangle of f's covariance, row by row. The lots of a pool share one, and each adds its
  `own_life`: its log frailty, the variance of that, and its covariances with f.
- Any pooled lot has `frailty`: the weight, mean, variance and third cumulant of each of the two
  parts of its log frailty's posterior, about its median.

A series is a life that ends at the first of several failure modes. A curve is a flexible hazard: f
is its log in each age bin of the grid, relative to a Weibull's, and walks at random beyond them.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from lotfit.data.modes import MOST_MODES
from lotfit.declarations.arrays import Column, Floats, Ints
from lotfit.declarations.columns import KEPT_FRAILTY, KEPT_LIFE, covariance_columns
from lotfit.declarations.options import Options
from lotfit.estimation.smoothing import Posterior
from lotfit.inference.fitted.binned import BinnedLife
from lotfit.inference.fitted.life import FittedLife
from lotfit.inference.fitted.parametric import ParametricLife, from_columns
from lotfit.inference.fitted.series import SeriesLife
from lotfit.models.competing import Series
from lotfit.models.flexible import BINS, Grid
from lotfit.numerics.cumulant_mixture import Part
from lotfit.pipeline.recipes import candidates
from lotfit.pipeline.results import ResultBuilder
from lotfit.runtime.device import Device

Table = Mapping[str, Column]  # results, with their unlisted columns
Recalled = Iterator[tuple[Ints, FittedLife]]  # groups of lots, and their lives

_OWN, _SHARED = KEPT_LIFE
_FLOAT = np.dtype("<f8")
_OF_A_MODE = 6  # numbers
_WIDTHS = (4, 16, MOST_MODES)  # to which vectors of modes are padded, so that few kernels serve
_TRIANGLE = np.triu_indices(BINS)
_CURVES_AT_ONCE = 1 << 12


def keep_series(index: Ints, modes: Series[Floats], count: Ints, results: ResultBuilder) -> None:
    """Write the `own_life` of the lots at `index`, whose units fail by competing modes.

    `modes` has an entry for each mode of each lot in turn, and `count` each lot's number of modes.
    """
    numbers = np.array([modes.log_time, modes.intercept, modes.shape, *modes.covariance], _FLOAT)
    parts = np.split(numbers, count.cumsum()[:-1], axis=1)
    results.column(_OWN)[index] = _as_column([part.tobytes() for part in parts])


def keep_curves(index: Ints, life: BinnedLife, results: ResultBuilder) -> None:
    """Write the `shared_life` of the lots at `index`. `life` has a row for each, or one for all."""
    grid, (f, covariance, walk) = life.grid, life.posterior
    parts = grid.last, grid.shape, grid.first, walk, f, covariance[:, *_TRIANGLE]
    results.column(_SHARED)[index] = _by_row(np.column_stack(parts))


def keep_frailties(
    index: Ints, log_frailty: Floats, variance: Floats, with_f: Floats, results: ResultBuilder
) -> None:
    """Write the `own_life` of the lots at `index`, which share a curve f.

    `variance` is that of each lot's `log_frailty`. `with_f` is (lots, bins): its covariances with
    f.
    """
    results.column(_OWN)[index] = _by_row(np.column_stack([log_frailty, variance, with_f]))


def keep_mixtures(index: Ints, parts: Sequence[Part[Floats]], results: ResultBuilder) -> None:
    """Write the `frailty` of the pooled lots at `index`."""
    results.column(KEPT_FRAILTY)[index] = _by_row(np.column_stack([*chain(*parts)]))


def recall_mixtures(table: Table, index: Ints) -> list[Part[Floats]]:
    """What `keep_mixtures` wrote. Raises ValueError if the results are too old to have it."""
    if KEPT_FRAILTY not in table or not all(table[KEPT_FRAILTY][index]):
        raise ValueError("these results come from an older lotfit: pool the lots again")
    return [Part(*part) for part in _as_rows(table[KEPT_FRAILTY][index]).T.reshape(2, 4, -1)]


def recall(
    device: Device, table: Table, options: Options, index: Ints, at_use: bool = True
) -> Recalled:
    """The lives of the lots at `index` in `table`, in groups, each with its lots' positions.

    A regression's is the plain line `at_use`, or else has its coefficients too.
    The lots must have estimates. Raises ValueError if the results are too old to have kept lives.
    """
    if options.recipe.is_parametric:
        return _from_columns(
            device, table, replace(options, terms=()) if at_use else options, index
        )
    name = _OWN if options.recipe.by_mode else _SHARED
    if len(index) and not (name in table and all(table[name][index])):
        raise ValueError(
            f"these results of model {options.model} come from an older lotfit, which kept no "
            "curves: fit the lots again"
        )
    return (_series if options.recipe.by_mode else _curves)(table, index)


def in_series(index: Ints, modes: Series[Floats], count: Ints) -> Iterator[tuple[Ints, SeriesLife]]:
    """Groups of the lots in `index`, each with its lives, whose modes are padded to one width.

    `modes` has an entry for each mode of each lot in turn, and `count` each lot's number of modes.
    """
    # Each lot goes to the narrowest width that holds its modes.
    for narrower_width, width in zip((0, *_WIDTHS), _WIDTHS, strict=False):
        if not (in_group := (count > narrower_width) & (count <= width)).any():
            continue
        # `is_mode` is (lots, width), and False on padding. `of_group` marks these lots' `modes`.
        is_mode, of_group = np.arange(width) < count[in_group, None], in_group.repeat(count)
        # One padding for each of the `fields`. A padding mode never fails: its intercept is -inf.
        paddings = 0.0, -np.inf, 1.0, 0.0, 0.0, 0.0
        vectors = [np.full(is_mode.shape, padding) for padding in paddings]
        fields = modes.log_time, modes.intercept, modes.shape, *modes.covariance
        for vector, values in zip(vectors, fields, strict=True):
            vector[is_mode] = values[of_group]
        log_time, intercept, shape, var_intercept, cov, var_log_shape = vectors
        yield (
            index[in_group],
            SeriesLife(Series(log_time, intercept, shape, (var_intercept, cov, var_log_shape))),
        )


def _from_columns(device: Device, table: Table, options: Options, index: Ints) -> Recalled:
    """The parametric lives of the lots at `index`, rebuilt from their reported columns.

    There is one group for each distribution, since under "best" the lots may differ in that.
    """
    names = "shape", "scale", *options.recipe.own_parameters
    # Rank regression subtracts its threshold from the ages. It is no parameter of the model.
    has_shift = options.threshold and options.estimator.ranks
    for candidate in candidates(options):
        of_family = index
        if options.distribution == "best":
            of_family = index[table["distribution"][index] == candidate.distribution]
        if len(of_family):
            values = [table[name][of_family] for name in names]
            if options.is_regression:  # a level that a lot lacks has no coefficient, and no rows
                values[2:] = map(np.nan_to_num, values[2:])
            reported = values, _covariance(table, names, of_family)
            estimate = device.over_values(from_columns, *reported, model=candidate.model)
            threshold = table["threshold"][of_family] if has_shift else 0.0
            yield of_family, ParametricLife(estimate, threshold, candidate.model)


def _covariance(table: Table, names: tuple[str, ...], index: Ints) -> list[Floats]:
    """The covariance columns of the parameters `names`, for the lots at `index`; NaN if unknown.

    A parameter at the end of its range has no covariance, which counts as 0.
    """
    variance = table["var_scale"][index]
    # Some methods give no covariance, and a variance beyond float64 has lost its digits.
    is_known = ~np.isnan(table["var_shape"][index]) & (variance >= sys.float_info.min)
    is_known &= variance < np.inf
    entries = (table[name][index] for name in covariance_columns(names))
    return [np.where(is_known, np.where(np.isnan(each), 0, each), np.nan) for each in entries]


def _series(table: Table, index: Ints) -> Recalled:
    """Series lives, from `own_life`."""
    if not len(index):
        return
    parts = [np.frombuffer(each, _FLOAT).reshape(_OF_A_MODE, -1) for each in table[_OWN][index]]
    log_time, intercept, shape, var_intercept, cov, var_log_shape = np.hstack(parts)
    count = np.array([part.shape[1] for part in parts])
    yield from in_series(
        index, Series(log_time, intercept, shape, (var_intercept, cov, var_log_shape)), count
    )


def _curves(table: Table, index: Ints) -> Recalled:
    """The flexible curves of the lots at `index`, each with its frailty if it has one.

    They are read from `shared_life` a group at a time, because each lot needs a covariance matrix.
    """
    for start in range(0, len(index), _CURVES_AT_ONCE):
        some = index[start : start + _CURVES_AT_ONCE]
        # Four single numbers come first, as in the module's docstring.
        head, f, triangle = np.split(_as_rows(table[_SHARED][some]), [4, 4 + BINS], axis=1)
        last, shape, first, walk = head.T
        covariance = np.empty((len(some), BINS, BINS))
        # With its rows and columns swapped, the upper triangle's index fills the lower one.
        covariance[:, *_TRIANGLE] = covariance[:, *_TRIANGLE[::-1]] = triangle
        if _OWN in table and len(pooled := np.flatnonzero(table[_OWN][some])):
            # A pooled lot's log frailty u adds to f in every bin. `with_f` holds cov(u, f).
            log_frailty, variance, with_f = np.split(
                _as_rows(table[_OWN][some[pooled]]), [1, 2], axis=1
            )
            f[pooled] += log_frailty
            # cov(f_i + u, f_j + u) = cov(f_i, f_j) + var(u) + cov(u, f_i) + cov(u, f_j).
            covariance[pooled] += variance[:, :, None] + with_f[:, :, None] + with_f[:, None, :]
        yield some, BinnedLife(Grid(last, shape, first), Posterior(f, covariance, walk))


def _by_row(numbers: Floats) -> Column:
    """A column that holds each row of `numbers` as bytes."""
    numbers = np.ascontiguousarray(numbers, _FLOAT)
    return _as_column(numbers.view(f"V{numbers[0].nbytes}").ravel().tolist())


def _as_rows(column: Column) -> Floats:
    """(lots, numbers): the floats in a column of bytes, as a copy that can be written to."""
    return np.frombuffer(b"".join(column), _FLOAT).reshape(len(column), -1).astype(float)


def _as_column(values: list[bytes]) -> Column:
    """The values as an array of objects. NumPy's own type for bytes would drop trailing zeros."""
    return np.array(values, object)
