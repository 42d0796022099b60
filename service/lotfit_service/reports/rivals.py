"""Which model fits a lot best, by BIC = -2 log-likelihood + parameters ln(failures)."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import lotfit
from lotfit import Lots
from lotfit.declarations.arrays import Floats, Texts
from lotfit.declarations.recipes import MODELS, THRESHOLD, Recipe
from lotfit.declarations.rows import Status, is_failure
from lotfit.hosting import modes_in, rows_in

_LINE = 2  # parameters
_LINES = {"a single Weibull": {}, "a lognormal": {"distribution": "lognormal"}}


def _rivals() -> Iterator[tuple[str, dict[str, Any], Recipe]]:
    """The name, options and recipe of each model that is to be tried."""
    for name, given in _LINES.items():
        yield name, given, MODELS["single"]
    yield THRESHOLD.rival, {"threshold": True}, THRESHOLD
    for word, recipe in MODELS.items():
        if recipe.rival:
            yield recipe.rival, {"model": word}, recipe


def best_models(lots: Lots, options: dict[str, Any], device: str) -> Texts:
    """A sentence for each lot."""

    def score(given: dict[str, Any], parameters: Any) -> Floats:
        fits = lotfit.fit(lots, device=device, drop_zeros=options.get("drop_zeros"), **given)
        return np.asarray(parameters * np.log(fits["failures"]) - 2 * fits["log_likelihood"])

    scores = {}
    for name, given, recipe in _rivals():
        if not recipe.by_mode:
            scores[name] = score(given, _LINE + len(recipe.own_parameters))
        elif modes_in(lots):
            # That likelihood includes the modes. So take off what it would have from their shares.
            modes, labels = _shares(lots)
            scores[name] = score(given, modes + 1) + 2 * labels
    names, table = list(scores), np.nan_to_num(np.array(list(scores.values())), nan=np.inf)
    said = [
        f"By BIC, {names[best]} fits best, {each[other] - each[best]:.0f} ahead of {names[other]}."
        if np.isfinite(each[other])
        else ""
        for each, (best, other) in zip(table.T, np.argsort(table.T)[:, :2], strict=True)
    ]
    return np.array(said, object)


def _shares(lots: Lots) -> tuple[Floats, Floats]:
    """Each lot's number of modes, and the log-likelihood of their shares of its failures."""
    found = []
    for k in range(len(lots)):
        rows, tally = rows_in(lots).span(k, k + 1), Counter[str]()
        failing = np.nan_to_num(rows.filled("count")) * is_failure(rows.status)
        exact = rows.status == int(Status.FAILED)
        failing[exact & (rows.time == 0)] = 0  # they were dropped
        for mode, count in zip(rows.filled("mode"), failing, strict=True):
            tally[mode] += count
        counts = np.array([count for count in tally.values() if count], float)
        # With intervals that model's likelihood is of other rows, and cannot be compared.
        found.append(
            (
                len(counts),
                np.nan if failing[~exact].any() else counts @ np.log(counts / counts.sum()),
            )
        )
    modes, labels = np.array(found).T
    return modes, labels
