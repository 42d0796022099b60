"""Turn away the lots whose rows the chosen options cannot use."""

import numpy as np

from lotfit.data.cost import MOST_RANKED_FAILURES
from lotfit.data.ragged import Ragged
from lotfit.declarations.options import Options
from lotfit.declarations.remarks import Remark
from lotfit.pipeline.kinds import Kind
from lotfit.pipeline.results import ResultBuilder


def suitable(lots: Ragged, options: Options, results: ResultBuilder) -> Ragged:
    """The lots that the options can take. The others are refused, with what to use instead."""
    # The options that take only exact and right-censored rows: whether each is chosen, and what to
    # use instead.
    needs_simple = {
        f"method {options.method}": (not options.estimator.likelihood, "method mle"),
        "bounds simulated": (options.bounds == "simulated", "bounds likelihood"),
        f"correction {options.correction}": (
            options.correction not in ("auto", "none"),
            "correction auto",
        ),
        "sample_moments": (options.sample_moments, "the `mean` column"),
    }
    for option, (chosen, instead) in needs_simple.items():
        if chosen:
            lots = only_simple(lots, f"`{option}`", f"Use {instead}.", results)
    if options.bounds == "exact":
        inspected = lots.kinds & int(Kind.INSPECTED) > 0
        text = (
            "`bounds exact` need exact failure ages, which this lot lacks. Use bounds likelihood."
        )
        results.refuse(lots.index[inspected], Remark.UNSUITABLE_ROWS, text)
        lots = lots[~inspected]
    if options.estimator.ranks:  # every failure gets a rank of its own
        # The limit is on what counts expand to. A lot may always have as many failures as rows.
        many = results.failures[lots.index] > np.maximum(MOST_RANKED_FAILURES, lots.sizes)
        most = f"at most {MOST_RANKED_FAILURES:,} failures"
        text = f"Rank regression expands counts to {most}. Use `mle`."
        results.refuse(lots.index[many], Remark.TOO_MANY_FAILURES, text)
        return lots[~many]
    if options.estimator.moments:
        censored = results.failures[lots.index] < results.units[lots.index]
        text = f"`method {options.method}` cannot use suspensions. Use method mle."
        results.refuse(lots.index[censored], Remark.UNSUITABLE_ROWS, text)
        return lots[~censored]
    return lots


def only_simple(lots: Ragged, who: str, advice: str, results: ResultBuilder) -> Ragged:
    """The lots of exact and right-censored rows. The others are refused.

    Their message names `who` cannot use such rows, and ends with the `advice`.
    """
    other = lots.kinds != int(Kind.SIMPLE)
    text = f"{who} cannot use left, interval or truncated rows, which this lot has. {advice}"
    results.refuse(lots.index[other], Remark.UNSUITABLE_ROWS, text)
    return lots[~other]
