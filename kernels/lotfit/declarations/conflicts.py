"""Read a caller's options, and refuse the combinations that make no sense, each with its reason."""

import difflib
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from lotfit.declarations.columns import CANDIDATES
from lotfit.declarations.options import DECLARED, Options
from lotfit.declarations.recipes import ANY, MODELS, USUALLY, Accepted
from lotfit.declarations.terms import check_terms

# What the other jobs accept, in place of `USUALLY`, and why they take no more.
_JOBS: dict[str, tuple[Accepted, str]] = {
    "pool": (
        {
            "distribution": ("weibull", "exponential"),
            "model": ("single", "flexible"),
            "shape": ANY,
            "terms": ANY,
        },
        "pool has a model and bounds of its own",
    ),
    "compare": (
        {"distribution": CANDIDATES, "shape": ANY, "bounds": ANY, "horizon": (None,)},
        "compare tests one plain distribution for each lot",
    ),
}
_LEAST_FORECAST_TAIL = 0.0005


def parse_options(given: Mapping[str, Any], job: str = "fit") -> Options:
    """The checked options of a job, such as "pool". None and an empty list mean the default."""
    checked = {}
    for name, value in given.items():
        if name not in DECLARED:
            near = difflib.get_close_matches(name, DECLARED, n=1)
            hint = f"did you mean {near[0]}?" if near else "see help(lotfit.fit)"
            raise TypeError(f"unknown option {name!r}: {hint}")
        if value is not None and (value := DECLARED[name].kind.check(name, value)) != ():
            checked[name] = value
    return _without_conflicts(tuple(checked.items()), job)


@lru_cache(maxsize=64)  # a monitor gives the same options all day
def _without_conflicts(checked: tuple[tuple[str, Any], ...], job: str) -> Options:
    """The options with these values, each of which is legal by itself."""
    given = dict(checked)
    options = Options(**given, are_terms_of_lots=job == "pool" and "terms" in given)
    for conflict, reason in (
        *_of_other_jobs(options, job),
        *_unaccepted(options, job),
        *_conflicts(options),
    ):
        if conflict:
            raise ValueError(reason)
    check_terms(options.regressors, [name for name, _ in options.at], job not in ("pool", "report"))
    return options


def _of_other_jobs(options: Options, job: str) -> Iterator[tuple[bool, str]]:
    """For each rule that sets `forecast` apart: whether it is broken, and what to say."""
    for name, declared in DECLARED.items():
        # The other jobs have always passed over each other's options.
        must_belong = job == "forecast" or (declared.jobs == ("forecast",) and job != "report")
        if must_belong and job not in declared.jobs:
            is_given = getattr(options, name) != declared.default
            yield is_given, f"{name} is for {' and '.join(declared.jobs)}, not for {job}"
    for name in ("cost", "backtests"):
        is_given = getattr(options, name) != DECLARED[name].default
        yield is_given and options.horizon is None, f"{name} is for a forecast: give a horizon"
    if job == "forecast":
        yield options.horizon is None, "forecast needs a horizon, in the unit of the ages"
        yield (
            min(options.tail, 1 - options.tail) < _LEAST_FORECAST_TAIL * (1 - 1e-9),
            "a forecast's bounds are simulated, and reach a confidence of 0.999 at most",
        )


def _conflicts(options: Options) -> Iterator[tuple[bool, str]]:
    """For each rule that holds whatever the recipe: whether it is broken, and what to say."""
    distribution, fixed = options.distribution, options.shape is not None
    yield (
        distribution == "exponential" and options.shape not in (None, 1),
        "shape cannot be set for distribution exponential, whose shape is 1",
    )
    yield (
        distribution == "best" and fixed,
        "shape cannot be fixed with distribution best: it means something else in each family",
    )
    yield (
        options.parameters == "gamma-theta" and distribution not in ("weibull", "exponential"),
        f"parameters gamma-theta describe a Weibull; use mu-sigma with distribution {distribution}",
    )
    plain_weibull = distribution == "weibull" and not fixed
    yield (
        options.correction not in ("auto", "none") and not plain_weibull,
        f"correction {options.correction} is for a Weibull shape estimated by method mle",
    )
    yield (
        options.bounds == "simulated" and not plain_weibull,
        "bounds simulated are for a Weibull with a free shape; use bounds likelihood",
    )
    yield (
        options.bounds == "exact" and not options.has_fixed_weibull_shape,
        "bounds exact are for a Weibull with a fixed shape, or an exponential; use bounds "
        "likelihood or simulated",
    )
    for name, given in (("periods", options.periods > 1), ("warranty", options.warranty)):
        yield bool(given) and options.horizon is None, f"{name} is for a forecast: give a horizon"
    needed = math.ceil(1 / max(min(options.tail, 1 - options.tail), 1e-18) - 1 - 1e-6)
    yield (
        options.bounds == "simulated" and options.simulations < max(needed, 2),
        f"simulations must be at least {max(needed, 2):,} for a confidence of {options.confidence}",
    )


def _unaccepted(options: Options, job: str) -> Iterator[tuple[bool, str]]:
    """The same for the values that the job, or the recipe, does not accept."""
    if job in _JOBS:
        accepted, reason = _JOBS[job]
        for name in _outside(options, accepted):
            yield True, f"{_spelt(options, name)} is for fit: {reason}"
    own_word: Accepted = (
        {"model": (options.model,)} if options.recipe is MODELS[options.model] else {}
    )
    own_word = {**own_word, "terms": ANY} if options.are_terms_of_lots else own_word
    for name in _outside(options, {**own_word, **options.recipe.accepts}):
        yield True, _refusal(options, name)


def _outside(options: Options, accepted: Accepted) -> list[str]:
    """The options whose values are not accepted."""
    return [
        name
        for name, values in {**USUALLY, **accepted}.items()
        if values is not ANY and getattr(options, name) not in values
    ]


def _refusal(options: Options, name: str) -> str:
    """Why the recipe turns a choice away, naming the option that chose the recipe."""
    chosen = _spelt(options, name)
    if options.is_regression:
        return f"{chosen} cannot go with terms"
    if options.model != "single":
        return f"{chosen} is for model single, not {options.model}"
    if options.method != "mle":
        words = {**USUALLY, **options.recipe.accepts}[name] or ()
        takes = f", which takes {' or '.join(words)}" if isinstance(words[0], str) else ""
        return (
            f"{chosen} cannot go with method {options.method}{takes}. Use method mle, the "
            "maximum-likelihood estimate"
        )
    return f"{chosen} cannot go with a threshold by method mle"


def _spelt(options: Options, name: str) -> str:
    """An option as a message names it: with its value, unless it is a switch or a list."""
    value = getattr(options, name)
    return name if value is True or isinstance(value, tuple) else f"{name} {value}"
