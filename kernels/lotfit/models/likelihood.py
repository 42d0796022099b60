"""The censored likelihood, written once for every model and every kind of row.

With h the hazard, and D(a, b) = H(b) - H(a) the hazard gathered over an interval, each unit adds

    -D(entry, t)                    for the ages that it survived,
    + ln h(t)                       if it then failed at t,
    + ln(1 - exp(-D(t, upper)))     if it then failed by `upper`

to the log-likelihood (Meeker and Escobar, 1998, chapters 2 and 11). No probability is ever the
difference of two survival values, so far tails and narrow intervals keep their digits.
"""

from jax import Array

from lotfit.models import weibull
from lotfit.models.location_scale import LocationScale, standardised
from lotfit.models.model import INTERCEPT, LOG_SHAPE, Model, Parameters
from lotfit.models.risk_intervals import RiskIntervals
from lotfit.numerics import jet
from lotfit.numerics.jet import Jet
from lotfit.numerics.masked import materialise, total


def log_likelihood(model: Model, lot: RiskIntervals, point: tuple[Array, ...]) -> Jet:
    """Its value, score and Hessian in the working parameters."""
    theta = jet.variables(point)
    if model == LocationScale() and lot.survived.log_width is None and lot.failed_in is None:
        return _simple_weibull(lot, theta)
    terms = lot.exact * model.log_hazard(theta, lot.survived.top)
    terms -= lot.surviving * jet.exp(model.log_cumulative_hazard(theta, lot.survived))
    if lot.failed_in is not None:
        gathered = materialise(model.log_cumulative_hazard(theta, lot.failed_in))
        terms += lot.inspected * weibull.log_cdf(gathered)
    return jet.total(terms) - lot.log_ages  # the model's hazard is per unit of log age


def _simple_weibull(lot: RiskIntervals, theta: Parameters) -> Jet:
    """The same in three sums, because the log hazard is linear and every row starts at age 0."""
    x, shape = lot.survived.top, jet.exp(theta[LOG_SHAPE])
    hazard = lot.surviving * jet.exp(Jet(standardised(theta, x).value)).value
    plain, once, twice = total(hazard), total(hazard * x), total(hazard * x * x)
    gathered = Jet(plain, {0: plain, 1: once}, {(0, 0): plain, (0, 1): once, (1, 1): twice})
    failures = lot.exact_failures * (theta[INTERCEPT] + theta[LOG_SHAPE])
    failures += shape * lot.exact_positions - lot.log_ages
    return failures - jet.compose(gathered, (theta[INTERCEPT], shape))
