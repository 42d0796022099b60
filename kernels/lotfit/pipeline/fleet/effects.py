"""What a pooled fleet's terms do: their hazard ratios, and a test of each."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lotfit.data.lot_terms import Design, places_of
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.pipeline.fleet.engine import Fit, Slab


@np.errstate(over="ignore")
def describe(fit: Fit, design: Design, options: Options) -> dict[str, float]:
    """The summary's numbers for the terms.

    The effects are judged against the spread between lots, which is itself estimated from those
    lots. So, as in a linear regression on them, the variance allows for the degrees of freedom
    that the terms used, the bounds take Student's t and the tests Fisher's F.
    """
    if not (size := len(design.units)):
        return {}
    from scipy.special import fdtrc, stdtrit  # which would slow the start of any other pool

    lots, own = sum(len(slab.lots) for slab in fit.fleet.slabs), slice(-2 - size, -2)
    freedom = lots - size - 1
    log_ratios = fit.point[own] / design.units
    covariance = fit.covariance[own, own] / np.outer(design.units, design.units) * lots / freedom
    reach = -stdtrit(freedom, options.tail)
    sides = np.array([0, *(np.where(np.isnan(options.z_critical), np.nan, [-reach, reach]))])
    found: dict[str, float] = {}
    for term, places in places_of(options.regressors):
        for label, k in zip(term.labels, places, strict=True):
            ratios = np.exp(log_ratios[k] + sides * math.sqrt(covariance[k, k]))
            found |= dict(zip(with_bounds(f"hazard_ratio_{label}"), ratios.tolist(), strict=True))
        statistic = log_ratios[places] @ np.linalg.solve(
            covariance[np.ix_(places, places)], log_ratios[places]
        )
        found[f"p_{term.covariate}"] = float(fdtrc(len(places), freedom, statistic / len(places)))
    return found


def levels_without_failures(slabs: Sequence[Slab], options: Options) -> Iterator[str]:
    """A sentence on each level of a factor whose effect only the prior keeps finite."""
    for term, places in places_of(options.regressors):
        if not term.is_factor:
            continue
        # Once centred, a level's column is positive in its own lots.
        by_level = sum((slab.terms[places] > 0) @ slab.failures for slab in slabs)
        of_base = sum(slab.failures.sum() for slab in slabs) - np.sum(by_level)
        for level, failures in zip(
            (term.at, *term.levels), np.append(of_base, by_level), strict=True
        ):
            if not failures:
                yield (
                    f"No unit failed at the level {level!r} of {term.covariate!r}, so ratios to it "
                    "rest on an assumption. Go by the lots' own bounds."
                )
