"""The censored likelihood, written once for every model and every kind of row.

With h the hazard, and D(a, b) = H(b) - H(a) the hazard gathered over an interval, each unit adds

    -D(entry, t)                    for the ages that it survived,
    + ln h(t)                       if it then failed at t,
    + ln(1 - exp(-D(t, upper)))     if it then failed by `upper`

to the log-likelihood (Meeker and Escobar, 1998, chapters 2 and 11). For a left row, t is the entry
age. No probability is ever the difference of two survival values, so far tails and narrow intervals
keep their digits.
"""

import jax.numpy as jnp
from jax import Array

from lotfit.models import weibull
from lotfit.models.family import Family
from lotfit.models.model import Model, Parameters
from lotfit.models.risk_intervals import LogAges, RiskIntervals
from lotfit.numerics import jet
from lotfit.numerics.elementary import expm1, log1p
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import largest, materialise, total

_NARROW = 1e-3  # a difference of cumulative hazards, relative to their size


def log_likelihood(model: Model, lot: RiskIntervals, point: tuple[Array, ...]) -> Jet:
    """Its value, score and Hessian in the working parameters."""
    terms = contributions(model, lot, jet.variables(point))
    return jet.total(terms) - lot.log_ages  # the model's hazard is per unit of log age


def contributions(model: Model, lot: RiskIntervals, theta: Parameters) -> Jet:
    """What each row adds."""
    terms = lot.exact * model.log_hazard(theta, lot.survived.top)
    terms -= lot.surviving * model.cumulative_hazard(theta, lot.survived)
    if lot.failed_in is not None:
        gathered = materialise(model.log_cumulative_hazard(theta, lot.failed_in))
        terms += lot.inspected * weibull.log_cdf(gathered)  # ln(1 - exp(-D)), in any model
    return terms


def line_log_likelihood(family: Family, lot: LogAges, intercept: Array, shape: Array) -> Jet:
    """The same for z = intercept + shape x, in those two, without entry ages or the sum of ln t.

    It is several times as fast, because D is a plain difference. So it serves only where that
    keeps its digits: see `cancels`.
    """
    a, b = jet.variables((intercept, shape))
    log_hazard, reached = family.hazards(a + b * lot.lower)
    terms = -lot.surviving * reached
    if lot.upper is not None:
        gathered = family.hazards(a + b * lot.upper)[1] - reached
        terms += lot.inspected * log_chance(gathered, lot.inspected > 0)
    failures = total(lot.exact)
    if family is weibull:  # its log hazard is z, whose sum needs no pass over the rows
        return jet.total(terms) + failures * (a + jet.log(b)) + total(lot.exact * lot.lower) * b
    return jet.total(terms + lot.exact * log_hazard) + failures * jet.log(b)


def cancels(lot: LogAges, shape: Array) -> Array:
    """Whether `line_log_likelihood` loses more than about four digits."""
    if lot.upper is None:
        return jnp.array(False)
    narrowest = -largest(jnp.where(lot.inspected > 0, lot.lower - lot.upper, -jnp.inf))
    return narrowest * shape < _NARROW


def log_chance(hazard: Jet, wanted: Array) -> Jet:
    """ln(1 - exp(-hazard))."""
    gathered = jnp.where(wanted, hazard.value, 1.0)
    odds = materialise(1 / expm1(gathered))  # of surviving
    return jet.compose(Jet(-log1p(odds), {0: odds}, {(0, 0): -odds * (1 + odds)}), (hazard,))
