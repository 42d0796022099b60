"""What terms do, in words: a regression's acceleration factors, and a pool's hazard ratios."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lotfit.declarations.arrays import Floats
from lotfit.declarations.columns import with_bounds
from lotfit.declarations.options import Options
from lotfit.declarations.terms import ABSOLUTE_ZERO, KELVINS_PER_EV, Term, in_order, labels_of
from lotfit.text import wording
from lotfit.text.layout import Heading, Page, Table

_CLEAR = 0.05  # a p-value above this shows no effect
_NEAR_ONE, _MOST_DIGITS = 0.2, 8
_DEGREES, _USUAL_CELSIUS = 10.0, 25.0  # a step in temperature, and where it starts without `at`


class Effect(NamedTuple):
    """A hazard ratio of a pool's, for a step that people can picture."""

    term: Term
    step: str  # such as "supplier B against A"
    sentence: str
    ratios: Floats  # with the bounds
    p: float  # of its whole term


@np.errstate(over="ignore", divide="ignore")
def of_pool(summary: Mapping[str, Any], options: Options) -> Iterator[Effect]:
    """The effect of each coefficient, in the order of the terms."""
    for term in options.regressors:
        name, p = wording.short(term.covariate), summary[f"p_{term.covariate}"]
        labels = dict(zip(term.levels or [""], term.labels, strict=True))
        for level in in_order(labels):
            label = labels[level]
            ratios = np.array([summary[key] for key in with_bounds(f"hazard_ratio_{label}")])
            if term.is_factor:
                level, base = wording.short(level), wording.short(term.at)
                step = f"{name} {level} against {base}"
                lead, end = f"{name[:1].upper()}{name[1:]} {level}'s lots have", f" of {base}'s"
            else:
                size, step = _step(term)
                ratios = ratios**size if size > 0 else (ratios**size)[[0, 2, 1]]
                lead, end = f"Lots with {step} have", ""
            spell = partial(_ratio, digits=_digits(ratios))
            sentence = f"{lead} {spell(ratios[0])} times the hazard{end}"
            if span := wording.bounds(ratios[1], ratios[2], spell).strip(" ()"):
                sentence += f", {span}"
            yield Effect(term, step, sentence, ratios, p)


def _digits(ratios: Floats) -> int:
    """Two, or as many more as tell a ratio and its bounds from 1."""
    if not 0 < (gap := np.fmax.reduce(np.abs(ratios - 1))) < _NEAR_ONE:
        return 2
    return min(2 - round(math.log10(gap)), _MOST_DIGITS)


def _ratio(value: float, digits: int) -> str:
    return f"{value:.{digits}g}" if 0 < value < 10**digits - 1 else wording.number(value)


def _step(term: Term) -> tuple[float, str]:
    """A step of a numeric term: its size in the term's own unit, and its words."""
    name = wording.short(term.covariate)
    if term.function == "log":
        return math.log(2), f"twice the {name}"
    if term.function == "arrhenius":
        kelvins = (low := float(term.at or _USUAL_CELSIUS)) - ABSOLUTE_ZERO
        size = KELVINS_PER_EV / (kelvins + _DEGREES) - KELVINS_PER_EV / kelvins
        return size, f"{name} {low + _DEGREES:g} in place of {low:g}"
    return 1.0, f"one unit more of {name}"


def pool_sentences(summary: Mapping[str, Any], options: Options) -> str:
    """A sentence for each coefficient, and each term's test after its last."""
    said, effects = [], list(of_pool(summary, options))
    for effect, following in zip(effects, [*effects[1:], None], strict=False):
        said.append(f"{effect.sentence}.")
        if following is None or following.term != effect.term:
            verdict = "That may well be chance" if effect.p > _CLEAR else "That is more than chance"
            said.append(f"{verdict} ({wording.p_value(effect.p)}).")
    return " ".join(said)


def p_values(row: Mapping[str, Any], options: Options) -> dict[str, float]:
    """Wald's test that each term of one lot's regression has no effect, by covariate."""
    from scipy.special import chdtrc  # which would slow the start of any other job

    found, (values, covariance) = {}, _coefficients(row, options)
    owners = np.array([term.covariate for term in options.regressors for _ in term.labels])
    for term in options.regressors:
        own = (owners == term.covariate) & (np.diag(covariance) > 0)
        statistic = values[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ values[own]
        found[term.covariate] = float(chdtrc(own.sum(), statistic)) if own.any() else math.nan
    return found


@np.errstate(over="ignore", invalid="ignore")
def of_regression(row: Mapping[str, Any], options: Options) -> Page:
    """One lot's tests of its terms, and the acceleration factor of each stress that it had."""
    if row["outcome"] != "ok":
        return []
    tests = (
        f"{wording.short(n)}: {wording.p_value(p)}"
        for n, p in p_values(row, options).items()
        if p == p
    )
    page: Page = [f"Wald tests that a term has no effect. {'; '.join(tests)}."]
    if not row.get("stresses"):
        return page
    stresses, (values, covariance) = json.loads(row["stresses"]), _coefficients(row, options)
    steps = np.array(list(stresses.values()))
    errors = np.sqrt(np.sum((steps @ covariance) * steps, axis=1))
    order = np.argsort(logs := -steps @ values)
    columns = {"tested at": [wording.printable(list(stresses)[k]) for k in order]}
    for header, z in zip(
        ("acceleration factor", "lower", "upper"), (0, *options.z_critical), strict=True
    ):
        if not math.isnan(z):
            columns[header] = [wording.number(each) for each in np.exp(logs + z * errors)[order]]
    use = f"An acceleration factor is life at {wording.use_condition(options)} over life as tested."
    return [*page, Table(columns, ("tested at",)), use]


def of_regressions(fits: wording.Results, options: Options) -> Page:
    """What `of_regression` says of each lot, under its name."""
    page: list[Table | str] = []
    for k, name in enumerate(fits["lot"].tolist()):
        if said := of_regression({key: column[k] for key, column in fits.items()}, options):
            page += [Heading(wording.short(name)), *said]
    return page


def _coefficients(row: Mapping[str, Any], options: Options) -> tuple[Floats, Floats]:
    """A lot's coefficients and their covariance, with 0 for a level that it lacks."""
    names = [f"coef_{label}" for label in labels_of(options.regressors)]
    covariance = np.zeros((len(names), len(names)))
    for i, j in zip(*np.triu_indices(len(names)), strict=True):
        key = f"var_{names[i]}" if i == j else f"cov_{names[i]}_{names[j]}"
        covariance[i, j] = covariance[j, i] = row[key]
    return np.nan_to_num(np.array([row[name] for name in names], float)), np.nan_to_num(covariance)
