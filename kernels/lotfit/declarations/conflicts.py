"""Read a caller's options, and refuse the combinations that make no sense, each with its reason."""

import difflib
import math
from collections.abc import Iterator, Mapping
from typing import Any

from lotfit.declarations.columns import CANDIDATES
from lotfit.declarations.options import DECLARED, Options
from lotfit.declarations.terms import check_terms


def parse_options(given: Mapping[str, Any], job: str = "fit") -> Options:
    """Check the options of `fit`, `pool` or `compare`. None and an empty list mean the default."""
    checked = {}
    for name, value in given.items():
        if name not in DECLARED:
            near = difflib.get_close_matches(name, DECLARED, n=1)
            hint = f"did you mean {near[0]}?" if near else "see help(lotfit.fit)"
            raise TypeError(f"unknown option {name!r}: {hint}")
        if value is not None and (value := DECLARED[name].kind.check(name, value)) != ():
            checked[name] = value
    options = Options(**checked)
    first = (
        {"pool": _pool_conflicts, "compare": _compare_conflicts}[job](options)
        if job != "fit"
        else ()
    )
    for conflict, reason in (*first, *_model_conflicts(options), *_conflicts(options)):
        if conflict:
            raise ValueError(reason)
    check_terms(options.regressors, [name for name, _ in options.at])
    return options


def _conflicts(options: Options) -> Iterator[tuple[bool, str]]:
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
    method, can, weibull = options.method, options.estimator, distribution == "weibull"
    yield options.threshold and can.moments, f"threshold needs method mle or rank, not {method}"
    yield (
        not can.likelihood and (fixed or distribution == "exponential"),
        f"method {method} estimates the shape; for a fixed shape or an exponential use method mle",
    )
    yield (
        not can.likelihood and distribution == "best",
        f"distribution best compares likelihoods, so it needs method mle, not {method}",
    )
    yield (
        can.moments and not weibull,
        f"method {method} is for distribution weibull, not {distribution}",
    )
    yield (
        not can.likelihood and options.bounds in ("likelihood", "simulated", "exact"),
        f"bounds {options.bounds} belong to the maximum-likelihood estimate, not to method "
        f"{method}",
    )
    plain_weibull = can.likelihood and weibull and not fixed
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


def _pool_conflicts(options: Options) -> Iterator[tuple[bool, str]]:
    allowed = {
        "distribution": ("weibull", "exponential"),
        "model": ("single", "flexible"),
        "bounds": ("wald", "none"),
    }
    for refused, chosen in _outside(options, allowed):
        yield refused, f"{chosen} is for fit: pool has a model and bounds of its own"


def _compare_conflicts(options: Options) -> Iterator[tuple[bool, str]]:
    allowed = {"distribution": CANDIDATES, "model": ("single",), "horizon": (None,)}
    for refused, chosen in _outside(options, allowed):
        yield refused, f"{chosen} is for fit: compare tests one plain distribution for each lot"


def _model_conflicts(options: Options) -> Iterator[tuple[bool, str]]:
    allowed: dict[str, tuple[Any, ...]]
    allowed = {"distribution": ("weibull",), "bounds": ("wald", "likelihood", "none")}
    if options.terms:
        allowed |= {"distribution": CANDIDATES, "model": ("single",), "terms": (options.terms,)}
        for refused, chosen in _outside(options, allowed):
            yield refused, f"{chosen} cannot go with terms"
        return
    if not options.model_facts.parametric:
        allowed |= {"bounds": ("wald", "none"), "shape": (None,), "parameters": ("shape-scale",)}
        allowed |= {"residual_life_at": ((),)}
    if not options.model_facts.profiled:
        allowed |= {"bounds": ("wald", "none")}
    if options.model == "mixture":
        allowed |= {"shape": (None,)}
    if options.model != "single":
        for refused, chosen in _outside(options, allowed):
            yield refused, f"{chosen} is for model single, not {options.model}"
    elif options.model_facts.own_parameters:
        for refused, chosen in _outside(options, allowed | {"threshold": (True,)}):
            yield refused, f"{chosen} cannot go with a threshold by method mle"


def _outside(
    options: Options, allowed: Mapping[str, tuple[Any, ...]]
) -> Iterator[tuple[bool, str]]:
    """Whether each option is outside these values, or the plain likelihood's, and its spelling."""
    plain = {
        "method": ("mle",),
        "terms": ((),),
        "correction": ("auto", "none"),
        "threshold": (False,),
        "sample_moments": (False,),
    }
    for name, values in {**plain, **allowed}.items():
        value = getattr(options, name)
        yield (
            value not in values,
            name if value is True or isinstance(value, tuple) else f"{name} {value}",
        )
