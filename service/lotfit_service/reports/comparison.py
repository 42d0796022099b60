"""A comparison of lots in words."""

import math
from typing import Any

import numpy as np

from lotfit import Fits
from lotfit.declarations.columns import TESTS
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.text import wording
from lotfit_service.reports import choosing

_MOST_LOTS = 20
_NAMES = ("One distribution", "One shape", "One scale, given one shape", "Log-rank")


def verdict(found: dict[str, Any], options: Options, fits: Fits | None = None) -> str:
    """At the level 1 - confidence. With their `fits`, it names the best of lots that differ."""
    level, p = 1 - options.confidence, found["p_same_distribution"]
    # An older server sends no codes, so whatever it says may be such a doubt.
    is_uncoded = found["message"] and not found["remarks"]
    is_in_doubt = is_uncoded or Remark.DIFFERENCE_IN_DOUBT.is_in(found["remarks"])
    lots = f"The {found['lots_compared']:,} lots"
    if found["outcome"] != "ok":
        said = "The lots' distributions could not be compared."
    elif p >= level:
        said = f"{lots} show no clear difference ({wording.p_value(p)}), which is no proof of none."
    elif is_in_doubt:
        said = f"{lots} may differ ({wording.p_value(p)}), but see what follows."
    elif found["p_same_shape"] < level:
        said = f"{lots} differ ({wording.p_value(p)}), also in shape: which is best depends on age."
    else:
        said = f"{lots} differ in life ({wording.p_value(p)})."
        if fits is not None and (fits["outcome"] == "ok").all():
            life = choosing.life_column(options)
            best = wording.short(fits["lot"][np.argmax(fits[life])])
            said += f" {best!r} has the longest {life.upper()}."
    return f"{said} {found['message']}".strip()


def lives(fits: Fits, options: Options) -> list[str]:
    """A line for each lot, the longest-lived first."""
    life, lines = choosing.life_column(options), []
    order = np.argsort(-fits[life], kind="stable")
    shown = (
        order
        if len(order) <= _MOST_LOTS
        else [*order[: _MOST_LOTS // 2], *order[-_MOST_LOTS // 2 :]]
    )
    width = max(len(wording.short(name)) for name in fits["lot"][shown])
    for lot in shown:
        estimate = f"no estimate ({fits['outcome'][lot].replace('_', ' ')})"
        if fits["outcome"][lot] == "ok":
            estimate = f"{life.upper()} {wording.number(fits[life][lot])}"
        estimate += wording.bounds(fits[f"{life}_lower"][lot], fits[f"{life}_upper"][lot])
        tally = f"{fits['failures'][lot]:,} of {fits['units'][lot]:,} failed"
        lines.append(f"  {wording.short(fits['lot'][lot]):{width}}  {estimate}, {tally}")
    if len(shown) < len(order):
        lines.insert(_MOST_LOTS // 2, f"  ... and {len(order) - len(shown):,} more")
    return [f"{wording.method(options)}. {wording.level(options)}:", *lines]


def tests(found: dict[str, Any]) -> list[str]:
    return [
        f"  {name:27} {wording.p_value(found[f'p_{test}']):11} "
        f"chi-square {found[f'statistic_{test}']:.2f} on {found[f'df_{test}']:,} df"
        for name, test in zip(_NAMES, TESTS, strict=True)
        if not math.isnan(found[f"p_{test}"])
    ]
