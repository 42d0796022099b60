"""The terms of `pool`, whose covariates describe whole lots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lotfit.data import covariates
from lotfit.data.faults import find_faults, without_zeros
from lotfit.data.names import Names, as_texts
from lotfit.data.ragged import Ragged
from lotfit.declarations.arrays import Floats, Ints, Mask
from lotfit.declarations.columns import SUMMARY
from lotfit.declarations.options import Options
from lotfit.declarations.rows import COVARIATE, TERM
from lotfit.declarations.terms import Term

# Of the prior on a level's log hazard, or on that of two standard deviations of a number. It only
# matters where it keeps the effect of a level without failures finite.
_PRIOR_SPREAD = 5.0
_LEAST_OWN_SHARE = 1e-10  # of a term's variance, which the terms before it must leave unexplained


def bind(lots: Ragged, names: Names, options: Options) -> tuple[Ragged, Options]:
    """The lots with the terms' covariates alone, and options that know their levels.

    Raises ValueError if a covariate varies within a lot, or the terms cannot be told apart.
    """
    wanted = [COVARIATE + term.covariate for term in options.regressors]
    each, _ = covariates.bind(first := _a_row_each(lots), options)
    for term in options.regressors:
        values = each.columns[COVARIATE + (name := term.covariate)]
        if not term.is_factor and len(values) and np.isnan(values).all():
            raise ValueError(f"{name!r} has no numbers. If it names groups, write factor({name})")
    # An invalid lot is left out, so its levels are none of the fleet's.
    is_valid = ~_lacks_terms(each, options)
    is_valid[find_faults(without_zeros(lots)[0] if options.drop_zeros else lots).lots] = False
    each, options = covariates.bind(first[is_valid].compacted(), options)
    for term in options.regressors:
        if f"p_{term.covariate}" in SUMMARY:
            raise ValueError(
                f"the summary already has a key p_{term.covariate}: rename that covariate"
            )
        _check_constant(lots, names, term, options)
    design = Design.of(each, options)
    if obstacle := design.centre_on(each.sizes > 0):
        raise ValueError(obstacle)
    kept = {name: lots.columns.get(name, np.empty(0)) for name in wanted}
    return replace(lots, columns=lots.without(COVARIATE).columns | kept), options


def _a_row_each(lots: Ragged) -> Ragged:
    """Each lot's first row that has units. A lot without any has no row."""
    rows = lots.starts[lots.sizes > 0]
    if "count" in lots.columns:
        counted = np.flatnonzero(lots.columns["count"] != 0)
        rows = np.unique(counted[counted.searchsorted(rows[rows <= counted.max(initial=-1)])])
    sizes = np.bincount(lots.starts.searchsorted(rows, "right") - 1, minlength=len(lots))
    return Ragged.of(sizes, **{name: column[rows] for name, column in lots.columns.items()})


def _lacks_terms(each: Ragged, options: Options) -> Mask:
    """Which lots have a covariate that their terms cannot take."""
    broken = [mask for mask, _ in covariates.covariate_rules(each, options.regressors)]
    return np.asarray(each.total(np.logical_or.reduce(broken)) > 0)


def _check_constant(lots: Ragged, names: Names, term: Term, options: Options) -> None:
    """A blank is no other value: it makes its lot invalid, like any impossible row."""
    if not lots.length:
        return
    column = lots.columns[COVARIATE + term.covariate]
    changes = np.append(False, column[1:] != column[:-1])
    changes[lots.starts[lots.sizes > 0]] = False
    suspects = np.flatnonzero(lots.total(changes))
    is_sound = np.ones(len(suspects), bool)
    is_sound[find_faults(lots[suspects].compacted(), options.regressors).lots] = False
    for lot in suspects[is_sound].tolist():
        own = lots.span(lot, lot + 1)
        values = list(
            dict.fromkeys(own.columns[COVARIATE + term.covariate][own.filled("count") > 0].tolist())
        )
        if len(values) > 1:
            (name,) = as_texts(names[lot : lot + 1])
            raise ValueError(
                f"{term.covariate!r} varies within the lot {name!r:.80}, which has both "
                f"{values[0]!r:.80} and {values[1]!r:.80}. The terms of pool describe whole lots: "
                "split the lots by it, or use fit"
            )


def places_of(terms: Sequence[Term]) -> Iterator[tuple[Term, Ints]]:
    """Each term, and the places of its coefficients."""
    first = 0
    for term in terms:
        yield term, np.arange(first, first := first + len(term.labels))


@dataclass
class Design:
    """The lots' terms. `centre_on` measures them from the typical lot's, each in its own unit."""

    terms: Sequence[Term]
    values: Floats  # (coefficients, lots); NaN for a lot that lacks some
    at: Floats = field(init=False)  # those of the use condition
    units: Floats = field(init=False)
    prior: Floats = field(init=False)  # the precision of the coefficients

    @classmethod
    def of(cls, lots: Ragged, options: Options) -> "Design":
        if not options.terms:
            return cls((), np.empty((0, len(lots))))
        each, _ = covariates.bind(_a_row_each(lots), options)
        design = covariates.with_terms(each, options.regressors)
        values = np.full((len(design.named(TERM)), len(lots)), np.nan)
        for row, name in zip(values, design.named(TERM), strict=True):
            row[each.sizes > 0] = design.columns[name]
        values[:, _lacks_terms(each, options)] = np.nan
        return cls(options.regressors, values)

    def centre_on(self, lots: Mask) -> str:
        """Centre the values on these lots, in place. Returns what stands in the way, or ""."""
        size = len(self.values)
        self.at, self.units, self.prior = np.zeros(size), np.ones(size), np.eye(size)
        if not self.terms or not lots.any():
            return ""
        if obstacle := self._obstacle(self.values[:, lots]):
            return obstacle
        centres = self.values.mean(axis=1, where=lots)
        for term, places in places_of(self.terms):
            if term.is_factor:  # as if each level had its own effect, so that no base is special
                self.prior[np.ix_(places, places)] -= 1 / (len(places) + 1)
            else:
                self.units[places] = 2 * self.values[places[0], lots].std()
            self.at[places] = -centres[places] / self.units[places] if term.at else 0
        self.values[:] = (self.values - centres[:, None]) / self.units[:, None]
        self.prior /= _PRIOR_SPREAD**2
        return ""

    def _obstacle(self, values: Floats) -> str:
        for term, places in places_of(self.terms):
            if term.is_factor and values[places].any(axis=0).all():
                return f"no lot has the level {term.at!r} of {term.covariate!r}, which `at` names"
            is_constant = np.ptp(values[places], axis=1) == 0
            if is_constant.all():
                return f"{term.covariate!r} is the same in every lot"
            if is_constant.any():
                level = term.levels[is_constant.argmax()]
                return f"no lot has the level {level!r} of {term.covariate!r}"
        if values.shape[1] < len(values) + 2:
            return (
                f"{len(values)} coefficients cannot be told apart from the differences between "
                f"only {values.shape[1]} lots: give fewer terms"
            )
        correlations = np.atleast_2d(np.corrcoef(values))
        owners = [repr(term.covariate) for term in self.terms for _ in term.labels]
        for k in range(1, len(values)):
            weights = np.linalg.solve(correlations[:k, :k], correlations[:k, k])
            if 1 - weights @ correlations[:k, k] < _LEAST_OWN_SHARE:
                blamed = [*(owners[j] for j in np.flatnonzero(np.abs(weights) > 1e-6)), owners[k]]
                return (
                    f"the terms {' and '.join(dict.fromkeys(blamed))} cannot be told apart, since "
                    "in these lots one follows from the rest: leave one out"
                )
        return ""
